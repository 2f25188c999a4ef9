import {
  Column,
  CriteriaError,
  Entity,
  GlobalFilter,
  gte,
  has,
  IntId,
  type Lazy,
  ManyToOne,
  mixin,
  oneOf,
  parseCriteria,
  SoftDeletes,
  sql,
  TenantScoped,
} from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { z } from 'zod';
import { DIALECTS, failure, useDatabase } from '../support/database.js';

@Entity('shelf')
class Shelf extends mixin(IntId) {
  @Column('text') name!: string;
}

@Entity('work')
@GlobalFilter('published', () => ({ isDraft: false }))
class Work extends mixin(IntId, TenantScoped.by('integer'), SoftDeletes) {
  @Column('text') title!: string;
  @Column('integer') sales!: number;
  @Column('boolean') isDraft!: boolean;
  @ManyToOne(() => Shelf) shelf!: Lazy<Shelf>;
}

const parse = (input: unknown) =>
  parseCriteria(Work, input, {
    allow: ['title', 'shelf.name'],
    filters: {
      popular: { sales: gte(100) },
      published: () => ({ isDraft: false }),
      rare: sql`sales < 2 or sales > 100000`,
      soldAtLeast: { argument: 'integer', where: (least) => ({ sales: gte(least) }) },
      onShelf: { argument: 'text', where: (name) => ({ shelf: has({ name }) }) },
      ids: { argument: z.array(z.coerce.number()), where: (ids) => ({ id: oneOf(ids) }) },
    },
  });

describe.each(DIALECTS)('named filters on %s', (engine) => {
  const t = useDatabase([Shelf, Work], { engine });
  const titles = async (input: unknown) => {
    const works = t.db.session({ tenant: 1 }).repository(Work);
    return (await works.where(parse(input)).orderBy({ id: 'asc' }).all()).map(({ title }) => title).join('');
  };
  beforeEach(() =>
    t.db.executeScript(`insert into shelf (id, name) values (1, 'top'), (2, 'low');
      insert into work (id, tenant_id, title, sales, is_draft, shelf_id, deleted_at) values
        (1, 1, 'a', 1, false, 1, null), (2, 1, 'b', 50, false, 2, null), (3, 1, 'c', 500, false, 2, null),
        (4, 2, 'T', 999999, false, 1, null), (5, 1, 'D', 999999, true, 1, null), (6, 1, 'G', 999999, false, 1, '2020-01-01')`),
  );

  test('are asked for by name, alone, beside paths and in groups', async () => {
    expect(await titles({ popular: true })).toBe('c');
    expect(await titles({ popular: 'false' })).toBe('ab');
    expect(await titles('{"soldAtLeast":"50","title":{"$ne":"c"}}')).toBe('b');
    expect(await titles({ $or: [{ popular: true }, { onShelf: 'top' }] })).toBe('ac');
    expect(await titles({ $not: { $and: [{ soldAtLeast: 2 }, { ids: ['3'] }] } })).toBe('ab');
    expect(await titles({ onShelf: "top' or '1' = '1" })).toBe('');
  });

  test('never reach past the tenant, a global filter or a soft delete', async () => {
    expect(await titles({ published: false })).toBe('');
    expect(await titles({ $or: [{ published: true }, { $not: { published: true } }] })).toBe('abc');
    expect(await titles({ ids: [4, 5, 6] })).toBe('');
    expect(await titles({ rare: true })).toBe('a');
  });
});

test.each([
  [{ sales: 1 }, 'Use: title, shelf.name, popular, published'],
  [{ constructor: true }, 'is not allowed'],
  [{ shelf: { popular: true } }, 'is not allowed'],
  [{ popular: 'very' }, 'The value for "popular"'],
  [{ popular: null }, 'The value for "popular"'],
  [{ soldAtLeast: '1.5' }, 'The value for "soldAtLeast"'],
  [{ soldAtLeast: 'x' }, 'must be a whole number, which this text is not.'],
  [{ soldAtLeast: { $gt: 1 } }, 'must be text, a number or a boolean'],
  [{ onShelf: null }, 'must be text, a number or a boolean'],
  [{ onShelf: 'x'.repeat(1001) }, 'more than 1000 characters'],
  [{ ids: ['x'] }, 'The value for "ids" is not valid'],
  [{ ids: Array(201).fill(1) }, 'more than 200 conditions'],
])('a bad request is a CriteriaError (%#)', async (input, message) => {
  const error = await failure(() => parse(input));
  expect(error).toBeInstanceOf(CriteriaError);
  expect(error.message).toContain(message);
});

test.each([
  [[], 'must be an object'],
  [{ title: {} }, 'Choose another name'],
  [{ $or: {} }, 'Choose another name'],
  [{ mine: true }, 'must give criteria'],
  [{ mine: () => undefined }, 'must give criteria'],
  [{ mine: { where: () => ({}) } }, 'must be a Standard Schema, or one of'],
  [{ mine: { argument: 'text', where: () => ({}), optional: true } }, 'no option "optional"'],
  [{ mine: { argument: z.any().refine(async () => true), where: () => ({}) } }, 'asynchronous'],
])('a bad filter is a mistake of the program (%#)', async (filters, message) => {
  const error = await failure(() =>
    parseCriteria(Work, { mine: true }, { allow: ['title'], filters } as never),
  );
  expect(error).toMatchObject({ code: 'INVALID_OPTIONS', message: expect.stringContaining(message) });
});

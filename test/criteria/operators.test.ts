import {
  and,
  between,
  containedIn,
  contains,
  containsAll,
  containsAny,
  CriteriaError,
  endsWith,
  equalsIgnoreCase,
  every,
  gt,
  gte,
  has,
  ilike,
  jsonAt,
  jsonContains,
  jsonHasKey,
  like,
  lt,
  lte,
  matches,
  ne,
  none,
  noneOf,
  not,
  oneOf,
  or,
  some,
  sql,
  startsWith,
  UnsupportedError,
} from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { catalogueWith, Cents, ids } from '../support/catalogue.js';
import { DATABASES, failure, supports, testIf, useDatabase } from '../support/database.js';
import { isPostgres } from '../support/engines.js';

const MATCHES: [string, any, number[]][] = [
  ['a bare value', { stock: 3 }, [1]],
  ['null', { stock: null }, [4]],
  ['ne, with NULL rows', { name: ne('Anvil') }, [2, 3, 4]],
  ['ne(null)', { name: ne(null) }, [1, 2, 3]],
  ['not, with NULL rows', not({ stock: gt(2) }), [2, 4]],
  ['bounds', { stock: and(gte(0), lt(7)) }, [1, 2]],
  ['between', { stock: between(3, 7) }, [1, 3]],
  ['an exact bigint', { serial: gt(9007199254740992n) }, [1]],
  ['an exact numeric', { price: lte('0.1') }, []],
  ['an enum, in its own order', { size: gt('small') }, [1, 3]],
  ['a custom type', { cost: oneOf([new Cents(50), new Cents(1)]) }, [2]],
  ['oneOf with null', { stock: oneOf([0, null]) }, [2, 4]],
  ['noneOf', { stock: noneOf([0, 3]) }, [3, 4]],
  ['an empty oneOf', { id: oneOf([]) }, []],
  ['an empty or', or(), []],
  ['an empty noneOf', { id: noneOf([]) }, [1, 2, 3, 4]],
  ['wildcards as text', { name: contains('50%_') }, [2]],
  ['wildcards in a pattern', { name: like('50%_') }, [2, 3]],
  ['ilike', { name: ilike('%ANVIL%') }, [1, 3]],
  ['startsWith', { name: startsWith('anv') }, []],
  ['startsWith in any case', { name: startsWith('anv', { ignoreCase: true }) }, [1]],
  ['endsWith', { name: endsWith('_off') }, [2]],
  ['equalsIgnoreCase', { name: equalsIgnoreCase('aNVIL') }, [1]],
  ['a key for a relation', { maker: '2' }, [3]],
  ['no related entity', { maker: null }, [4]],
  ['has', { maker: has({ country: null }) }, [3]],
  ['some', { labels: some({ text: 'sale' }) }, [1, 2]],
  ['none', { labels: none() }, [3, 4]],
  ['every', { labels: every({ text: 'sale' }) }, [2, 3, 4]],
  ['relations in depth', { maker: has({ items: some({ labels: some({ text: 'fresh' }) }) }) }, [1, 2]],
  ['a whole array', { colours: ['grey'] }, [2]],
  ['containsAll', { colours: containsAll(['grey', 'black']) }, [1]],
  ['containsAny', { colours: containsAny(['grey', 'red']) }, [1, 2]],
  ['containedIn', { colours: containedIn(['grey']) }, [2, 3]],
  ['jsonAt', { specs: jsonAt('size.cm', 40) }, [1]],
  ['an order in JSON, within one type', { specs: jsonAt('size.cm', lt(10)) }, [2]],
  ['text in JSON', { specs: jsonAt('note', contains('agil')) }, [2]],
  ['an index in JSON', { specs: jsonAt(['tags', 0], 'iron') }, [1]],
  ['null in JSON', { specs: jsonAt('note', null) }, [1, 3, 4]],
  ['jsonHasKey', { specs: jsonHasKey('note') }, [1, 2]],
  ['jsonContains', { specs: jsonContains({ tags: ['iron'] }) }, [1]],
  ['matches, by words', { blurb: matches('Running engines') }, [1]],
  ['matches over several fields', matches(['name', 'blurb'], 'anvil -heavy or "50 anvils"'), [2, 3]],
  ['sql as criteria', and(sql`${sql.property('stock')} = ${0} or true`, { id: 1 }), [1]],
  ['sql as an operand', { stock: gt(sql`${sql.property('id')} + 2`) }, [3]],
  ['quotes as text', { name: `' or 1=1 --` }, []],
];

const NEEDS = { arrays: /^contain/, jsonOperators: /json/i, textSearch: /^matches/ };

const MISTAKES: [string, any, RegExp][] = [
  ['undefined', { id: undefined }, /Item.id is undefined/],
  ['undefined within or', or({ id: 1 }, { maker: has({ id: undefined }) }), /Maker.id is undefined/],
  ['undefined in a list', { id: oneOf([1, undefined]) }, /undefined/],
  ['undefined within JSON', { specs: jsonContains({ a: { b: undefined } }) }, /undefined/],
  ['undefined criteria', undefined, /must be an object/],
  ['an operator from JSON', { name: { $ne: '' } }, /Item.name must be a string, not a plain object/],
  ['a copy of an operator', { name: JSON.parse(JSON.stringify(ne(''))) }, /must be a string/],
  ['an array for a value', { name: ['a'] }, /must be a string, not an array/],
  ['an operator from JSON on a relation', { maker: { $ne: 0 } }, /use has/],
  ['an unknown property', { nmae: 'a' }, /Did you mean "name"/],
  ['a fraction for an integer', { stock: 1.5 }, /whole number/],
  ['an unknown enum value', { size: 'huge' }, /must be one of/],
  ['a pattern on a number', { stock: like('1%') }, /for text columns/],
  ['some on a to-one', { maker: some() }, /leads to one entity/],
  ['a value for a collection', { labels: [] }, /is a collection/],
];

describe.each(DATABASES)('criteria on %s', (engine) => {
  const { CATALOGUE, Item, Maker, seedCatalogue } = catalogueWith(supports(engine, 'arrays'));
  const t = useDatabase(CATALOGUE, { engine });
  const items = () => t.db.session().repository(Item);
  beforeEach(() => seedCatalogue(t.db));

  test.each(MATCHES)('match %s', async (name, criteria, expected) => {
    const finding = items().where(criteria).orderBy({ id: 'asc' }).all();
    const feature = Object.entries(NEEDS).find(([, names]) => names.test(name))?.[0] as any;
    if (!feature || supports(engine, feature)) expect(ids(await finding)).toEqual(expected);
    else if (feature !== 'arrays') await expect(finding).rejects.toThrow(UnsupportedError);
    else await expect(finding).rejects.toThrow(/JSON|array/);
  });

  test('refuse what is malformed', async () => {
    for (const [name, criteria, message] of MISTAKES) {
      const error = await failure(items().find(criteria));
      expect(error, name).toBeInstanceOf(CriteriaError);
      expect(error.message).toMatch(message);
    }
  });

  testIf(isPostgres(engine))('match a search by word stems', async () => {
    expect(ids(await items().find({ blurb: matches('engine run') }))).toEqual([1]);
    const search = matches(['name', 'blurb'], 'anvil -heavy');
    expect(ids(await items().where(search).orderBy({ id: 'asc' }).all())).toEqual([2, 3]);
  });

  testIf(supports(engine, 'textSearch'))('rank a search by the order of its fields', async () => {
    const found = (search) =>
      items()
        .where(search)
        .where({ id: lt(3) })
        .orderBy(search)
        .all();
    expect(ids(await found(matches(['name', 'blurb'], 'anvil')))).toEqual([1, 2]);
    expect(ids(await found(matches(['blurb', 'name'], 'anvil')))).toEqual([2, 1]);
  });

  test('take a list of 200,000 keys', async () => {
    expect(await items().count({ id: oneOf(Array.from({ length: 200_000 }, (_, i) => i + 2)) })).toBe(3);
  });

  test('are values, which a later change to their list leaves alone', async () => {
    const list = [1];
    const base = t.db
      .session()
      .repository(Maker)
      .where({ id: oneOf(list) });
    list.push(2);
    expect([await base.where({ country: 'FR' }).count(), await base.count()]).toEqual([0, 1]);
  });
});

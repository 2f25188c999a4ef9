import {
  Column,
  connect,
  Entity,
  has,
  IntId,
  ManyToOne,
  mixin,
  OneToMany,
  PrimaryKey,
  serialize,
  SoftDeletes,
  sql,
  TenantScoped,
  Unique,
  UuidId,
  Variant,
  View,
} from 'sluice-orm';
import {
  Archived,
  ArchivedRow,
  contentAddressed,
  restoreArchived,
  storeContent,
} from 'sluice-orm/extensions';
import { beforeEach, describe, expect, test } from 'vitest';
import { DIALECTS, failure, useDatabase, withParameters } from '../support/database.js';

describe('a polymorphic mapping', () => {
  @Entity('numbered')
  class Numbered extends mixin(IntId) {}
  @Entity('other')
  class Other extends mixin(IntId) {}
  @Entity('unique')
  class Random extends mixin(UuidId) {}
  @Entity('pair')
  class Pair {
    @PrimaryKey('integer') a!: number;
    @PrimaryKey('integer') b!: number;
  }
  @View('seen', { key: 'id' })
  class Seen {
    @Column('integer') id!: number;
  }
  @Entity('coded')
  class Coded {
    @PrimaryKey('text') code!: string;
  }
  @Entity('folded')
  class Folded {
    @PrimaryKey('text', { databaseType: 'citext' }) code!: string;
  }
  const both = { a: Numbered, b: Other };

  test.each<[unknown, object, string]>([
    [{}, {}, 'it has no target'],
    [{ a: Numbered, b: Random }, {}, 'both the integer key of Numbered and the uuid key of Random'],
    [{ a: Numbered, b: Pair }, {}, 'the composite key of Pair'],
    [{ a: Coded, b: Folded }, {}, 'different collations'],
    [{ a: Numbered, b: Seen }, {}, 'Seen is a view'],
    [{ a: Numbered, b: Numbered }, {}, 'Name Numbered once'],
    [{ a: Numbered, A: Other }, {}, 'differ only in case'],
    [{ a: Numbered, b: Date }, {}, 'Date is not an entity'],
    [both, { onDelete: 'cascade' }, 'put cascadeRemove on the other side'],
    [both, { primaryKey: true }, 'Map its two columns with @PrimaryKey'],
    [both, { references: 'id' }, 'it takes no references'],
    [both, { typeColumn: 'id' }, 'must be plain text or an enum'],
    [both, { nulable: true }, 'no option "nulable"'],
    [Numbered, { typeColumn: 'kind' }, 'typeColumn is for several targets'],
  ])('is refused at connect: %#', async (targets, options, problem) => {
    @Entity('holder')
    class Holder extends mixin(IntId) {
      @ManyToOne(() => targets as never, options) held!: unknown;
    }
    const entities = [Numbered, Other, Random, Pair, Seen, Coded, Folded, Holder];
    const { problems } = await failure(connect({ url: 'pglite:', entities }));
    expect(problems).toEqual([expect.stringContaining(problem)]);
  });
});

@Entity('page', { cache: { ttl: 60_000 } })
class Page extends mixin(TenantScoped.by('integer'), SoftDeletes) {
  @PrimaryKey('varchar', { length: 5 }) code!: string;
  @Column('text', { default: '' }) title!: string;
  @OneToMany(() => Note, 'on', { cascadeRemove: true }) notes!: Note[];
}

/** Shared by all tenants. */
@Entity('shape', { discriminator: 'type' })
class Shape {
  @PrimaryKey('varchar', { length: 20 }) id!: string;
  @Column('text') type!: string;
  @OneToMany(() => Note, 'on', { cascadeRemove: true }) notes!: Note[];
}
@Variant('circle')
class Circle extends Shape {}
@Variant('pointer')
class Pointer extends Shape {
  @ManyToOne(() => ({ page: Page, shape: Shape }), { hidden: true }) at!: Page | Shape;
}

@Entity('note')
class Note extends mixin(TenantScoped.by('integer'), SoftDeletes) {
  @PrimaryKey('integer') id!: number;
  @ManyToOne(() => ({ page: Page, shape: Shape })) on!: Page | Shape;
}

@Entity('star')
class Star {
  @PrimaryKey('varchar', { length: 10 }) starredType!: string;
  @PrimaryKey('varchar', { length: 20 }) starredId!: string;
  @ManyToOne(() => ({ page: Page, circle: Circle })) starred!: Page | Circle;
}

@Entity('pin')
@Unique(['to'])
class Pin extends mixin(IntId, Archived) {
  @Column('integer', { default: 0 }) count!: number;
  @ManyToOne(() => ({ page: Page, shape: Shape }), { eager: true }) to!: Page | Shape;
}

@Entity('quote')
class Quote extends mixin(contentAddressed()) {
  @ManyToOne(() => ({ page: Page, shape: Shape }), { nullable: true }) of!: Page | Shape | null;
}

const ENTITIES = [Page, Shape, Note, Star, Pin, Quote, ArchivedRow];

async function seed(db) {
  await db.withSession(
    async (s) => {
      await s.execute(sql`insert into page (tenant_id, code, title) values (1, 'x', 'one'), (2, 'y', 'two')`);
      await s.execute(sql`insert into shape (id, type) values ('x', 'circle'), ('y', 'circle')`);
      await s.execute(sql`insert into note (tenant_id, id, on_type, on_id)
        values (1, 1, 'page', 'x'), (1, 2, 'shape', 'x'), (2, 3, 'shape', 'x'), (2, 4, 'page', 'y')`);
    },
    { crossTenant: true },
  );
}

describe.each(DIALECTS)('a polymorphic relation in combination, on %s', (engine) => {
  const t = useDatabase(ENTITIES, { engine });
  beforeEach(() => seed(t.db));
  const first = (work: (session: any) => unknown): Promise<any> => t.db.withSession(work, { tenant: 1 });
  const liveNotes = () => t.column(sql`select id from note where deleted_at is null order by id`);

  test("never links to another tenant's row", async () => {
    const on = { $type: 'page', code: 'y' };
    for (const work of [
      (s) => s.repository(Note).create({ id: 5, on }),
      (s) => s.repository(Note).upsert({ id: 5, on }),
      (s) => s.repository(Note).insert([{ id: 5, on }]),
      (s) => s.repository(Note).where({ id: 1 }).update({ on }),
    ])
      expect((await failure(first(work))).name).toBe('ForeignKeyViolationError');
    // The type alone would turn the shape into the other tenant's page.
    await first((s) =>
      s
        .repository(Note)
        .where({ id: 1 })
        .update({ on: { $type: 'shape', id: 'y' } }),
    );
    const retype = async (s) => void ((await s.repository(Note).get(1)).on = s.reference(Page, 'y'));
    expect((await failure(first(retype))).name).toBe('ForeignKeyViolationError');
  });

  test('names a remedy that works where one column is needed, or the type is unknown', async () => {
    const count = { n: { count: '*' } };
    for (const work of [(q) => q.select('starred'), (q) => q.aggregate(count, { groupBy: 'starred' })])
      expect((await failure(first((s) => work(s.repository(Star).query())))).message).toContain(
        'starredType and starredId',
      );
    expect(await first((s) => s.repository(Star).query().select('starredType', 'starredId'))).toEqual([]);
    const misspelt = first((s) => s.repository(Note).create({ id: 5, on: { $type: 'Page', code: 'x' } }));
    expect((await failure(misspelt)).message).toContain('its $type is none of those');
  });

  test("never loads another tenant's row", async () => {
    await t.db.execute(sql`update note set on_id = 'y' where id = 1`);
    await first(async (s) => {
      const [stray, own] = await s.repository(Note).query().orderBy({ id: 'asc' }).include('on.notes').all();
      expect((await failure(() => stray.on.title)).name).toBe('NotLoadedError');
      expect(own.on.notes).toEqual([own]);
      expect(await s.repository(Note).find({ on: has() })).toEqual([own]);
    });
  });

  test('keeps a shared target that another tenant refers to', async () => {
    const error = await failure(first((s) => s.remove(s.reference(Shape, 'x'))));
    expect(error.name).toBe('ForeignKeyViolationError');
    await first((s) => s.remove(s.reference(Shape, 'y')));
    expect(await liveNotes()).toEqual([1, 2, 3, 4]);
  });

  test('soft-deletes, restores and purges the rows of its own type', async () => {
    await first((s) => s.remove(s.reference(Page, 'x')));
    expect(await liveNotes()).toEqual([2, 3, 4]);
    await first((s) => s.repository(Page).restore(s.reference(Page, 'x')));
    expect(await liveNotes()).toEqual([1, 2, 3, 4]);
    await first((s) => s.repository(Page).where({ code: 'x' }).delete());
    expect(await liveNotes()).toEqual([2, 3, 4]);
    const purged = first((s) => s.repository(Page).where({ code: 'x' }).withDeleted().purge());
    expect((await failure(purged)).name).toBe('ForeignKeyViolationError');
    await first((s) => s.repository(Page).purge(s.reference(Page, 'x')));
    expect(await t.column(sql`select id from note order by id`)).toEqual([2, 3, 4]);
  });

  test('shows a cached target as it was last written', async () => {
    const title = () =>
      first(
        async (s) =>
          (await s.repository(Note).where({ id: 1 }).include('on').cache({ ttl: 60_000 }).one()).on.title,
      );
    expect(await title()).toBe('one');
    await first((s) => s.repository(Page).where({ code: 'x' }).update({ title: 'new' }));
    expect(await title()).toBe('new');
  });

  test('may belong to one variant, and be hidden', async () => {
    await first((s) => s.repository(Pointer).create({ id: 'p', at: { $type: 'page', code: 'x' } }));
    await first(async (s) => {
      const [pointer] = await s.repository(Shape).query().orderBy({ id: 'asc' }).include('at').all();
      expect(pointer.at.title).toBe('one');
      expect(serialize(pointer)).toEqual({ id: 'p', type: 'pointer' });
      const note = await s.repository(Note).where({ id: 2 }).include('on').one();
      expect(serialize(note).on).toEqual({ $type: 'shape', id: 'x', type: 'circle' });
    });
    const star = async (s) => s.repository(Star).create({ starred: await s.repository(Shape).get('p') });
    expect((await failure(first(star))).message).toContain('must be an entity of Circle');
  });

  test('may share its columns with the primary key', async () => {
    await first((s) => {
      s.repository(Star).create({ starred: s.reference(Page, 'x') });
      s.repository(Star).create({ starred: { $type: 'circle', id: 'x' } });
    });
    await first(async (s) => {
      const star = s.reference(Star, { starredType: 'page', starredId: 'x' });
      expect(star.starred).toBe(s.reference(Page, 'x'));
      s.remove(star);
    });
    expect(await t.rows(sql`select starred_type, starred_id from star`)).toEqual([['circle', 'x']]);
  });

  test('is a key to upsert on, and comes back from the archive', async () => {
    const pin = (to, count) => first((s) => s.repository(Pin).upsert({ to, count }, { on: 'to' }));
    const { entity } = await pin({ $type: 'page', code: 'x' }, 1);
    await pin({ $type: 'shape', id: 'x' }, 2);
    await pin({ $type: 'page', code: 'x' }, 3);
    await first((s) => s.remove(s.reference(Pin, entity.id)));
    await first((s) => s.repository(Page).where({ code: 'x' }).update({ title: 'new' }));
    await first((s) => restoreArchived(s, Pin, entity.id));
    expect(await t.rows(sql`select to_type, count from pin order by id`)).toEqual([
      ['page', 3],
      ['shape', 2],
    ]);
    expect(await t.column(sql`select title from page where code = 'x'`)).toEqual(['new']);
  });

  test('counts as content by its type and key, loaded or not', async () => {
    await first(async (s) => {
      const store = (of) => storeContent(s, Quote, { of }).id;
      const ids = [s.reference(Page, 'x'), s.reference(Shape, 'x'), null].map(store);
      expect(store(await s.repository(Page).get('x'))).toBe(ids[0]);
      expect(store({ $type: 'shape', id: 'x' })).toBe(ids[1]);
    });
    expect(await t.column(sql`select of_type from quote order by coalesce(of_type, '')`)).toEqual([
      null,
      'page',
      'shape',
    ]);
  });

  test('takes the widest key for its column, without drift', async () => {
    const id = 'longer than five';
    await first((s) => s.repository(Note).create({ id: 5, on: s.repository(Circle).create({ id }) }));
    expect(await t.column(sql`select on_id from note where id = 5`)).toEqual([id]);
    expect(await t.db.schema.diff()).toEqual([]);
  });
});

describe('a polymorphic relation under row-level security', () => {
  const t = useDatabase([]);

  test('keeps a shared target whose referrers the policies hide', async () => {
    const role = sql.identifier(t.schema);
    await t.db.execute(sql`create role ${role}`);
    await t.db.execute(sql`grant all on schema ${role} to ${role}`);
    const url = withParameters(t.url, { role: t.schema });
    const db = await connect({ url, entities: ENTITIES, rowLevelSecurity: true, pool: { max: 1 } });
    try {
      await db.schema.create();
      await seed(db);
      const removal = db.withSession((s) => s.remove(s.reference(Shape, 'x')), { tenant: 1 });
      expect((await failure(removal)).name).toBe('ForeignKeyViolationError');
      await db.withSession((s) => s.repository(Note).create({ id: 5, on: s.reference(Page, 'x') }), {
        tenant: 1,
      });
    } finally {
      await db.close();
      await t.db.execute(sql`drop owned by ${role}`);
      await t.db.execute(sql`drop role ${role}`);
    }
  });
});

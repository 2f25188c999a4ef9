import {
  Column,
  Computed,
  connect,
  Embedded,
  Entity,
  everything,
  type Generated,
  gt,
  IntId,
  type Lazy,
  ManyToOne,
  mixin,
  OneToMany,
  SoftDeletes,
  sql,
  TenantScoped,
  Variant,
  Version,
} from 'sluice-orm';
import { beforeAll, beforeEach, describe, expect, expectTypeOf, test } from 'vitest';
import { DIALECTS, engines, failure, testIf, useDatabase, withParameters } from '../support/database.js';

class Size {
  @Column('integer') width!: number;
}

@Entity('shelf')
class Shelf extends mixin(IntId) {
  @Column('varchar', { length: 10, unique: true }) code!: string;
  @OneToMany(() => Item, 'shelf') items!: Item[];
}

@Entity('item')
class Item extends mixin(IntId) {
  @Column('varchar', { length: 10, unique: true }) name!: string;
  @Column('integer', { default: 7 }) stock!: Generated<number>;
  @Column('text', { nullable: true, lazy: true }) notes!: Lazy<string> | null;
  @Embedded(() => Size, { nullable: true }) size!: Size | null;
  @Version() version!: Generated<number>;
  @ManyToOne(() => Shelf, { nullable: true }) shelf!: Lazy<Shelf> | null;
  @ManyToOne(() => Item, { nullable: true, references: 'name', onDelete: 'cascade' }) box!: Lazy<Item> | null;
}

@Entity('folder')
class Folder extends mixin(IntId, TenantScoped, SoftDeletes) {
  @Column('text') title!: string;
  @ManyToOne(() => Folder, { nullable: true }) origin!: Lazy<Folder> | null;
}

@Entity('payment', { discriminator: 'kind' })
class Payment extends mixin(IntId) {
  @Column('text') kind!: Generated<string>;
  @Computed((payment) => sql`${payment.id} * 2`.as('integer')) double!: Lazy<number>;
}

@Variant('card')
class Card extends Payment {
  @Column('text') last4!: string;
}

@Variant('cash')
class Cash extends Payment {}

const [ONE, TWO] = ['1', '2'].map((digit) => `00000000-0000-4000-8000-00000000000${digit}`);
const byId = (rows) => rows.toSorted((a, b) => a.id - b.id);

describe.each([...DIALECTS, ...engines('pg-mem')])('rows back from writes on %s', (engine) => {
  const t = useDatabase([Shelf, Item, Folder, Payment], { engine });
  const isReal = engine !== 'pg-mem';
  const stock = () => t.rows(sql`select name, stock from item order by id`);
  const items = () => t.db.session().repository(Item);
  beforeEach(async () => {
    await t.db.execute(sql`insert into shelf (code) values ('top')`);
    await t.db.execute(sql`insert into item (name, stock, notes, size_width, version, shelf_id)
      values ('a', 1, 'long', 4, 1, 1), ('b', 2, null, null, 1, 1), ('c', 3, null, null, 1, null)`);
  });

  test('an update gives the new values of the rows that it wrote, and brings entities up to date', async () => {
    const repository = items();
    const b = await repository.getOrThrow(2);
    const rows = await repository
      .where({ stock: gt(1) })
      .update((row) => ({ stock: sql`${row.stock} - 2` }), { returning: ['id', 'stock', 'shelf'] });
    expectTypeOf(rows[0].shelf).toEqualTypeOf<{ id: number } | null>();
    expect(byId(rows)).toEqual([
      { id: 2, stock: 0, shelf: { id: 1 } },
      { id: 3, stock: 1, shelf: null },
    ]);
    expect(rows.rowCount).toBe(2);
    expect(b).toMatchObject({ stock: 0, version: 2 });
    expect(await stock()).toEqual([
      ['a', 1],
      ['b', 0],
      ['c', 1],
    ]);
    expect(await repository.where({ id: 9 }).update({ stock: 1 }, { returning: ['id'] })).toEqual([]);
    expect(await repository.where({ id: 1 }).update({ stock: 1 })).toBe(1);
  });

  testIf(isReal)('give whole rows, and computed values', async () => {
    const [whole] = await items().where({ id: 1 }).update({ box: 2 }, { returning: '*' });
    const a = { id: 1, name: 'a', stock: 1, notes: 'long', size: { width: 4 }, version: 2, shelf: { id: 1 } };
    expect(whole).toEqual({ ...a, box: { id: 2 } });
    const [computed] = await items()
      .where({ id: 2 })
      .update(
        { stock: 5 },
        {
          returning: (row) => ({
            name: row.name,
            half: sql`${row.stock} / 2.0`.as('numeric', { precision: 5, scale: 2 }),
            beside: row.shelf.items.count(),
          }),
        },
      );
    expectTypeOf(computed.half).toEqualTypeOf<string>();
    expect(computed).toEqual({ name: 'b', half: '2.50', beside: 2 });

    const session = t.db.session();
    await session.repository(Item).getOrThrow(2);
    const deleted = await session.repository(Item).where({ shelf: 1 }).delete({ returning: '*' });
    expect(byId(deleted)).toEqual([whole, expect.objectContaining({ name: 'b', size: null, box: null })]);
    expect(await session.repository(Item).get(2)).toBeNull();
    expect(await stock()).toEqual([['c', 3]]);
  });

  testIf(isReal)(
    'give just the rows that were written, whatever the condition says the next time',
    async () => {
      await items().insert(Array.from({ length: 60 }, (_, i) => ({ name: `n${i}` })));
      const half = { postgres: sql`random() < 0.5`, sqlite: sql`random() < 0`, mariadb: sql`rand() < 0.5` }[
        engine
      ];
      const ids = (rows) => byId(rows).map(({ id }) => id);
      const updated = await items()
        .where(half)
        .update({ stock: -1 }, { returning: ['id'] });
      expect(ids(updated)).toEqual(await t.column(sql`select id from item where stock = -1 order by id`));
      const before = await t.column(sql`select id from item order by id`);
      const deleted = await items()
        .where(half)
        .delete({ returning: ['id'] });
      const after = await t.column(sql`select id from item`);
      expect(ids(deleted)).toEqual(before.filter((id) => !after.includes(id)));
    },
  );

  test("a soft delete and a purge give the tenant's rows", async () => {
    const folders = (tenant) => t.db.session({ tenant }).repository(Folder);
    for (const tenant of [ONE, TWO]) await folders(tenant).insert([{ title: sql`upper(${'own'})` }]);
    const marked = await folders(TWO)
      .where(everything())
      .delete({ returning: ['id', 'title', 'deletedAt'] });
    expect(marked).toEqual([{ id: 2, title: 'OWN', deletedAt: expect.any(Date) }]);
    expect(
      await folders(TWO)
        .where(everything())
        .delete({ returning: ['id'] }),
    ).toEqual([]);
    expect(
      await folders(TWO)
        .where(everything())
        .purge({ returning: ['deletedAt'] }),
    ).toEqual([{ deletedAt: marked[0].deletedAt }]);
    expect(await t.column(sql`select id from folder`)).toEqual([1]);
    for (const row of [{ origin: sql`1` }, { tenantId: sql`${ONE}` }])
      expect(
        (
          await failure(
            folders(TWO)
              .insert([{ title: 'x', ...row }])
              .then(),
          )
        ).message,
      ).toMatch(/takes no sql|not the session's tenant/);
  });

  testIf(isReal)('a whole row has the properties of its variant, and the computed ones', async () => {
    const session = t.db.session();
    const rows = [
      ...(await session
        .repository(Card)
        .insert([{ last4: sql`'1234'` }])
        .returning('*')),
      ...(await session.repository(Cash).insert([{}]).returning('*')),
    ];
    expect(rows).toStrictEqual([
      { id: 1, kind: 'card', last4: '1234', double: 2 },
      { id: 2, kind: 'cash', double: 4 },
    ]);
    expect(await session.repository(Cash).where(everything()).delete({ returning: '*' })).toEqual([rows[1]]);
    await failure(() => session.repository(Cash).insert([{ double: 1 }]));
    expect(await t.column(sql`select id from payment`)).toEqual([1]);
  });

  testIf(engine === 'postgres')('an insert with sql takes more values than one statement does', async () => {
    await items().insert(
      Array.from({ length: 10_000 }, (_, i) => ({ name: `n${i}`, stock: sql`${i}::int + 1` })),
    );
    expect(await t.column(sql`select count(*)::int from item where name = 'n' || stock - 1`)).toEqual([
      10_000,
    ]);
  });

  test('refuse what they cannot give, before anything is written', async () => {
    const all = items().where(everything());
    const insert = items().insert([{ name: 'd' }]);
    for (const attempt of [
      () => all.delete({ returning: [] }),
      () => all.delete({ returning: 'id' as never }),
      () => all.delete(['id'] as never),
      () => all.delete({ returning: ['nmae' as never] }),
      () => all.purge({ returning: () => ({ next: sql`id + 1` as never }) }),
      () => all.update({ stock: 0 }, { returns: '*' } as never),
      () =>
        t.db
          .session()
          .repository(Shelf)
          .where({ id: 1 })
          .delete({ returning: ['items'] }),
      () => insert.returning(),
      () => insert.returning('shelf'),
      () => insert.returning(sql`id` as never),
      () => items().insert([{ name: sql`${sql.property('notes')}` }]),
    ])
      expect((await failure(attempt)).code, String(attempt)).toMatch(/^[A-Z_]+$/);
    expect(await t.column(sql`select stock from item order by id`)).toEqual([1, 2, 3]);
  });

  testIf(isReal)('an insert takes sql beside values and defaults', async () => {
    const rows = await items()
      .insert([
        { name: sql`lower(${'D'})`, stock: sql`2 * ${21}`, size: { width: 1 } },
        { name: 'e', shelf: sql`(select id from shelf where code = ${'top'})` },
        { name: 'f', stock: 0 },
      ])
      .returning((row) => ({ name: row.name, shelf: row.shelf, more: sql`${row.stock} + 1`.as('integer') }));
    expect(rows).toEqual([
      { name: 'd', shelf: null, more: 43 },
      { name: 'e', shelf: 1, more: 8 },
      { name: 'f', shelf: null, more: 1 },
    ]);
    expect(await t.rows(sql`select name, stock, shelf_id from item where id > 3 order by name`)).toEqual([
      ['d', 42, null],
      ['e', 7, 1],
      ['f', 0, null],
    ]);
    await failure(
      items()
        .insert([{ name: sql`${'longer than ten'}` }])
        .then(),
    );
    const boxed = await items()
      .insert([
        { id: 20, name: 'outer' },
        { id: 21, name: 'inner', box: 20 },
      ])
      .returning(['box']);
    expect(boxed).toEqual([{ box: null }, { box: { id: 20 } }]);
  });

  testIf(isReal)('an insert with onConflict takes sql, also in its key, and gives whole rows', async () => {
    const repository = items();
    const a = await repository.getOrThrow(1);
    const rows = await repository
      .insert([
        { name: sql`lower(${'A'})`, stock: sql`5 + 5` },
        { name: 'd', stock: sql`1 + 1` },
        { name: 'a', stock: 100 },
      ])
      .onConflict({
        on: 'name',
        update: (stored, incoming) => ({ stock: sql`${stored.stock} + ${incoming.stock}` }),
      })
      .returning('*');
    expect(rows.map((row) => [row.name, row.stock, row.notes])).toEqual([
      ['a', 11, 'long'],
      ['d', 2, null],
      ['a', 111, 'long'],
    ]);
    expect(a).toMatchObject({ stock: 111, version: 3 });
    const added = await repository
      .insert([
        { name: 'b', stock: sql`0` },
        { name: sql`'e'`, stock: sql`0` },
      ])
      .onConflict({ ignore: true })
      .returning((row) => ({ loud: sql`upper(${row.name})`.as('text') }));
    expect(added).toEqual([{ loud: 'E' }]);
    const updated = await repository
      .insert([
        { name: 'b', stock: sql`4` },
        { name: 'c', stock: 5 },
      ])
      .onConflict({ on: 'name' })
      .returning((row) => ({ twice: sql`${row.stock} * 2`.as('integer') }));
    expect(updated).toEqual([{ twice: 8 }, { twice: 10 }]);
  });

  test("a flushed upsert's entity has the whole row", async () => {
    const session = t.db.session();
    const repository = session.repository(Item);
    session.reference(Item, 1);
    const handles = [
      repository.upsert({ name: 'a', stock: 9 }, { on: 'name' }),
      repository.upsert({ name: 'b', stock: 9 }, { on: 'name', ignore: true }),
    ];
    await session.flush();
    expect(handles.map(({ entity }) => Object.assign({}, entity, { shelf: entity.shelf!.id }))).toEqual([
      { id: 1, name: 'a', stock: 9, notes: 'long', size: { width: 4 }, version: 2, shelf: 1, box: null },
      { id: 2, name: 'b', stock: 2, notes: null, size: null, version: 1, shelf: 1, box: null },
    ]);
  });

  testIf(isReal).each([
    ['a bigint as a number', () => ({ big: sql`9007199254740993`.as('bigint', { as: 'number' }) })],
    ['an integer', () => ({ big: sql`9007199254740993`.as('integer') })],
  ])('a write stores nothing if %s that it gives back cannot be read', async (_, returning) => {
    await t.db.execute(sql`insert into folder (title, tenant_id) values ('kept', ${sql.unsafe(`'${ONE}'`)})`);
    const before = await stock();
    const session = t.db.session({ tenant: ONE });
    const repository = session.repository(Item);
    const a = await repository.getOrThrow(1);
    for (const write of [
      () => repository.where({ id: 1 }).update({ stock: 9 }, { returning }),
      () => repository.where({ id: 1 }).delete({ returning }),
      () => session.repository(Folder).where(everything()).delete({ returning }),
      () => repository.insert([{ name: 'd' }]).returning(returning),
    ])
      expect((await failure(write)).message).toMatch(/cannot hold exactly|out of range/);
    expect(await stock()).toEqual(before);
    expect(await t.column(sql`select title from folder where deleted_at is null`)).toEqual(['kept']);
    expect(await repository.get(1)).toBe(a);
    expect(a.stock).toBe(1);
  });

  testIf(isReal)(
    'a write whose values are read before it commits is stored, in a transaction too',
    async () => {
      const returning = (row) => ({ big: sql`${row.stock} + 1`.as('bigint', { as: 'number' }) });
      expect(await items().where({ id: 1 }).update({ stock: 8 }, { returning })).toEqual([{ big: 9 }]);
      await t.db.transaction(async (session) => {
        const b = session.repository(Item).where({ id: 2 });
        expect(await b.update({ stock: 5 }, { returning })).toEqual([{ big: 6 }]);
        const tooBig = () => ({ big: sql`9007199254740993`.as('bigint', { as: 'number' }) });
        expect((await failure(b.update({ stock: 0 }, { returning: tooBig }))).name).toBe('ValidationError');
      });
      expect(await t.column(sql`select stock from item order by id`)).toEqual([8, 5, 3]);
    },
  );

  testIf(engine === 'postgres')('take one round trip', async () => {
    const returning = (row) => ({ twice: sql`${row.stock} * 2`.as('integer') });
    for (const write of [
      () => items().where({ id: 1 }).update({ stock: 1 }, { returning }),
      () => items().where({ id: 3 }).delete({ returning: '*' }),
      () =>
        items()
          .insert([{ name: sql`'x'` }, { name: 'y' }])
          .returning(returning)
          .then(),
    ])
      expect((await t.proxy.watch<unknown>(write)).roundTrips).toBe(1);
  });
});

@Entity('counter')
class Counter extends mixin(IntId) {
  @Column('integer') n!: number;
}

// A row with an `n` of 2 is neither updated nor deleted, where a trigger can see to that. A written `n` is raised by 100.
const TRIGGERS = {
  postgres: [
    `create function keep() returns trigger language plpgsql as $$ begin
      return case when old.n = 2 then null when tg_op = 'DELETE' then old else new end; end $$`,
    `create function lift() returns trigger language plpgsql as $$ begin
      update counter set n = n + 100 where id = new.id; return null; end $$`,
    'create trigger keep before update or delete on counter for each row execute function keep()',
    'create trigger lift after insert or update on counter for each row when (new.n < 100) execute function lift()',
  ],
  sqlite: [
    ...['update', 'delete'].map(
      (on) =>
        `create trigger keep_${on} before ${on} on counter when old.n = 2 begin select raise(ignore); end`,
    ),
    ...['insert', 'update'].map(
      (on) =>
        `create trigger lift_${on} after ${on} on counter when new.n < 100 begin update counter set n = n + 100 where id = new.id; end`,
    ),
  ],
  mariadb: ['insert', 'update'].map(
    (on) => `create trigger lift_${on} before ${on} on counter for each row set new.n = new.n + 100`,
  ),
};

describe.each(DIALECTS)('rows back from tables of others on %s', (engine) => {
  const t = useDatabase([Counter], { engine });
  const run = async (...statements: string[]) => {
    for (const text of statements) await t.db.execute(sql.unsafe(text));
  };
  const stored = () => t.db.execute(sql`select id, n from counter order by id`);

  beforeAll(() => run(...TRIGGERS[engine]));

  test('a table without a key gives its rows, or says that it cannot', async () => {
    await run('create table tally (n integer)', 'insert into tally values (1), (1), (2)');
    const tally = await t.db.table<{ n: number }>('tally');
    const updating = tally.where({ n: 2 }).update({ n: 3 }, { returning: '*' });
    if (engine === 'mariadb') expect(await failure(updating)).toMatchObject({ code: 'UNSUPPORTED' });
    else expect(await updating).toEqual([{ n: 3 }]);
    expect(await tally.where({ n: 1 }).delete({ returning: '*' })).toEqual([{ n: 1 }, { n: 1 }]);
  });

  test.each(['untracked', 'tracked'])('the rows are as triggers leave them, %s', async (mode) => {
    const counters = t.db.session().repository(Counter);
    const next = (row) => ({ id: row.id, n: sql`${row.n} + 0`.as('integer') });
    const inserted = await counters.insert([{ n: sql`0 + 1` }, { n: 2 }, { n: sql`3` }]).returning(next);
    expect(inserted).toEqual(await stored());
    expect(inserted[0].n).toBe(101);
    const entities = mode === 'tracked' ? await counters.query().orderBy({ id: 'asc' }).all() : undefined;
    const skips = engine !== 'mariadb';

    const updated = byId(await counters.where(everything()).update({ n: 5 }, { returning: next }));
    expect(updated).toEqual((await stored()).filter(({ n }) => n === 105));
    expect(updated).toHaveLength(skips ? 2 : 3);
    if (entities) expect(entities.map((each) => Object.assign({}, each))).toEqual(await stored());
    expect(byId(await counters.where(everything()).delete({ returning: '*' }))).toEqual(updated);
    expect(await stored()).toEqual(skips ? [{ id: inserted[1].id, n: 2 }] : []);
    // Nothing else gets past the trigger to empty the table.
    if (engine === 'sqlite') await run('drop trigger keep_delete', 'delete from counter', TRIGGERS.sqlite[1]);
  });

  testIf(engine === 'postgres')(
    'policies and privileges decide which rows and columns come back',
    async () => {
      const role = t.schema;
      await run(
        'create table wage (id integer primary key, n integer, secret integer)',
        'insert into wage values (1, 1, 1), (2, 2, 2)',
        `create role ${role}`,
        `grant usage on schema ${role} to ${role}`,
        `grant select (id, n), insert, update, delete on wage to ${role}`,
        'alter table wage enable row level security',
        'create policy sees on wage for select using (true)',
        'create policy adds on wage for insert with check (true)',
        'create policy changes on wage for update using (id = 1)',
        'create policy deletes on wage for delete using (id = 1)',
      );
      @Entity('wage')
      class Wage extends mixin(IntId) {
        @Column('integer') n!: number;
        @Column('integer', { lazy: true, nullable: true }) secret!: number | null;
      }
      const db = await connect({ url: withParameters(t.url, { role }), entities: [Wage] });
      try {
        const wages = db.session().repository(Wage);
        const all = wages.where(everything());
        const loaded = await wages.getOrThrow(1);
        expect(await all.update({ n: 5 }, { returning: ['id', 'n'] })).toEqual([{ id: 1, n: 5 }]);
        expect(loaded.n).toBe(5);
        await failure(all.update({ n: 6 }, { returning: '*' }));
        const twice = (row) => ({ twice: sql`${row.n} * 2`.as('integer') });
        expect(await all.delete({ returning: twice })).toEqual([{ twice: 10 }]);
        const added = wages.insert([{ id: 3, n: sql`1 + 2` }]).onConflict({ ignore: true });
        expect(await added.returning(twice)).toEqual([{ twice: 6 }]);
        expect(await t.column(sql`select n from wage order by id`)).toEqual([2, 3]);
      } finally {
        await db.close();
        await run('drop table wage', `drop owned by ${role}`, `drop role ${role}`);
      }
    },
  );

  testIf(engine === 'postgres')('a rule without RETURNING gives its rows all the same', async () => {
    await run(
      'create table base (id integer primary key, n integer not null)',
      'insert into base values (1, 1), (2, 2)',
      'drop table counter',
      'create view counter as select id, n from base',
      'create rule up as on update to counter do instead update base set n = new.n * 10 where id = old.id and id <> 2',
      'create rule del as on delete to counter do instead delete from base where id = old.id and id <> 2',
    );
    const all = t.db.session().repository(Counter).where(everything());
    expect(await all.update({ n: 3 }, { returning: '*' })).toEqual([{ id: 1, n: 30 }]);
    expect(await all.delete({ returning: '*' })).toEqual([{ id: 1, n: 30 }]);
    expect(await t.column(sql`select n from base`)).toEqual([2]);
  });
});

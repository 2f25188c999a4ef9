import { Column, Entity, IntId, mixin, oneOf, sql } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { useDatabase } from '../../support/database.js';

@Entity('item')
class Item extends mixin(IntId) {
  @Column('varchar', { length: 10 }) name!: string;
  @Column('integer') amount!: number;
  @Column('enum', { values: ['new', 'used'], enumName: 'state' }) state!: string;
}

const t = useDatabase([Item], { create: false });

const CHANGES = [
  'alter table item alter name type varchar(20)',
  'alter table item alter name type text',
  'alter table item alter name type varchar(10) collate "POSIX"',
  'alter table item alter id type bigint, alter amount type bigint',
  'alter table item add extra int not null default 1',
  'alter table item drop unmapped',
  "alter type state rename to old; create type state as enum ('new', 'used', 'lost'); alter table item alter state type state using state::text::state; drop type old",
  'alter table item rename to stored; alter table stored alter name type text; create view item as select * from stored',
];

const reads = async (session) => {
  const items = session.repository(Item);
  return [
    (await items.getOrThrow(1)).name,
    (await items.find()).length > 0,
    await items.count({ name: 'a', state: oneOf(['new', 'used']) }),
    (await items.where({ amount: 1 }).select('name')).map(({ name }) => name),
  ];
};
const USES = {
  'reads by themselves': (db) => db.withSession(reads),
  'reads from the start of a transaction': (db) => db.transaction(reads),
  'reads, locks and a flush in the middle of a transaction': (db) =>
    db.transaction(async (session) => {
      await session.execute(sql`insert into trail default values`);
      const [item] = await session.repository(Item).where({ id: 1 }).lock('update').all();
      item.state = item.state === 'new' ? 'used' : 'new';
      session.repository(Item).create({ name: 'b', amount: 2, state: 'new' });
      return reads(session);
    }),
};

USES['a flush with a savepoint of its own'] = (db) =>
  db.transaction(async (session) => {
    await session.execute(sql`insert into trail default values`);
    session.repository(Item).create({ name: 'b', amount: 2, state: 'new' });
    await session.flush();
    return reads(session);
  });

describe.each(Object.entries(USES))('%s', (_, use) => {
  test.each(CHANGES)('go on after another process runs: %s', async (change) => {
    await t.wipe();
    await t.db.execute(sql`create table trail ()`);
    await t.db.execute(sql`create type state as enum ('new', 'used')`);
    await t.db.execute(
      sql`create table item (id serial primary key, unmapped int, name varchar(10) not null, amount int not null, state state not null)`,
    );
    await t.db.execute(sql`insert into item (name, amount, state) values ('a', 1, 'new')`);
    await t.with({ pool: { max: 2 } }, async (app) => {
      const onEachConnection = () => Promise.all([use(app), use(app)]);
      const expected = ['a', true, 1, ['a']];
      await onEachConnection();
      await onEachConnection();
      for (const statement of change.split('; ')) await t.db.execute(sql.unsafe(statement));
      expect([...(await onEachConnection()), ...(await onEachConnection())]).toEqual(Array(4).fill(expected));
      // Each transaction that writes has left one of each.
      expect(await t.column(sql`select count(*) - 1 - (select count(*) from trail) from item`)).toEqual([0n]);
    });
  });
});

test('a statement that was out of date is prepared again, and then costs one round trip', async () => {
  await t.wipe();
  await t.db.schema.create();
  const app = await t.connect({ pool: { max: 1 } });
  const find = () => app.session().repository(Item).find();
  await find();
  await t.with({}, (deploy) => deploy.execute(sql.unsafe(CHANGES[0])));
  await find();
  expect((await t.proxy.watch(find)).roundTrips).toBe(1);
});

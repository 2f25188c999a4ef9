import { Column, connect, Index, lt, ManyToOne, PrimaryKey, sql, Unique } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { engines } from '../../support/database.js';
import { dumpableDatabase } from '../../support/dumps.js';
import { entity } from '../../support/entities.js';

const id = PrimaryKey('integer');
const insert = (db, type, values) =>
  db.transaction(async (session) => {
    const made = session.add(Object.assign(new type(), values));
    await session.flush();
    return { ...made };
  });

describe.each(engines('mariadb'))('mappings on %s', (engine) => {
  test('small and unsigned integers are held to their ranges, and compared with any number', async () => {
    const database = await dumpableDatabase(
      engine,
      'create table dice (id int unsigned primary key, side tinyint, luck double unsigned)',
    );
    const Dice = entity('dice', {
      id: PrimaryKey('integer', { databaseType: 'int unsigned' }),
      side: Column('smallint', { databaseType: 'tinyint', nullable: true }),
    });
    await database.with({ entities: [Dice] }, async (db) => {
      await insert(db, Dice, { id: 2 ** 32 - 1, side: -128 });
      await expect(insert(db, Dice, { id: -1 })).rejects.toThrow(/id must be between 0 and 4294967295/);
      await expect(insert(db, Dice, { id: 1, side: 128 })).rejects.toThrow(
        /side must be between -128 and 127/,
      );
      const found = await db.transaction((session) =>
        session.repository(Dice).find({ side: lt(1000) } as any),
      );
      expect(found).toEqual([{ id: 2 ** 32 - 1, side: -128 }]);
      await database.run('update dice set luck = 0.5');
      // As release 0.1.0 read them.
      const rows = await (await db.table('dice')).find();
      expect(rows).toEqual([{ id: 2n ** 32n - 1n, side: -128, luck: '0.5' }]);
    });
  });

  test('a column is numbered anywhere in the key or outside it, and a key may have a default or be a unique key', async () => {
    const database = await dumpableDatabase(engine);
    const identity = { generated: 'identity' } as const;
    const Peg = entity('peg', { board: id, n: PrimaryKey('integer', identity) });
    const Ticket = entity('ticket', {
      code: PrimaryKey('integer', { default: sql`3 + 4` }),
      n: Column('integer', identity),
    });
    const Tag = entity(
      'tag',
      { n: PrimaryKey('integer', identity) },
      { primaryKey: { constraint: 'unique', name: 'by_n' } },
    );
    await database.with({ entities: [Peg, Ticket, Tag] }, async (db) => {
      await db.schema.create();
      expect(await db.schema.diff()).toEqual([]);
      await database.run(
        'insert into peg values (1, 10); insert into ticket values (1, 20); insert into tag values (30)',
      );
      expect(await insert(db, Peg, { board: 5 })).toEqual({ board: 5, n: 11 });
      expect(await insert(db, Ticket, {})).toEqual({ code: 7, n: 21 });
      expect(await insert(db, Tag, {})).toEqual({ n: 31 });
    });
    expect(await database.run('select * from peg, ticket, tag order by 1 desc, 3 desc, 5 desc limit 1')).toBe(
      '5\t11\t7\t21\t31\n',
    );
    expect(await database.dump()).toContain('UNIQUE KEY `by_n` (`n`)');
  });

  test('rows with zero dates are read as text, added and changed, and their table is altered', async () => {
    const zero = '0000-00-00 00:00:00';
    const database = await dumpableDatabase(
      engine,
      `set sql_mode = ''; create table memo (id int primary key, n int, sent datetime not null default '${zero}');
      insert into memo (id) values (1)`,
    );
    const Memo = entity('memo', {
      id,
      n: Column('bigint', { nullable: true }),
      sent: Column('text', { databaseType: 'datetime', default: sql.unsafe(`'${zero}'`) }),
    });
    await database.with({ entities: [Memo] }, async (db) => {
      await db.schema.sync();
      expect(await insert(db, Memo, { id: 2 })).toEqual({ id: 2, n: null, sent: zero });
      await db.transaction(async (session) => {
        const [first]: any[] = await session.repository(Memo).find({ id: 1, sent: zero } as any);
        first.n = 5n;
      });
      await expect(insert(db, Memo, { id: 3, sent: 'never' })).rejects.toThrow(/Incorrect datetime value/);
    });
    expect(await database.run('select * from memo')).toBe(`1\t5\t${zero}\n2\tNULL\t${zero}\n`);
    const sent = Column('timestamptz', { precision: 0, default: sql.unsafe(`'${zero}'`) });
    const Dated = entity('memo', { id, n: Column('bigint', { nullable: true }), sent });
    await database.with({ entities: [Dated] }, async (db) => {
      expect(await db.schema.diff()).toEqual([]);
      await expect(db.transaction((session) => session.repository(Dated).find())).rejects.toThrow(
        /is a zero date/,
      );
    });
  });

  test('names follow its own rules', async () => {
    const database = await dumpableDatabase(engine);
    const long = 'é'.repeat(64);
    const Owner = entity(
      't'.repeat(64),
      { id, n: Column('integer', { name: long }) },
      {},
      Index(['n'], { name: long }),
    );
    const owner = (options = {}) => ManyToOne(() => Owner, options);
    const entities = [
      Owner,
      entity('a', { id, bC: owner() }, {}, Unique(['id', 'bC'], { name: long })),
      entity('a_b', { id, c: owner() }),
      entity('d', { id, c: owner({ foreignKeyName: 'same' }) }, {}, Index(['c'], { name: 'same' })),
    ];
    await database.with({ entities }, async (db) => {
      await db.schema.create();
      expect(await db.schema.diff()).toEqual([]);
    });
    expect((await database.dump()).split(`\`${long}\``)).toHaveLength(5);

    const refusal = (...more) =>
      expect(connect({ url: database.url, entities: [...entities, ...more] })).rejects;
    await refusal(entity('e', { id }, {}, Index(['id'], { name: `${long}e` }))).toThrow(
      /longer than the database's 64 characters/,
    );
    await refusal(entity('e', { id, c: owner({ foreignKeyName: 'SAME' }) })).toThrow(/"SAME" is used by two/);
    await refusal(entity('e', { id }, { primaryKey: { name: 'pk' } })).toThrow(
      /calls every primary key PRIMARY/,
    );
    await refusal(entity('e', { id }, {}, Index([sql`abs(id)`]))).toThrow(/indexes on expressions/);
    await refusal(entity('e', { id }, {}, Index(['id'], { using: 'gin' }))).toThrow(/index methods/);
  });

  test('a foreign key may spell the column of its target in another case', async () => {
    const database = await dumpableDatabase(
      engine,
      `set foreign_key_checks = 0;
      create table sale (id int primary key, shop_id int not null, foreign key (shop_id) references shop (ID));
      create table shop (id int primary key)`,
    );
    const Shop = entity('shop', { id });
    const entities = [Shop, entity('sale', { id, shop: ManyToOne(() => Shop) })];
    expect(await database.with({ entities }, (db) => db.schema.diff())).toEqual([]);
  });

  test('a spatial column is read and written as its bytes', async () => {
    const database = await dumpableDatabase(engine);
    const Spot = entity(
      'spot',
      { id, at: Column('bytea', { databaseType: 'point' }) },
      {},
      Index(['at'], { using: 'spatial' }),
    );
    await database.with({ entities: [Spot] }, async (db) => {
      await db.schema.create();
      expect(await db.schema.diff()).toEqual([]);
      await database.run('insert into spot values (1, point(3, 4))');
      const [{ at }]: any[] = await db.transaction((session) => session.repository(Spot).find());
      await insert(db, Spot, { id: 2, at });
    });
    expect(await database.run('select st_astext(at) from spot where id = 2')).toBe('POINT(3 4)\n');
    expect(await database.dump()).toContain('SPATIAL KEY');
  });
});

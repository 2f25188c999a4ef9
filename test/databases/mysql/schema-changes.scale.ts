import { Check, Column, Index, ManyToOne, PrimaryKey, sql, Unique } from 'sluice-orm';
import { describe, expect, onTestFinished, test } from 'vitest';
import { engines } from '../../support/database.js';
import { dumpableDatabase } from '../../support/dumps.js';
import { entity } from '../../support/entities.js';

const id = PrimaryKey('integer');
const optional = (type, options = {}) => Column(type, { nullable: true, ...options });

describe.each(engines('mariadb'))('a migration on %s', (engine) => {
  /** Migrates from `stored`, which must show no drift, to `changed` and back. Gives the lines that the dump lost and gained. */
  async function roundTrip(script, stored, changed, options = {}) {
    const database = await dumpableDatabase(engine, script);
    const before = await database.dump();
    expect(await database.with({ entities: stored }, (db) => db.schema.diff())).toEqual([]);
    const after = await database.with({ entities: changed }, async (db) => {
      await db.migrations.generate('change', options);
      await db.migrations.up();
      expect(await db.schema.diff()).toEqual([]);
      const dump = await database.dump();
      await db.migrations.down({ allowDataLoss: true });
      return dump;
    });
    expect(await database.dump()).toBe(before);
    const [old, now] = [before, after].map((dump) => dump.split(/,?\n */));
    const only = (lines, others) => lines.filter((line) => !others.includes(line));
    return { lost: only(old, now), gained: only(now, old), after, database };
  }

  test('stops at a column whose default the role cannot read exactly', async () => {
    const database = await dumpableDatabase(engine);
    // Everyone may do anything in a database whose name starts with `test`.
    const name = `own_${database.url.split('/').at(-1)}`;
    const users = `${name}@localhost, ${name}@'127.0.0.1'`;
    await database.run(`create database ${name} character set utf8mb4; create user ${users};
      create table ${name}.note (id int primary key, mood varchar(5) default '😀', size int);
      grant select, insert, create, alter on ${name}.* to ${users}`);
    onTestFinished(async () => void (await database.run(`drop user ${users}; drop database ${name}`)));
    const url = database.url.replace('root@', `${name}@`).replace(/\w+$/, name);
    const mood = (length) => optional('varchar', { length, default: '😀' });
    const size = optional('integer');
    const generate = (fields) =>
      database.with({ url, entities: [entity('note', { id, ...fields })] }, (db) =>
        db.migrations.generate('change', { allowDataLoss: true }),
      );
    // Dropped, it is restated on the way down.
    for (const fields of [{ mood: mood(9), size }, { size }])
      await expect(generate(fields)).rejects.toThrow(
        /note\.mood has to be restated.*CREATE TEMPORARY TABLES/,
      );

    await database.run(`grant create temporary tables on ${name}.* to ${users}`);
    await generate({ mood: mood(9), size });
    await database.with({ url, entities: [] }, (db) => db.migrations.up());
    expect(await database.run(`use ${name}; insert into note (id) values (1); select mood from note`)).toBe(
      '😀\n',
    );
  });

  test('restates a column with all that the mapping is silent about', async () => {
    const version = (comment?: string) => [
      entity('memo', {
        id,
        handle: Column('varchar', { length: 9, comment }),
        seen: Column('timestamptz', { precision: 3, default: sql`current_timestamp(3)`, comment }),
        code: optional('integer', { databaseType: 'int unsigned', comment }),
        width: optional('integer', { comment }),
        price: optional('double', { comment }),
        twice: Column('integer', { generated: sql`id * 2`, comment }),
        secret: optional('integer', { comment }),
        data: optional('json', { comment }),
        packed: optional('text', { databaseType: 'text', comment }),
        mood: Column('varchar', { length: 4, default: '😀?', comment }),
        face: Column('enum', { values: ['😀', '?', '😎'], default: '😎', comment }),
        faces: optional('text', { databaseType: "set('a','😀')", comment }),
        motto: Column('text', { default: 'a😀', comment }),
        mark: optional('bytea', { databaseType: 'binary(2)', default: Uint8Array.of(255, 0), comment }),
        flags: optional('integer', { databaseType: 'bit(3)', default: 5, comment }),
        sent: Column('text', { databaseType: 'datetime', default: '0000-00-00 00:00:00', comment }),
      }),
    ];
    const { lost, gained, database } = await roundTrip(
      `set sql_mode = '';
      create table memo (id int primary key, handle varchar(9) charset latin1 collate latin1_german2_ci not null,
        seen datetime(3) not null default now(3) on update now(3), code int(5) zerofill, width int(3), price double(8,2),
        twice int as (id * 2) virtual, secret int invisible without system versioning check (secret > 0), data json,
        packed text compressed, mood varchar(4) not null default '😀?', mark binary(2) default x'ff00', flags bit(3) default 5,
        face enum('😀', '?', '😎') collate utf8mb4_bin not null default '😎', faces set('a', '😀'), motto longtext not null default 'a😀',
        sent datetime not null default 0) with system versioning;
      insert into memo (id, handle) values (1, 'a')`,
      version(),
      version('new'),
    );
    expect(gained).toHaveLength(16);
    expect(gained.map((line) => line.replace(" COMMENT 'new'", ''))).toEqual(lost);
    const defaults =
      "insert into memo (id, handle, faces) values (2, 'b', 2); select mood, hex(mark), face, faces, motto from memo where id = 2";
    expect(await database.run(defaults)).toBe('😀?\tFF00\t😎\t😀\ta😀\n');
  });

  test('widens and renames columns under their indexes and checks', async () => {
    const version = (isNew) => [
      entity('guest', {
        id,
        [isNew ? 'nick' : 'handle']: Column('varchar', { length: isNew ? 80 : 40, renamedFrom: 'handle' }),
        bio: optional('text', { databaseType: isNew ? 'mediumtext' : 'text' }),
        code: optional('integer', { databaseType: isNew ? 'int unsigned' : 'smallint unsigned' }),
        mood: Column('enum', { values: isNew ? ['new', "it's", 'a\\b'] : ["it's", 'a\\b'], default: "it's" }),
      }),
    ];
    const { gained } = await roundTrip(
      `create table guest (id int primary key, handle varchar(40) collate utf8mb4_unicode_ci not null check (handle <> ''),
        bio text comment 'Who', code smallint(3) zerofill, mood enum('it''s', 'a\\\\b') charset ascii not null default 'it''s',
        unique key bio_start (bio(20)), key by_handle (handle(5) desc, id) comment 'short', fulltext key words (bio, handle))
        collate utf8mb4_unicode_ci`,
      version(false),
      version(true),
    );
    expect(gained).toEqual([
      "`nick` varchar(80) NOT NULL CHECK (`nick` <> '')",
      "`bio` mediumtext DEFAULT NULL COMMENT 'Who'",
      '`code` int(10) unsigned zerofill DEFAULT NULL',
      "`mood` enum('new','it''s','a\\\\b') CHARACTER SET ascii COLLATE ascii_general_ci NOT NULL DEFAULT 'it''s'",
      "KEY `by_handle` (`nick`(5) DESC,`id`) COMMENT 'short'",
      'FULLTEXT KEY `words` (`bio`,`nick`)',
    ]);
  });

  test('widens a key with all that refers to it, and keeps the rules and indexes', async () => {
    const version = (type, databaseType) => {
      const Shop = entity('shop', { id: PrimaryKey(type, { databaseType, generated: 'identity' }) });
      const shop = (options) => ManyToOne(() => Shop, { nullable: true, ...options });
      const fields = {
        id,
        buyer: shop({ onDelete: 'cascade' }),
        seller: shop({ index: false }),
        agent: shop({}),
        day: optional('date', { index: true }),
      };
      return [Shop, entity('sale', fields)];
    };
    const { lost, gained } = await roundTrip(
      `create table shop (id int unsigned primary key auto_increment);
      create table sale (id int primary key, buyer_id int unsigned, seller_id int unsigned, agent_id int unsigned, day date,
        foreign key (buyer_id) references shop (id) on delete cascade on update cascade,
        constraint sold_by foreign key (seller_id) references shop (id) on delete no action on update no action,
        key via (agent_id) using btree comment 'kept', key (day desc),
        constraint via foreign key (agent_id) references shop (id) on delete restrict on update set null);
      create table visit (shop_id int(7) unsigned not null comment 'where', foreign key (shop_id) references shop (id));
      insert into shop values (1); insert into visit values (1)`,
      version('integer', 'int(10) unsigned'),
      version('bigint', 'bigint unsigned'),
    );
    expect(gained).toHaveLength(5);
    expect(gained).toEqual(lost.map((line) => line.replace(/ int\(\d+\)/, ' bigint(20)')));
  });

  test('renames a table whose keys the server named, and computes a column anew in its place', async () => {
    const Shop = entity('shop', { id });
    const version = (name, type) => [
      Shop,
      entity(
        name,
        {
          id,
          n: optional(type),
          twice: Column('bigint', { generated: sql`n * 2` }),
          shop: ManyToOne(() => Shop, { nullable: true }),
        },
        { renamedFrom: 'sale' },
      ),
    ];
    const { after } = await roundTrip(
      `create table shop (id int primary key);
      create table sale (id int primary key, n int, twice bigint as (n * 2) virtual invisible, shop_id int,
        foreign key (shop_id) references shop (id) on update cascade)`,
      version('sale', 'integer'),
      version('deal', 'bigint'),
    );
    expect(after).toMatch(/`n` bigint.*\n *`twice` .* VIRTUAL INVISIBLE,\n *`shop_id`[^]* ON UPDATE CASCADE/);
  });

  test('adds text to a table of bytes', async () => {
    const fields = { id, kind: optional('enum', { values: ['a'] }) };
    const { gained } = await roundTrip(
      "create table page (id int primary key, kind enum('a')) charset binary",
      [entity('page', fields)],
      [entity('page', { ...fields, kind: Column('enum', { values: ['a'] }), title: optional('text') })],
    );
    expect(gained).toEqual([
      "`kind` enum('a') NOT NULL",
      '`title` longtext CHARACTER SET utf8mb4 COLLATE utf8mb4_nopad_bin DEFAULT NULL',
    ]);
  });

  test('renames a column whose mapping differs in case alone', async () => {
    const version = (name) => [entity('page', { id, title: optional('integer', { name }) })];
    const script = 'create table page (id int primary key, Title int); insert into page values (1, 2)';
    const { gained, database } = await roundTrip(script, version('Title'), version('title'));
    expect(gained).toEqual(['`title` int(11) DEFAULT NULL']);
    expect(await database.run('select * from page')).toBe('1\t2\n');
  });

  test('keeps the characters in expressions that the catalogue shows as question marks', async () => {
    const a = optional('varchar', { length: 9 });
    const version = (comment?: string) => ({
      id,
      a,
      b: Column('text', { generated: sql`concat(a, '😀')`, comment }),
      c: optional('text', { default: sql`concat('😀 ', a)`, comment }),
    });
    const { lost, gained } = await roundTrip(
      `create table face (id int primary key, a varchar(9), b longtext as (concat(a, '😀')) virtual,
        c longtext default (concat('😀 ', a)), constraint calm check (a <> '😀'))`,
      [entity('face', version(), {}, Check(sql`a <> '😀'`))],
      [entity('face', version('new'))],
    );
    expect(gained.map((line) => line.replace(" COMMENT 'new'", ''))).toEqual(lost.slice(0, 2));
  });

  test('puts back what it dropped, each in its place', async () => {
    const Owner = entity('owner', { id });
    const kept = { id, c: optional('integer', { index: true, unique: true }) };
    const last = Check(sql`c > 0`);
    const dropped = {
      a: Column('integer', { index: true, unique: true }),
      b: optional('integer', { unique: true }),
      owner: ManyToOne(() => Owner, { nullable: true, index: false }),
    };
    await roundTrip(
      `create table owner (id int primary key);
      create table item (a int(4) not null comment 'first', id int primary key, b int invisible, owner_id int, c int,
        unique (a), unique (b), unique (c), key a2 (a desc) comment 'x' ignored,
        constraint owned foreign key (owner_id) references owner (id) on update cascade, key c2 (c),
        constraint z check (a > 0), constraint y check (c > 0));
      create table log (day int not null, n int auto_increment, line text charset latin1, primary key (day, n), key (line(9)))
        engine = MyISAM row_format = dynamic collate utf8mb4_bin comment 'Old' partition by hash (day) partitions 2`,
      [Owner, entity('item', { ...dropped, ...kept }, {}, Check(sql`a > 0`), last)],
      [Owner, entity('item', kept, {}, last)],
      { allowDataLoss: true, removedTables: ['log'] },
    );
  });

  test('adds, changes and renames indexes and foreign keys as they are declared', async () => {
    const Owner = entity('owner', { id }, {}, Index(['id'], { name: 'recent' }));
    const fields = (relation, collation?, nullable = false) => ({
      id,
      owner: ManyToOne(() => Owner, { index: false, ...relation }),
      title: Column('varchar', { length: 9, collation }),
      body: Column('text'),
      a: Column('integer', { nullable }),
      b: Column('integer', { unique: true }),
    });
    const { lost, gained } = await roundTrip(
      `create table owner (id int primary key, key recent (id));
      create table post (id int primary key, owner_id int not null, title varchar(9) not null, body longtext not null,
        a int not null unique, b int not null unique, constraint owned foreign key (owner_id) references owner (id),
        key by_title (title) comment 'kept')`,
      [Owner, entity('post', fields({}), {}, Unique(['a']), Index(['title']))],
      [
        Owner,
        entity(
          'post',
          fields({ foreignKeyName: 'belongs' }, 'UTF8MB4_BIN', true),
          {},
          Unique(['a']),
          Index([sql`title desc`], { name: 'recent' }),
          Index(['owner', sql`${sql.identifier('body')}(20)`], { name: 'start' }),
          Index(['body'], { using: 'fulltext', name: 'words' }),
        ),
      ],
    );
    expect(lost).toHaveLength(5);
    expect(gained).toEqual([
      '`title` varchar(9) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin NOT NULL',
      '`a` int(11) DEFAULT NULL',
      'KEY `belongs` (`owner_id`)',
      "KEY `recent` (`title` DESC) COMMENT 'kept'",
      'KEY `start` (`owner_id`,`body`(20))',
      'FULLTEXT KEY `words` (`body`)',
      'CONSTRAINT `belongs` FOREIGN KEY (`owner_id`) REFERENCES `owner` (`id`)',
    ]);
  });
});

import { readFile, writeFile } from 'node:fs/promises';
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { describe, expect, inject, test } from 'vitest';
import { sluice } from '../support/command.js';
import { testIf } from '../support/database.js';
import { dumpableDatabase, DUMPED } from '../support/dumps.js';
import { folderIn, node, TSC } from '../support/project.js';

/** Introspects a schema, and sees that its entities compile, in strict mode too, and show no drift. */
async function adopt(engine, script) {
  const database = await dumpableDatabase(engine, script);
  const cwd = await folderIn(inject('projectDirectory'), randomUUID(), {
    experimentalDecorators: true,
    noUnusedLocals: true,
    skipLibCheck: true,
  });
  const run = async (line, url = database.url) => {
    const { out, error } = await sluice([...line.split(' '), '--json', '--url', url], { cwd });
    expect(error).toBe('');
    return JSON.parse(out);
  };
  const before = await database.dump();
  const said = await run('introspect --out entities');
  expect(said.error).toBeUndefined();
  await writeFile(
    join(cwd, 'sluice.config.ts'),
    "import { entities, extensions } from './entities/index.js';\nexport default { entities, extensions };\n",
  );
  await writeFile(join(cwd, 'strict.ts'), "import 'sluice-orm/strict';\n");
  const [changes] = await Promise.all([run('schema check'), node([TSC, '-p', cwd])]);
  expect(changes.map(({ description }) => description)).toEqual([]);
  expect(await database.dump()).toBe(before);
  return {
    ...said,
    database,
    run,
    source: (name) => readFile(join(cwd, 'entities', `${name}.ts`), 'utf8'),
    /** Runs code in a session, with every entity in scope, and gives what it returns. */
    async inSession(code) {
      await writeFile(
        join(cwd, 'out/main.js'),
        `import { connect } from 'sluice-orm';
        import * as all from './entities/index.js';
        Object.assign(globalThis, all);
        const db = await connect({ entities });
        console.log(JSON.stringify(await db.withSession(async (session) => { ${code} })));
        await db.close();`,
      );
      return JSON.parse(await node(['out/main.js'], { cwd, env: { DATABASE_URL: database.url } }));
    },
  };
}

describe.each(DUMPED)('on %s', (engine) => {
  test('a required unique key serves as a key and as the end of a relation, and views are read', async () => {
    const adopted = await adopt(
      engine,
      `create table ticket (code varchar(9) not null unique, note varchar(9));
      create table country (id integer primary key, iso varchar(2) not null unique);
      create table stub (id integer primary key, ticket_code varchar(9) not null, country_iso varchar(2),
        constraint fk_1 foreign key (ticket_code) references ticket (code) on update cascade,
        constraint fk_2 foreign key (country_iso) references country (iso));
      create table visit (id integer primary key, country_id varchar(2), foreign key (country_id) references country (iso));
      create table log (line varchar(9), tag varchar(9) unique);
      create view noted as select code, note from ticket where note is not null;
      insert into ticket values ('a', 'first'); insert into country values (7, 'NO'); insert into stub values (1, 'a', 'NO');`,
    );
    expect(adopted.leftOut).toEqual(['log']);
    expect(adopted.notes).toEqual([expect.stringMatching(/^log has no primary key.*db\.table/)]);
    expect(await adopted.source('stub')).toMatch(
      /onUpdate: 'cascade', foreignKeyName: 'fk_1'[^]*references: 'iso'/,
    );
    expect(
      await adopted.inSession(`
        const stub = await session.repository(Stub).query().include('ticket').include('countryIso').one();
        stub.ticket.note = 'second';
        await session.flush();
        return [stub.countryIso === (await session.repository(Country).get(7)), await session.repository(Noted).query().select('note')];`),
    ).toEqual([true, [{ note: 'second' }]]);
    expect(await adopted.database.run('select * from ticket')).toBe('a\tsecond\n');
  });

  test('columns that the database sets are marked, and those that it only respells or compares are not', async () => {
    const table =
      'create table jar (id integer primary key, label varchar(9), edits integer, maker varchar(9) not null)';
    const adopted = await adopt(
      engine,
      {
        postgres: `${table};
          create function touch() returns trigger language plpgsql as $$ begin
            if new.maker = 'x' then new.label := lower(new.label); end if; -- new.maker := 'y';
            NEW."edits" = coalesce(old.edits, 0) + 1; return new; end $$;
          create trigger touch before update on jar for each row execute function touch();`,
        mariadb: `${table};
          create trigger touch before update on jar for each row
            set new.edits = coalesce(old.edits, 0) + 1, new.label = if(new.maker = 'x', lower(new.label), new.label);`,
        sqlite: `${table};
          create trigger touch after update of label on jar when new.maker = 'x' begin
            update jar set edits = coalesce(old.edits, 0) + 1, label = lower(new.label) where id = new.id; end;`,
      }[engine] + "insert into jar values (1, 'a', null, 'x');",
    );
    const source = await adopted.source('jar');
    expect(source.match(/databaseFilled.*/g)).toEqual(["databaseFilled: 'always' }) edits!: number | null;"]);
    expect(
      await adopted.inSession(`const jar = await session.repository(Jar).get(1);
        jar.label = 'B';
        await session.flush();
        return [jar.label, jar.edits];`),
    ).toEqual(['b', 1]);
  });

  testIf(engine === 'postgres')(
    'the entities alone rebuild all that a mapping can say, with its names',
    async () => {
      const identity = 'integer generated by default as identity';
      const adopted = await adopt(
        engine,
        `create extension pg_trgm; create extension btree_gist;
      create table room (id ${identity} constraint room_pk primary key, code text collate "C", wing text constraint one_wing unique,
        constraint room_once unique nulls not distinct (code, wing));
      create index room_cover on room (wing) include (code);
      create index room_search on room using gin (wing gin_trgm_ops);
      create unique index room_folded on room (lower(code)) where wing is not null;
      create table lamp (id integer primary key, room_id integer constraint fk_7f3a references room on update cascade on delete set null);
      create index lamps_of_room on lamp (room_id);
      create table lamp_use (room_id integer references room, lamp_id integer references lamp, hours integer, primary key (room_id, lamp_id));
      create table door (id integer primary key, room_id integer constraint one_door unique references room);
      create table latch (id integer primary key, room_id integer default 1 unique references room);
      create table booking (id integer primary key, wing text, starts timestamptz, ends timestamptz,
        guests int4range not null default '[1,3)', nights daterange, term tsrange unique,
        constraint no_overlap exclude using gist (wing with =, tstzrange(starts, ends) with &&));
      create table ticket (code text not null constraint by_code unique);`,
      );
      expect([adopted.extensions.sort(), adopted.notes]).toEqual([
        ['btree_gist', 'pg_trgm'],
        ['booking.term is tsrange, which is read and written as text.'],
      ]);
      expect(await adopted.source('booking')).toContain(
        "@Column('date', { range: true, nullable: true }) nights!: ValueRange<string> | null;",
      );
      const rebuilt = await dumpableDatabase(engine);
      await adopted.run('schema sync', rebuilt.url);
      expect(await rebuilt.dump()).toBe(await adopted.database.dump());
    },
  );

  testIf(engine === 'postgres')('a table that cannot be mapped spoils no other', async () => {
    const adopted = await adopt(
      engine,
      `create table gauge (level real primary key);
      create table reading (id integer primary key, level real references gauge);
      create table twice (n integer, id integer generated always as (n * 2) stored primary key);
      create table barn (id bigint primary key);
      create table hen (id integer primary key, barn_id integer not null default 1 references barn);
      create table cat (id integer primary key, barn_id bigint not null references barn on delete set null);
      create table pair (b integer, a integer, primary key (a, b));
      create table odd (id integer primary key, x smallint, y bigint, foreign key (y, x) references pair (b, a));
      create table egg (id integer primary key); create table chick (id integer primary key references egg);
      alter table egg add foreign key (id) references chick;
      create table sign (barn_id bigint primary key references barn); create unique index again on sign (barn_id);
      insert into pair values (2, 1);`,
    );
    expect(adopted.leftOut.sort()).toEqual(['gauge', 'twice']);
    expect(adopted.notes).toEqual(
      expect.arrayContaining([
        expect.stringMatching(/^gauge gets no entity.*real cannot be a key/),
        expect.stringMatching(
          /^reading: the foreign key .* is left as plain columns, since gauge has no entity/,
        ),
      ]),
    );
    await adopted.inSession(
      `session.repository(Odd).create({ id: 1, pair: await session.repository(Pair).findOne({ a: 1 }) }); return 0;`,
    );
    expect([await adopted.database.run('select x, y from odd'), await adopted.source('pair')]).toEqual([
      '1\t2\n',
      expect.stringMatching(/ a!: Key<number>[^]* b!: Key<number>/),
    ]);
  });

  testIf(engine === 'mariadb')("MariaDB's own types, indexes and names", async () => {
    const adopted = await adopt(
      engine,
      `create table diary (id int unsigned primary key, mood enum('calm','cross') not null, body text, luck double unsigned not null,
        seen_at datetime not null default current_timestamp on update current_timestamp,
        fulltext key words (body), unique key ${'a'.repeat(64)} (body(20)), key by_age (luck));
      create table peg (peg_id int not null auto_increment, slot int unsigned not null default 0, age int, primary key (peg_id, slot), key by_age (age));`,
    );
    expect(adopted.notes).toEqual([]);
    expect(await adopted.source('diary')).toMatch(
      /body\(20\)[^]*fulltext[^]*id!: number[^]*mood!: 'calm' \| 'cross'[^]*luck!: number[^]*databaseFilled: 'always'/,
    );
  });
});

test.runIf(DUMPED.includes('postgres'))(
  'domains, and what two schemas share, mean what they do in SQL',
  async () => {
    const adopted = await adopt(
      'postgres',
      `create domain state as varchar(5) default 'draft';
    create domain amount as integer not null default 1 + 1;
    create domain credit as amount;
    create domain code as text not null;
    create type tier as enum ('a', 'b');
    create schema billing;
    create table billing.customer (id integer primary key, tier tier);
    create table customer (id integer primary key, state state, credit credit, code code, tier tier);`,
    );
    expect(await adopted.source('customer')).toContain('code!: string;');
    for (const name of ['customer', 'billing-customer'])
      expect(await adopted.source(name)).toContain("enumName: 'public.tier'");
    await adopted.inSession(`
    session.repository(Customer).create({ id: 1, code: 'x' });
    await session.repository(Customer).insert([{ id: 2, code: 'x' }]);
    return null;`);
    await adopted.database.run("insert into customer (id, code) values (3, 'x')");
    expect(await adopted.database.run('select state, credit from customer')).toBe('draft\t2\n'.repeat(3));
  },
);

import { Column, ManyToOne, PrimaryKey } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { DUMPED, dumpableDatabase } from '../support/dumps.js';
import { entity } from '../support/entities.js';
import { upAndDown } from '../support/objects.js';

const TABLES = `
  create table country (id integer not null primary key, iso varchar(2), constraint country_iso_key unique (iso));
  create table city (id integer not null primary key, touched integer not null, country_iso varchar(2),
    constraint city_country foreign key (country_iso) references country (iso));`;
const ROWS = `
  insert into country values (1, 'SE'), (2, 'DE'), (3, null);
  insert into city (id, touched, country_iso) values (1, 0, 'SE'), (2, 0, 'DE'), (3, 0, null);`;
const [BEFORE, AFTER] = ['1\t0\tSE\n2\t0\tDE\n3\t0\t-\n', '1\t0\t1\n2\t0\t2\n3\t0\t0\n'];
const OLD_LINKS = "select id, touched, coalesce(country_iso, '-') from city order by id";
const NEW_LINKS = 'select id, touched, coalesce(country_id, 0) from city order by id';

/** The relation refers to the primary key. */
function entities(more = {}) {
  const Country = entity('country', {
    id: PrimaryKey('integer'),
    iso: Column('varchar', { length: 2, nullable: true, unique: true }),
  });
  const City = entity('city', {
    id: PrimaryKey('integer'),
    touched: Column('integer'),
    country: ManyToOne(() => Country, { nullable: true, index: false, renamedFrom: 'country_iso' }),
    ...more,
  });
  return [Country, City];
}

async function expectLinksKept(site, options = {}) {
  await upAndDown(site, { entities: entities(), ...options }, async () =>
    expect(await site.run(NEW_LINKS)).toBe(AFTER),
  );
  expect(await site.run(OLD_LINKS)).toBe(BEFORE);
}

test.each(DUMPED)('a link that the other key cannot hold stops the migration, on %s', async (engine) => {
  const site = await dumpableDatabase(engine, TABLES + ROWS);
  await site.with({ entities: entities() }, async (db) => {
    await db.migrations.generate('repoint');
    await db.migrations.up();
    await site.run('update city set country_id = 3 where id = 3');
    await expect(db.migrations.down({ allowDataLoss: true })).rejects.toThrow(
      'rows of city would lose their link to country: (country_id) refers to a row that is missing, or that has no (iso)',
    );
  });
  expect(await site.run('select country_id from city order by id')).toBe('1\n2\n3\n');
});

test.each(DUMPED)('rows that refer to their own table follow a new primary key, on %s', async (engine) => {
  const site = await dumpableDatabase(
    engine,
    `create table own (code integer not null primary key, serial integer not null, parent_id integer,
      constraint own_parent foreign key (parent_id) references own (code));
    insert into own values (1, 2, null), (2, 3, 1), (3, 1, 2);`,
  );
  const Own = entity('own', {
    code: Column('integer'),
    serial: PrimaryKey('integer'),
    parent: ManyToOne(() => Own, { nullable: true, index: false }),
  });
  const links = 'select coalesce(parent_id, 0) from own order by code';
  await site.with({ entities: [Own] }, async (db) => {
    await db.migrations.generate('repoint');
    await db.migrations.up();
    expect(await site.run(links)).toBe('0\n2\n3\n');
    await db.migrations.down({ allowDataLoss: true });
  });
  expect(await site.run(links)).toBe('0\n1\n2\n');
});

describe.runIf(DUMPED.includes('postgres'))('on postgres', () => {
  /** Every connection acts as an owner that is no superuser. */
  const AS_OWNER = `do $$ begin execute format('alter database %I set role pg_database_owner', current_database()); end $$;
    set role pg_database_owner;`;
  const hidden = (table: string) => `create policy nothing on ${table} using (false);
    alter table ${table} enable row level security, force row level security;`;

  test('forced row-level security hides no row', async () => {
    const site = await dumpableDatabase(
      'postgres',
      AS_OWNER + TABLES + ROWS + hidden('city') + hidden('country'),
    );
    await expectLinksKept({ ...site, run: (script) => site.run(`set role none; ${script}`) });
  });

  test('the tenant policy hides no row', async () => {
    const site = await dumpableDatabase('postgres', AS_OWNER + TABLES + ROWS);
    await site.run(`create policy sluice_tenant on city using (touched = nullif(current_setting('sluice.tenant', true), '')::integer
        or current_setting('sluice.cross_tenant', true) = 'true');
      alter table city enable row level security, force row level security`);
    const tenanted = entities({ touched: Column('integer', { role: 'tenant' }) });
    const changes = await site.with({ entities: tenanted, rowLevelSecurity: true }, (db) => db.schema.diff());
    await site.run(changes.flatMap((change) => change.sql).join(';\n'));
    expect(await site.run(`set role none; ${NEW_LINKS}`)).toBe(AFTER);
  });

  test('a new identity goes on after the rows that a policy hides', async () => {
    const site = await dumpableDatabase(
      'postgres',
      `${AS_OWNER} create table tag (id integer primary key); insert into tag values (7); ${hidden('tag')}`,
    );
    const Tag = entity('tag', { id: PrimaryKey('integer', { generated: 'identity' }) });
    await site.with({ entities: [Tag] }, (db) => db.schema.sync());
    expect(await site.run('set role none; insert into tag default values returning id')).toBe('8\n');
  });

  test('no trigger or rule fires, on a partition either, and each keeps its state', async () => {
    const site = await dumpableDatabase(
      'postgres',
      `${TABLES.replace(/;$/, ' partition by hash (id);')}
      create table part partition of city for values with (modulus 1, remainder 0); ${ROWS}
      create function touch() returns trigger language plpgsql as $$ begin new.touched = 1; return new; end $$;
      create function fail() returns trigger language plpgsql as $$ begin raise 'fired'; end $$;
      create trigger touch before update on city for each row execute function touch();
      create trigger "Always" after update on part for each row execute function fail();
      create trigger idle after update on city execute function fail();
      create trigger replica after update on city for each row execute function fail();
      create constraint trigger late after update on part initially deferred for each row execute function fail();
      alter table part enable always trigger "Always";
      alter table city disable trigger idle, enable replica trigger replica;
      create rule frozen as on update to city do instead nothing;`,
    );
    const states =
      'select tgrelid::regclass, tgname, tgenabled from pg_trigger where not tgisinternal order by oid';
    const before = await site.run(states);
    await expectLinksKept(site);
    expect(await site.run(states)).toBe(before);
  });
});

test('no trigger fires, on sqlite', async () => {
  const trigger = 'create trigger touch after update on city begin update city set touched = 1; end;';
  await expectLinksKept(await dumpableDatabase('sqlite', TABLES + ROWS + trigger));
});

describe.runIf(DUMPED.includes('mariadb'))('on mariadb', () => {
  const TRIGGER = 'create trigger touch before update on city for each row set new.touched = 1;';

  test('ON UPDATE sets nothing', async () => {
    const site = await dumpableDatabase(
      'mariadb',
      `${TABLES} alter table city add at datetime(6) on update current_timestamp(6) after touched; ${ROWS}`,
    );
    await expectLinksKept(site, { entities: entities({ at: Column('timestamp', { nullable: true }) }) });
    expect(await site.run('select count(at) from city')).toBe('0\n');
  });

  test('a trigger is named, when the migration is written and when it is run', async () => {
    const site = await dumpableDatabase('mariadb', TABLES + ROWS + TRIGGER);
    await site.with({ entities: entities() }, async (db) => {
      await expect(db.migrations.generate('repoint')).rejects.toThrow('would fire the trigger touch on city');
      await site.run('drop trigger touch');
      await db.migrations.generate('repoint');
      await site.run(TRIGGER);
      await expect(db.migrations.up()).rejects.toThrow(/would fire its triggers.*: touch/);
    });
    expect(await site.run(OLD_LINKS)).toBe(BEFORE);
  });
});

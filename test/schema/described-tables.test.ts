import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Column, ManyToOne, MappingError, PrimaryKey, sql, Unique } from 'sluice-orm';
import { describe, expect, onTestFinished, test } from 'vitest';
import { DIALECTS, failure, supports, testIf, useDatabase } from '../support/database.js';
import { entity } from '../support/entities.js';

const Owner = entity('owner', { id: PrimaryKey('integer'), name: Column('text') });

describe.each(DIALECTS)('tables without entities on %s', (engine) => {
  const t = useDatabase([Owner], { engine, tablePrefix: 'app_' });

  test('are found by their stored name, or with the prefix on request', async () => {
    const { schema } = t.db;
    expect(await schema.hasTable(Owner)).toBe(true);
    expect(await schema.hasTable('app_owner')).toBe(true);
    expect(await schema.hasTable('owner', { prefixed: true })).toBe(true);
    for (const name of ['owner', 'app_owner_pkey', 'app_own%', `a'"\`b`])
      expect(await schema.hasTable(name)).toBe(false);
    await expect(schema.hasTable(Owner, { prefixed: true })).rejects.toThrow('Leave out prefixed');
    await expect(schema.hasTable(class Other {})).rejects.toThrow(MappingError);
    await expect(t.db.table('owner')).rejects.toThrow('pass { prefixed: true }');
    await expect(t.db.table('owner', { prefixed: 'yes' as never })).rejects.toThrow('true or false');

    await (await t.db.table('owner', { prefixed: true })).insert([{ id: 1, name: 'Ada' }]);
    expect(await t.rows(sql`select name from app_owner`)).toEqual([['Ada']]);
    await expect(t.db.table('owner')).rejects.toThrow('There is no table');
  });

  test('are made as an entity would have them, and can be used at once', async () => {
    await t.db.schema.createTable(
      'pet',
      {
        columns: {
          id: { type: 'integer', generated: 'identity' },
          owner_id: 'integer',
          name: { type: 'varchar', length: 20 },
          kind: { type: 'enum', values: ['cat', 'dog'], default: 'cat' },
          weight: { type: 'numeric', precision: 5, scale: 2, nullable: true, index: true },
        },
        primaryKey: ['id'],
        uniques: [{ columns: ['name', 'kind'] }],
        foreignKeys: [{ columns: ['owner_id'], target: 'owner', onDelete: 'cascade' }],
      },
      { prefixed: true },
    );
    const Pet = entity(
      'pet',
      {
        id: PrimaryKey('integer', { generated: 'identity' }),
        owner: ManyToOne(() => Owner, { onDelete: 'cascade' }),
        name: Column('varchar', { length: 20 }),
        kind: Column('enum', { values: ['cat', 'dog'], default: 'cat' }),
        weight: Column('numeric', { precision: 5, scale: 2, nullable: true, index: true }),
      },
      {},
      Unique(['name', 'kind']),
    );
    expect(await t.with({ entities: [Owner, Pet], tablePrefix: 'app_' }, (db) => db.schema.diff())).toEqual(
      [],
    );

    const pets = await t.db.table('pet', { prefixed: true });
    await t.db.execute(sql`insert into app_owner values (1, 'Ada')`);
    await pets.insert([{ owner_id: 1, name: 'Tom' }]);
    expect(await pets.find()).toEqual([{ id: 1, owner_id: 1, name: 'Tom', kind: 'cat', weight: null }]);
    await t.db.execute(sql`delete from app_owner`);
    expect(await pets.count()).toBe(0);
    await failure(t.db.schema.createTable('app_pet', { columns: { id: 'integer' } }));
    expect(await t.tableNames()).toContain('app_pet');
    await t.db.execute(sql`drop table app_pet`);
  });

  test('keep odd names as text, need no primary key, and may refer to themselves', async () => {
    const odd = 'a "b`.c';
    await t.db.schema.createTable('Tree"s', {
      columns: {
        [odd]: { type: 'uuid', generated: 'uuid7', unique: true },
        parent: { type: 'uuid', nullable: true },
        size: { type: 'integer', default: 1 },
      },
      foreignKeys: [{ columns: ['parent'], target: 'Tree"s', targetColumns: [odd] }],
      checks: [{ condition: sql`size > 0` }],
    });
    const insert = (values) =>
      t.db.execute(sql`insert into ${sql.identifier('Tree"s')} (size, parent) values (${values})`);
    await insert(sql`1, null`);
    const [root] = await (await t.db.table('Tree"s')).find();
    await insert(sql`2, ${root[odd]}`);
    expect((await failure(insert(sql`0, null`))).code).toBe('CHECK_VIOLATION');
    expect((await failure(insert(sql`1, ${crypto.randomUUID()}`))).code).toBe('FOREIGN_KEY_VIOLATION');
  });

  test.each([
    [undefined, 'the description must be an object'],
    [{ columns: {} }, 'needs columns'],
    [{ columns: { a: 'text' }, primarykey: ['a'] }, 'Did you mean "primaryKey"?'],
    [{ columns: { a: 'int' } }, "Write 'integer'"],
    [{ columns: { a: { nullable: true } } }, 'bad.a: it needs a type'],
    [{ columns: { a: { type: 'text', maxLength: 3 } } }, 'no option "maxLength"'],
    [{ columns: { a: { type: 'text', generated: 'cuid2' } } }, 'generated must be'],
    [{ columns: { a: { type: 'integer', default: 'x' } } }, 'its default'],
    [{ columns: { ['a'.repeat(70)]: 'text' } }, 'is longer than'],
    [{ columns: { a: 'text' }, primaryKey: 'a' }, 'needs a list of columns'],
    [{ columns: { a: { type: 'text', nullable: true } }, primaryKey: ['a'] }, 'cannot be nullable'],
    [{ columns: { a: 'text' }, indexes: [{ columns: ['b'] }] }, '"b", which is no column'],
    [{ columns: { a: 'text' }, uniques: [['a']] }, 'must be an object'],
    [{ columns: { a: 'text' }, checks: [{ condition: 'a > 0' }] }, 'takes sql'],
    [{ columns: { a: 'text' }, foreignKeys: [{ columns: ['a'], target: 'nowhere' }] }, 'does not exist'],
    [
      { columns: { a: 'text' }, foreignKeys: [{ columns: ['a'], target: Owner, targetColumns: ['name'] }] },
      'no key of',
    ],
    [
      { columns: { a: 'integer' }, foreignKeys: [{ columns: ['a'], target: Owner, onDelete: 'drop' }] },
      'one of',
    ],
    [
      { columns: { a: 'integer' }, foreignKeys: [{ columns: ['a'], target: Owner, onDelete: 'set null' }] },
      'nullable',
    ],
  ])('refuse a bad description (%#)', async (description, message) => {
    const error = await failure(t.db.schema.createTable('bad', description as never));
    expect(error).toBeInstanceOf(MappingError);
    expect(error.message).toContain(message);
  });

  testIf(engine !== 'sqlite')('are not left half made', async () => {
    const foreignKeys = [{ columns: ['a'], target: Owner }];
    await failure(t.db.schema.createTable('half', { columns: { a: 'date' }, foreignKeys }));
    expect(await t.tableNames()).not.toContain('half');
  });

  testIf(!supports(engine, 'schemas'))('refuse what the database lacks', async () => {
    await expect(t.db.schema.hasTable('other.app_owner')).rejects.toThrow('does not support schemas');
    const creating = t.db.schema.createTable('bad', { columns: { a: 'interval' } });
    await expect(creating).rejects.toThrow('does not support interval');
  });

  test('go with a transaction that is rolled back, or refuse to commit it', async () => {
    const error = await failure(
      t.db.transaction(async () => {
        await t.db.schema.createTable('brief', { columns: { a: 'text' } });
        throw new Error(`made: ${await t.db.schema.hasTable('brief')}`);
      }),
    );
    expect(error.message).toContain(engine === 'mariadb' ? 'would commit' : 'made: true');
    expect(await t.tableNames()).not.toContain('brief');
  });

  test('are made by a migration, again after its way down', async () => {
    const migrations = await mkdtemp(join(tmpdir(), 'sluice-described-'));
    onTestFinished(() => rm(migrations, { recursive: true }));
    await writeFile(
      join(migrations, '20260101000000_moods.mjs'),
      `export const transaction = ${engine !== 'mariadb'};
      export async function up(session, db) {
        await db.schema.createTable('mood', { columns: { name: { type: 'enum', values: ['glad'] } } });
        await (await db.table('mood')).insert([{ name: 'glad' }]);
      }
      export const down = (session) => session.executeScript('delete from mood; drop table mood');`,
    );
    await t.with({ migrations }, async (db) => {
      await db.migrations.up();
      await db.migrations.down({ allowDataLoss: true });
      expect(await db.schema.hasTable('mood')).toBe(false);
      await db.migrations.up();
    });
    expect(await t.column(sql`select name from mood`)).toEqual(['glad']);
  });
});

import { readFile, writeFile } from 'node:fs/promises';
import { Check, Column, Index, ManyToOne, PrimaryKey, sql, Unique } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { failure } from '../../support/database.js';
import { DUMPED } from '../../support/dumps.js';
import { entity } from '../../support/entities.js';
import { CONSENT, id, offlineDumps, withOnlineMigration } from '../../support/online.js';

const TAG = `create table tag (id int primary key, n int not null); insert into tag values (1, 1);`;
const tag = (fields = {}, ...more) =>
  entity('tag', { id: id(), n: Column('integer'), ...fields }, {}, ...more);

const CASES: Record<
  string,
  [script: string, entities: () => any[], hasOnlineWayDown?: boolean, options?: object]
> = {
  'a deferrable unique key': [TAG, () => [tag({}, Unique(['n'], { deferrable: true }))]],
  'another primary key': [
    TAG,
    () => [entity('tag', { id: Column('integer', { nullable: true }), n: PrimaryKey('integer') })],
  ],
  'an identity': [TAG, () => [tag({ id: PrimaryKey('integer', { generated: 'identity' }) })]],
  'a new required column without a default': [
    `${TAG} delete from tag`,
    () => [tag({ name: Column('text') })],
  ],
  'a new enum value as the default of a new column': [
    `create type mood as enum ('a'); ${TAG} alter table tag add was mood`,
    () => {
      const mood = { values: ['a', 'b'], enumName: 'mood' };
      return [
        tag({
          was: Column('enum', { ...mood, nullable: true }),
          now: Column('enum', { ...mood, default: 'b' }),
        }),
      ];
    },
    false,
  ],
  'wider columns with a default, an index and a check': [
    `${TAG} alter table tag add name varchar(5) not null default 'x' check (name <> ''), add price numeric(5, 2) not null default 0;
    create index on tag (name); comment on constraint tag_name_check on tag is 'kept'`,
    () => [
      tag(
        {
          name: Column('varchar', { length: 9, default: 'x' }),
          price: Column('numeric', { precision: 9, scale: 2, default: '0' }),
        },
        Check(sql`name <> ''`),
        Index(['name']),
      ),
    ],
    false,
  ],
  'a unique key that a foreign key rests on': [
    `${TAG} alter table tag add unique (n); create table post (id int primary key, tag_id int not null references tag (n))`,
    () => {
      const Tag = tag({}, Unique(['n'], { name: 'tag_n_key', include: ['id'] }));
      return [
        Tag,
        entity('post', { id: id(), tag: ManyToOne(() => Tag, { name: 'tag_id', references: 'n' }) }),
      ];
    },
  ],
  'a wider column under a view': [
    `${TAG} alter table tag add name varchar(5) not null default ''; create view names as select name from tag`,
    () => [tag({ name: Column('text', { default: '' }) }, Index(['name']))],
    false,
  ],
  'a function that no longer reads a dropped column, and a new materialized view': [
    `${TAG} alter table tag add old int;
    create function touch() returns trigger language plpgsql as 'begin new.old = 1; return new; end';
    create trigger touch before insert on tag for each row execute function touch()`,
    () => [tag()],
    true,
    {
      schemaObjects: [
        sql`create function touch() returns trigger language plpgsql as 'begin new.n = 1; return new; end'`,
        sql`create materialized view totals as select sum(n) from tag`,
      ],
    },
  ],
  'the tenant policy, with an index': [
    `${TAG} alter table tag add tenant_id int not null default 1`,
    () => [tag({ tenantId: Column('integer', { role: 'tenant' }) }, Index(['n']))],
    true,
    { rowLevelSecurity: true },
  ],
  'names that need quotes, in another schema': [
    `create schema "my shop"; create table "my shop"."a ""b"" on c" (id int primary key, "x) $$ y" int);
    create index "i; j" on "my shop"."a ""b"" on c" (id)`,
    () => [
      entity(
        'a "b" on c',
        { id: id(), x: Column('integer', { name: 'x) $$ y' }) },
        { schema: 'my shop' },
        Unique(['x']),
        Index(['x', 'id'], { name: 'i; j' }),
      ),
    ],
  ],
};

const FILES = `select relname, relfilenode from pg_class where relname = 'tag'`;

describe.runIf(DUMPED.includes('postgres'))(
  'online, with the dump of an ordinary migration and no rewrite:',
  () => {
    test.each(Object.keys(CASES))('%s', async (name) => {
      const [script, entities, hasOnlineWayDown = true, options = {}] = CASES[name];
      const [wanted, database] = await Promise.all([
        offlineDumps(script, entities(), options),
        withOnlineMigration(script, entities(), options),
      ]);
      const files = await database.run(FILES);
      await database.with({ entities: entities(), ...options }, async ({ migrations }) => {
        await migrations.up();
        expect([await database.dump(), await database.run(FILES)]).toEqual([wanted.up, files]);
        if (!hasOnlineWayDown) {
          expect((await failure(migrations.down(CONSENT))).message).toMatch(/no online form[^]*By hand/);
          await writeFile(
            database.path,
            (await readFile(database.path, 'utf8')).replace(/-- sluice:not-online.*/g, ''),
          );
        }
        await migrations.down(CONSENT);
      });
      expect(await database.dump()).toBe(wanted.down);
    });
  },
);

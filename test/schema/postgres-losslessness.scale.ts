import {
  Check,
  Column,
  Entity,
  Exclusion,
  Index,
  type Lazy,
  ManyToOne,
  PrimaryKey,
  sql,
  Unique,
} from 'sluice-orm';
import { describe, expect, it } from 'vitest';
import { DUMPED, dumpableDatabase } from '../support/dumps.js';

type Stored = Awaited<ReturnType<typeof dumpableDatabase>>;

/** Migrates to the entities and back. It gives the lines of the dump that the way up changed. */
async function roundTrip(
  stored: Stored,
  entities,
  { removedTables = [] as string[], whileUp = async () => {} } = {},
) {
  const before = await stored.dump();
  return stored.with({ entities }, async (db) => {
    const changes = await db.schema.diff({ removedTables });
    const script = (texts: string[]) => texts.map((text) => `${text};\n`).join('');
    await stored.run(script(changes.flatMap((change) => change.sql)));
    expect(await db.schema.diff()).toEqual([]);
    const after = await stored.dump();
    await whileUp();
    await stored.run(script(changes.toReversed().flatMap((change) => change.undo)));
    expect(await stored.dump()).toBe(before);
    const only = (a: string, b: string) =>
      a
        .split('\n')
        .filter((line) => !b.split('\n').includes(line))
        .map((line) => line.trim());
    return {
      descriptions: changes.map(({ description }) => description),
      gone: only(before, after),
      come: only(after, before),
    };
  });
}

describe.runIf(DUMPED.includes('postgres'))('a migration on PostgreSQL', () => {
  it('keeps what the mapping is silent about in the columns, keys and indexes that it restates', async () => {
    const stored = await dumpableDatabase(
      'postgres',
      `create extension pg_trgm; create extension btree_gist;
      create collation blind (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
      create table club (a int, b int, primary key (a, b));
      create table member (
        id int generated always as identity (start 7 increment 3) primary key,
        email varchar(20) collate blind not null, nick varchar(20) collate "C", club_a int default 1, club_b int default 1,
        constraint one_email unique (email) include (nick) with (fillfactor = 70) deferrable,
        constraint apart exclude using gist (id with =, lower(nick) with <>) where (nick <> ''));
      alter table member add constraint fk_7f3a foreign key (club_b, club_a) references club (b, a)
        match full on update cascade on delete set default deferrable not valid,
        add constraint known check (nick in ('a', 'b')) no inherit not valid,
        alter email set storage external, alter email set compression pglz, alter email set statistics 50, alter email set (n_distinct = 5);
      create unique index by_nick on member (lower(nick) text_pattern_ops desc) include (id) nulls not distinct with (fillfactor = 60);
      create index by_gram on member using gist (nick gist_trgm_ops (siglen = 32));
      create unique index by_id on member (id, email);
      alter index by_nick alter column 1 set statistics 20;
      alter table member cluster on by_nick, replica identity using index by_id;
      create statistics both_names on email, nick from member; alter statistics both_names set statistics 30;
      comment on index by_nick is 'i'; comment on constraint fk_7f3a on member is 'f'; comment on constraint known on member is 'c';
      comment on constraint apart on member is 'x'; grant select (email) on member to public;`,
    );
    @Entity('club')
    class Club {
      @PrimaryKey('bigint') a!: bigint;
      @PrimaryKey('integer') b!: number;
    }
    @Entity('member')
    @Check(sql`nick in ('a', 'b')`)
    @Index([sql`lower(nick) text_pattern_ops desc`], { unique: true })
    @Index([sql`nick gist_trgm_ops`], { using: 'gist' })
    @Unique(['id', 'email'], { include: ['nick'] })
    class Member {
      @PrimaryKey('bigint', { generated: 'identity' }) id!: bigint;
      @Column('varchar', { length: 40, unique: true }) email!: string;
      @Column('varchar', { length: 40, nullable: true }) nick!: string | null;
      @ManyToOne(() => Club, { nullable: true, index: false }) club!: Lazy<Club> | null;
    }
    const { gone, come } = await roundTrip(stored, [Club, Member]);
    expect(come).toEqual([
      'a bigint NOT NULL,',
      'id bigint NOT NULL,',
      'email character varying(40) NOT NULL COLLATE public.blind,',
      'nick character varying(40) COLLATE pg_catalog."C",',
      'club_a bigint,',
      'club_b integer',
      'CREATE UNIQUE INDEX by_id ON public.member USING btree (id, email) INCLUDE (nick);',
    ]);
    expect(gone).toHaveLength(come.length);
  });

  it('widens sequences, partitions, children and tables without an entity along with a key', async () => {
    const stored = await dumpableDatabase(
      'postgres',
      `create schema far;
      create table account (id serial primary key);
      create table profile (account_id int primary key default 1 references account on update cascade check (account_id > 0));
      create table far.badge (account_id smallint references profile, twice int generated always as (account_id * 2) stored);
      create index by_twice on far.badge (twice); create index by_sum on far.badge ((account_id + 1));
      create table old_profile (account_id int not null default 2) inherits (profile);
      create table visit (day int, account_id int) partition by list (day);
      create table visit_1 partition of visit for values in (1); create table visit_2 partition of visit for values in (2);
      create index first_visits on visit_1 (account_id); create index visits on visit (account_id);
      alter table visit_2 add foreign key (account_id) references account;
      create table shard (account_id int references account) partition by hash (account_id);
      select setval('account_id_seq', 2147483647);`,
    );
    @Entity('account')
    class Account {
      @PrimaryKey('bigint', { generated: 'identity' }) id!: bigint;
    }
    const { descriptions, come } = await roundTrip(stored, [Account], {
      async whileUp() {
        expect(
          await stored.run(`insert into account default values returning id;
            select string_agg(table_name, ' ') from information_schema.columns where column_name = 'account_id' and data_type <> 'bigint';
            delete from account; alter sequence account_id_seq restart`),
        ).toBe('2147483648\nshard\n');
      },
    });
    expect(come.filter((line) => !line.includes('bigint'))).toEqual([]);
    expect(descriptions).toContainEqual(expect.stringContaining('account.id, but not of shard.account_id'));
  });

  it('brings back a dropped column, index, table and enum as they were', async () => {
    const stored = await dumpableDatabase(
      'postgres',
      `create type mood as enum ('calm', 'wild'); comment on type mood is 'm'; revoke all on type mood from public;
      create domain short as text check (length(value) < 9);
      create table kept (id int primary key, n serial, g bigint generated always as identity (cache 5 cycle), note short collate "C" not null default 'x');
      alter table kept alter note set storage main, alter note set statistics 9; grant update (note) on kept to public;
      grant usage on sequence kept_n_seq to public; create statistics pair on n, note from kept;
      create index by_note on kept using hash (note) with (fillfactor = 50);
      create unlogged table lost (id smallserial primary key with (fillfactor = 80), moods mood[] default '{calm}', kept_id int references kept on delete set null (kept_id))
        with (autovacuum_enabled = off, toast.autovacuum_enabled = off);
      alter table lost replica identity full, enable row level security; grant select on lost to public;
      create table log (day int primary key) partition by range (day);
      create table log_1 partition of log for values from (1) to (9); alter index log_1_pkey rename to early;`,
    );
    @Entity('kept')
    class Kept {
      @PrimaryKey('integer') id!: number;
    }
    const { gone } = await roundTrip(stored, [Kept], { removedTables: ['lost', 'log'] });
    expect(gone).toContain('CREATE TYPE public.mood AS ENUM (');
  });

  it('carries defaults, arrays and checks over to an enum that loses a value', async () => {
    const stored = await dumpableDatabase(
      'postgres',
      `create schema far; create type mood as enum ('calm', 'odd', 'wild'); comment on type mood is 'm';
      create table pet (id int primary key, mood mood not null default 'odd');
      create table far.diary (moods mood[] default '{calm}', mood mood default 'wild' check (mood <> 'calm'));
      create index wild_days on far.diary (moods) where mood = 'wild';
      insert into far.diary values ('{wild,calm}')`,
    );
    @Entity('pet')
    class Pet {
      @PrimaryKey('integer') id!: number;
      @Column('enum', { values: ['calm', 'wild'], enumName: 'mood', default: 'calm' }) mood!: 'calm' | 'wild';
    }
    const { gone } = await roundTrip(stored, [Pet]);
    expect(gone).toEqual(["'odd',", "mood public.mood DEFAULT 'odd'::public.mood NOT NULL"]);
    expect(await stored.run('select * from far.diary')).toBe('{wild,calm}\twild\n');
  });

  it('changes a collation, a rule, a name and the features of an index when the mapping states them', async () => {
    const stored = await dumpableDatabase(
      'postgres',
      `create table land (code text not null constraint land_code unique, flag text collate "C");
      create table town (id int primary key, land_code text not null references land (code) on update cascade, zip int unique, size int);
      create unique index again on town (id); create table map (code text references land (code));`,
    );
    @Entity('land', { primaryKey: { constraint: 'unique' } })
    class Land {
      @PrimaryKey('text', { collation: 'C' }) code!: string;
      @Column('text', { nullable: true, collation: 'default' }) flag!: string | null;
    }
    @Entity('town', { primaryKey: { name: 'pk_town' } })
    @Unique(['zip'], { nullsNotDistinct: true, include: ['size'] })
    @Exclusion([['size', '=']], { using: 'hash', where: sql`size > 0`, deferrable: true })
    class Town {
      @PrimaryKey('integer') id!: number;
      @ManyToOne(() => Land, {
        name: 'land_code',
        onUpdate: 'restrict',
        foreignKeyName: 'in_land',
        index: false,
      })
      land!: Lazy<Land>;
      @Column('integer', { nullable: true }) zip!: number | null;
      @Column('integer', { nullable: true }) size!: number | null;
    }
    expect((await roundTrip(stored, [Land, Town])).come).toEqual([
      'code text NOT NULL COLLATE pg_catalog."C",',
      'flag text',
      'code text COLLATE pg_catalog."C"',
      'land_code text NOT NULL COLLATE pg_catalog."C",',
      'ADD CONSTRAINT pk_town PRIMARY KEY (id);',
      'ADD CONSTRAINT town_size_excl EXCLUDE USING hash (size WITH =) WHERE ((size > 0)) DEFERRABLE INITIALLY DEFERRED;',
      'ADD CONSTRAINT town_zip_key UNIQUE NULLS NOT DISTINCT (zip) INCLUDE (size);',
      'ADD CONSTRAINT in_land FOREIGN KEY (land_code) REFERENCES public.land(code) ON UPDATE RESTRICT;',
    ]);
  });
});

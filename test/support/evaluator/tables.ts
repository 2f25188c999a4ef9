import { sql } from 'sluice-orm';
import { beforeAll } from 'vitest';
import { type Engine, isPostgres, supports, useDatabase } from '../database.js';
import { entitiesOn } from './entities.js';
import { keyOf } from './world.js';

// Makes the tables and stores a world in plain SQL.

const literal = (value) => (typeof value === 'string' ? `'${value}'` : String(value ?? null));
const json = (value) => value && JSON.stringify(value);
const scope = ({ isForeign, isDeleted }) => [isForeign ? 2 : 1, isDeleted ? '2020-01-01 00:00:00' : null];
const rangeText = ({ lower, upper, bounds }) =>
  bounds === 'empty' ? bounds : `${bounds[0]}${lower ?? ''},${upper ?? ''}${bounds[1]}`;

function definitionsOn(engine: Engine) {
  const [uuid, document] = { sqlite: ['text', 'text'], mariadb: ['uuid', 'json'] }[engine] ?? [
    'uuid',
    'jsonb',
  ];
  const arrayOf = (type: string) => (isPostgres(engine) ? `${type}[]` : document);
  const scoped = `"tenantId" integer not null, "deletedAt" ${engine === 'mariadb' ? 'datetime(6)' : 'timestamptz'}`;
  const row = `${scoped}, name varchar(8), score integer, price numeric(6, 2), code integer,
    home ${document}, parts ${document}, span ${supports(engine, 'ranges') ? 'int4range' : 'text'}`;
  return [
    `person (id integer primary key, ${row}, "bossId" integer, "favouriteIds" ${arrayOf('integer')})`,
    `note (id ${uuid} primary key, ${row}, "authorId" integer, "subjectType" varchar(255), "subjectId" integer)`,
    `club (id integer primary key, ${row}, "pinIds" ${arrayOf('uuid')})`,
    'member ("personId" integer, "clubId" integer, primary key ("personId", "clubId"))',
    `"clubAgenda" ("clubId" integer, "noteId" ${uuid}, "position" integer, primary key ("clubId", "noteId"))`,
    `reading ("personId" integer, "noteId" ${uuid}, "position" integer, ${scoped}, primary key ("personId", "noteId"))`,
    `follow (id integer primary key, "followerId" integer, "followedId" integer, ${scoped})`,
  ].map((table) => (engine === 'mariadb' ? table.replaceAll('"', '`') : table));
}

function tuplesOn(engine: Engine, world) {
  const array = (keys) => (isPostgres(engine) ? `{${keys.join()}}` : JSON.stringify(keys));
  const note = (id: number) => keyOf('note', id);
  const rows = (type: string, more) =>
    world[type].map((row, id) => [
      keyOf(type, id),
      ...scope(row),
      row.name,
      row.score,
      row.price,
      row.code,
      json(row.home),
      json(row.parts),
      row.span && rangeText(row.span),
      ...more(row),
    ]);
  const links = (type: string, relation: string, tuple) =>
    world[type].flatMap((row, id) => row[relation].map((link) => [id, ...tuple(link)]));
  const withTwin = (link) =>
    link.hasDeletedTwin && supports(engine, 'partialIndexes') ? [{ ...link, isDeleted: true }, link] : [link];
  return {
    person: rows('person', (row) => [row.boss, array(row.favourites.map(({ to }) => to))]),
    note: rows('note', ({ author, subject }) => [author, subject?.type, subject?.id]),
    club: rows('club', (row) => [array(row.pins.map(({ to }) => note(to)))]),
    member: links('person', 'clubs', ({ to }) => [to]),
    clubAgenda: links('club', 'agenda', ({ to, position }) => [note(to), position]),
    reading: links('person', 'readings', (link) => [note(link.to), link.position, ...scope(link)]),
    follow: world.person
      .flatMap(({ following }, id) =>
        following.flatMap(withTwin).map((link) => [id, link.to, ...scope(link)]),
      )
      .map((tuple, id) => [id, ...tuple]),
  };
}

export function useWorlds(engine: Engine) {
  const classes = entitiesOn(engine);
  const t = useDatabase(Object.values(classes), { engine, create: false, naming: 'camelCase' });
  t.empty = async () => {};
  beforeAll(async () => {
    for (const table of definitionsOn(engine)) await t.db.execute(sql.unsafe(`create table ${table}`));
  });

  const store = (world) =>
    t.db.transaction(async (session) => {
      for (const [name, tuples] of Object.entries(tuplesOn(engine, world))) {
        const table = sql.identifier(name);
        // Backwards, so that no order comes right by itself.
        const values = tuples.map((tuple) => `(${tuple.map(literal).join()})`).toReversed();
        await session.execute(sql`delete from ${table}`);
        if (values.length > 0)
          await session.execute(sql`insert into ${table} values ${sql.unsafe(values.join())}`);
      }
    });
  return { classes, store, session: () => t.db.session({ tenant: 1 }) };
}

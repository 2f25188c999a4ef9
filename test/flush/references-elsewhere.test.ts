import {
  Column,
  deserialize,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryKey,
  schemaFor,
  serialize,
  sql,
} from 'sluice-orm';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { drawDiagram } from '../../src/cli/diagram.js';
import { ATLAS, City, createAtlas, run, seedAtlas } from '../support/atlas.js';
import { DIALECTS, useDatabase } from '../support/database.js';

@Entity('shelf')
class Shelf {
  @PrimaryKey('integer') id!: number;
  @Column('integer', { unique: true }) code!: number;
  @OneToMany(() => Box, 'shelf', { orphans: 'delete' }) boxes!: Box[];
}

@Entity('box')
class Box {
  @PrimaryKey('integer') id!: number;
  @Column('timestamptz', { nullable: true, role: 'deletedAt' }) deletedAt!: Date | null;
  @ManyToOne(() => Shelf, { references: 'code', onUpdate: 'cascade', onDelete: 'cascade' }) shelf!: Shelf;
}

describe.each(DIALECTS)('a relation to a unique key on %s', (engine) => {
  const t = useDatabase([...ATLAS, Shelf, Box], { engine, create: false });
  beforeAll(async () => {
    await createAtlas(t.db);
    await run(
      t.db,
      'create table shelf (id integer primary key, code integer not null unique)',
      `create table box (id integer primary key, deleted_at ${engine === 'postgres' ? 'timestamptz' : 'datetime(6)'}, shelf_code integer not null,
        foreign key (shelf_code) references shelf (code) on update cascade on delete cascade)`,
    );
  });
  // Each shelf has the other's key as its code.
  beforeEach(() =>
    run(
      t.db,
      'delete from shelf',
      'insert into shelf values (1, 2), (2, 1)',
      'insert into box values (1, null, 2), (2, null, 2), (3, null, 1)',
    ),
  );
  const boxes = () =>
    t.rows(
      sql`select id, shelf_code, case when deleted_at is null then 'live' else 'marked' end from box order by id`,
    );

  test('goes to JSON and back by the primary key', async () => {
    await seedAtlas(t.db);
    const plain = serialize(await t.db.session().repository(City).getOrThrow(1));
    expect(plain).toEqual({ id: 1, countryCode: 'SE', country: { id: 1 }, partner: { id: 2 } });
    expect(await schemaFor(City, 'read').parse(plain)).toEqual(plain);

    const session = t.db.session();
    const repository = session.repository(Box);
    const box = await repository.getOrThrow(3);
    repository.create((await schemaFor(Box, 'create').parse({ id: 4, shelf: 1 })) as never);
    await session.flush();
    const copy = serialize(box);
    const other = t.db.session();
    other.repository(Box).create(deserialize(Box, { ...copy, id: 5 }) as never);
    await other.flush();
    expect((await boxes()).slice(3)).toEqual([
      [4, 2, 'live'],
      [5, 1, 'live'],
    ]);
    expect(await t.rows(sql`select * from shelf order by id`)).toEqual([
      [1, 2],
      [2, 1],
    ]);
  });

  test('hides, follows and restores children that are soft-deleted', async () => {
    const session = t.db.session();
    const shelf = await session.repository(Shelf).where({ id: 1 }).include('boxes').first();
    shelf.boxes.splice(
      shelf.boxes.findIndex(({ id }) => id === 1),
      1,
    );
    await session.flush();
    shelf.code = 7;
    await session.flush();
    expect(await boxes()).toEqual([
      [1, 7, 'marked'],
      [2, 7, 'live'],
      [3, 1, 'live'],
    ]);

    const idsIn = async (query) =>
      (await query.where({ id: 1 }).include('boxes').first()).boxes.map(({ id }) => id).sort((a, b) => a - b);
    expect(await idsIn(t.db.session().repository(Shelf).query())).toEqual([2]);
    expect(await idsIn(t.db.session().repository(Shelf).query().withDeleted())).toEqual([1, 2]);

    const marked = await session.repository(Box).query().withDeleted().where({ id: 1 }).first();
    expect(marked.shelf).toBe(shelf);
    await session.repository(Box).restore(marked);
    await session.flush();
    expect(await session.repository(Box).where({ shelf: 2 }).delete()).toBe(1);
    expect(await boxes()).toEqual([
      [1, 7, 'live'],
      [2, 7, 'live'],
      [3, 1, 'marked'],
    ]);
    expect(shelf.boxes.map(({ id }) => id).sort((a, b) => a - b)).toEqual([1, 2]);

    session.repository(Shelf).remove(await session.repository(Shelf).getOrThrow(2));
    await session.flush();
    expect(await boxes()).toEqual([
      [1, 7, 'live'],
      [2, 7, 'live'],
    ]);
  });
});

test('a diagram shows the column and the ends of a relation to a unique key', () => {
  const lines = drawDiagram(ATLAS)
    .split('\n')
    .map((line) => line.trim());
  expect(lines).toEqual(
    expect.arrayContaining([
      'varchar iso_code UK',
      'varchar partner_iso_code FK',
      'varchar country_iso_code FK, UK',
      '"city" }o--o| "country" : "partner"',
      '"flag" |o--|| "country" : "country"',
    ]),
  );
});

import { Column, Entity, FlushOrderError, ManyToOne, PrimaryKey, sql } from 'sluice-orm';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { run } from '../support/atlas.js';
import { DIALECTS, failure, useDatabase } from '../support/database.js';

@Entity('room')
class Room {
  @PrimaryKey('integer') id!: number;
  @Column('integer', { unique: true, nullable: true }) door!: number | null;
  @Column('integer', { unique: true, nullable: true }) phone!: number | null;
  @ManyToOne(() => Room, { nullable: true }) twin!: Room | null;
}

describe.each(DIALECTS)('a circle at a column that an unmapped foreign key refers to, on %s', (engine) => {
  const t = useDatabase([Room], { engine, create: false });
  const ROOMS = [
    [1, 10, 100, 2],
    [2, 20, 200, 1],
  ];
  const rooms = () => t.rows(sql`select * from room order by id`);
  const signs = () => t.column(sql`select door from sign order by id`);
  beforeAll(() =>
    run(
      t.db,
      'create table room (id integer primary key, door integer unique, phone integer unique, twin_id integer unique, foreign key (twin_id) references room (id))',
    ),
  );
  beforeEach(() =>
    run(
      t.db,
      'drop table if exists sign',
      'update room set twin_id = null',
      'delete from room',
      'insert into room values (1, 10, 100, null), (2, 20, 200, 1)',
      'update room set twin_id = 2 where id = 1',
    ),
  );
  /** Through another pool, so that the first has no cause to inspect its tables again. */
  const refer = (key: string, values = '(1, 10), (2, 20)') =>
    t.with({ entities: [] }, (db) =>
      run(
        db,
        `create table sign (id integer primary key, door integer, foreign key (door) references room ${key})`,
        `insert into sign values ${values}`,
      ),
    );
  async function swapped(property: 'door' | 'phone', session = t.db.session()) {
    const [a, b] = await session.repository(Room).query().orderBy({ id: 'asc' }).all();
    [a[property], b[property]] = [b[property], a[property]];
    return session;
  }

  test.each(['cascade', 'set null'])('is refused with on update %s', async (rule) => {
    await refer(`(door) on update ${rule}`);
    const alone = await failure((await swapped('door')).flush());
    const inTransaction = await failure(t.db.session().transaction((session) => swapped('door', session)));
    const flushedInside = await failure(
      t.db.session().transaction(async (session) => (await swapped('door', session)).flush()),
    );
    for (const error of [alone, inTransaction, flushedInside]) {
      expect(error).toBeInstanceOf(FlushOrderError);
      expect(error.message).toMatch(/Room\.door.*the table .sign. through its foreign key/);
    }
    expect([await rooms(), await signs()]).toEqual([ROOMS, [10, 20]]);
  });

  test('is refused among rows that are removed', async () => {
    await refer('(twin_id) on update cascade', '(1, 1), (2, 2)');
    const session = t.db.session();
    const repository = session.repository(Room);
    for (const room of await repository.query().all()) repository.remove(room);
    // Where one statement deletes both, it is the database that refuses.
    await failure(session.flush());
    expect([await rooms(), await signs()]).toEqual([ROOMS, [1, 2]]);
  });

  test('is cut as ever at another column, or where nothing follows', async () => {
    await refer('(door) on update cascade');
    const session = await swapped('phone');
    await session.flush();
    await run(t.db, 'drop table sign');
    await refer('(door)', '(1, null)');
    await (await swapped('door')).flush();
    expect(await rooms()).toEqual([
      [1, 20, 200, 2],
      [2, 10, 100, 1],
    ]);
  });
});

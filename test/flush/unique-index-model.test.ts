import fc from 'fast-check';
import { Column, Entity, Index, PrimaryKey, sql } from 'sluice-orm';
import { beforeAll, describe, expect, test } from 'vitest';
import { engines, useDatabase } from '../support/database.js';
import { PROPERTY_TIMEOUT, runs } from '../support/random.js';

const TERM = 'abs(place)';
const PREDICATE = "state <> 'void'";

@Entity('seat')
@Index(['room', sql.unsafe(TERM)], { unique: true, name: 'seat_place', where: sql.unsafe(PREDICATE) })
class Seat {
  @PrimaryKey('integer') id!: number;
  @Column('integer') room!: number;
  @Column('integer', { nullable: true }) place!: number | null;
  @Column('text') state!: string;
  @Column('integer', { default: 0 }) score!: number;
}

const values = fc.record({
  room: fc.constantFrom(1, 1, 1, 2),
  place: fc.constantFrom(1, -1, 2, -2, 3, -3, null),
  state: fc.constantFrom('free', 'taken', 'void'),
  score: fc.nat(3),
});
const change = fc.record({
  action: fc.constantFrom('keep', 'remove', 'place', 'place', 'place', 'all'),
  isReference: fc.boolean(),
  values,
});
const upsert = fc.record({ values, hasScore: fc.boolean() });
const scenario = fc.record({
  seats: fc.array(fc.tuple(values, change), { minLength: 3, maxLength: 6 }),
  created: fc.array(values, { maxLength: 2 }),
  upserts: fc.array(upsert, { maxLength: 6 }),
  manner: fc.constantFrom('all', 'ignore', 'where'),
});

const OPTIONS = {
  all: {},
  ignore: { ignore: true },
  where: { where: (stored, incoming) => sql`${stored.score} <= ${incoming.score}` },
};

describe.each(engines('postgres', 'sqlite'))(
  'a unique index with an expression and a predicate, on %s',
  (engine) => {
    const t = useDatabase([], { engine, create: false });
    const run = (text: string) => t.rows(sql.unsafe(text));
    const tuple = ({ id, room, place, state, score }) => `(${id}, ${room}, ${place}, '${state}', ${score})`;
    let db: typeof t.db;
    beforeAll(async () => {
      for (const table of ['seat', 'twin']) {
        await run(
          `create table ${table} (id integer primary key, room integer not null, place integer, state text not null, score integer not null default 0)`,
        );
        await run(`create unique index ${table}_place on ${table} (room, ${TERM}) where ${PREDICATE}`);
      }
      db = await t.connect({ entities: [Seat] });
    });

    /** Gives the keys of the rows that the index lets in. */
    async function fill(table: string, rows: any[]) {
      await run(`delete from ${table}`);
      if (rows.length === 0) return [];
      return (
        await run(
          `insert into ${table} values ${rows.map(tuple).join(', ')} on conflict do nothing returning id`,
        )
      ).flat();
    }

    async function upsertByHand(row, hasScore: boolean, manner: string) {
      const set = `place = excluded.place, state = excluded.state${hasScore ? ', score = excluded.score' : ''}`;
      const action =
        manner === 'ignore'
          ? 'nothing'
          : `update set ${set}${manner === 'where' ? ' where twin.score <= excluded.score' : ''}`;
      const [written] = await run(
        `insert into twin values ${tuple(row)} on conflict (room, ${TERM}) where ${PREDICATE} do ${action} returning id`,
      );
      if (written) return [written[0] === row.id ? 'inserted' : 'updated', written[0]];
      const [[id]] = await run(
        `select id from twin where room = ${row.room} and ${TERM} = abs(${row.place}) and ${PREDICATE}`,
      );
      return ['ignored', id];
    }

    test(
      'a flush reaches every state that the index allows, and its upserts do what they do by hand',
      () =>
        fc.assert(
          fc.asyncProperty(scenario, async ({ seats, created, upserts, manner }) => {
            const stored = await fill(
              'seat',
              seats.map(([row], id) => ({ ...row, id })),
            );
            const session = db.session();
            const repository = session.repository(Seat);
            const wanted = seats.flatMap(([row, { action, values: other }], id) => {
              if (!stored.includes(id) || action === 'remove') return [];
              return [{ ...row, ...{ keep: {}, place: { place: other.place }, all: other }[action], id }];
            });
            wanted.push(...created.map((row, i) => ({ ...row, id: 10 + i })));
            const allowed = await fill('twin', wanted);
            for (const id of stored as number[]) {
              const { action, isReference, values: other } = seats[id][1];
              const seat = isReference ? session.reference(Seat, id) : await repository.getOrThrow(id);
              if (!allowed.includes(id)) repository.remove(seat);
              else if (action !== 'keep')
                Object.assign(seat, action === 'all' ? other : { place: other.place });
            }
            for (const row of wanted) if (row.id >= 10 && allowed.includes(row.id)) repository.create(row);

            const expected: unknown[] = [];
            const handles: any[] = [];
            for (const [
              i,
              {
                values: { score, ...rest },
                hasScore,
              },
            ] of upserts.entries()) {
              const data = { ...rest, id: 20 + i, ...(hasScore && { score }) };
              expected.push(await upsertByHand({ score: 0, ...data }, hasScore, manner));
              handles.push(
                repository.upsert(data as never, { on: { index: 'seat_place' }, ...OPTIONS[manner] }),
              );
            }
            await session.flush();

            const rows = await run('select * from twin order by id');
            expect(await run('select * from seat order by id')).toEqual(rows);
            expect(handles.map(({ outcome, entity }) => [outcome, entity.id])).toEqual(expected);
            for (const { entity } of handles)
              expect(rows).toContainEqual([entity.id, entity.room, entity.place, entity.state, entity.score]);
          }),
          runs(25),
        ),
      PROPERTY_TIMEOUT,
    );
  },
);

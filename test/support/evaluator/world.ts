import fc from 'fast-check';
import { Column, Computed, Entity, ManyToMany, ManyToOne, OneToMany, PrimaryKey, sql } from 'sluice-orm';
import { beforeAll } from 'vitest';
import { type Engine, useDatabase } from '../database.js';

// Three tables with the same columns, so that any question can be asked of each.

class Row {
  @PrimaryKey('integer') id!: number;
  @Column('integer', { role: 'tenant' }) tenantId!: number;
  @Column('varchar', { length: 8, nullable: true }) name!: string | null;
  @Column('integer', { nullable: true }) score!: number | null;
  @Column('numeric', { precision: 6, scale: 2, nullable: true }) price!: string | null;
  @Column('timestamptz', { role: 'deletedAt', nullable: true }) deletedAt!: Date | null;
}

@Entity('person')
class Person extends Row {
  @ManyToOne(() => Person, { nullable: true }) boss!: Person | null;
  @OneToMany(() => Person, 'boss') reports!: Person[];
  @OneToMany(() => Note, 'author') notes!: Note[];
  @ManyToMany(() => Club, { table: 'member' }) clubs!: Club[];
  @Computed((person) => person.notes.count(), { lazy: false }) readonly size!: number;
}

@Entity('note')
class Note extends Row {
  @ManyToOne(() => Person, { nullable: true }) author!: Person | null;
  @Computed((note) => note.author.reports.count(), { lazy: false }) readonly size!: number;
}

@Entity('club')
class Club extends Row {
  @ManyToMany(() => Person, 'clubs') people!: Person[];
  @Computed((club) => club.people.max('score'), { lazy: false }) readonly size!: number | null;
}

export const CLASSES = { person: Person, note: Note, club: Club };
export const TO_ONE = { person: 'boss', note: 'author' };
export const COLLECTIONS = {
  person: { reports: 'person', notes: 'note', clubs: 'club' },
  club: { people: 'person' },
  note: {},
};
export const PEOPLE = 9;
const CLUBS = 3;

const orNull = (values) => fc.option(values, { nil: null, freq: 5 });
const rarely = fc.nat(6).map((n) => n === 6);
export const VALUES = {
  id: fc.nat(PEOPLE - 1),
  name: fc.constantFrom('a', 'b', 'c'),
  score: fc.integer({ min: -1, max: 3 }),
  size: fc.nat(2),
  price: fc.constantFrom(0.1, 0.2, 0.3, 1, 10.05),
};
const rows = (length: number, more = {}) =>
  fc.array(
    fc.record({
      name: orNull(VALUES.name),
      score: orNull(VALUES.score),
      price: orNull(VALUES.price),
      isDeleted: rarely,
      isForeign: rarely,
      ...more,
    }),
    { minLength: length, maxLength: length },
  );

/** Anyone may be anyone's boss, their own too, so most worlds have a cycle. */
export const worlds = fc.noBias(
  fc.record({
    person: rows(PEOPLE, { boss: orNull(VALUES.id), clubs: fc.uniqueArray(fc.nat(CLUBS - 1)) }),
    note: rows(12, { author: orNull(VALUES.id) }),
    club: rows(CLUBS),
  }),
);

export function useWorlds(engine: Engine) {
  const t = useDatabase(Object.values(CLASSES), { engine, create: false });
  t.empty = async () => {};
  beforeAll(async () => {
    const columns = `id integer primary key, tenant_id integer not null, name varchar(8), score integer,
      price numeric(6, 2), deleted_at ${engine === 'mariadb' ? 'datetime(6)' : 'timestamptz'}`;
    for (const table of [
      `person (${columns}, boss_id integer)`,
      `note (${columns}, author_id integer)`,
      `club (${columns})`,
      'member (person_id integer, club_id integer, primary key (person_id, club_id))',
    ])
      await t.db.execute(sql.unsafe(`create table ${table}`));
  });

  const store = (world) =>
    t.db.transaction(async (session) => {
      const fill = async (table: string, tuples: unknown[][]) => {
        const values = tuples.map((tuple) => `(${tuple.map(String).join()})`).join();
        await session.execute(sql.unsafe(`delete from ${table}`));
        if (values) await session.execute(sql.unsafe(`insert into ${table} values ${values}`));
      };
      for (const type of Object.keys(CLASSES))
        await fill(
          type,
          world[type].map((row, id) => [
            id,
            row.isForeign ? 2 : 1,
            row.name && `'${row.name}'`,
            row.score,
            row.price,
            row.isDeleted ? `'2020-01-01 00:00:00'` : null,
            ...(TO_ONE[type] ? [row[TO_ONE[type]]] : []),
          ]),
        );
      await fill(
        'member',
        world.person.flatMap(({ clubs }, id) => clubs.map((club) => [id, club])),
      );
    });
  return { store, session: () => t.db.session({ tenant: 1 }) };
}

import {
  Column,
  Computed,
  type CustomType,
  Embedded,
  Entity,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryKey,
  sql,
  Unique,
  type ValueRange,
} from 'sluice-orm';
import { type Engine, supports } from '../database.js';

/** `'c3'` is stored as -6, so a conversion that is left out or done twice shows, and the order is reversed. */
export const CODE: CustomType<string, number> = {
  type: 'integer',
  toDatabase: (code) => Number(code.slice(1)),
  fromDatabase: (number) => `c${number}`,
  toDatabaseSql: (value) => sql`${value} * -2`,
  fromDatabaseSql: (column) => sql`cast(${column} / -2 as integer)`,
};

class Part {
  @Column('varchar', { length: 8, nullable: true }) name!: string | null;
  @Column('integer', { nullable: true }) score!: number | null;
  @Column('numeric', { precision: 6, scale: 2, nullable: true }) price!: string | null;
  @Column('integer', { default: 1 }) size!: number;
}

const onlyIf = (applies: boolean, decorator): any => (applies ? decorator : () => {});

/** Three entities with the same columns, so that any question can be asked of each, and their links. */
export function entitiesOn(engine: Engine) {
  const repeatsLinks = supports(engine, 'partialIndexes');

  class Scoped {
    @Column('integer', { role: 'tenant' }) tenantId!: number;
    @Column('timestamptz', { role: 'deletedAt', nullable: true }) deletedAt!: Date | null;
  }

  class Row extends Scoped {
    @Column('varchar', { length: 8, nullable: true }) name!: string | null;
    @Column('integer', { nullable: true }) score!: number | null;
    @Column('numeric', { precision: 6, scale: 2, nullable: true }) price!: string | null;
    @Column(CODE, { nullable: true }) code!: string | null;
    @Embedded(() => Part, { json: true, nullable: true }) home!: Part | null;
    @Embedded(() => Part, { json: true, array: true, nullable: true }) parts!: Part[] | null;
    @onlyIf(supports(engine, 'ranges'), Column('integer', { range: true, nullable: true }))
    span!: ValueRange<number> | null;
  }

  @Entity('person')
  class Person extends Row {
    @PrimaryKey('integer') id!: number;
    @ManyToOne(() => Person, { nullable: true, hidden: true }) boss!: Person | null;
    @OneToMany(() => Person, 'boss', { orderBy: { price: 'desc' } }) reports!: Person[];
    @OneToMany(() => Note, 'author') notes!: Note[];
    @OneToMany(() => Note, 'subject', { orderBy: { home: { score: 'desc' } } }) remarks!: Note[];
    @ManyToMany(() => Club, { table: 'member' }) clubs!: Club[];
    @ManyToMany(() => Club, { keyArray: 'favouriteIds', hidden: true }) favourites!: Club[];
    @ManyToMany(() => Note, { through: () => Reading, positionColumn: 'position' }) readings!: Note[];
    @ManyToMany(() => Person, { through: () => Follow, via: ['follower', 'followed'] }) following!: Person[];
    @ManyToMany(() => Person, 'following', { orderBy: { size: 'desc' } }) followers!: Person[];
    @Computed((person) => person.notes.count(), { lazy: false }) readonly size!: number;
  }

  @Entity('note')
  class Note extends Row {
    @PrimaryKey('uuid', { generated: 'uuid7', databaseDefault: true }) id!: string;
    @ManyToOne(() => Person, { nullable: true }) author!: Person | null;
    @ManyToOne(() => ({ person: Person, club: Club }), { nullable: true, allowDangling: true, eager: true })
    subject!: Person | Club | null;
    @ManyToMany(() => Person, 'readings', { orderBy: { code: 'asc' } }) readers!: Person[];
    @ManyToMany(() => Club, 'pins', { orderBy: { name: 'desc' } }) pinners!: Club[];
    @ManyToMany(() => Club, 'agenda') meetings!: Club[];
    @Computed((note) => note.author.reports.count(), { lazy: false }) readonly size!: number;
  }

  @Entity('club')
  class Club extends Row {
    @PrimaryKey('integer') id!: number;
    @ManyToMany(() => Person, 'clubs', { orderBy: [{ boss: { name: 'asc' } }, { score: 'desc' }] })
    people!: Person[];
    @ManyToMany(() => Person, 'favourites') fans!: Person[];
    @OneToMany(() => Note, 'subject', { hidden: true }) remarks!: Note[];
    @ManyToMany(() => Note, { keyArray: 'pinIds' }) pins!: Note[];
    @ManyToMany(() => Note, { positionColumn: 'position', eager: true }) agenda!: Note[];
    @Computed((club) => club.people.max('score'), { lazy: false }) readonly size!: number | null;
  }

  @Entity('reading')
  class Reading extends Scoped {
    @ManyToOne(() => Person, { primaryKey: true }) person!: Person;
    @ManyToOne(() => Note, { primaryKey: true }) note!: Note;
    @Column('integer') position!: number;
  }

  // With a key of its own, a pair may have deleted links beside its live one.
  @Entity('follow')
  @onlyIf(repeatsLinks, Unique(['follower', 'followed']))
  class Follow extends Scoped {
    @onlyIf(repeatsLinks, PrimaryKey('integer')) id!: number;
    @ManyToOne(() => Person, { primaryKey: !repeatsLinks }) follower!: Person;
    @ManyToOne(() => Person, { primaryKey: !repeatsLinks }) followed!: Person;
  }

  return { person: Person, note: Note, club: Club, reading: Reading, follow: Follow };
}

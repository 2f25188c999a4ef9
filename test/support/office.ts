import {
  Check,
  Column,
  type CustomType,
  Embedded,
  Entity,
  type Generated,
  type Lazy,
  ManyToMany,
  ManyToOne,
  mixin,
  OneToMany,
  PrimaryKey,
  SoftDeletes,
  sql,
  Unique,
  type ValueRange,
  Version,
} from 'sluice-orm';
import { SHIFT } from './office-model.js';

// A schema with all that makes a flush hard to order: cycles, self references, unique and composite keys.
// Each way to map a relation or a value is in it too, so that they meet in one flush.

/** A conversion that is left out, or made twice, shows as another number. */
const shifted: CustomType<number, number> = {
  type: 'integer',
  toDatabase: (number) => number,
  fromDatabase: (number) => number,
  toDatabaseSql: (value) => sql`${value} + ${sql.unsafe(String(SHIFT))}`,
  fromDatabaseSql: (column) => sql`${column} - ${sql.unsafe(String(SHIFT))}`,
};

export class Phone {
  @Column('integer') line!: number;
}

export class Site {
  @Column('integer', { default: 0 }) floor!: Generated<number>;
  @Embedded(() => Phone, { array: true }) phones!: Phone[];
}

/** Without ranges, a department's `hours` is a property that is not mapped. */
export function office(hasRanges: boolean) {
  const range: any = hasRanges ? Column('integer', { range: true, nullable: true }) : () => {};

  @Entity('dept')
  @Check(sql`budget >= 0`)
  class Dept {
    @PrimaryKey('integer', { generated: 'identity' }) id!: number;
    @Column('integer', { unique: true }) code!: number;
    @Column('integer', { default: sql`0` }) budget!: Generated<number>;
    @Embedded(() => Site, { json: true, nullable: true }) site!: Site | null;
    @range hours!: ValueRange<number> | null;
    @ManyToOne(() => Person, { nullable: true, onDelete: 'set null', eager: true })
    head!: Lazy<Person> | null;
    @ManyToOne(() => Dept, { nullable: true, hidden: true }) parent!: Lazy<Dept> | null;
    @OneToMany(() => Person, 'dept', { orderBy: { seat: 'desc' } }) people!: Person[];
    @OneToMany(() => Note, 'subject', { cascadeRemove: true }) notes!: Note[];
    @ManyToMany(() => Project, 'sponsors') sponsored!: Project[];
    @Version() version!: Generated<number>;
  }

  @Entity('person')
  @Unique(['dept', 'seat'])
  class Person {
    @PrimaryKey('integer') id!: number;
    @ManyToOne(() => Dept, { onDelete: 'cascade' }) dept!: Lazy<Dept>;
    @Column('integer') seat!: number;
    @Column(shifted, { unique: true, nullable: true }) badge!: number | null;
    @Embedded(() => Phone, { json: true, array: true }) phones!: Phone[];
    @OneToMany(() => Task, 'person', { orphans: 'delete', eager: true }) tasks!: Task[];
    @ManyToMany(() => Skill, { hidden: true }) skills!: Skill[];
    @OneToMany(() => Note, 'subject', { cascadeRemove: true, eager: true }) notes!: Note[];
    @ManyToMany(() => Project, 'members', { orderBy: { rank: 'desc' } }) projects!: Project[];
  }

  @Entity('task')
  class Task {
    @ManyToOne(() => Person, { primaryKey: true }) person!: Lazy<Person>;
    @PrimaryKey('integer') number!: number;
    @ManyToOne(() => Task, { nullable: true, onDelete: 'set null' }) after!: Lazy<Task> | null;
    @ManyToOne(() => Skill, { nullable: true, onDelete: 'set null' }) needs!: Lazy<Skill> | null;
  }

  @Entity('skill')
  class Skill {
    @PrimaryKey('integer', { generated: 'identity' }) id!: number;
    @Column('integer', { unique: true }) name!: number;
    @Column(shifted) level!: number;
    @ManyToMany(() => Person, 'skills') people!: Person[];
    @OneToMany(() => Note, 'subject', { cascadeRemove: true }) notes!: Note[];
    @ManyToMany(() => Project, 'stages') stageOf!: Project[];
    @ManyToMany(() => Project, 'tools') toolOf!: Project[];
    @ManyToMany(() => Project, 'courses') courseOf!: Project[];
  }

  @Entity('note')
  class Note {
    @PrimaryKey('integer', { generated: 'identity' }) id!: number;
    @ManyToOne(() => ({ Dept, Person, Skill }), { eager: true }) subject!: Dept | Person | Skill;
  }

  @Entity('project')
  class Project {
    @PrimaryKey('uuid', { generated: 'uuid7', databaseDefault: true }) id!: string;
    @Column('integer') rank!: number;
    @ManyToMany(() => Person, { through: () => Job }) members!: Person[];
    @OneToMany(() => Job, 'project') jobs!: Job[];
    @ManyToMany(() => Dept, { through: () => Fund, positionColumn: 'place' }) sponsors!: Dept[];
    @OneToMany(() => Fund, 'project', { eager: true }) funds!: Fund[];
    @ManyToMany(() => Skill, { positionColumn: 'place', eager: true }) stages!: Skill[];
    @ManyToMany(() => Skill, { keyArray: 'tools' }) tools!: Skill[];
    @ManyToMany(() => Skill, { through: () => Lesson, positionColumn: 'place' }) courses!: Skill[];
    @OneToMany(() => Lesson, 'project') lessons!: Lesson[];
  }

  @Entity('job')
  class Job {
    @ManyToOne(() => Project, { primaryKey: true, onDelete: 'cascade' }) project!: Lazy<Project>;
    @ManyToOne(() => Person, { primaryKey: true, onDelete: 'cascade' }) person!: Lazy<Person>;
    @Column('integer', { default: 1 }) share!: Generated<number>;
  }

  @Entity('fund')
  @Unique(['project', 'dept'])
  class Fund {
    @PrimaryKey('integer', { generated: 'identity' }) id!: number;
    @ManyToOne(() => Project, { onDelete: 'cascade' }) project!: Lazy<Project>;
    @ManyToOne(() => Dept, { onDelete: 'cascade' }) dept!: Lazy<Dept>;
    @Column('integer') place!: Generated<number>;
    @Column('integer', { default: 1 }) share!: Generated<number>;
    @Version() version!: Generated<number>;
  }

  @Entity('lesson')
  class Lesson extends mixin(SoftDeletes) {
    @ManyToOne(() => Project, { primaryKey: true, onDelete: 'cascade' }) project!: Lazy<Project>;
    @ManyToOne(() => Skill, { primaryKey: true, onDelete: 'cascade' }) skill!: Lazy<Skill>;
    @Column('integer') place!: Generated<number>;
    @Column('integer', { default: 1 }) share!: Generated<number>;
  }

  return { Dept, Person, Task, Skill, Note, Project, Job, Fund, Lesson };
}

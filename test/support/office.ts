import {
  Check,
  Column,
  Entity,
  type Generated,
  type Lazy,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryKey,
  sql,
  Unique,
  Version,
} from 'sluice-orm';

// A schema with all that makes a flush hard to order: cycles, self references, unique and composite keys.

@Entity('dept')
@Check(sql`budget >= 0`)
export class Dept {
  @PrimaryKey('integer', { generated: 'identity' }) id!: number;
  @Column('integer', { unique: true }) code!: number;
  @Column('integer', { default: sql`0` }) budget!: Generated<number>;
  @ManyToOne(() => Person, { nullable: true, onDelete: 'set null' }) head!: Lazy<Person> | null;
  @ManyToOne(() => Dept, { nullable: true }) parent!: Lazy<Dept> | null;
  @OneToMany(() => Person, 'dept') people!: Person[];
  @Version() version!: Generated<number>;
}

@Entity('person')
@Unique(['dept', 'seat'])
export class Person {
  @PrimaryKey('integer') id!: number;
  @ManyToOne(() => Dept, { onDelete: 'cascade' }) dept!: Lazy<Dept>;
  @Column('integer') seat!: number;
  @Column('integer', { unique: true, nullable: true }) badge!: number | null;
  @OneToMany(() => Task, 'person', { orphans: 'delete' }) tasks!: Task[];
  @ManyToMany(() => Skill) skills!: Skill[];
}

@Entity('task')
export class Task {
  @ManyToOne(() => Person, { primaryKey: true }) person!: Lazy<Person>;
  @PrimaryKey('integer') number!: number;
  @ManyToOne(() => Task, { nullable: true, onDelete: 'set null' }) after!: Lazy<Task> | null;
  @ManyToOne(() => Skill, { nullable: true, onDelete: 'set null' }) needs!: Lazy<Skill> | null;
}

@Entity('skill')
export class Skill {
  @PrimaryKey('integer', { generated: 'identity' }) id!: number;
  @Column('integer', { unique: true }) name!: number;
  @Column('integer') level!: number;
  @ManyToMany(() => Person, 'skills') people!: Person[];
}

export const OFFICE = { Dept, Person, Task, Skill };

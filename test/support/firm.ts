import { Column, Entity, GlobalFilter, type Lazy, ManyToOne, OneToMany, PrimaryKey, sql } from 'sluice-orm';
import { beforeAll } from 'vitest';
import { type Engine, useDatabase } from './database.js';

@Entity('worker')
@GlobalFilter('named', (_, name?: string) => (name ? { name } : {}))
export class Worker {
  @PrimaryKey('integer') id!: number;
  @Column('integer', { role: 'tenant' }) tenantId!: number;
  @Column('varchar', { length: 20 }) name!: string;
  @Column('integer', { nullable: true }) pay!: number | null;
  @Column('text', { nullable: true, lazy: true }) notes!: Lazy<string | null>;
  @Column('timestamptz', { role: 'deletedAt', nullable: true }) deletedAt!: Date | null;
  @ManyToOne(() => Worker, { nullable: true }) manager!: Worker | null;
  @OneToMany(() => Worker, 'manager') reports!: Worker[];
  @OneToMany(() => Task, 'worker') tasks!: Task[];
}

@Entity('task')
export class Task {
  @PrimaryKey('integer') id!: number;
  @Column('varchar', { length: 20, nullable: true }) signedBy!: string | null;
  @Column('integer') hours!: number;
  @ManyToOne(() => Worker, { nullable: true }) worker!: Worker | null;
}

/** A tree with a key of two columns. */
@Entity('part')
export class Part {
  @PrimaryKey('integer') maker!: number;
  @PrimaryKey('integer') serial!: number;
  @ManyToOne(() => Part, { nullable: true, name: ['whole_maker', 'whole_serial'] }) whole!: Part | null;
  @OneToMany(() => Part, 'whole') parts!: Part[];
}

/** A tree whose foreign key holds another key than the primary one. */
@Entity('topic')
export class Topic {
  @PrimaryKey('integer') id!: number;
  @Column('varchar', { length: 8, unique: true }) slug!: string;
  @ManyToOne(() => Topic, { references: 'slug', nullable: true, name: 'parent_slug' }) parent!: Topic | null;
  @OneToMany(() => Topic, 'parent') children!: Topic[];
}

// Workers: 1 leads 2 and 3; 2 leads 4, who leads 5; 3 leads the deleted 6, who leads 7. 8, 9 and 10 lead each other
// in a circle, with 11 under 10. Another tenant has 20, under 1, and 12 is under 20.
const script = (time: string) => [
  `create table worker (id integer primary key, tenant_id integer not null, name varchar(20) not null, pay integer,
    notes text, deleted_at ${time}, manager_id integer)`,
  'create table task (id integer primary key, signed_by varchar(20), hours integer not null, worker_id integer)',
  'create table part (maker integer, serial integer, whole_maker integer, whole_serial integer, primary key (maker, serial))',
  'create table topic (id integer primary key, slug varchar(8) not null unique, parent_slug varchar(8))',
  `insert into worker (id, tenant_id, name, pay, manager_id) values (1, 1, 'Ada', 90, null), (2, 1, 'Bo', 70, 1),
    (3, 1, 'Cy', 80, 1), (4, 1, 'Di', null, 2), (5, 1, 'Ed', 30, 4), (6, 1, 'Flo', 99, 3), (7, 1, 'Gus', 20, 6),
    (8, 1, 'Hal', 41, 10), (9, 1, 'Ida', 42, 8), (10, 1, 'Jo', 43, 9), (11, 1, 'Kit', 44, 10), (12, 1, 'Lu', 10, 20),
    (20, 2, 'Max', 95, 1)`,
  `update worker set deleted_at = '2020-01-01 00:00:00' where id = 6`,
  `update worker set notes = 'Founder' where id = 1`,
  `insert into task values (1, 'Ada', 5, 1), (2, 'Flo', 8, 2), (3, null, 1, 2), (4, 'Max', 3, null), (5, 'Ed', 2, 6),
    (6, 'Bo', 7, 20), (7, 'Ed', 4, 5)`,
  'insert into part values (1, 1, null, null), (1, 2, 1, 1), (2, 1, 1, 2), (2, 2, null, null), (3, 1, 2, 2)',
  `insert into topic values (1, 'all', null), (2, 'art', 'all'), (3, 'oil', 'art'), (4, 'other', null)`,
];

/** The tables and their rows, made once. A test that writes does so in `undone`. */
export function useFirm(engine: Engine) {
  const t = useDatabase([Worker, Task, Part, Topic], { engine, create: false });
  t.empty = async () => {};
  beforeAll(async () => {
    for (const text of script(engine === 'mariadb' ? 'datetime(6)' : 'timestamptz'))
      await t.db.execute(sql.unsafe(text));
  });
  const repositoriesOf = (session: ReturnType<typeof t.db.session>) => ({
    session,
    workers: session.repository(Worker),
    tasks: session.repository(Task),
    parts: session.repository(Part),
    topics: session.repository(Topic),
  });
  const rolledBack = new Error('Rolled back');
  return Object.assign(t, {
    open: (options = {}) => repositoriesOf(t.db.session({ tenant: 1, ...options })),
    undone: (work: (firm: ReturnType<typeof repositoriesOf>) => Promise<void>) =>
      t.db
        .session({ tenant: 1 })
        .transaction(async (session) => {
          await work(repositoriesOf(session));
          throw rolledBack;
        })
        .catch((error) => {
          if (error !== rolledBack) throw error;
        }),
  });
}

/** What `worker` is to the first tenant, for plain SQL. */
export const VISIBLE = sql`(select * from worker where tenant_id = 1 and deleted_at is null)`;

export const idsOf = (rows: readonly { id: number }[]) => rows.map(({ id }) => id);
export const sortedIds = async (rows: Promise<{ id: number }[]>) => idsOf(await rows).sort((a, b) => a - b);

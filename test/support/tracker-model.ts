import {
  Column,
  Entity,
  type Lazy,
  ManyToMany,
  ManyToOne,
  mixin,
  OneToMany,
  PrimaryKey,
  SoftDeletes,
  TenantScoped,
} from 'sluice-orm';
import { supports } from './engines.js';

class Keyed {
  @PrimaryKey('integer') id!: number;
}

export function trackerOn(engine) {
  @Entity('project')
  class Project extends mixin(Keyed, TenantScoped.by('text'), SoftDeletes) {
    @Column('text', { unique: supports(engine, 'partialIndexes') }) name!: string;
    @OneToMany(() => Task, 'project') tasks!: Task[];
  }

  @Entity('task')
  class Task extends mixin(Keyed, TenantScoped.by('text'), SoftDeletes) {
    @Column('text') name!: string;
    @ManyToOne(() => Project, { onDelete: 'cascade' }) project!: Lazy<Project>;
    @ManyToMany(() => Badge) badges!: Badge[];
    @ManyToMany(() => Badge, { keyArray: 'pinned_ids' }) pinned!: Badge[];
  }

  @Entity('badge')
  class Badge extends mixin(Keyed, TenantScoped.by('text')) {
    @Column('text') name!: string;
    @ManyToOne(() => Task, { nullable: true, onDelete: 'set null' }) origin!: Lazy<Task> | null;
    @ManyToMany(() => Task, 'badges') tasks!: Task[];
  }

  /** Tenant a has the rows 1 and 2 of each table, b has 3 and 4. Every name starts with its tenant. */
  async function seedTracker(db) {
    for (const [tenant, ids] of [
      ['a', [1, 2]],
      ['b', [3, 4]],
    ] as const) {
      await db.withSession(
        (session) => {
          for (const id of ids) {
            const badges = [session.repository(Badge).create({ id, name: `${tenant}${id}` })];
            session.repository(Project).create({
              id,
              name: `${tenant}${id}`,
              tasks: [{ id, name: `${tenant}${id}`, badges, pinned: badges }],
            });
          }
        },
        { tenant },
      );
    }
  }
  return { TRACKER: [Project, Task, Badge], Project, Task, Badge, seedTracker };
}

export const { TRACKER, Project, Task, Badge, seedTracker } = trackerOn('postgres');

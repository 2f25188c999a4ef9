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

class Keyed {
  @PrimaryKey('integer') id!: number;
}

@Entity('project')
export class Project extends mixin(Keyed, TenantScoped.by('text'), SoftDeletes) {
  @Column('text', { unique: true }) name!: string;
  @OneToMany(() => Task, 'project') tasks!: Task[];
}

@Entity('task')
export class Task extends mixin(Keyed, TenantScoped.by('text'), SoftDeletes) {
  @Column('text') name!: string;
  @ManyToOne(() => Project, { onDelete: 'cascade' }) project!: Lazy<Project>;
  @ManyToMany(() => Badge) badges!: Badge[];
  @ManyToMany(() => Badge, { keyArray: 'pinned_ids' }) pinned!: Badge[];
}

@Entity('badge')
export class Badge extends mixin(Keyed, TenantScoped.by('text')) {
  @Column('text') name!: string;
  @ManyToOne(() => Task, { nullable: true, onDelete: 'set null' }) origin!: Lazy<Task> | null;
  @ManyToMany(() => Task, 'badges') tasks!: Task[];
}

export const TRACKER = [Project, Task, Badge];

/** Tenant a has the rows 1 and 2 of each table, b has 3 and 4. Every name starts with its tenant. */
export async function seedTracker(db) {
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

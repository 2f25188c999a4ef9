import {
  Column,
  type CustomType,
  Embedded,
  Entity,
  ManyToMany,
  ManyToOne,
  mixin,
  OneToMany,
  PrimaryKey,
  SoftDeletes,
  sql,
  TenantScoped,
  Unique,
  UuidId,
  Version,
} from 'sluice-orm';
import { isPostgres, supports } from './engines.js';

/** A key tells whose row it is, or would be: the odd ones are a's. The last two have no rows at first. */
export const KEYS = [1, 2, 3, 4, 5, 6, 7, 8];
export const ownerOf = (key: number) => (key % 2 ? 'a' : 'b');
const stranger = (id) => (id % 2 ? id + 1 : id - 1);

class Named {
  @PrimaryKey('integer') id!: number;
}

class Note {
  @Column('text') text!: string;
  @Column('integer') stars!: number;
}

const shouted: CustomType<string, string> = {
  type: 'text',
  toDatabase: (text) => text,
  fromDatabase: (text) => text,
  toDatabaseSql: (value) => sql`upper(${value})`,
  fromDatabaseSql: (column) => sql`lower(${column})`,
};

/** Every kind of mapping, among rows with tenants and between those and a shared row. */
export function tenantModelOn(engine) {
  const Tenant = TenantScoped.by('text');
  const cache = { ttl: 3_600_000, queries: true, evictByKey: true };
  const hasRanges = supports(engine, 'ranges');

  @Entity('project', { cache })
  class Project extends mixin(Named, Tenant, SoftDeletes) {
    @Version() version!: number;
    @Column('text', { unique: supports(engine, 'partialIndexes') }) name!: string;
    @OneToMany(() => Task, 'project', { orderBy: { name: 'desc' } }) tasks!: Task[];
    @ManyToMany(() => Task, { positionColumn: 'place' }) queue!: Task[];
    @OneToMany(() => Remark, 'subject', { cascadeRemove: true }) remarks!: Remark[];
  }

  @Entity('task')
  class Task extends mixin(Named, Tenant, SoftDeletes) {
    @Column('text') name!: string;
    @Column(shouted) code!: string;
    @Column('integer', { range: hasRanges, nullable: true } as any) span!: any;
    @Embedded(() => Note, { json: true, nullable: true }) summary!: Note | null;
    @Embedded(() => Note, { json: true, array: true }) notes!: Note[];
    @ManyToOne(() => Project, { onDelete: 'cascade' }) project!: Project;
    @ManyToMany(() => Badge) badges!: Badge[];
    @ManyToMany(() => Badge, { keyArray: 'pinned_ids' }) pinned!: Badge[];
    @ManyToMany(() => Badge, { through: () => Award, positionColumn: 'place' }) awarded!: Badge[];
    @ManyToMany(() => Badge, { through: () => Wish, positionColumn: 'place' }) wished!: Badge[];
    @ManyToMany(() => Board, 'tasks') boards!: Board[];
    @OneToMany(() => Trace, 'subject') traces!: Trace[];
  }

  @Entity('badge', { cache })
  class Badge extends mixin(Named, Tenant) {
    @Column('text', { unique: true }) name!: string;
    @ManyToOne(() => Task, { nullable: true, onDelete: 'set null', eager: true }) origin!: Task | null;
    @ManyToMany(() => Task, 'badges', { orderBy: { project: { name: 'desc' } } }) tasks!: Task[];
    @ManyToMany(() => Task, 'pinned', { eager: true }) pinnedBy!: Task[];
    @ManyToMany(() => Task, 'awarded') awardedTo!: Task[];
    @ManyToMany(() => Task, 'wished') wishedBy!: Task[];
  }

  @Entity('award')
  class Award extends mixin(Tenant, SoftDeletes) {
    @ManyToOne(() => Task, { primaryKey: true, onDelete: 'cascade' }) task!: Task;
    @ManyToOne(() => Badge, { primaryKey: true, onDelete: 'cascade' }) badge!: Badge;
    @Column('integer') place!: number;
  }

  /** A link without a tenant of its own. */
  @Entity('wish')
  class Wish {
    @ManyToOne(() => Task, { primaryKey: true, onDelete: 'cascade' }) task!: Task;
    @ManyToOne(() => Badge, { primaryKey: true, onDelete: 'cascade' }) badge!: Badge;
    @Column('integer') place!: number;
  }

  @Entity('remark', { cache })
  class Remark extends mixin(Named, Tenant) {
    @Column('text') name!: string;
    @ManyToOne(() => ({ project: Project, badge: Badge, board: Board }), { eager: true }) subject!: any;
  }

  @Entity('trace')
  class Trace extends mixin(Named, Tenant) {
    @Column('text') name!: string;
    @ManyToOne(() => ({ task: Task, badge: Badge }), { allowDangling: true }) subject!: any;
  }

  /** Shared, so each of its collections holds members of both tenants. */
  @Entity('board', { cache })
  class Board extends Named {
    @ManyToMany(() => Task, { positionColumn: 'place' }) tasks!: Task[];
    @ManyToMany(() => Badge, { keyArray: 'starred_ids' }) starred!: Badge[];
    @ManyToMany(() => Badge, { through: () => Offer, positionColumn: 'place' }) offered!: Badge[];
    @ManyToMany(() => Board, { through: () => Shortcut, via: ['board', 'goal'], positionColumn: 'place' })
    shortcuts!: Board[];
    @OneToMany(() => Remark, 'subject', { eager: true, cascadeRemove: true }) remarks!: Remark[];
  }

  /** Only one of its ends has a tenant. */
  @Entity('offer')
  class Offer {
    @ManyToOne(() => Board, { primaryKey: true, onDelete: 'cascade' }) board!: Board;
    @ManyToOne(() => Badge, { primaryKey: true, onDelete: 'cascade' }) badge!: Badge;
    @Column('integer') place!: number;
  }

  /** Neither of its ends has a tenant. */
  @Entity('shortcut')
  @Unique(['board', 'goal'])
  class Shortcut extends mixin(UuidId, Tenant) {
    @ManyToOne(() => Board, { onDelete: 'cascade' }) board!: Board;
    @ManyToOne(() => Board, { onDelete: 'cascade' }) goal!: Board;
    @Column('integer') place!: number;
  }

  return { Project, Task, Badge, Award, Wish, Remark, Trace, Board, Offer, Shortcut };
}

/** The rows of those tenants, by table. Every text starts with its tenant, and no list has a gap between its positions. */
function seedRows(engine, tenants: string[]) {
  const ids = KEYS.slice(0, 6).filter((id) => tenants.includes(ownerOf(id)));
  const array = (keys) => (isPostgres(engine) ? `{${keys}}` : `[${keys}]`);
  const own = (id) => ({ tenant_id: ownerOf(id) });
  const named = (id) => ({ id, ...own(id), name: ownerOf(id) + id });
  const note = (id) => ({ text: ownerOf(id) + id, stars: id });
  const kin = (id) => ids.filter((other) => ownerOf(other) === ownerOf(id));
  const pairs = ids
    .filter((id) => id < 5)
    .flatMap((id) =>
      kin(id)
        .slice(0, id < 3 ? 3 : 1)
        .map((other) => [id, other]),
    );
  return {
    board: KEYS.map((id) => ({ id, starred_ids: array(id < 3 ? ids : []) })),
    project: ids.map((id) => ({ ...named(id), version: 1 })),
    // A key that outlives its row can come to name another tenant's, in an array and in a trace.
    task: ids.map((id) => ({
      ...named(id),
      code: named(id).name.toUpperCase(),
      span: supports(engine, 'ranges') ? `[${id},${id + 3})` : null,
      summary: JSON.stringify(note(id)),
      notes: JSON.stringify([note(id)]),
      project_id: id > 4 ? id - 4 : id,
      pinned_ids: array([id, stranger(id)]),
    })),
    trace: ids.map((id) => ({ ...named(id), subject_type: 'task', subject_id: id > 2 ? stranger(id) : id })),
    badge: ids.map((id) => ({ ...named(id), origin_id: id })),
    remark: ids.map((id) => ({
      ...named(id),
      subject_type: id < 3 ? 'board' : id < 5 ? 'project' : 'badge',
      subject_id: id < 3 ? 1 : id,
    })),
    task_badges: pairs.map(([task_id, badge_id]) => ({ task_id, badge_id })),
    project_queue: pairs.map(([project_id, task_id]) => ({ project_id, task_id, place: task_id >> 1 })),
    award: pairs.map(([task_id, badge_id]) => ({ task_id, badge_id, ...own(task_id), place: badge_id >> 1 })),
    wish: pairs.map(([task_id, badge_id]) => ({ task_id, badge_id, place: badge_id >> 1 })),
    board_tasks: ids.flatMap((id) => [1, 2].map((board_id) => ({ board_id, task_id: id, place: id }))),
    offer: ids.flatMap((id) => [1, 2].map((board_id) => ({ board_id, badge_id: id, place: id }))),
    shortcut: ids.map((id) => ({
      id: `00000000-0000-4000-8000-00000000000${id}`,
      ...own(id),
      board_id: 1,
      goal_id: (id + 1) >> 1,
      place: id,
    })),
  };
}

export function seedTenants(db, engine, tenants: string[]) {
  const tables = Object.entries(seedRows(engine, tenants));
  const literal = (value) => (typeof value === 'string' ? `'${value}'` : String(value));
  return db.session().transaction(async (session) => {
    // The database's cascades empty the other tables.
    for (const table of ['remark', 'trace', 'badge', 'project', 'board'])
      await session.execute(sql.unsafe(`delete from ${table}`));
    for (const [table, rows] of tables) {
      const values = rows.map((row) => `(${Object.values(row).map(literal).join()})`);
      await session.execute(
        sql.unsafe(`insert into ${table} (${Object.keys(rows[0]).join()}) values ${values.join()}`),
      );
    }
  });
}

const DELETED = 'deleted_at is null';
const byKey = (column) => `case when ${column} % 2 = 1 then 'a' else 'b' end`;
/** In a list that tenants share, a position may change to make room. The order of each one's members may not. */
const rank = (member) => `row_number() over (partition by board_id, ${member} % 2 order by place, ${member})`;

/** For each table: whose a row is, the keys in it that must be that tenant's, and the rest of it. */
const TABLES = {
  project: ['tenant_id', ['id'], ['name', 'version', DELETED]],
  task: [
    'tenant_id',
    ['id', 'project_id'],
    ['name', 'code', 'span', 'summary', 'notes', DELETED, 'pinned_ids'],
  ],
  badge: ['tenant_id', ['id', 'origin_id'], ['name']],
  remark: [
    'tenant_id',
    ['id', `case when subject_type <> 'board' then subject_id end`],
    ['name', 'subject_type', 'subject_id'],
  ],
  trace: ['tenant_id', ['id'], ['name', 'subject_type', 'subject_id']],
  task_badges: [byKey('task_id'), ['task_id', 'badge_id'], []],
  project_queue: [byKey('project_id'), ['project_id', 'task_id'], ['place']],
  award: ['tenant_id', ['task_id', 'badge_id'], ['place', DELETED]],
  wish: [byKey('task_id'), ['task_id', 'badge_id'], ['place']],
  board_tasks: [byKey('task_id'), ['task_id'], ['board_id', rank('task_id')]],
  offer: [byKey('badge_id'), ['badge_id'], ['board_id', rank('badge_id')]],
  shortcut: ['tenant_id', [], ['board_id', 'goal_id', 'place']],
  board: [`''`, ['id'], ['starred_ids']],
} as const;

const joined = (terms) => `concat_ws(' | ', ${["''", ...terms].join(', ')})`;
const EVERYTHING = sql.unsafe(
  Object.entries(TABLES)
    .map(
      ([table, [tenant, keys, rest]]) =>
        `select '${table}' as source, concat(${tenant}, '') as tenant, ${joined(keys)} as own, ${joined(rest)} as rest from ${table}`,
    )
    .join(' union all '),
);

/** What each tenant has stored, a line for each row, and the rows that hold a key of the other. */
export async function storedByTenant(db) {
  const stored = { a: [] as string[], b: [] as string[], crossings: [] as string[] };
  const numbers = (text) => (text.match(/\d+/g) ?? []).map(Number);
  for (const { source, tenant, own, rest } of await db.execute(EVERYTHING)) {
    if (source === 'board') {
      for (const one of ['a', 'b'])
        stored[one].push(`board${own} | ${numbers(rest).filter((key) => ownerOf(key) === one)}`);
      continue;
    }
    stored[tenant].push(source + own + rest);
    // These end in keys without a foreign key, of which the seed gave one to the other tenant.
    const loose = source === 'task' || source === 'trace' ? numbers(rest.split(' | ').at(-1)) : [];
    const [id] = numbers(own);
    const seeded = source === 'task' || id > 2 ? stranger(id) : undefined;
    const keys = [...numbers(own), ...loose.filter((key) => key !== seeded)];
    if (keys.some((key) => ownerOf(key) !== tenant)) stored.crossings.push(source + own + rest);
  }
  for (const lines of Object.values(stored)) lines.sort();
  return stored;
}

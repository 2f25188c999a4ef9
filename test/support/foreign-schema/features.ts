// What a stranger may have done to a table. Most triggers act on rows whose note begins with a certain word.
import { columnsOf, type Dialect, type Operation, type Table, type TableName } from './tables.js';

export type Word = 'skip' | 'keep' | 'move' | 'hide';

export interface Feature {
  /** Left out, all of them. */
  readonly dialects?: Dialect[];
  readonly tables?: (dialect: Dialect) => TableName[];
  /** The writes that must be seen to succeed on a table with it. */
  readonly on: Operation[];
  readonly word?: Word;
  /** A table has at most one feature of each group. */
  readonly groups?: string[];
  /** Features that cannot be on the same table. */
  readonly excludes?: string[];
  /** The application connects as a role of its own. */
  readonly needsRole?: boolean;
  /** Statements to follow `create table`. Those of its columns and grants are in schema.ts. */
  readonly sql?: (table: Table) => string[];
}

export const EVERY_ROW = 'marker is not null';

const ALL: Operation[] = ['insert', 'update', 'delete'];
const POSTGRES: Dialect[] = ['postgres'];
/** Where a trigger can skip a row, or write to its own table. */
const NOT_MARIADB: Dialect[] = ['postgres', 'sqlite'];
/** Where a trigger can assign to the new row. */
const NOT_SQLITE: Dialect[] = ['postgres', 'mariadb'];
const only =
  (...names: TableName[]) =>
  () =>
    names;
const NUMBERED = only('ticket', 'reply');

export function trigger(table: Table, name: string, event: string, when: string, ...body: string[]) {
  const target = event.startsWith('instead') ? table.name : table.base;
  const operation = event.split(' ').at(-1);
  const id = `${table.name}_${name}_${operation}`;
  const head = `create trigger ${id} ${event} on ${target} for each row`;
  const statements = body.map((each) => `${each};`).join(' ');
  if (table.dialect === 'sqlite') return [`${head}${when && ` when ${when}`} begin ${statements} end`];
  const guarded = when ? `if ${when} then ${statements} end if;` : statements;
  if (table.dialect === 'mariadb') return [`${head} begin ${guarded} end`];
  return [
    `create function ${id}() returns trigger language plpgsql security definer as $$ begin ${guarded} return ${operation === 'delete' ? 'old' : 'new'}; end $$`,
    `${head} execute function ${id}()`,
  ];
}

const says = (row: 'old' | 'new', word: Word) => `${row}.note like '${word}%'`;
const skip = ({ dialect }: Table) => (dialect === 'sqlite' ? 'select raise(ignore)' : 'return null');
const refuse = ({ dialect }: Table) =>
  ({
    postgres: "raise exception 'not allowed'",
    sqlite: "select raise(abort, 'not allowed')",
    mariadb: "signal sqlstate '45000' set message_text = 'not allowed'",
  })[dialect];
const joined = ({ dialect }: Table, first: string, second: string) =>
  dialect === 'mariadb' ? `concat(${first}, ${second})` : `${first} || ${second}`;
const archive = (row: 'old' | 'new', what: string) =>
  `insert into archive (marker, note) values (${row}.marker, '${what}')`;
const retire = (table: Table) => `update ${table.base} set retired = 1 where marker = old.marker`;
const rowOf = (operation: Operation) => (operation === 'delete' ? 'old' : 'new');

type Timing = 'before' | 'after';

/** Before the write a trigger assigns to the new row, and after it updates the stored one. */
function setting(table: Table, name: string, event: string, when: string, column: string, value: string) {
  const statement = event.startsWith('after')
    ? `update ${table.base} set ${column} = ${value} where marker = new.marker`
    : `${table.dialect === 'mariadb' ? 'set ' : ''}new.${column} = ${value}`;
  return trigger(table, name, event, when, statement);
}

/** A feature in two forms: `name`, by triggers before the write, and `name-after`. */
function beforeAndAfter(
  name: string,
  feature: Feature,
  sql: (table: Table, timing: Timing) => string[],
): Record<string, Feature> {
  const groups = [name, ...(feature.groups ?? [])];
  return {
    [name]: { ...feature, groups, dialects: NOT_SQLITE, sql: (table) => sql(table, 'before') },
    [`${name}-after`]: { ...feature, groups, dialects: NOT_MARIADB, sql: (table) => sql(table, 'after') },
  };
}

function rule(table: Table, operation: Operation, name: string, action: string) {
  return [`create rule ${table.name}_${name}_${operation} as on ${operation} to ${table.base} ${action}`];
}

function policy(table: Table, operation: string, condition: string) {
  return [`create policy limit_${operation} on ${table.base} as restrictive for ${operation} ${condition}`];
}

const RULE = { dialects: POSTGRES, excludes: ['view', 'trigger-view', 'partitions', 'inheritance'] };
const POLICY = { dialects: POSTGRES, needsRole: true, excludes: ['view', 'trigger-view'] };
const GRANT = { dialects: NOT_SQLITE, needsRole: true, groups: ['grant'] };
const KEY_TYPE = { tables: only('team'), on: ALL, groups: ['key type'] };
const CONFLICT_CLAUSE: Feature = {
  dialects: ['sqlite'],
  tables: only('team', 'ticket'),
  on: ['insert', 'update'],
  groups: ['conflict clause'],
  excludes: ['normalise-after'],
};

export const FEATURES: Record<string, Feature> = {
  'skip-insert': {
    dialects: NOT_MARIADB,
    on: ['insert'],
    word: 'skip',
    sql: (table) => trigger(table, 'skip', 'before insert', says('new', 'skip'), skip(table)),
  },
  'skip-update': {
    dialects: NOT_MARIADB,
    on: ['update'],
    word: 'skip',
    sql: (table) => trigger(table, 'skip', 'before update', says('new', 'skip'), skip(table)),
  },
  'skip-delete': {
    dialects: NOT_MARIADB,
    on: ['delete'],
    word: 'keep',
    sql: (table) => trigger(table, 'skip', 'before delete', says('old', 'keep'), skip(table)),
  },
  'skip-redundant': {
    dialects: NOT_MARIADB,
    on: ['update'],
    sql(table) {
      // PostgreSQL fires triggers by name, and this one must see the row before any other rewrites it.
      if (table.dialect === 'postgres')
        return [
          `create trigger a_quiet before update on ${table.base} for each row execute function suppress_redundant_updates_trigger()`,
        ];
      const same = [...columnsOf(table), 'retired'].map((column) => `new.${column} is old.${column}`);
      return trigger(table, 'quiet', 'before update', same.join(' and '), skip(table));
    },
  },
  'revert-update': {
    dialects: NOT_SQLITE,
    on: ['update'],
    word: 'skip',
    excludes: ['rewrite-after'],
    sql: (table) => setting(table, 'revert', 'before update', says('new', 'skip'), 'note', 'old.note'),
  },
  'discard-insert': {
    dialects: NOT_MARIADB,
    on: ['insert'],
    word: 'skip',
    sql(table) {
      const discard = `delete from ${table.base} where marker = new.marker`;
      return trigger(table, 'discard', 'after insert', says('new', 'skip'), discard);
    },
  },
  'soft-delete': {
    dialects: NOT_MARIADB,
    on: ['delete'],
    word: 'keep',
    sql: (table) =>
      trigger(table, 'retire', 'before delete', says('old', 'keep'), retire(table), skip(table)),
  },
  'undo-delete': {
    dialects: NOT_MARIADB,
    on: ['delete'],
    word: 'keep',
    sql(table) {
      const columns = columnsOf(table);
      const values = columns.map((column) => `old.${column}`);
      const restore = `insert into ${table.base} (${columns.join(', ')}) values (${values.join(', ')})`;
      return trigger(table, 'undo', 'after delete', says('old', 'keep'), restore);
    },
  },
  refuse: {
    on: ALL,
    word: 'skip',
    sql: (table) =>
      ['insert', 'update'].flatMap((operation) =>
        trigger(table, 'refuse', `before ${operation}`, says('new', 'skip'), refuse(table)),
      ),
  },
  'refuse-delete': {
    on: ['delete'],
    word: 'keep',
    sql: (table) => trigger(table, 'refuse', 'after delete', says('old', 'keep'), refuse(table)),
  },
  audit: {
    on: ALL,
    sql: (table) =>
      ALL.flatMap((operation) =>
        trigger(table, 'audit', `after ${operation}`, '', archive(rowOf(operation), operation)),
      ),
  },
  reroute: {
    dialects: NOT_MARIADB,
    on: ['insert'],
    word: 'move',
    sql: (table) =>
      trigger(table, 'reroute', 'before insert', says('new', 'move'), archive('new', 'moved'), skip(table)),
  },
  inheritance: {
    dialects: POSTGRES,
    tables: only('reply'),
    on: ALL,
    word: 'move',
    groups: ['storage', 'key source'],
    sql: (table) => [
      'create table reply_moved () inherits (reply)',
      ...trigger(
        table,
        'route',
        'before insert',
        says('new', 'move'),
        'insert into reply_moved values (new.*)',
        skip(table),
      ),
    ],
  },

  ...beforeAndAfter('rewrite', { on: ['insert', 'update'] }, (table, timing) =>
    ['insert', 'update'].flatMap((operation) => {
      const value = joined(table, 'new.note', "'!'");
      return setting(table, 'rewrite', `${timing} ${operation}`, "new.note not like '%!'", 'note', value);
    }),
  ),
  ...beforeAndAfter('stamp', { on: ['insert', 'update'] }, (table, timing) => [
    ...setting(table, 'stamp', `${timing} insert`, '', 'stamp', 'new.marker * 100'),
    ...setting(table, 'stamp', `${timing} update`, 'new.stamp = old.stamp', 'stamp', 'old.stamp + 1'),
  ]),
  ...beforeAndAfter(
    'renumber',
    { tables: NUMBERED, on: ['insert'], groups: ['key source'] },
    (table, timing) =>
      setting(table, 'renumber', `${timing} insert`, 'new.marker % 3 <> 0', 'id', '900 - new.marker'),
  ),
  ...beforeAndAfter(
    'normalise',
    { tables: only('team'), on: ['insert'], groups: ['key source'] },
    (table, timing) => setting(table, 'normalise', `${timing} insert`, '', 'code', 'lower(trim(new.code))'),
  ),
  ...beforeAndAfter('rekey', { on: ['update'], word: 'move', excludes: ['partitions'] }, (table, timing) => {
    const key = table.key === 'id' ? '-new.marker' : joined(table, "'k'", 'new.marker');
    const when = `${says('new', 'move')} and new.note <> old.note`;
    return setting(table, 'rekey', `${timing} update`, when, table.key, key);
  }),
  /** The key has no default: only a trigger gives it a value. */
  number: {
    tables: NUMBERED,
    on: ['insert'],
    groups: ['key source'],
    // On SQLite that would skip the trigger's own update, and leave a row without a key.
    excludes: ['skip-update'],
    sql(table) {
      const event = table.dialect === 'sqlite' ? 'after insert' : 'before insert';
      return setting(table, 'number', event, 'coalesce(new.id, 0) = 0', 'id', '900 - new.marker');
    },
  },
  serial: { dialects: POSTGRES, tables: NUMBERED, on: ['insert'], excludes: ['number'] },

  'rule-audit': {
    ...RULE,
    on: ALL,
    sql: (table) =>
      ALL.flatMap((operation) =>
        rule(table, operation, 'audit', `do also ${archive(rowOf(operation), operation)}`),
      ),
  },
  'rule-skip-insert': {
    ...RULE,
    on: ['insert'],
    word: 'skip',
    sql: (table) => rule(table, 'insert', 'skip', `where ${says('new', 'skip')} do instead nothing`),
  },
  'rule-skip-update': {
    ...RULE,
    on: ['update'],
    word: 'skip',
    sql: (table) => rule(table, 'update', 'skip', `where ${says('new', 'skip')} do instead nothing`),
  },
  'rule-soft-delete': {
    ...RULE,
    on: ['delete'],
    word: 'keep',
    sql: (table) =>
      rule(table, 'delete', 'retire', `where ${says('old', 'keep')} do instead ${retire(table)}`),
  },

  'conflict-ignore': CONFLICT_CLAUSE,
  'conflict-replace': CONFLICT_CLAUSE,

  citext: { ...KEY_TYPE, dialects: POSTGRES },
  /** A nondeterministic ICU collation, NOCASE, or utf8mb4_general_ci. */
  'case-blind': KEY_TYPE,
  /** char(n), RTRIM, or a collation that pads. */
  padded: KEY_TYPE,
  'case-blind-label': { tables: only('ticket'), on: ['insert', 'update'], excludes: ['partitions'] },
  /** The label is unique by an index whose predicate Sluice cannot read, and which every row meets. */
  'label-index': {
    dialects: NOT_MARIADB,
    tables: only('ticket'),
    on: ['insert', 'update'],
    excludes: ['partitions'],
    sql: ({ base }) => [`create unique index ticket_label on ${base} (label) where ${EVERY_ROW}`],
  },
  /** The key is a unique key on a required column. */
  'no-primary-key': {
    tables: (dialect) => (dialect === 'sqlite' ? ['team'] : ['team', 'ticket', 'reply']),
    on: ALL,
    excludes: ['number'],
  },

  'policy-insert': {
    ...POLICY,
    on: ['insert'],
    word: 'skip',
    sql: (table) => policy(table, 'insert', "with check (note not like 'skip%')"),
  },
  'policy-update': {
    ...POLICY,
    on: ['update', 'delete'],
    word: 'keep',
    sql: (table) => policy(table, 'update', "using (note not like 'keep%') with check (true)"),
  },
  'policy-delete': {
    ...POLICY,
    on: ['delete'],
    word: 'keep',
    sql: (table) => policy(table, 'delete', "using (note not like 'keep%')"),
  },
  'policy-select': {
    ...POLICY,
    tables: only('reply'),
    on: ALL,
    word: 'hide',
    sql: (table) => policy(table, 'select', "using (note not like 'hide%')"),
  },

  /** SELECT, INSERT, UPDATE and DELETE, and nothing on the sequences of identities. */
  role: { ...GRANT, on: ALL },
  'no-update': { ...GRANT, on: ['insert', 'delete'] },
  'no-delete': { ...GRANT, on: ['insert', 'update'] },
  'column-grants': { ...GRANT, on: ALL },

  partitions: {
    dialects: NOT_SQLITE,
    tables: (dialect) => (dialect === 'mariadb' ? ['reply'] : ['team', 'ticket', 'reply']),
    on: ALL,
    groups: ['storage', 'key source'],
  },
  view: { dialects: NOT_SQLITE, on: ALL, groups: ['storage'] },
  'trigger-view': { dialects: NOT_MARIADB, on: ALL, groups: ['storage'] },

  /** Both foreign keys are `on delete cascade`. */
  cascade: { tables: only('team'), on: ['delete'] },
  /** The mapping says that `stamp` is `databaseFilled`. */
  declared: { on: ['insert', 'update'] },
  /** The whole schema is made after `connect`, through `db.execute`. */
  late: { tables: only('team'), on: ['insert'] },
  /** Stands in for a feature that a reproduction does without. */
  absent: { dialects: [], on: [] },
};

/** What tells a flush's delete of a tracked child from the database's own cascade. */
export const WATCHES_DELETES = [
  'skip-delete',
  'soft-delete',
  'undo-delete',
  'refuse-delete',
  'audit',
  'rule-audit',
  'rule-soft-delete',
  'policy-delete',
  'no-delete',
];

import { type ObjectDialect, type Run, unsupported } from '../../sql/dialect.js';
import { sql } from '../../sql/fragment.js';
import {
  type DeclaredObject,
  isRoutine,
  type ObjectComparison,
  type StoredObject,
  type Use,
} from '../../sql/objects.js';
import { queryRows } from '../portable/catalogue.js';
import { CreateStatement, declaredBy } from '../portable/object-text.js';
import { rowTrigger, sourcesOf, usesIn } from '../portable/object-uses.js';
import { identifier } from './dump/literals.js';
import { accountOf, headOf, isSameObject, triggerBodyOf } from './objects-comparison.js';
import { LEXICON } from './statements.js';

interface Entry {
  readonly kind: string;
  readonly name: string;
  readonly table: string;
  /** The trigger that runs before this one on the same event, or else the one after it. */
  readonly order: string;
  readonly statement: CreateStatement;
  /** The `sql_mode` that it runs under. A view has none. */
  readonly mode: string | undefined;
  /** Unless that is the current user, who may have another name on another server. */
  readonly definer: string | undefined;
}

const VIEWS = sql`select table_name from information_schema.views where table_schema = database() order by 1`;
const TRIGGERS = sql`
  select trigger_name, event_object_table, action_timing, event_manipulation, action_statement from information_schema.triggers
  where trigger_schema = database() order by 2, 3, 4, action_order`;
const ROUTINES = sql`
  select lower(routine_type), routine_name from information_schema.routines
  where routine_schema = database() and routine_type in ('FUNCTION', 'PROCEDURE') and routine_definition is not null order by 2`;

function idOf(kind: string, name: string): string {
  return `${kind} ${name.toLowerCase()}`;
}

async function readEntries(run: Run): Promise<Entry[]> {
  const [[user]] = await queryRows<string[]>(run, sql`select current_user()`);
  const entries: Entry[] = [];
  const add = async (kind: string, name: string, table = '', order = ''): Promise<void> => {
    const [row] = await queryRows<string[]>(run, sql.unsafe(`show create ${kind} ${identifier(name)}`));
    const statement = new CreateStatement(row[kind === 'view' ? 1 : 2], LEXICON);
    const { definer } = headOf(statement);
    entries.push({
      kind,
      name,
      table,
      order,
      statement,
      mode: kind === 'view' ? undefined : row[1],
      definer: definer !== undefined && accountOf(definer) !== user ? definer : undefined,
    });
  };
  for (const [kind, name] of await queryRows<string[]>(run, ROUTINES)) await add(kind, name);
  // Without the right to see a view's definition, there is no telling what it uses.
  const readable = sql`select table_name from information_schema.views where table_schema = database() and view_definition <> '' order by 1`;
  for (const [name] of await queryRows<string[]>(run, readable)) await add('view', name);
  const triggers = await queryRows<string[]>(run, TRIGGERS);
  for (const [at, [name, table]] of triggers.entries()) {
    const beside = (step: number, word: string): string | false =>
      String(triggers[at + step]?.slice(1, 4)) === String(triggers[at].slice(1, 4)) &&
      `${word} ${identifier(triggers[at + step][0])}`;
    await add('trigger', name, table, beside(-1, 'follows') || beside(1, 'precedes') || '');
  }
  return entries;
}

/** A statement with the stored object's definer, unless it has its own say, and with a trigger's place among others. */
function restated(statement: CreateStatement, definer: string | undefined, order = ''): string {
  const { kind, kindAt, nameAt } = statement;
  const { algorithm, security } = headOf(statement);
  const [orderAt, bodyAt] = triggerBodyOf(statement);
  const clauses = [
    'create or replace',
    algorithm !== 'undefined' && `algorithm = ${algorithm}`,
    definer && `definer = ${definer}`,
    security !== 'definer' && `sql security ${security}`,
    statement.tokens[kindAt - 1].word === 'aggregate' && 'aggregate',
    statement.tokens[kindAt].text,
    kind === 'trigger' && order && orderAt === bodyAt
      ? `${statement.slice(nameAt, orderAt)} ${order} ${statement.slice(bodyAt)}`
      : statement.slice(nameAt),
  ];
  return clauses.filter(Boolean).join(' ');
}

function inModeOf({ mode }: Entry, text: string): string {
  return mode === undefined ? text : `set statement sql_mode = '${mode}' for ${text}`;
}

function restoring(entry: Entry, order = ''): string {
  return inModeOf(entry, restated(entry.statement, entry.definer, order));
}

/** Whether a stored trigger runs before or after another, as its declaration asks. */
function isInOrder(declared: CreateStatement, entry: Entry, entries: readonly Entry[]): boolean {
  const [orderAt, bodyAt] = triggerBodyOf(declared);
  if (declared.kind !== 'trigger' || orderAt === bodyAt) return true;
  const [{ word }, { name }] = declared.tokens.slice(orderAt, bodyAt);
  const otherAt = entries.findIndex((each) => each.kind === 'trigger' && each.name === name);
  return otherAt >= 0 && otherAt < entries.indexOf(entry) === (word === 'follows');
}

function updatesFiring({ kind, table, statement }: Entry): Use[] {
  const isFired = kind === 'trigger' && statement.tokens[statement.tableAt - 2].word === 'update';
  return isFired ? [{ of: { name: table }, part: { kind: 'updates' }, binding: 'text' }] : [];
}

function dropOf(kind: string, name: string): string[] {
  return [`drop ${kind} ${identifier(name)}`];
}

export const MYSQL_OBJECTS: ObjectDialect = {
  declare(text) {
    const declared = declaredBy(text, LEXICON);
    const { kind, name } = declared;
    if (kind === 'materialized view' || name.schema !== undefined)
      throw unsupported(
        'MySQL',
        `${name.schema === undefined ? 'materialized views' : 'schemas'} (${name.name})`,
      );
    return declared;
  },

  viewText: ({ name }, query) => `create view ${identifier(name)} as ${query}`,

  async read(reader, tables) {
    const entries = await readEntries(reader.probe);
    const objects = entries.map((entry): StoredObject => {
      const { kind, name, table, statement } = entry;
      return {
        id: idOf(kind, name),
        kind,
        name,
        label: table ? `${kind} ${name} on ${table}` : `${kind} ${name}`,
        uses: isRoutine(entry) ? [] : [...usesIn(statement, tables, 'text'), ...updatesFiring(entry)],
        needs: kind === 'view' ? [...sourcesOf(statement)].map((source) => idOf('view', source)) : [],
        // Triggers are made again in their order, so the one before it is there by then.
        statements: {
          create: [restoring(entry, entry.order.startsWith('follows') ? entry.order : '')],
          drop: dropOf(kind, name),
        },
      };
    });

    async function compare({ kind, name: { name }, table, text }: DeclaredObject): Promise<ObjectComparison> {
      const at = objects.findIndex(({ id }) => id === idOf(kind, name));
      const drop = dropOf(kind, name);
      if (at < 0) return { stored: undefined, isSame: false, create: [text], drop };
      const [entry, stored, statement] = [entries[at], objects[at], new CreateStatement(text, LEXICON)];
      const columns = await queryRows<[string]>(
        reader.probe,
        sql`select column_name from information_schema.columns where table_schema = database() and table_name = ${name} order by ordinal_position`,
      );
      const definer = headOf(statement).definer ?? entry.definer;
      const eventOf = (each: CreateStatement): string => each.words(each.restAt, each.tableAt);
      const keepsPlace =
        !table || (table.name === entry.table && eventOf(statement) === eventOf(entry.statement));
      // A view that is replaced would break those over it in silence.
      const checks = objects
        .filter(({ needs }) => needs.includes(stored.id))
        .map((view) => `select * from ${identifier(view.name)} limit 0`);
      return {
        stored,
        isSame:
          isInOrder(statement, entry, entries) &&
          (await isSameObject(reader, entry.statement, statement, columns.flat())),
        create: [inModeOf(entry, restated(statement, definer))],
        drop,
        replace: keepsPlace
          ? {
              sql: [inModeOf(entry, restated(statement, definer, entry.order)), ...checks],
              undo: [restoring(entry, entry.order)],
            }
          : undefined,
      };
    }
    return { objects, compare };
  },

  listViews: async (run) =>
    (await queryRows<[string]>(run, VIEWS)).map(([name]) => ({ name: { name }, materialized: false })),
  listTriggers: async (run) => (await queryRows<string[]>(run, TRIGGERS)).map(rowTrigger),
};

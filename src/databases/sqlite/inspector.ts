import type { Inspector, Run } from '../../sql/dialect.js';
import { sql } from '../../sql/fragment.js';
import type { Rounding } from '../../sql/rounding.js';
import {
  byAnyCase,
  type Collation,
  type Reaction,
  type TableBehaviour,
  type WriteKind,
} from '../../sql/table-behaviour.js';
import { BIGINT, type QualifiedName } from '../../sql/types.js';
import { firstEquals, queryRows } from '../portable/catalogue.js';
import { itemsOf, piecesOf, unquoted } from './definition-text.js';

type Definition = [type: 'table' | 'view' | 'trigger', statement: string];

const COLLATIONS: Readonly<Record<string, Collation>> = {
  nocase: { suffix: ' collate nocase', mayFoldLetters: true },
  rtrim: { suffix: ' collate rtrim', mayFoldLetters: false },
};
const WRITES: readonly string[] = ['insert', 'update', 'delete'];

function wordsOf(text: string): string[] {
  return piecesOf(text).map((piece) => piece.toLowerCase());
}

/** A conflict clause other than ABORT skips a row, deletes another, or leaves a statement half done. */
function resolvesConflicts(words: readonly string[]): boolean {
  return words.some((word, at) => word === 'conflict' && words[at - 1] === 'on' && words[at + 1] !== 'abort');
}

function declaredCollations(items: readonly (readonly string[])[]): Map<string, Collation> {
  const found = new Map<string, Collation>();
  for (const words of items) {
    const at = words.lastIndexOf('collate');
    const collation = at > 0 ? COLLATIONS[unquoted(words[at + 1])] : undefined;
    if (collation) found.set(unquoted(words[0]), collation);
  }
  return found;
}

/** A view's columns compare as what they select does. A row of a compound query takes that over from its first part. */
async function probedCollations({ name }: QualifiedName, run: Run): Promise<Map<string, Collation>> {
  const found = new Map<string, Collation>();
  for (const [column] of await queryRows<string[]>(run, sql`select name from pragma_table_info(${name})`)) {
    const query = sql`select t = 'A', t = 'a ' from (
        select ${sql.identifier(column)} as t from ${sql.identifier(name)} where false union all select 'a' limit 1)`;
    const rows = await queryRows(run, query);
    const [isCaseBlind, isPadded] = rows[0].map(Number);
    if (isCaseBlind || isPadded)
      found.set(column.toLowerCase(), COLLATIONS[isCaseBlind ? 'nocase' : 'rtrim']);
  }
  return found;
}

/** Whether a view may do more than show columns of one table. */
async function filtersRows(words: readonly string[], run: Run): Promise<boolean> {
  const source = words.slice(words.indexOf('from') + 1);
  if (!words.includes('from') || source.length > 1 || words.includes('distinct')) return true;
  const isTable = sql`select 1 from sqlite_schema where type = 'table' and name = ${unquoted(source[0])} collate nocase`;
  return (await queryRows(run, isTable)).length === 0;
}

/** A column whose declared type names no text and no blob turns text that looks like a number into one. */
async function roundingsOf({ name }: QualifiedName, run: Run): Promise<TableBehaviour['roundings']> {
  const rows = await queryRows<string[]>(run, sql`select name, type from pragma_table_info(${name})`);
  const roundingOf = (declared: string): Rounding | undefined =>
    /int/i.test(declared) || !/^$|char|clob|text|blob/i.test(declared) ? { kind: 'text' } : undefined;
  return byAnyCase(rows.map(([column, declared]) => [column, roundingOf(declared)]));
}

async function behaviourFrom(
  table: QualifiedName,
  fingerprint: string,
  run: Run,
): Promise<TableBehaviour | undefined> {
  const definitions = JSON.parse(fingerprint) as Definition[];
  const [type, statement] = definitions.find(([each]) => each !== 'trigger') ?? [];
  if (statement === undefined) return undefined;
  const isView = type === 'view';
  const words = wordsOf(statement);
  const items = isView ? [] : itemsOf(statement).map(wordsOf);
  const events = definitions
    .filter(([each]) => each === 'trigger')
    .map(([, text]) => wordsOf(text).find((word) => WRITES.includes(word)));
  // RETURNING shows nothing of what a trigger does.
  const reactionTo = (write: WriteKind): Reaction =>
    isView || events.includes(write) || (write !== 'delete' && items.some(resolvesConflicts))
      ? 'instead'
      : 'none';
  const collations = isView ? await probedCollations(table, run) : declaredCollations(items);
  return {
    fingerprint,
    reactions: { insert: reactionTo('insert'), update: reactionTo('update'), delete: reactionTo('delete') },
    isView,
    countsBlindly: isView,
    filtersRows: isView && (await filtersRows(words, run)),
    isPartitioned: false,
    hasPolicies: false,
    takesUpserts: reactionTo('insert') === 'none' && reactionTo('update') === 'none',
    mayLock: true,
    mayChangeRows: true,
    rowId: isView || words.includes('without') ? undefined : { name: '_rowid_', type: BIGINT },
    roundings: await roundingsOf(table, run),
    collations: { get: (name) => collations.get(name.toLowerCase()) },
  };
}

export function sqliteInspector(): Inspector {
  const known = new Map<string, TableBehaviour | undefined>();
  async function inspectOne(table: QualifiedName, run: Run): Promise<TableBehaviour | undefined> {
    const query = sql`
        select json_group_array(json_array(type, sql)) from (
          select type, tbl_name, sql from sqlite_temp_schema union all select type, tbl_name, sql from sqlite_schema)
        where tbl_name = ${table.name} collate nocase and type <> 'index'`;
    const rows = await queryRows(run, query);
    const fingerprint = rows[0][0] as string;
    const earlier = known.get(table.name);
    if (earlier?.fingerprint === fingerprint) return earlier;
    const behaviour = await behaviourFrom(table, fingerprint, run);
    known.set(table.name, behaviour);
    return behaviour;
  }
  return {
    noticesChange: 'forFree',
    writesAlone: true,
    meetsRows: false,

    async inspect(tables, run) {
      const found: (TableBehaviour | undefined)[] = [];
      for (const table of tables) found.push(await inspectOne(table, run));
      return found;
    },

    async followerOf({ name }, column, run) {
      // A foreign key that names no column refers to the primary key.
      const query = sql`
          select t.name from sqlite_schema as t, pragma_foreign_key_list(t.name) as k
          where t.type = 'table' and k."table" = ${name} collate nocase and k.on_update not in ('NO ACTION', 'RESTRICT')
            and coalesce(k."to", (select c.name from pragma_table_info(${name}) as c where c.pk = k.seq + 1)) = ${column} collate nocase`;
      return (await queryRows<string[]>(run, query)).at(0)?.[0];
    },

    async classify({ suffix }, texts, run) {
      const query = sql`
          select key, first from (
            select key, min(key) over (partition by value${sql.unsafe(suffix)}) as first from json_each(${JSON.stringify(texts)}))
          where first < key`;
      return firstEquals(run, texts, query);
    },
  };
}

import type { ObjectDialect, Run, SchemaReader } from '../../sql/dialect.js';
import { sql } from '../../sql/fragment.js';
import {
  type DeclaredObject,
  isRoutine,
  isView,
  type ObjectComparison,
  type StoredObject,
  type Use,
} from '../../sql/objects.js';
import { displayName } from '../../sql/types.js';
import { groupBy } from '../../util/group-by.js';
import {
  CreateStatement,
  declaredBy,
  essenceOf,
  namesIn,
  type Token,
  tokensOf,
} from '../portable/object-text.js';
import { compareByCopy, NO_SEARCH_PATH, queryEnd } from './objects-copies.js';
import { type DefinitionRow, readDefinitions } from './objects-definitions.js';
import { jsonRows, namesFor, readDependencies } from './objects-graph.js';
import { listTriggers, listViews, readTriggers, type TriggerRow } from './objects-lists.js';
import { readReach } from './objects-reach.js';
import { storedResultsOf } from './objects-results.js';
import { belongingsOf, restoring, unchecked } from './objects-statements.js';
import { LEXICON } from './schema-dialect.js';
import { identifier, qualified } from './spelling.js';

function fold({ name, text }: Token): string {
  return text.startsWith('"') ? name! : text.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
}

/** A routine's arguments without their defaults, as `drop` takes them. */
function argumentsOf(statement: CreateStatement): string {
  const items = statement.items.map(([from, to]) =>
    statement.slice(from, Math.min(to, statement.find(['default', '='], from))),
  );
  return items.join(', ');
}

/** What of a body in a string is looked up when the routine is made: all of it in SQL, and else its declarations. */
function checkedTokens(statement: CreateStatement): Token[] {
  const text = statement.tokens.at(statement.find(['as']) + 1)?.text ?? '';
  const body = text.startsWith('$') ? text.replace(/^(\$[^$]*\$)([^]*)\1$/, '$2') : text.slice(1, -1);
  const tokens = tokensOf(text.startsWith('$') ? body : body.replaceAll("''", "'"), LEXICON);
  if (/ language '?sql\b/.test(statement.words(0))) return tokens;
  return tokens.slice(
    0,
    Math.max(
      tokens.findIndex(({ word }) => word === 'begin'),
      0,
    ),
  );
}

function declare(text: string): DeclaredObject {
  const declared = declaredBy(text, LEXICON, fold);
  const statement = new CreateStatement(declared.text, LEXICON);
  if (declared.table) return { ...declared, identity: `${declared.identity} ${displayName(declared.table)}` };
  if (!isRoutine(declared)) return declared;
  return {
    ...declared,
    identity: `${declared.identity} ${essenceOf(tokensOf(argumentsOf(statement), LEXICON))}`,
    mentions: new Set([...declared.mentions, ...namesIn(checkedTokens(statement))]),
  };
}

/** The columns that a trigger's function names in `new` and `old`, unless it asks which table it is on. */
function fieldUses({ id, tables, body }: TriggerRow): Use[] {
  const tokens = tokensOf(body, LEXICON);
  if (tokens.some(({ word }) => /^tg_(?:table_name|relname|relid|argv|name)$/.test(word))) return [];
  const fields = tokens.filter(
    ({ name }, at) => name && tokens[at - 1]?.word === '.' && ['new', 'old'].includes(tokens[at - 2]?.word),
  );
  return tables.flatMap(namesFor).flatMap((of) =>
    fields.map((field): Use => ({
      of,
      part: { kind: 'column', name: fold(field) },
      binding: 'text',
      via: id,
    })),
  );
}

function labelOf({ kind, schema, name, table }: DefinitionRow, current: string | undefined): string {
  const shown = (own: string): string => (schema === current ? own : `${schema}.${own}`);
  return table === null ? `${kind} ${shown(name)}` : `${kind} ${name} on ${shown(table)}`;
}

function dropOf(declared: DeclaredObject, statement: CreateStatement): string {
  const { kind, name, table } = declared;
  if (kind === 'trigger') return `drop trigger ${identifier(name.name)} on ${qualified(table!)}`;
  if (kind === 'index') return `drop index ${qualified({ ...table, name: name.name })}`;
  return `drop ${kind} ${qualified(name)}${isRoutine(declared) ? `(${argumentsOf(statement)})` : ''}`;
}

/** The stored objects that a declared one may be. An index may have any name. */
async function candidatesFor(
  run: Run,
  { kind, name, table }: DeclaredObject,
  rows: readonly DefinitionRow[],
  current: string | undefined,
): Promise<DefinitionRow[]> {
  if (!table) {
    const isAlike = isView({ kind }) ? isView : isRoutine;
    return rows.filter(
      (row) => isAlike(row) && row.name === name.name && row.schema === (name.schema ?? current),
    );
  }
  const named = rows.filter(
    (row) => row.kind === kind && row.table === table.name && (kind === 'index' || row.name === name.name),
  );
  if (named.length === 0) return [];
  const [found] = await jsonRows<{ schema: string }>(
    run,
    sql`select nspname as schema from pg_class c join pg_namespace n on n.oid = relnamespace where c.oid = to_regclass(${qualified(table)})`,
  );
  return named.filter(({ schema }) => schema === found?.schema);
}

/** Makes a declared object in the place of a stored one, with all that the declaration is silent about. */
function succeeding(
  declared: DeclaredObject,
  statement: CreateStatement,
  row: DefinitionRow,
  isSame: boolean,
): string[] {
  const { kind, text, mentions, selectsAll } = declared;
  // It may have been adopted under its own name.
  if (kind === 'index' && isSame) return [row.definition, ...belongingsOf(row)];
  const columns = row.columns.filter(({ name }) => selectsAll || mentions.has(name.toLowerCase()));
  return [
    kind === 'materialized view' ? `${statement.slice(0, queryEnd(statement))}\nwith no data` : text,
    ...belongingsOf(row, kind, columns),
  ];
}

/** An index would go on holding what the function used to return, and so miss rows. */
function replacing(
  statement: CreateStatement,
  row: DefinitionRow,
  indexes: readonly string[] = [],
): ObjectComparison['replace'] {
  const rebuilds = indexes.map((index) => `reindex index ${index}`);
  const definition = new CreateStatement(row.definition, LEXICON).replacing;
  return {
    sql: [statement.replacing, ...rebuilds],
    undo: [...restoring({ ...row, definition }), ...rebuilds],
    locks: rebuilds.length > 0,
  };
}

const read: ObjectDialect['read'] = async (reader: SchemaReader, _tables, schemas) => {
  const { current, dependencies, triggers, rows } = await reader.dryRun(async (run) => {
    // The planner overrates these queries, and would spend seconds on compiling them.
    const [{ schema }] = await jsonRows<{ schema: string | null }>(
      run,
      sql`select current_schema() as schema, set_config('jit', 'off', true)`,
    );
    const isReached = await readReach(run, schemas);
    const seen = { dependencies: await readDependencies(run, isReached), triggers: await readTriggers(run) };
    await run(NO_SEARCH_PATH);
    return { ...seen, current: schema ?? undefined, rows: await readDefinitions(run, isReached) };
  });
  const callers = groupBy(triggers, ({ functionId }) => functionId);
  const objects = new Map<string, StoredObject>();
  for (const row of rows) {
    const { id, kind, name, target } = row;
    const { uses = [], needs = [] } = dependencies.get(id) ?? {};
    objects.set(id, {
      id,
      kind,
      name,
      label: labelOf(row, current),
      uses: [...uses, ...(callers.get(id) ?? []).flatMap(fieldUses)],
      needs,
      statements: { create: [...restoring(row), ...belongingsOf(row)], drop: [`drop ${kind} ${target}`] },
    });
  }
  for (const [id, found] of dependencies)
    if (!objects.has(id)) objects.set(id, { ...found, id, kind: 'other', name: '', statements: undefined });

  async function compare(declared: DeclaredObject): Promise<ObjectComparison> {
    const statement = new CreateStatement(declared.text, LEXICON);
    const candidates = await candidatesFor(reader.probe, declared, rows, current);
    const { row, isSame, fits } = await compareByCopy(reader, declared, candidates);
    const stored = row && objects.get(row.id);
    const results =
      row && !isSame && isRoutine(row) ? await storedResultsOf(reader.probe, row.id) : undefined;
    return {
      stored,
      isSame,
      create: row ? succeeding(declared, statement, row, isSame) : [declared.text],
      drop: isSame ? stored!.statements!.drop : [dropOf(declared, statement)],
      outdates: results?.columns,
      replace: fits ? replacing(statement, row!, results?.indexes) : undefined,
    };
  }
  return { objects: [...objects.values()], compare };
};

export const POSTGRES_OBJECTS: ObjectDialect = {
  declare,
  viewText: (name, query, materialized) =>
    `create ${materialized ? 'materialized ' : ''}view ${qualified(name)} as ${query}`,
  read,
  unchecked,
  refresh: (view, concurrently) =>
    `refresh materialized view ${concurrently ? 'concurrently ' : ''}${qualified(view)}`,
  listViews,
  listTriggers,
};

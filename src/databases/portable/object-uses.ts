import type { TableDefinition } from '../../sql/definitions.js';
import type { ListedTrigger, Use } from '../../sql/objects.js';
import type { CreateStatement, Token } from './object-text.js';

const BEFORE_TABLE = ['from', 'join', 'straight_join', 'into', 'update'];
const AFTER_TABLES = ['select', 'where', 'set', 'group', 'order', 'having', 'limit', 'values', 'window', ';'];

/** A table, view or subquery that a statement reads or writes. */
interface Source {
  readonly name: string;
  readonly alias: string | undefined;
  readonly scope: Scope;
}

/** A statement or subquery. A name without a table is looked up from the inside out. */
interface Scope {
  readonly outer: Scope | undefined;
}

function lower(token: Token | undefined): string | undefined {
  return token?.name?.toLowerCase();
}

/** Finds the tables that the tokens name, and gives each other token its scope. */
function scan(tokens: readonly Token[]): { sources: Source[]; scopes: (Scope | undefined)[] } {
  const sources: Source[] = [];
  const scopes: (Scope | undefined)[] = [];
  const levels = [{ scope: { outer: undefined } as Scope, listsTables: false }];
  let expectsTable = false;
  for (let at = 0; at < tokens.length; at++) {
    const { word } = tokens[at];
    const level = levels.at(-1)!;
    if (word === 'select' || word === ';') level.scope = { outer: levels.at(-2)?.scope };
    if (word === '(') levels.push({ scope: level.scope, listsTables: expectsTable });
    else if (word === ')' && levels.length > 1) levels.pop();
    else if (AFTER_TABLES.includes(word)) expectsTable = level.listsTables = false;
    else if (BEFORE_TABLE.includes(word) && !['key', 'do', 'for'].includes(tokens[at - 1]?.word))
      expectsTable = level.listsTables = true;
    else if (word === ',') expectsTable = level.listsTables;
    else if (word === 'or' && expectsTable) at++;
    else if (expectsTable && word !== 'ignore') {
      while (tokens[at + 1]?.word === '.') at += 2;
      const alias = lower(tokens[at + (tokens[at + 1]?.word === 'as' ? 2 : 1)]);
      sources.push({ name: lower(tokens[at]) ?? '', alias, scope: level.scope });
      expectsTable = false;
    } else scopes[at] = level.scope;
  }
  return { sources, scopes };
}

/**
 * What a view or trigger uses of the tables, for a database that does not keep track. `binding` says whether it
 * rewrites them on a rename.
 */
export function usesIn(
  statement: CreateStatement,
  tables: readonly TableDefinition[],
  binding: Use['binding'],
): Use[] {
  const uses: Use[] = [];
  const tableNamed = (name: string | undefined): TableDefinition | undefined =>
    tables.find(({ table }) => table.name.toLowerCase() === name);
  const useColumn = (table: TableDefinition | undefined, name: string | undefined): boolean => {
    const column = table?.columns.find((each) => each.name.toLowerCase() === name);
    if (column) uses.push({ of: table!.table, part: { kind: 'column', name: column.name }, binding });
    return column !== undefined;
  };

  const isTrigger = statement.kind === 'trigger';
  const bodyAt = isTrigger ? statement.afterName(statement.tableAt) : statement.find(['as']);
  const own = isTrigger ? tableNamed(lower(statement.tokens[bodyAt - 1])) : undefined;
  if (own) {
    uses.push({ of: own.table, part: { kind: 'table' }, binding: 'rewritten', isOwner: true });
    for (const token of statement.tokens.slice(statement.find(['of']), statement.tableAt - 1))
      useColumn(own, lower(token));
  }

  const tokens = statement.tokens.slice(bodyAt);
  const { sources, scopes } = scan(tokens);
  for (const table of sources.flatMap(({ name }) => tableNamed(name) ?? []))
    uses.push({ of: table.table, part: { kind: 'table' }, binding });
  tokens.forEach((token, at) => {
    const [before, name, after] = [tokens[at - 1]?.word, lower(token), tokens[at + 1]?.word];
    if (name === undefined || before === 'as' || after === '(' || after === '.') return;
    const prefix = before === '.' ? lower(tokens[at - 2]) : undefined;
    if (own && (prefix === 'new' || prefix === 'old')) return void useColumn(own, name);
    for (let scope = scopes[at]; scope; scope = scope.outer) {
      const candidates = sources.filter(
        (each) => each.scope === scope && (!prefix || prefix === each.name || prefix === each.alias),
      );
      if (candidates.filter((each) => useColumn(tableNamed(each.name), name)).length > 0) return;
    }
  });
  return uses;
}

/** In lower case, the tables and views that a view or trigger names. */
export function sourcesOf(statement: CreateStatement): Set<string> {
  const bodyAt =
    statement.kind === 'trigger' ? statement.afterName(statement.tableAt) : statement.find(['as']);
  const own = statement.kind === 'trigger' ? [lower(statement.tokens[bodyAt - 1]) ?? ''] : [];
  return new Set([...own, ...scan(statement.tokens.slice(bodyAt)).sources.map(({ name }) => name)]);
}

/** A trigger that has one event and runs for each row. */
export function rowTrigger([name, table, timing, event, body]: readonly string[]): ListedTrigger {
  return {
    name,
    table: { name: table },
    timing: timing.toLowerCase() as ListedTrigger['timing'],
    events: [event.toLowerCase() as ListedTrigger['events'][number]],
    forEachRow: true,
    isEnabled: true,
    body,
  };
}

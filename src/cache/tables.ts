import { describeValue, invalidOptions } from '../errors.js';
import type { Model } from '../mapping/model.js';
import { splitName } from '../mapping/naming.js';
import type { EntityClass } from '../mapping/options.js';
import { type Statement, tableOf } from '../sql/dialect.js';
import type { Source } from '../sql/tree.js';
import type { QualifiedName } from '../sql/types.js';

// Tables go by their bare names. Taking two of one name for the same costs a miss, and never a stale read.

/** Stands for every table. No table has this name. */
export const ALL_TABLES = '';

/** Stands for what the model's views read. Which tables those are is not known, so every write may change it. */
export const UNDER_VIEWS = '(views)';

/** Stands for what the SQL of `from` reads, which only its author can tell. */
export const UNDER_SQL = '(sql)';

const DELETES: readonly Statement['kind'][] = ['deleteRows', 'deleteWhere', 'raw'];
const WRITES: readonly Statement['kind'][] = [...DELETES, 'insertRows', 'updateRows', 'updateWhere'];

/** Every table that a select reads, its subqueries included. */
export function tablesRead(node: unknown, found = new Set<string>()): Set<string> {
  if (typeof node !== 'object' || node === null) return found;
  const { from, standsFor, kind } = node as Partial<Source> & { kind?: string };
  if (kind === 'parameter' || kind === 'value') return found;
  if (from && !('kind' in from)) found.add(from.name);
  if (standsFor) found.add(standsFor.name).add(UNDER_SQL);
  for (const [key, inner] of Object.entries(node))
    if (!['lists', 'shape', 'type', 'table', 'codec'].includes(key)) tablesRead(inner, found);
  return found;
}

/** Adds the tables that a statement may change, those that the database cascades to included. */
export function addTablesWritten(
  { types, views }: Model,
  statement: Statement | undefined,
  found: Set<string>,
): void {
  if (!statement || !WRITES.includes(statement.kind)) return;
  const tables = statement.kind === 'raw' ? (statement.touches ?? []) : [tableOf(statement)!];
  const names = tables.map(({ name }) => name);
  for (const name of names) found.add(name);
  if (names.length > 0 && views.length > 0) found.add(UNDER_VIEWS);
  const deletes = DELETES.includes(statement.kind);
  const onlyInserts = statement.kind === 'insertRows' && !statement.conflict;
  if (onlyInserts) return;
  for (const { table, cascades } of types) {
    if (!names.includes(table.name)) continue;
    for (const { owner } of cascades.onUpdate) found.add(owner.table.name);
    if (!deletes) continue;
    for (const { owner } of cascades.written) {
      found.add(owner.table.name);
      // A column that is set to NULL may be one that others refer to.
      for (const next of owner.cascades.onUpdate) found.add(next.owner.table.name);
    }
  }
}

/** An entity stands for its table and its join tables. */
export function tablesNamed(model: Model, named: readonly (EntityClass | string)[]): QualifiedName[] {
  if (!Array.isArray(named))
    throw invalidOptions(
      `touches must be an array of entities and names of tables, not ${describeValue(named)}.`,
    );
  return named.flatMap((each: EntityClass | string) => {
    if (typeof each === 'string') return [splitName(each, undefined)];
    const { table, referencedBy } = model.typeOf(each);
    return [table, ...referencedBy.flatMap(({ owner }) => (owner.kind === 'joinTable' ? [owner.table] : []))];
  });
}

import { describeValue, invalidOptions } from '../errors.js';
import type { Model } from '../mapping/model-class.js';
import { splitName } from '../mapping/naming.js';
import type { EntityClass } from '../mapping/options.js';
import type { Source } from '../sql/tree.js';
import type { QualifiedName } from '../sql/types.js';

// Tables go by their bare names. Taking two of one name for the same costs a miss, and never a stale read.

/** Stands for every table. No table has this name. */
export const ALL_TABLES = '';

/** Stands for what the model's views read. Which tables those are is not known, so every write may change it. */
export const UNDER_VIEWS = '(views)';

/** Stands for what the SQL of `from` reads, which only its author can tell. */
export const UNDER_SQL = '(sql)';

/** Stands for what any other `sql` reads. It may also give another value each time. */
export const UNDER_FRAGMENTS = '(fragments)';

/** Every table that a select reads, its subqueries included. */
export function tablesRead(node: unknown, found = new Set<string>()): Set<string> {
  if (typeof node !== 'object' || node === null) return found;
  const { from, standsFor, kind } = node as Partial<Source> & { kind?: string };
  if (kind === 'parameter' || kind === 'value') return found;
  if (kind === 'fragment') found.add(UNDER_FRAGMENTS);
  if (from && !('kind' in from)) found.add(from.name);
  if (standsFor) found.add(standsFor.name).add(UNDER_SQL);
  for (const [key, inner] of Object.entries(node))
    if (!['lists', 'shape', 'type', 'table', 'codec'].includes(key)) tablesRead(inner, found);
  return found;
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

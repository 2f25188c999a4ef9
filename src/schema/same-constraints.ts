import {
  type Constraint,
  type ExclusionDefinition,
  type ForeignKeyDefinition,
  type IndexFeatures,
  isSameSet,
  listedColumns,
  uniqueColumns,
} from '../sql/definitions.js';
import type { Expression } from '../sql/tree.js';
import {
  asIndex,
  isSameExpression,
  isSameLink,
  type Judge,
  mentions,
  nameAfter,
  pairFor,
  refusesAlike,
  type TablePair,
} from './pairs.js';

/** Whether they are about the same columns or expressions. */
export async function hasSameSubject(
  judge: Judge,
  pairs: readonly TablePair[],
  pair: TablePair,
  stored: Constraint,
  wanted: Constraint,
): Promise<boolean> {
  const isSame = (a: Expression | undefined, b: Expression | undefined): Promise<boolean> =>
    isSameExpression(judge, pair.stored, [a, b]);
  if (stored.kind === 'primaryKey') {
    const columns = stored.columns.map((name) => nameAfter(pair, name));
    return wanted.kind === 'primaryKey' && isSameSet(columns, wanted.columns);
  }
  if (wanted.isEntityKey && wanted.kind !== 'primaryKey') {
    const columns = (uniqueColumns(stored) ?? []).map((name) => nameAfter(pair, name));
    return isSameSet(columns, listedColumns(wanted));
  }
  if (stored.kind === 'check') return wanted.kind === 'check' && isSame(stored.condition, wanted.condition);
  if (stored.kind === 'foreignKey') {
    const target = pairFor(pairs, stored.target);
    return wanted.kind === 'foreignKey' && target !== undefined && isSameLink(pair, target, stored, wanted);
  }
  if (stored.kind === 'policy') {
    if (wanted.kind !== 'policy') return false;
    const named = wanted.column ? [wanted.column.name] : wanted.ends!.flatMap(({ columns }) => columns);
    return named.every((name) => mentions(judge, stored.condition, [name]));
  }
  const [a, b] = [stored, wanted].map((each) => (each.kind === 'exclusion' ? each : asIndex(each)));
  if (!a || !b || a.kind !== b.kind || a.terms.length !== b.terms.length) return false;
  if (a.kind === 'index' && b.kind === 'index' && String(a.lengths) !== String(b.lengths)) return false;
  if ((a.using ?? 'btree').toLowerCase() !== (b.using ?? 'btree').toLowerCase()) return false;
  for (const [i, term] of a.terms.entries()) {
    const other = b.terms[i];
    if (term.kind === 'column' && nameAfter(pair, term.name) === undefined) return false;
    if (
      !(term.kind === 'column' && other.kind === 'column'
        ? nameAfter(pair, term.name) === other.name
        : await isSame(term, other))
    )
      return false;
  }
  return isSame(a.where, b.where);
}

function hasFeatures(pair: TablePair, stored: IndexFeatures, wanted: IndexFeatures): boolean {
  const included = (stored.include ?? []).map((name) => nameAfter(pair, name));
  return (
    (wanted.nullsNotDistinct ?? Boolean(stored.nullsNotDistinct)) === Boolean(stored.nullsNotDistinct) &&
    (!wanted.include || isSameSet(included, wanted.include))
  );
}

/** Without their schemas, which the search path may spare. */
function operatorsOf({ operators }: ExclusionDefinition): string {
  return operators
    .map((each) => each.replace(/^operator\(.*\.(.*)\)$/i, '$1').replace(/^!=$/, '<>'))
    .join(' ');
}

function hasSameActions(
  pair: TablePair,
  stored: ForeignKeyDefinition,
  wanted: ForeignKeyDefinition,
): boolean {
  // A flush deletes links itself, so a join table works whatever it does on a delete.
  if (pair.wanted.isJoin) return true;
  return (
    (stored.onDelete === wanted.onDelete || refusesAlike(pair, stored, wanted)) &&
    stored.deferrable === wanted.deferrable &&
    (wanted.onUpdate === undefined || wanted.onUpdate === (stored.onUpdate ?? 'no action'))
  );
}

/** Whether the stored one does all that the wanted one speaks of. */
export function hasSameRules(pair: TablePair, stored: Constraint, wanted: Constraint): boolean {
  if (stored.kind === 'foreignKey')
    return wanted.kind === 'foreignKey' && hasSameActions(pair, stored, wanted);
  const [a, b] = [asIndex(stored), asIndex(wanted)];
  if (stored.kind === 'exclusion' && wanted.kind === 'exclusion')
    return stored.deferrable === wanted.deferrable && operatorsOf(stored) === operatorsOf(wanted);
  if (!a || !b) return stored.kind === wanted.kind;
  if (b.descending && String(b.descending) !== String(a.descending)) return false;
  return (
    a.unique === b.unique &&
    (a.deferrable === b.deferrable || b.isEntityKey === true) &&
    a.metric === b.metric &&
    hasFeatures(pair, a, b)
  );
}

import {
  type ColumnDefinition,
  type Constraint,
  type ForeignKeyDefinition,
  type IndexDefinition,
  isSameSet,
  type KeyDefinition,
  termColumns,
  uniqueColumns,
  withColumnNames,
} from '../sql/definitions.js';
import { deepEqual } from '../util/deep-equal.js';
import { asIndex, keyColumns, nameAfter, pairFor, refusesAlike, type TablePair } from './pairs.js';

/** A name that is as long as this may have been cut, and so no longer shows what it was made of. */
const CUT_LENGTH = 60;

/** Whether a name tells of a table or column that is renamed, or of one of `going`. */
export function isOutdated(
  { stored, wanted, columns }: TablePair,
  name: string,
  going: readonly string[] = [],
): boolean {
  const renamed = [[stored.table, wanted.table], ...columns.map((each) => [each.stored, each.wanted])]
    .filter(([from, to]) => from.name !== to.name)
    .map(([from]) => from.name);
  return [...renamed, ...going].some((old) => name.includes(old) || Buffer.byteLength(name) >= CUT_LENGTH);
}

/** A stored constraint under the names that its columns, and those of its target, have in the end. */
function carriedOver(pairs: readonly TablePair[], pair: TablePair, stored: Constraint): Constraint {
  const living =
    'include' in stored
      ? { ...stored, include: stored.include?.filter((name) => nameAfter(pair, name)) }
      : stored;
  const carried = withColumnNames(living, (name) => nameAfter(pair, name) ?? name);
  const target = stored.kind === 'foreignKey' && pairFor(pairs, stored.target);
  if (carried.kind !== 'foreignKey' || !target) return carried;
  const targetColumns = carried.targetColumns.map((name) => nameAfter(target, name) ?? name);
  return { ...carried, target: target.wanted.table, targetColumns };
}

function foreignKeyAfter(
  old: ForeignKeyDefinition,
  wanted: ForeignKeyDefinition,
  isJoin: boolean,
): ForeignKeyDefinition {
  const linksOf = ({ columns, targetColumns }: ForeignKeyDefinition): string[] =>
    columns.map((name, i) => `${name}\0${targetColumns[i]}`);
  const isSameLink = isSameSet(linksOf(old), linksOf(wanted));
  const { columns, targetColumns } = isSameLink ? old : wanted;
  // No mapping says what a join table does on a delete.
  const { onDelete, deferrable } = isJoin ? old : wanted;
  const clears = wanted.clears ?? (isSameLink && onDelete === old.onDelete ? old.clears : undefined);
  return {
    ...wanted,
    columns,
    targetColumns,
    onDelete,
    deferrable,
    clears,
    onUpdate: wanted.onUpdate ?? old.onUpdate,
  };
}

/** It stays a constraint, or an index, for as long as that can say it. */
function indexAfter(
  old: KeyDefinition | IndexDefinition,
  wanted: KeyDefinition | IndexDefinition,
): Constraint {
  const isUnique = wanted.kind !== 'index' || wanted.unique;
  const features = {
    nullsNotDistinct: isUnique && (wanted.nullsNotDistinct ?? old.nullsNotDistinct),
    include: wanted.include ?? old.include,
  };
  if (wanted.isEntityKey && keyColumns(old).length > 0 && isSameSet(keyColumns(old), keyColumns(wanted)))
    return old;
  if (old.kind === 'primaryKey' && wanted.kind === 'primaryKey')
    return { ...wanted, ...features, deferrable: old.deferrable };
  const columns = uniqueColumns(wanted);
  if (old.kind === 'index' && wanted.kind === 'unique' && !wanted.deferrable)
    return { ...asIndex(wanted)!, ...features };
  if (old.kind === 'unique' && wanted.kind === 'index' && columns)
    return { kind: 'unique', name: wanted.name, columns, deferrable: false, ...features };
  if (old.kind === 'index' && wanted.kind === 'index' && deepEqual(termColumns(old), termColumns(wanted)))
    return { ...wanted, ...features, descending: wanted.descending ?? old.descending };
  return { ...wanted, ...features };
}

function merged(old: Constraint, wanted: Constraint, isJoin: boolean): Constraint {
  if (wanted.kind === 'check' || wanted.kind === 'policy' || old.kind === 'check' || old.kind === 'policy')
    return wanted;
  if (wanted.kind === 'exclusion' || old.kind === 'exclusion')
    return old.kind === 'exclusion' && wanted.kind === 'exclusion'
      ? { ...wanted, include: old.include }
      : wanted;
  if (wanted.kind !== 'foreignKey' && old.kind !== 'foreignKey') return indexAfter(old, wanted);
  return wanted.kind === 'foreignKey' && old.kind === 'foreignKey'
    ? foreignKeyAfter(old, wanted, isJoin)
    : wanted;
}

export function successorName(pair: TablePair, stored: Constraint): string {
  const wanted = pair.replaced.get(stored);
  if (!wanted) return stored.name;
  const going =
    stored.kind === 'foreignKey' && wanted.kind === 'foreignKey'
      ? stored.columns.filter((name) => !wanted.columns.includes(name))
      : [];
  // Of several that say the same, one can have the chosen name.
  const twins = [...pair.replaced].filter(([, each]) => each === wanted).map(([each]) => each);
  const isFirst = stored === (twins.find(({ name }) => name === wanted.name) ?? twins[0]);
  const takesName = isFirst && (wanted.isNamed || isOutdated(pair, stored.name, going));
  return takesName ? wanted.name : stored.name;
}

/** The constraints that take the place of stored ones. Each inherits all that the mapping is silent about. */
export function successorsIn(pairs: readonly TablePair[], pair: TablePair): Constraint[] {
  return [...pair.replaced].map(([stored, wanted]) => {
    const old = carriedOver(pairs, pair, stored);
    if (!wanted) return old;
    const keepsRule =
      stored.kind === 'foreignKey' && wanted.kind === 'foreignKey' && refusesAlike(pair, stored, wanted);
    return {
      ...merged(
        old,
        keepsRule ? { ...wanted, onDelete: stored.onDelete } : wanted,
        pair.wanted.isJoin === true,
      ),
      name: successorName(pair, stored),
      isNamed: wanted.isNamed ?? false,
      extras: stored.extras ?? wanted.extras,
    };
  });
}

/** A computed column that is made anew, with what its mapping is silent about. */
export function computedAfter(old: ColumnDefinition, wanted: ColumnDefinition): ColumnDefinition {
  return {
    ...wanted,
    collation: wanted.collation ?? old.collation,
    comment: wanted.comment ?? old.comment,
    extras: old.extras ?? wanted.extras,
  };
}

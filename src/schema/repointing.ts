import { snakeCase } from '../mapping/naming.js';
import { constraintsOf, type ForeignKeyDefinition, isSameSet } from '../sql/definitions.js';
import { isSameName } from '../sql/types.js';
import { type ColumnPair, isSameLink, nameAfter, pairFor, primaryKeyOf, type TablePair } from './pairs.js';

/** The wanted foreign key that stands for the same relation as a stored one, but refers to another key. */
function successorOf(
  pair: TablePair,
  target: TablePair,
  stored: ForeignKeyDefinition,
  open: readonly ForeignKeyDefinition[],
): ForeignKeyDefinition | undefined {
  const referred = stored.targetColumns.map((name) => nameAfter(target, name));
  const living = stored.columns.flatMap((name) => nameAfter(pair, name) ?? []);
  const losesKey =
    isSameSet(stored.targetColumns, primaryKeyOf(target.stored)) &&
    !isSameSet(referred, primaryKeyOf(target.wanted));
  const candidates = open.filter(
    ({ target: table, targetColumns, columns }) =>
      isSameName(table, target.wanted.table) &&
      !isSameSet(referred, targetColumns) &&
      // While its key stays, a foreign key whose columns live on by themselves is another relation.
      (losesKey || living.every((name) => columns.includes(name))),
  );
  const words = snakeCase(stored.columns[0]);
  const stem = words.slice(0, words.lastIndexOf('_') + 1);
  return (
    candidates.find(({ columns }) => living.some((name) => columns.includes(name))) ??
    candidates.find(({ columns }) => stem !== '' && snakeCase(columns[0]).startsWith(stem))
  );
}

function findRepointing(pairs: readonly TablePair[], pair: TablePair): boolean {
  const [storedKeys, wantedKeys] = [pair.stored, pair.wanted].map((each) =>
    constraintsOf(each, 'foreignKey'),
  );
  const settled = new Set(pair.repointings.flatMap(({ stored, wanted }) => [stored, wanted]));
  for (const stored of storedKeys) {
    const target = pairFor(pairs, stored.target);
    for (const wanted of wantedKeys)
      if (target && isSameLink(pair, target, stored, wanted)) settled.add(stored).add(wanted);
  }
  const open = wantedKeys.filter((key) => !settled.has(key));
  for (const stored of storedKeys.filter((key) => !settled.has(key))) {
    const target = pairFor(pairs, stored.target);
    const wanted = target && successorOf(pair, target, stored, open);
    if (!wanted) continue;
    pair.repointings.push({ stored, wanted, target });
    // A column that goes on holding the same column of the target can stay.
    const stays = ({ stored: old, wanted: next }: ColumnPair): boolean => {
      const [from, to] = [stored.columns.indexOf(old.name), wanted.columns.indexOf(next.name)];
      return from < 0 || to < 0 || nameAfter(target, stored.targetColumns[from]) === wanted.targetColumns[to];
    };
    pair.columns = pair.columns.filter(stays);
    return true;
  }
  return false;
}

/** Notes the foreign keys whose values have to be looked up anew. */
export function findRepointings(pairs: readonly TablePair[]): void {
  // A key made of foreign keys changes with them, and so on down.
  while (pairs.some((pair) => findRepointing(pairs, pair)));
}

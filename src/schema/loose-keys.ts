import { UnsupportedError } from '../errors.js';
import { displayName, isSameName } from '../sql/types.js';
import { nameAfter, primaryKeyOf, type TablePair } from './pairs.js';

/** Only a key of one column can have been kept without a foreign key. */
function getsOtherKey(pair: TablePair): boolean {
  const [stored, wanted] = [primaryKeyOf(pair.stored), primaryKeyOf(pair.wanted)];
  return stored.length === 1 && wanted.length === 1 && nameAfter(pair, stored[0]) !== wanted[0];
}

/** No step looks up new keys for a column without a foreign key, so its old ones would name other rows, or none. */
export function refuseStrandedKeys(pairs: readonly TablePair[]): void {
  const rekeyed = pairs.filter(getsOtherKey).map(({ wanted }) => wanted.table);
  for (const pair of pairs) {
    for (const { wanted } of pair.columns) {
      const target = wanted.holdsKeysOf?.find((each) => rekeyed.some((table) => isSameName(table, each)));
      if (target)
        throw new UnsupportedError(
          `${displayName(target)} gets another primary key, but ${displayName(pair.wanted.table)}.${wanted.name} would go on holding the old keys. Give the relation a column of another name, and map the old column and the old key as plain columns until you have filled the new one from them.`,
        );
    }
  }
}

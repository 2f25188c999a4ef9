import { CriteriaError } from '../errors.js';
import type { Column, TableType, ToOne } from '../mapping/model.js';
import { columnsOf } from '../mapping/model-facts.js';
import { isGuardedBranch } from '../mapping/polymorphism.js';
import type { Stored } from '../sql/types.js';

// Fields may share the two columns of a polymorphic relation. Its target can be checked only if a write tells both.

function halfError({ owner, property }: ToOne, remedy: string): CriteriaError {
  return new CriteriaError(
    `${owner.name}.${property} is polymorphic, and its target cannot be checked unless both its type and its key are values. ${remedy}`,
  );
}

/** For an update without entities. `values` has what it sets to plain values, by column index. */
export function refuseHalfAssigned(
  { toOnes }: TableType,
  assigned: readonly { readonly column: object }[],
  values: readonly (Stored | undefined)[],
): void {
  for (const branch of toOnes.filter(isGuardedBranch)) {
    const pair = columnsOf(branch);
    const cells = pair.map(({ index }) => values[index]);
    const isSet = assigned.some(({ column }) => pair.includes(column as Column));
    if (isSet && cells.includes(undefined) && !cells.includes(null))
      throw halfError(branch, 'Set the relation itself, or change loaded entities.');
  }
}

/** For an upsert, whose incoming pair is checked. The stored row has the incoming values in `matched` already. */
export function refuseHalfOverwritten(
  { toOnes }: TableType,
  overwrites: readonly Column[],
  matched: readonly Column[],
): void {
  for (const branch of toOnes) {
    if (!branch.polymorphism || !(isGuardedBranch(branch) || branch.target.tenant)) continue;
    const kept = columnsOf(branch).filter((column) => !overwrites.includes(column));
    if (kept.length === 1 && !matched.includes(kept[0]))
      throw halfError(branch, 'Have the upsert update both, or neither.');
  }
}

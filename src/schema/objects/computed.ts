import type { ComputedColumn, DeclaredObject } from '../../sql/objects.js';
import { labelOf } from './declared.js';
import { type Effects, isOn } from './effects.js';
import { obstacle, type PlannedStep } from './obstacles.js';

function isDropped({ name, tables }: ComputedColumn, effects: Effects): boolean {
  const parts = [{ kind: 'table' }, { kind: 'column', name }] as const;
  return effects.all.some(
    (effect) =>
      effect.kind === 'drop' &&
      tables.some((of) => parts.some((part) => isOn(effect, { of, part, binding: 'tracked' }))),
  );
}

/** Only an update computes a column again, and that fires triggers and obeys policies. So it is left to the user. */
export function outdatedColumns(
  declared: DeclaredObject,
  columns: readonly ComputedColumn[],
  effects: Effects,
): PlannedStep[] {
  return columns
    .filter((column) => !isDropped(column, effects))
    .map(({ label }) =>
      obstacle(
        `The generated column ${label} would keep the old results of the ${labelOf(declared)}, which has changed. ` +
          'Write this change by hand (migrate generate --empty): replace the function, and then update the column to default in all rows, both ways.',
      ),
    );
}

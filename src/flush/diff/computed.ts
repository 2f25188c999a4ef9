import type { ValidationProblem } from '../../errors.js';
import { isComputedEdited } from '../../tracking/computed.js';
import { peek } from '../../tracking/state.js';
import type { Tracker } from '../../tracking/tracker.js';
import type { Diff } from './diff.js';

/** Finds the computed properties that were given a value, which no write could store. */
export function computedProblems(
  { model, map }: Tracker,
  { writes }: Pick<Diff, 'writes'>,
  stored = model.withComputed.flatMap((type) => [...map.stored(type).values()]),
): ValidationProblem[] {
  const problems: ValidationProblem[] = [];
  const created = writes.flatMap(({ kind, state }) => (kind === 'insert' && state ? [state] : []));
  for (const state of [...created, ...stored]) {
    for (const field of state.removing ? [] : state.type.computed.values()) {
      const { property: path } = field;
      // A class field starts as an own `undefined`, which would hide the getter that says it is not loaded.
      if (peek(state.entity, path) === undefined) Reflect.deleteProperty(state.entity, path);
      else if (isComputedEdited(state, field)) {
        const remedy = state.status === 'new' ? 'leave it unset' : 'refresh() the entity to undo the edit';
        problems.push({
          entity: state.type.name,
          path,
          message: `is computed, and cannot be set; ${remedy}`,
        });
      }
    }
  }
  return problems;
}

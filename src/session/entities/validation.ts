import { ValidationError, type ValidationProblem } from '../../errors.js';
import type { Collected } from '../../flush/collect/collect.js';
import { computedProblems } from '../../flush/diff/computed.js';
import type { Diff } from '../../flush/diff/diff.js';
import { collectOne, diffOne } from '../../flush/diff/one-entity.js';
import type { EntityType } from '../../mapping/model.js';
import { hasEditedColumns, hasRearranged } from '../../tracking/diff.js';
import { isAsSaved, restoreValue, saveValue } from '../../tracking/saved.js';
import { EntityState, NO_ROW, peek, stateOf } from '../../tracking/state.js';
import { giveInitialValues, wrongSession } from '../../tracking/tracker.js';
import type { SessionAccess } from '../context/access.js';
import { Preparation } from '../flusher/preparation.js';
import type { HookRunner } from '../hooks/runner.js';
import { isDueForRemoval, lifecycleOf, typeOfEntity } from './lifecycle.js';

class EntityPreparation extends Preparation {
  readonly #access: SessionAccess;
  readonly #type: EntityType;
  readonly #entity: object;

  constructor(access: SessionAccess, runner: HookRunner, type: EntityType, entity: object) {
    super(access, runner, new Set());
    this.#access = access;
    this.#type = type;
    this.#entity = entity;
  }

  protected override collect(): Collected {
    return collectOne(this.#access.tracker, this.#type, this.#entity);
  }

  protected override diff(collected: Collected): Diff {
    return diffOne(collected, this.#access.runtime.keyAssumptions);
  }

  protected override computedProblems(diffed: Diff): ValidationProblem[] {
    const state = stateOf(this.#entity);
    return computedProblems(this.#access.tracker, diffed, state && state.status !== 'new' ? [state] : []);
  }
}

/** Gives an entity the keys and defaults that `add` would, for its hooks and rules to see, and returns what takes them back. */
function lendInitialValues(type: EntityType, entity: object): () => void {
  const state = new EntityState(entity, type, 'new', undefined, NO_ROW);
  const unset = state.variant.fields.filter(({ property }) => peek(entity, property) === undefined);
  const before = unset.map((field) => saveValue(state, field));
  giveInitialValues(state);
  const lent = unset.map((field) => saveValue(state, field));
  return () => {
    // It may have been added meanwhile.
    if (stateOf(entity)?.map) return;
    unset.forEach((field, i) => {
      if (lent[i]?.value !== undefined && isAsSaved(state, field, lent[i]))
        restoreValue(entity, field, before[i]);
    });
  };
}

/** What a flush would find wrong with one entity. It leaves the entity and the session as they were. */
export async function problemsOf(
  access: SessionAccess,
  runner: HookRunner,
  entity: object,
): Promise<ValidationProblem[]> {
  const { tracker } = access;
  const type = typeOfEntity(tracker.model, entity, 'validate()');
  const state = stateOf(entity);
  if (lifecycleOf(tracker, entity) === 'detached') throw wrongSession(state!);
  if (state?.status === 'deleted' || (state?.map && isDueForRemoval(tracker, state))) return [];
  const isUnchanged = state && state.status !== 'new' && !hasEditedColumns(state) && !hasRearranged(state);
  if (isUnchanged) return computedProblems(tracker, { writes: [] }, [state]);

  const takeBack = state?.map ? undefined : lendInitialValues(type, entity);
  const preparation = new EntityPreparation(access, runner, type, entity);
  try {
    return [...(await preparation.run()).diffed.problems];
  } catch (error) {
    if (error instanceof ValidationError) return [...error.problems];
    throw error;
  } finally {
    preparation.hooks?.undo();
    takeBack?.();
  }
}

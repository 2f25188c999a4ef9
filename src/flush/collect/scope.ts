import { SessionError } from '../../errors.js';
import type { Relation } from '../../mapping/model.js';
import { hasEditedColumns, hasRearranged } from '../../tracking/diff.js';
import { label } from '../../tracking/keys.js';
import type { Queued } from '../../tracking/queue.js';
import { EntityState } from '../../tracking/state.js';
import type { Tracker } from '../../tracking/tracker.js';
import { EntityGraph, type Target } from '../change-set/entity-graph.js';

/** The part of a session's changes that a flush is to write. The rest stays pending. */
export type FlushScope = Set<EntityState | Queued>;

export function notFlushedError(what: string): SessionError {
  return new SessionError(
    'NOT_FLUSHED',
    `findOrCreate() writes nothing else of the session, but its row needs ${what}. Flush first.`,
  );
}

/** Refuses a flush that would need a change outside its scope, or take one along. */
export class ScopedGraph extends EntityGraph {
  readonly #scope: FlushScope;

  constructor(tracker: Tracker, scope: FlushScope) {
    super(tracker);
    this.#scope = scope;
  }

  override resolve(relation: Relation, value: unknown): Target {
    const target = super.resolve(relation, value);
    const isPending =
      target instanceof EntityState ? target.status === 'new' && target.map : this.tracker.queue.has(target);
    if (!isPending || this.#scope.has(target)) return target;
    throw notFlushedError(`the new ${target.type.name} in ${relation.owner.name}.${relation.property}`);
  }

  /** To be called when all is collected. A stored entity may have been drawn in, as a child that moves is. */
  checkTouched(): void {
    for (const state of this.touched) {
      if (!state.map || this.#scope.has(state)) continue;
      if (state.status === 'new' || state.removing || hasEditedColumns(state) || hasRearranged(state))
        throw notFlushedError(`a change to ${label(state)}, which has others`);
    }
  }
}

import { isEdited } from '../tracking/diff.js';
import type { IdentityMap } from '../tracking/identity-map.js';
import { type EntityState, peek, stateOf } from '../tracking/state.js';
import { deepEqual } from '../util/deep-equal.js';

/** Related entities are the same if their rows are. */
const comparable = (value: unknown): unknown => stateOf(value)?.key ?? value;

/** An entity that another session has read, as the signed-in user often is. No flush of this session stores its edits. */
export class OutsideEntity {
  readonly #state: EntityState;
  /** What its reader did to it, such as blanking a password, is no edit of the handler's. */
  readonly #earlier: ReadonlyMap<string, unknown>;

  constructor(state: EntityState) {
    this.#state = state;
    this.#earlier = new Map(this.#edits());
  }

  /** Names the edits since then that the instance in `map` does not share, as it would after `merge`. */
  lostEdits(map: IdentityMap): string[] {
    const { type, key } = this.#state;
    const own = map.find(type, key)?.entity;
    return this.#edits()
      .filter(([property, value]) => !deepEqual(value, this.#earlier.get(property)))
      .filter(([property, value]) => !own || !deepEqual(value, comparable(peek(own, property))))
      .map(([property]) => `${type.name}.${property}`);
  }

  #edits(): [property: string, value: unknown][] {
    const state = this.#state;
    return state.variant.stored
      .filter((member) => isEdited(state, member))
      .map(({ property }) => [property, comparable(peek(state.entity, property))]);
  }
}

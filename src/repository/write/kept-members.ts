import { encodeFromText } from '../../criteria/keys.js';
import { CriteriaError } from '../../errors.js';
import type { Children, Field, ToOne } from '../../mapping/model.js';
import { isInstance } from '../../mapping/twins/recognition.js';
import { membersIn } from '../../tracking/diff.js';
import { keyOf, rowWith } from '../../tracking/keys.js';
import { peek, type Properties, stateOf } from '../../tracking/state.js';
import { assignedKeyOf, type Tracker } from '../../tracking/tracker.js';
import { hasGeneratedKey, keyFrom, type Level, storedParent } from './references.js';

/**
 * Finds the new children that a collection holds already, which the session does not know by key until the flush.
 * They are told apart by the rest of their key, since their owner may have none yet.
 */
export class KeptMembers {
  readonly #tracker: Tracker;
  readonly #indexes = new Map<unknown, Map<string | undefined, Properties>>();
  /** Numbers for the parents that have no key yet. */
  readonly #keyless = new Map<object, number>();

  constructor(tracker: Tracker) {
    this.#tracker = tracker;
  }

  find(relation: Children, data: Properties, owner: Level): Properties | undefined {
    const shown = peek(owner.entity, relation.property);
    if (shown === undefined || hasGeneratedKey(relation.target)) return undefined;
    let index = this.#indexes.get(shown);
    if (!index) {
      this.#indexes.set(shown, (index = new Map()));
      for (const member of membersIn(relation, shown) ?? []) {
        const state = stateOf(member);
        const isNew = !state || (state.status === 'new' && !state.removing);
        if (isNew && isInstance(relation.target, member))
          index.set(this.#nameOf(relation, member, owner), member);
      }
      index.delete(undefined);
    }
    return index.size > 0 ? index.get(this.#nameOf(relation, data, owner)) : undefined;
  }

  /** Gives nothing unless the key is a whole and a good one. */
  #nameOf({ target, via }: Children, holder: object, owner: Level): string | undefined {
    try {
      const parts = target.keyMembers
        .filter((member) => member !== via)
        .map((member) => this.#partOf(member, peek(holder, member.property), owner));
      return parts.includes(undefined) ? undefined : JSON.stringify(parts);
    } catch (error) {
      if (error instanceof CriteriaError) return undefined;
      throw error;
    }
  }

  #partOf(member: Field | ToOne, value: unknown, owner: Level): string | number | undefined {
    if (value === undefined || value === null) return undefined;
    if (member.kind === 'field') {
      const { column, property } = member;
      return String(keyOf([column], rowWith([column], [encodeFromText(property, column.codec, value)])));
    }
    const { target: type } = member;
    if (!isInstance(type, value)) {
      const parent = storedParent(this.#tracker, member, value, owner);
      return parent === undefined ? undefined : String(keyFrom(type, parent));
    }
    const key = stateOf(value)?.key ?? assignedKeyOf({ type, entity: value });
    if (key !== undefined) return String(key);
    if (!this.#keyless.has(value)) this.#keyless.set(value, this.#keyless.size);
    return this.#keyless.get(value);
  }
}

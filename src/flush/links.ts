import type { Linked } from '../mapping/model.js';
import type { EntityState } from '../tracking/state.js';

/** A pair in a many-to-many relation that is to be linked or unlinked. */
export interface Link {
  /** The side that declares the relation. */
  readonly relation: Linked;
  /** That side's owner and target. */
  readonly ends: readonly [EntityState, EntityState];
  readonly linked: boolean;
}

type Targets = Map<EntityState, boolean>;

/** Each link once, from whichever side it was changed. */
export class LinkSet {
  readonly all: Link[] = [];
  #byOwner: Map<Linked, Map<EntityState, Targets>> | undefined;

  /** False if the opposite was asked for before, which then stands. */
  set(side: Linked, owner: EntityState, other: EntityState, linked: boolean): boolean {
    const relation = side.inverseOf ?? side;
    const ends: Link['ends'] = side.inverseOf ? [other, owner] : [owner, other];
    this.#byOwner ??= new Map();
    const owners = this.#byOwner.get(relation) ?? new Map<EntityState, Targets>();
    const targets = owners.get(ends[0]) ?? new Map<EntityState, boolean>();
    const earlier = targets.get(ends[1]);
    if (earlier !== undefined) return earlier === linked;
    this.#byOwner.set(relation, owners.set(ends[0], targets.set(ends[1], linked)));
    this.all.push({ relation, ends, linked });
    return true;
  }

  /** The targets whose link with `owner` changes, each with whether it is made. */
  from(relation: Linked, owner: EntityState): ReadonlyMap<EntityState, boolean> | undefined {
    return this.#byOwner?.get(relation)?.get(owner);
  }
}

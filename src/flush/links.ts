import type { EntityType, ManyToMany } from '../mapping/model.js';
import type { EntityState } from '../tracking/state.js';

/** A row of a join table that is to come or to go. */
export interface Link {
  readonly join: EntityType;
  /** In the order of the join table's relations. */
  readonly ends: readonly [EntityState, EntityState];
  readonly linked: boolean;
}

/** Each link once, from whichever side it was changed. */
export class LinkSet {
  readonly all: Link[] = [];
  #byEnds: Map<EntityType, Map<EntityState, Map<EntityState, boolean>>> | undefined;

  /** False if the opposite was asked for before. */
  set({ near }: ManyToMany, owner: EntityState, other: EntityState, linked: boolean): boolean {
    const join = near.owner;
    const ends: Link['ends'] = join.toOnes[0] === near ? [owner, other] : [other, owner];
    this.#byEnds ??= new Map();
    const byFirst = this.#byEnds.get(join) ?? new Map<EntityState, Map<EntityState, boolean>>();
    const bySecond = byFirst.get(ends[0]) ?? new Map<EntityState, boolean>();
    const earlier = bySecond.get(ends[1]);
    if (earlier !== undefined) return earlier === linked;
    this.#byEnds.set(join, byFirst.set(ends[0], bySecond.set(ends[1], linked)));
    this.all.push({ join, ends, linked });
    return true;
  }
}

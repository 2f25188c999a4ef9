import type { Collection } from '../mapping/model.js';
import type { Queued, QueuedLink } from './queue.js';
import { type EntityState, peek } from './state.js';
import { settledMember } from './upsert.js';

// What `assign` adds to a collection that is not loaded waits in the queue. If the collection is loaded before the
// flush, it shows those members, and from then on it has the last word on them.

export type Additions = ReadonlyMap<object, readonly object[]>;

/** The members that wait to join `relation`, by their owner's state. */
export function additionsTo(queue: Iterable<Queued>, relation: Collection): Additions | undefined {
  let byOwner: Map<object, Set<object>> | undefined;
  for (const queued of queue) {
    if (queued.kind !== 'link' || queued.relation !== relation) continue;
    const member = settledMember(queued.member);
    if (!queued.linked) byOwner?.get(queued.owner)?.delete(member);
    if (!queued.isAddition) continue;
    byOwner ??= new Map();
    byOwner.set(queued.owner, (byOwner.get(queued.owner) ?? new Set<object>()).add(member));
  }
  return byOwner && new Map([...byOwner].map(([owner, members]) => [owner, [...members]]));
}

/** The links, without the additions that were taken out of their collection since it was loaded. */
export function standingLinks(links: readonly QueuedLink[]): QueuedLink[] {
  const sets = new Map<unknown[], Set<unknown>>();
  return links.filter(({ isAddition, owner, relation, member }) => {
    const shown = isAddition && peek((owner as EntityState).entity, relation.property);
    if (!Array.isArray(shown)) return true;
    if (!sets.has(shown)) sets.set(shown, new Set(shown.map(settledMember)));
    return sets.get(shown)!.has(settledMember(member));
  });
}

/** For an entity whose changes are discarded, be it the owner or a child that was to move. */
export function dropAdditions(queue: Set<Queued>, state: EntityState): void {
  for (const queued of queue) {
    if (queued.kind !== 'link' || !queued.isAddition) continue;
    const isChild = queued.relation.kind === 'children' && queued.member === state.entity;
    if (queued.owner === state || isChild) queue.delete(queued);
  }
}

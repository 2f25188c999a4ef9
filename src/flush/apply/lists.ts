import { isOrdered } from '../../mapping/links.js';
import type { Collection } from '../../mapping/model.js';
import { followsWrites, setSnapshot, showMembers } from '../../tracking/collections.js';
import { difference, hasMembers, membersIn } from '../../tracking/diff.js';
import { withMoves } from '../../tracking/moves.js';
import { EntityState, peek, stateOf } from '../../tracking/state.js';
import type { QueuedUpsert } from '../../tracking/upsert.js';
import type { ListPlan } from '../links/lists.js';

/** Puts a loaded collection, which has its members by now, into the order that the flush has stored. */
export function showOrder(
  { relation, owner, order, wasInOrder }: ListPlan,
  upserts: readonly QueuedUpsert[],
): void {
  const state = owner instanceof EntityState ? stateOf(owner.entity) : owner.result?.state;
  const snapshot = state?.collections?.[relation.slot];
  if (!state || !snapshot || (snapshot.partial && !wasInOrder)) return;
  const ranks = new Map<unknown, number>(order.map((id, rank) => [id, rank]));
  if (order.some((id) => typeof id === 'object'))
    for (const upsert of upserts)
      if (ranks.has(upsert)) ranks.set(upsert.result!.state.entity, ranks.get(upsert)!);
  const rankOf = (member: object): number | undefined => ranks.get(member) ?? ranks.get(stateOf(member)?.key);
  const before = [...new Set(snapshot.members)];
  // One that someone else has unlinked has no rank, and stays where it is.
  const ranked = before
    .filter((member) => rankOf(member) !== undefined)
    .sort((a, b) => rankOf(b)! - rankOf(a)!);
  const members = before.map((member) => (rankOf(member) === undefined ? member : ranked.pop()!));
  const shown = membersIn(relation, peek(state.entity, relation.property));
  if (!shown || !followsWrites(state, relation)) return;
  const now = [...new Set(shown)];
  showMembers(
    state.entity,
    relation,
    difference(withMoves<unknown>(members, before, now), difference(before, now)),
  );
  setSnapshot(state, relation, { members, partial: snapshot.partial });
}

/** A list is stored with each member once, so its array does not go on showing one twice. */
export function dropRepeats(state: EntityState | undefined, relation: Collection): void {
  if (!isOrdered(relation) && relation.kind !== 'keyArray') return;
  const snapshot = state?.collections?.[relation.slot];
  if (!state || !snapshot) return;
  const members = [...new Set(snapshot.members)];
  if (members.length === snapshot.members.length) return;
  // An edit made while the flush was under way stays pending.
  if (!hasMembers(peek(state.entity, relation.property), snapshot.members) || !followsWrites(state, relation))
    return;
  showMembers(state.entity, relation, members);
  setSnapshot(state, relation, { members, partial: snapshot.partial });
}

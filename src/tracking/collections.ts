import { canSetPath } from '../mapping/embedded.js';
import { isOrdered } from '../mapping/links.js';
import type { Collection, Linked } from '../mapping/model.js';
import { isSoftDeleted } from '../mapping/model-facts.js';
import { groupBy } from '../util/group-by.js';
import { difference, hasMembers, isReordered, membersIn, snapshotOf } from './diff.js';
import type { IdentityMap } from './identity-map.js';
import { targetKeyOf } from './keys.js';
import { LinkChanges } from './link-changes.js';
import { withMoves } from './moves.js';
import { type CollectionSnapshot, define, type EntityState, NO_ROW, peek, type Row } from './state.js';
import { settledMember } from './upsert.js';

export function setSnapshot(state: EntityState, relation: Collection, snapshot: CollectionSnapshot): void {
  const collections = state.collections ? state.collections.slice() : [];
  collections[relation.slot] = snapshot;
  state.collections = collections;
}

export function isFullyLoaded(state: EntityState, relation: Collection): boolean {
  return state.status === 'new' || state.collections?.[relation.slot]?.partial === false;
}

function isOpenArray(value: unknown): value is unknown[] {
  return Array.isArray(value) && Object.isExtensible(value);
}

/** Whether a loaded collection can show a write. One that is frozen keeps its members, and is marked as not having all. */
export function followsWrites(owner: EntityState, relation: Collection): boolean {
  const { entity } = owner;
  if (isOpenArray(peek(entity, relation.property)) || canSetPath(entity, relation.property)) return true;
  setSnapshot(owner, relation, { members: snapshotOf(owner, relation), partial: true });
  return false;
}

/** Changes the array in place, since users may hold on to it. */
export function showMembers(entity: object, relation: Collection, members: readonly unknown[]): void {
  if (relation.single) return define(entity, relation.property, members[0] ?? null);
  const array = peek(entity, relation.property);
  if (!isOpenArray(array)) return define(entity, relation.property, members.slice());
  for (let i = 0; i < members.length; i++) array[i] = members[i];
  array.length = members.length;
}

function currentMembers(state: EntityState, relation: Collection): readonly unknown[] {
  const value = peek(state.entity, relation.property);
  return (value === undefined ? undefined : membersIn(relation, value)) ?? snapshotOf(state, relation);
}

/** Puts the entities of flushed upserts in the place of their handles, each once. */
export function settleHandles(state: EntityState | undefined, relation: Collection): void {
  const snapshot = state?.collections?.[relation.slot];
  if (!state || !snapshot) return;
  const settle = <V>(members: readonly V[]): (V | object)[] | undefined =>
    members.some((member) => settledMember(member) !== member)
      ? [...new Set(members.map(settledMember))]
      : undefined;
  const shown = settle(currentMembers(state, relation));
  const members = settle(snapshot.members) ?? (shown && [...new Set(snapshot.members)]);
  if (members) setSnapshot(state, relation, { members, partial: snapshot.partial });
  if (shown && followsWrites(state, relation)) showMembers(state.entity, relation, shown);
}

/**
 * Merges the members that a query found. What the user added or took out since the last load stays pending, as do the
 * `additions` that were made while it was not loaded.
 */
export function loadCollection(
  state: EntityState,
  relation: Collection,
  found: readonly object[],
  { partial, discardsEdits }: { partial: boolean; discardsEdits?: boolean },
  additions?: readonly object[],
): void {
  let members: readonly unknown[] = found;
  let snapshot = found;
  if (state.collections?.[relation.slot] && !discardsEdits) {
    const before = snapshotOf(state, relation);
    const current = currentMembers(state, relation);
    const takenOut = difference(before, current);
    const added = difference(current, before);
    members =
      relation.single && added.length > 0
        ? added
        : [...difference(found, takenOut), ...difference(added, found)];
    if (relation.kind === 'keyArray' && isReordered(state, relation))
      members = [...difference(current, difference(current, members)), ...difference(members, current)];
    if (isOrdered(relation))
      members = difference(withMoves<unknown>(found, [...new Set(before)], [...new Set(current)]), takenOut);
    snapshot = [...found, ...difference(takenOut, found)];
  } else if (additions && !discardsEdits) {
    members = [...found, ...difference(additions, found)];
  }
  const shown = peek(state.entity, relation.property);
  if ((shown === undefined || isOpenArray(shown)) && !canSetPath(state.entity, relation.property)) {
    // A frozen entity keeps its array, or stays without one.
    if (shown) showMembers(state.entity, relation, members);
  } else if (relation.single) {
    define(state.entity, relation.property, members[0] ?? null);
  } else if (!hasMembers(shown, members)) {
    // The array from an earlier query may still be read. An edit to it would be lost, so it is made to fail.
    Object.freeze(shown);
    define(state.entity, relation.property, members.slice());
  }
  setSnapshot(state, relation, { members: snapshot, partial });
}

interface Adjustment {
  readonly joined: Set<object>;
  readonly left: Set<object>;
}

/** Carries what the database now holds over to the loaded collections that show it, each rewritten once. */
export class CollectionSync {
  readonly #map: IdentityMap;
  #adjustments: Map<Collection, Map<EntityState, Adjustment>> | undefined;
  #gone: EntityState[] | undefined;
  #links: LinkChanges | undefined;

  constructor(map: IdentityMap) {
    this.#map = map;
  }

  /** The row of `state` was `before`, and may now have other parents. */
  moved(state: EntityState, before: Row): void {
    const { type, row } = state;
    if (type.linkOf.length > 0) (this.#links ??= new LinkChanges()).note(state, before, row);
    const wasDeleted = isSoftDeleted(type, before);
    if (isSoftDeleted(type, row)) {
      if (!wasDeleted) this.deleted(state);
      return;
    }
    for (const relation of state.type.toOnes) {
      const { inverse, target } = relation;
      if (!inverse) continue;
      const from = wasDeleted ? undefined : targetKeyOf(relation, before);
      const to = targetKeyOf(relation, state.row);
      if (from === to) continue;
      this.#adjust(this.#map.find(target, from), inverse, state.entity, 'left');
      this.#adjust(this.#map.find(target, to), inverse, state.entity, 'joined');
    }
  }

  /** A link of the relation that `declaring` declares came or went. `ends` are its owner and its target. */
  linked(declaring: Linked, ends: readonly EntityState[], isLinked: boolean): void {
    const move = isLinked ? 'joined' : 'left';
    this.#adjust(ends[0], declaring, ends[1].entity, move);
    for (const relation of declaring.target.collections) {
      if (relation.kind !== 'children' && relation.inverseOf === declaring)
        this.#adjust(ends[1], relation, ends[0].entity, move);
    }
  }

  deleted(state: EntityState): void {
    (this.#gone ??= []).push(state);
    if (state.type.linkOf.length > 0) (this.#links ??= new LinkChanges()).note(state, state.row, NO_ROW);
  }

  finish(): void {
    this.#links?.report(this.#map, (relation, ends, isLinked) => this.linked(relation, ends, isLinked));
    if (this.#gone) this.#dropDeleted();
    if (!this.#adjustments) return;
    for (const [relation, owners] of this.#adjustments) {
      for (const [owner, { joined, left }] of owners) {
        const { members: before, partial } = owner.collections![relation.slot]!;
        if (!followsWrites(owner, relation)) continue;
        // Nothing says that a newcomer meets the criteria that a partial collection was loaded with.
        const newcomers = partial ? [] : difference([...joined], before);
        const stays = (member: unknown): boolean => !left.has(member as object);
        const current = currentMembers(owner, relation).filter(stays);
        showMembers(owner.entity, relation, [...current, ...difference(newcomers, current)]);
        setSnapshot(owner, relation, { members: [...before.filter(stays), ...newcomers], partial });
      }
    }
  }

  #dropDeleted(): void {
    const byType = groupBy(this.#gone!, (state) => state.type);
    for (const [type, { stored }] of this.#map.buckets()) {
      for (const relation of type.collections) {
        const states = byType.get(relation.target);
        if (!states || stored.size === 0) continue;
        const gone = new Set<object>(states.map((state) => state.entity));
        for (const owner of stored.values()) {
          for (const member of snapshotOf(owner, relation))
            if (gone.has(member)) this.#adjust(owner, relation, member, 'left');
        }
      }
    }
  }

  #adjust(
    owner: EntityState | undefined,
    relation: Collection,
    member: object,
    move: keyof Adjustment,
  ): void {
    if (!owner?.collections?.[relation.slot]) return;
    this.#adjustments ??= new Map();
    let owners = this.#adjustments.get(relation);
    if (!owners) this.#adjustments.set(relation, (owners = new Map()));
    let adjustment = owners.get(owner);
    if (!adjustment) owners.set(owner, (adjustment = { joined: new Set(), left: new Set() }));
    adjustment[move === 'joined' ? 'left' : 'joined'].delete(member);
    adjustment[move].add(member);
  }
}

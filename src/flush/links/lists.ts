import { StaleEntityError } from '../../errors.js';
import { isThrough, type Ordered, type Through } from '../../mapping/links.js';
import type { Field } from '../../mapping/model.js';
import { isSoftDeleted } from '../../mapping/model-facts.js';
import { isEdited, snapshotOf } from '../../tracking/diff.js';
import { reference } from '../../tracking/hydration.js';
import { identify, keyOf } from '../../tracking/keys.js';
import { agreeInOrder, movedIn, withMoves } from '../../tracking/moves.js';
import { define, EntityState, peek, stateOf } from '../../tracking/state.js';
import { relationConflict, type Target } from '../change-set/entity-graph.js';
import type { Link } from '../change-set/links.js';
import { isStoredEnd, type LinkEnds } from './ends.js';
import type { EndId, StoredList, StoredPlace } from './known-links.js';
import type { LinkEntities } from './link-entities.js';
import { numbered } from './positions.js';

/** What a flush has been asked to do to one ordered list. */
export interface ListEdits {
  readonly relation: Ordered;
  readonly owner: Target;
  /** In the order in which they were asked for. */
  readonly links: Link[];
  /** The members of the owner's collection, if that was changed. */
  members?: readonly object[];
}

/** One ordered list as a flush leaves it. */
export interface ListPlan {
  readonly relation: Ordered;
  readonly owner: Target;
  readonly order: readonly EndId[];
  /** Whether the loaded collection was in the stored order, and so is to show the new one. */
  readonly wasInOrder: boolean;
  /** The rows that new positions were chosen among. It is unset if none were, or if the owner is new. */
  readonly reliesOn: StoredList | undefined;
  /** New positions for rows that no entity writes: those of a join table, and hidden link entities. */
  readonly moves: readonly { readonly place: StoredPlace; readonly position: number }[];
}

interface Slot {
  readonly id: EndId;
  /** Unset if the flush is to choose it. */
  position: number | undefined;
  /** Whether the user has set the position on the link entity. */
  isGiven?: boolean;
  place?: StoredPlace;
  entity?: Target | undefined;
}

/** The database puts rows of one position in the order of their members' keys. */
function byPosition(a: Slot, b: Slot): number {
  if (a.position !== b.position || !(a.isGiven || b.isGiven)) return a.position! - b.position!;
  if (typeof a.id === 'object' || typeof b.id === 'object')
    return Number(typeof a.id === 'object') - Number(typeof b.id === 'object');
  return a.id < b.id ? -1 : 1;
}

/** Merges the edits of a list into its stored rows, which may be more, or newer, than its collection shows. */
export class ListPlanner {
  readonly #ends: LinkEnds;
  readonly #entities: LinkEntities;
  readonly #edits: ListEdits;
  readonly #relation: Ordered;
  readonly #ownerId: EndId;
  readonly #slots = new Map<EndId, Slot>();

  constructor(ends: LinkEnds, entities: LinkEntities, edits: ListEdits) {
    this.#ends = ends;
    this.#entities = entities;
    this.#edits = edits;
    this.#relation = edits.relation;
    this.#ownerId = ends.idOf(edits.owner);
  }

  plan(list: StoredList): ListPlan {
    const stored = list.places;
    const relation = this.#relation;
    const { owner } = this.#edits;
    const storedIds = this.#fillSlots(stored);
    const before = this.#idsOf(owner instanceof EntityState ? snapshotOf(owner, relation) : []);
    const wasInOrder = agreeInOrder(before, storedIds);
    const slots = this.#arrange(before, wasInOrder);
    const positions = numbered(
      relation,
      slots.map(({ position }) => position),
      stored.map(({ position }) => position),
    );
    const changed = slots.flatMap((slot, i) => (slot.position === positions[i] ? [] : [{ slot, at: i }]));
    const moves = changed.flatMap(({ slot, at }) =>
      this.#giveToEntity(slot, positions[at]) || !slot.place
        ? []
        : [{ place: slot.place, position: positions[at] }],
    );
    const order = slots.map(({ id }) => id);
    const positionsById = new Map(order.map((id, i) => [id, positions[i]]));
    for (const link of this.#edits.links) link.position = positionsById.get(this.#ends.idOf(link.ends[1]));
    const reliesOn = changed.length > 0 && isStoredEnd(owner) ? list : undefined;
    return { relation, owner, order, wasInOrder, reliesOn, moves };
  }

  #idsOf(members: readonly object[]): EndId[] {
    const ends = this.#ends;
    const idOf = (member: object): EndId =>
      stateOf(member)?.key ?? ends.idOf(ends.graph.resolve(this.#relation, member));
    return [...new Set(members.map(idOf))];
  }

  /** Makes a slot for each row that the list has after the flush, and gives the members that it has now. */
  #fillSlots(stored: readonly StoredPlace[]): EndId[] {
    const relation = this.#relation;
    const slots = this.#slots;
    const ids = stored.map((place) => {
      // A soft-deleted link keeps its place too, for when it is restored.
      const member = place.isDeleted ? undefined : keyOf(relation.target.key, place.member);
      const id = member ?? place;
      slots.set(slots.has(id) ? place : id, {
        id: slots.has(id) ? place : id,
        position: place.position,
        place,
      });
      return id;
    });
    if (isThrough(relation)) {
      this.#followEntities(relation);
      return ids;
    }
    for (const { ends, linked, isOverruled } of this.#edits.links) {
      const id = this.#ends.idOf(ends[1]);
      if (isOverruled) continue;
      if (!linked) slots.delete(id);
      else if (!slots.has(id)) slots.set(id, { id, position: undefined });
    }
    return ids;
  }

  #followEntities(relation: Through): void {
    const slots = this.#slots;
    const { graph } = this.#ends;
    const type = relation.near.owner;
    const field = this.#relation.position.members[0] as Field;
    const arrivals = this.#entities.arrivals.of(relation, this.#ownerId) ?? new Map<EndId, Target>();
    const arriving = new Set(arrivals.values());
    const give = (slot: Slot, position: unknown): void => {
      // The diff reports a value that is no position.
      if (position !== undefined) Object.assign(slot, { position: Number(position) || 0, isGiven: true });
    };
    const edited = (link: EntityState): unknown =>
      link.status === 'new' || isEdited(link, field) ? peek(link.entity, field.property) : undefined;
    for (const slot of Array.from(slots.values())) {
      const link = graph.tracker.map.find(type, keyOf(type.key, slot.place!.row));
      if (!link || !(graph.touched.has(link) || graph.removed.has(link))) continue;
      const hasLeft = slot.place!.isDeleted
        ? graph.removed.has(link)
        : !this.#entities.keeps(
            link,
            relation,
            this.#ownerId,
            keyOf(relation.target.key, slot.place!.member),
          );
      if (hasLeft || arriving.has(link)) slots.delete(slot.id);
      else give(Object.assign(slot, { entity: link }), edited(link));
    }
    for (const [id, link] of arrivals) {
      const slot: Slot = { id, position: undefined, entity: link };
      if (!(link instanceof EntityState)) {
        if (slots.has(id) && !link.rule.overwrites.includes(field.column)) continue;
        give(slot, link.values[field.column.index]);
      } else if (!this.#entities.supplied.has(link)) {
        const staysInList = keyOf(relation.near.targetKey, link.row) === this.#ownerId;
        if (staysInList) slot.position = link.row[field.column.index] as number | undefined;
        give(slot, edited(link));
      }
      slots.set(id, slot);
    }
  }

  /** The slots in their new order. Those that the collection has moved lose their positions. */
  #arrange(before: readonly EndId[], wasInOrder: boolean): Slot[] {
    const slots = this.#slots;
    const all = [...slots.values()];
    const placed = all.filter(({ position }) => position !== undefined).sort(byPosition);
    let order = placed.map(({ id }) => id);
    const { members, owner } = this.#edits;
    if (members) {
      const now = this.#idsOf(members).filter((id) => slots.has(id));
      let base = before;
      const moved = movedIn(base, now);
      const isReordered = !agreeInOrder(before, now);
      if (isReordered && !wasInOrder) throw this.#outOfOrder(owner as EntityState);
      const given = now.filter((id) => slots.get(id)!.isGiven);
      if (given.length > 0 && (isReordered || given.some((id) => moved.has(id)))) {
        if (!agreeInOrder(order, now)) throw this.#contradiction();
        base = order;
      }
      order = withMoves(order, base, now);
      for (const id of movedIn(base, now)) slots.get(id)!.position = undefined;
    }
    const appended = this.#edits.links.map(({ ends }) => this.#ends.idOf(ends[1]));
    return [...new Set([...order, ...appended, ...slots.keys()])].flatMap((id) => slots.get(id) ?? []);
  }

  /** False if the row has no entity that the session may write. */
  #giveToEntity({ entity, place }: Slot, position: number): boolean {
    const relation = this.#relation;
    if (!isThrough(relation)) return false;
    const link = entity ?? this.#entityAt(relation, place!);
    if (!link) return false;
    if (!(link instanceof EntityState)) throw this.#contradiction();
    const field = relation.position.members[0] as Field;
    // So that the hooks of a link that the flush has made see it whole.
    if (
      link.status === 'new' &&
      this.#entities.supplied.has(link) &&
      !this.#ends.known.numbered.has(link.entity)
    ) {
      define(link.entity, field.property, position);
      this.#ends.known.numbered.add(link.entity);
    }
    this.#ends.graph.assign(link, field, position);
    return true;
  }

  #entityAt(relation: Through, { member, row, isDeleted }: StoredPlace): EntityState | undefined {
    const { target, near } = relation;
    if (isDeleted || keyOf(target.key, member) === undefined) return undefined;
    const ends = [this.#edits.owner, reference(this.#ends.graph.tracker.map, target, member)];
    return this.#ends
      .storedLinks(relation, ends)
      ?.find((link) => link.key === keyOf(near.owner.key, row) && !isSoftDeleted(link.type, link.row));
  }

  #outOfOrder({ type, row }: EntityState): StaleEntityError {
    return new StaleEntityError(
      identify(type, row),
      `has its ${this.#relation.property} in another order than they were loaded in, either with an orderBy or before someone else moved them`,
    );
  }

  #contradiction(): Error {
    const { owner, property, near, position } = this.#relation;
    return relationConflict(
      `The order of ${owner.name}.${property} does not fit the values given for ${near.owner.name}.${position.members[0].property}. Change one of them only, or both alike.`,
    );
  }
}

import { sameStored } from '../../mapping/codecs/codec.js';
import type { KeyArray } from '../../mapping/model.js';
import type { Stored } from '../../sql/types.js';
import { isFullyLoaded } from '../../tracking/collections.js';
import { isRearranged, isReordered } from '../../tracking/diff.js';
import { keyPart, label } from '../../tracking/keys.js';
import { EntityState, type Key, stateOf } from '../../tracking/state.js';
import { settledMember, Upsert } from '../../tracking/upsert.js';
import { type Cell, isStored, settled } from '../../writes/cells.js';
import { type EntityGraph, relationConflict, type Target } from '../change-set/entity-graph.js';
import { hasHandle, type Link, overrule } from '../change-set/links.js';
import { PendingList } from '../change-set/row-write.js';

/** An array in which handles stand for rows. Which of its keys are the same shows only once their upserts have run. */
class OpenList extends PendingList {
  readonly #relation: KeyArray;
  readonly #changes: ReadonlyMap<Link, Cell>;

  constructor(relation: KeyArray, items: readonly Cell[], changes: ReadonlyMap<Link, Cell>) {
    super([...items, ...changes.values()]);
    this.#relation = relation;
    this.#changes = changes;
  }

  override settle(): Stored {
    const keyIn = (cell: Cell): Key | undefined => {
      const value = settled(cell) ?? null;
      return value === null ? undefined : keyPart(this.#relation.referredKey[0], value);
    };
    const memberOf = (link: Link): Key | undefined => keyIn(this.#changes.get(link));
    const links = [...this.#changes.keys()];
    overrule(links, memberOf);
    const values = new Map(this.items.map((item) => [keyIn(item), settled(item)]));
    for (const link of links) if (!link.linked && !link.isOverruled) values.delete(memberOf(link));
    return [...values.values()] as Stored[];
  }
}

/**
 * The new value of an array of keys, if it changes. A loaded collection gives the order. Keys whose rows the session
 * has not loaded stay in the array.
 */
export function keyArrayCell(
  graph: EntityGraph,
  state: EntityState,
  relation: KeyArray,
  changes: Iterable<Link> | undefined,
  keyOf: (member: Target) => Cell,
): Cell {
  const givesOrder = isFullyLoaded(state, relation) && isRearranged(state, relation);
  if (!givesOrder && isReordered(state, relation)) {
    throw relationConflict(
      `${relation.owner.name}.${relation.property} of ${label(state)} was put in another order, but is loaded only in part or sorted. Load all of it with session.load().`,
    );
  }
  if (!changes && !givesOrder) return state.status === 'new' ? [] : undefined;

  const stored = (state.row[relation.column.index] ?? []) as readonly Stored[];
  const shown = givesOrder
    ? (state.entity[relation.property] as object[])
        .map(settledMember)
        .map((member): Target => stateOf(member) ?? Upsert.queuedIn(member) ?? graph.reached.get(member)!)
    : [];
  const stays = (member: Target): boolean => !graph.isRemoved(member);
  // Another program may have spelt a key in another way, which the database holds equal.
  const identityOf = (cell: Cell): unknown =>
    isStored(cell) && cell !== null && cell !== undefined ? keyPart(relation.referredKey[0], cell) : cell;
  const keys = new Map<unknown, Cell>();
  const add = (cell: Cell): unknown => keys.set(identityOf(cell), cell);
  [...shown.filter(stays).map(keyOf), ...stored].forEach(add);
  const links = [...(changes ?? [])];
  const open = links.some(hasHandle) ? new Map<Link, Cell>() : undefined;
  for (const link of links) {
    const [, member] = link.ends;
    if (open && stays(member)) open.set(link, keyOf(member));
    else if (link.linked && stays(member)) add(keyOf(member));
    else if (stays(member) || (member instanceof EntityState && member.status !== 'new'))
      keys.delete(identityOf(keyOf(member)));
  }

  const items = [...keys.values()];
  if (open) return new OpenList(relation, items, open);
  if (!items.every(isStored)) return new PendingList(items);
  return state.status !== 'new' && sameStored(items as Stored[], stored) ? undefined : (items as Stored[]);
}

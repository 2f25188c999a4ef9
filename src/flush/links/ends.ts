import type { Through } from '../../mapping/links.js';
import type { Column, ToOne, UniqueKey } from '../../mapping/model.js';
import { refersToOtherKey } from '../../mapping/model-facts.js';
import type { Stored } from '../../sql/types.js';
import { reference } from '../../tracking/hydration.js';
import { keyOf, rowWith } from '../../tracking/keys.js';
import { EntityState, type Row } from '../../tracking/state.js';
import type { QueuedUpsert } from '../../tracking/upsert.js';
import { editedCell, type EntityGraph, type Target } from '../change-set/entity-graph.js';
import { type EndId, type KnownLinks, UnreadLinks } from './known-links.js';
import { MetRows } from './met-rows.js';

export function isStoredEnd(target: Target | undefined): target is EntityState {
  return target instanceof EntityState && target.status !== 'new';
}

/** The columns by which an upsert finds its row. */
export function findingColumnsOf({ columns, indexed }: UniqueKey): readonly Column[] {
  return indexed ? indexed.reads.filter(({ computed }) => !computed) : columns;
}

/** Tells which rows the ends of links are, and notes what must be read for that. */
export class LinkEnds {
  readonly graph: EntityGraph;
  readonly known: KnownLinks;
  readonly unread = new UnreadLinks();
  readonly #met: MetRows;

  constructor(graph: EntityGraph, known: KnownLinks) {
    this.graph = graph;
    this.known = known;
    this.#met = new MetRows(graph);
  }

  /** One target for each row. Until it is read which row an upsert meets, that stands for itself. */
  rowOf(end: Target): Target {
    if (end instanceof EntityState) return end;
    const row = this.#findingRow(end);
    const found = this.known.met.get(end);
    if (row && found) return this.#met.of(end, row, found);
    if (row) this.unread.upserts.set(end, row);
    return end;
  }

  idOf(end: Target): EndId {
    const row = this.rowOf(end);
    return isStoredEnd(row) ? row.key! : row instanceof EntityState ? row.entity : row;
  }

  /** The owner and the member that a link entity, or its upsert, has after the flush. */
  pairOf(link: Target, { near, far }: Through): (EndId | undefined)[] {
    return [near, far].map((side) => {
      const end = this.endOf(link, side);
      return end && this.idOf(end);
    });
  }

  endOf(link: Target, side: ToOne): Target | undefined {
    const { graph } = this;
    const parent = link instanceof EntityState ? graph.parentOf(link, side) : graph.newParent(link, side);
    if (parent !== undefined || refersToOtherKey(side)) return parent ?? undefined;
    // It was given by a field that shares the column, or its entity was detached.
    const cells = side.columns.map((column) =>
      link instanceof EntityState ? editedCell(link, column) : link.values[column.index],
    );
    if (cells.some((cell) => cell === undefined || cell === null)) return undefined;
    const row = rowWith(side.target.key, cells as Stored[]);
    const { tracker } = graph;
    return (
      tracker.lookUp(side.target, keyOf(side.target.key, row)!) ?? reference(tracker.map, side.target, row)
    );
  }

  /** The stored link entities of a pair. Gives nothing until they are read. */
  storedLinks(relation: Through, ends: readonly Target[]): readonly EntityState[] | undefined {
    const [owner, member] = ends.map((end) => this.rowOf(end));
    if (!isStoredEnd(owner) || !isStoredEnd(member)) return [];
    const found = this.known.entities.get(relation, owner.key!, member.key!);
    if (!found) this.unread.pairs.push({ relation, owner, member });
    return found;
  }

  /** The values by which an upsert finds its row, unless no stored row can have them. */
  #findingRow(upsert: QueuedUpsert): Row | undefined {
    const { on } = upsert.rule;
    const columns = findingColumnsOf(on);
    const row = upsert.values.slice();
    for (const relation of upsert.type.toOnes) {
      const isFinding = relation.columns.some((column) => columns.includes(column));
      const given = isFinding && this.graph.newParent(upsert, relation);
      if (!given || given.type !== relation.target) continue;
      if (relation.polymorphism) row[relation.polymorphism.typeColumn.index] = relation.typeValue;
      const parent = this.rowOf(given);
      if (!isStoredEnd(parent)) return undefined;
      relation.columns.forEach(({ index }, i) => (row[index] = parent.row[relation.referredKey[i].index]));
    }
    return on.indexed || keyOf(columns, row) !== undefined ? row : undefined;
  }
}

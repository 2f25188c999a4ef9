import type { Ordered, Through } from '../../mapping/links.js';
import type { ManyToMany } from '../../mapping/model.js';
import type { EntityState, Key, Row } from '../../tracking/state.js';
import type { QueuedUpsert } from '../../tracking/upsert.js';

/** Tells the rows at the ends of links apart: a stored row's key, or else its new entity or its upsert. */
export type EndId = Key | object;

/** A value for each pair of rows in each relation. */
export class PairMap<V> {
  readonly #values = new Map<ManyToMany, Map<EndId, Map<EndId, V>>>();

  of(relation: ManyToMany, owner: EndId): ReadonlyMap<EndId, V> | undefined {
    return this.#values.get(relation)?.get(owner);
  }

  get(relation: ManyToMany, owner: EndId, member: EndId): V | undefined {
    return this.of(relation, owner)?.get(member);
  }

  set(relation: ManyToMany, owner: EndId, member: EndId, value: V): void {
    const owners = this.#values.get(relation) ?? new Map<EndId, Map<EndId, V>>();
    const members = owners.get(owner) ?? new Map<EndId, V>();
    this.#values.set(relation, owners.set(owner, members.set(member, value)));
  }
}

/** A row of an ordered list, whether or not the session may see it or its member. */
export interface StoredPlace {
  /** The link's key and its position. */
  readonly row: Row;
  readonly position: number;
  /** The member's key. */
  readonly member: Row;
  readonly isDeleted: boolean;
}

/** The rows of one owner's list, in order. */
export interface StoredList {
  readonly places: StoredPlace[];
  /** Whether they are only those with the highest position, which is all that appending needs. */
  readonly isTail: boolean;
}

/** What one flush has read of the links that it changes, and the link entities that it has made. */
export class KnownLinks {
  /** For an upsert: the stored row that it will meet, or else the first upsert that brings the same row. */
  readonly met = new Map<QueuedUpsert, EntityState | QueuedUpsert>();
  /** The stored link entities of a pair, soft-deleted ones too. */
  readonly entities = new PairMap<EntityState[]>();
  /** Link entities of the session whose rows turned out to be gone. */
  readonly vanished = new Set<EntityState>();
  /** By the owner's key. */
  readonly lists = new Map<Ordered, Map<Key, StoredList>>();
  /** They are kept from one round of hooks to the next. */
  readonly made = new PairMap<object>();
  /** Those of them that have been given a position. */
  readonly numbered = new Set<object>();
}

/** What has to be read into `KnownLinks` before the flush can go on. */
export class UnreadLinks {
  /** With the values by which each finds its row. */
  readonly upserts = new Map<QueuedUpsert, Row>();
  readonly pairs: { relation: Through; owner: EntityState; member: EntityState }[] = [];
  readonly lists: { relation: Ordered; owner: EntityState; isTail: boolean }[] = [];

  get size(): number {
    return this.upserts.size + this.pairs.length + this.lists.length;
  }
}

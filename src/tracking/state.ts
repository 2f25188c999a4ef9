import { readPath } from '../mapping/embedded.js';
import type { EntityType, EntityVariant } from '../mapping/model.js';
import { variantOfClass } from '../mapping/model-facts.js';
import { setOwn } from '../mapping/plain.js';
import { PrivateFieldHost } from '../util/private-field-host.js';
import type { Stored } from '../sql/types.js';

/** An entity, as the code that does not know its class sees it. */
export type Properties = Record<string, unknown>;

/** Stored values by column index. `undefined` is a column that was not read. */
export type Row = readonly (Stored | undefined)[];

/** The values of some columns as one primitive, equal exactly when the database holds them equal. */
export type Key = string | number | bigint | boolean;

export interface CollectionSnapshot {
  readonly members: readonly object[];
  /** Loaded through criteria or a limit, so the database may hold more. */
  readonly partial: boolean;
}

/** `reference` is a stored row of which only the key was read. */
export type Status = 'new' | 'reference' | 'loaded' | 'deleted';

/** `remove` leaves the row of an entity with soft deletes, and marks it. `purge` always takes the row away. */
export type Removal = 'remove' | 'purge';

// Not frozen, like the other shared empty arrays: a frozen one makes every loop that meets it slow.
export const NO_ROW: Row = [];

/** What a session knows of one entity. */
export class EntityState {
  readonly entity: Properties;
  readonly type: EntityType;
  /** A reference takes its variant when its row is read. */
  variant: EntityVariant;
  status: Status;
  /** The identity map that holds it, to tell its session by. Unset once the entity is detached or deleted. */
  map: object | undefined = undefined;
  key: Key | undefined;
  /** Where it stands among the new entities of its map. */
  place = 0;
  /** The row as the database last had it. Replaced and never changed, so a checkpoint can keep it. */
  row: Row;
  /** By slot, and replaced like `row`. An empty slot is a collection that is not loaded. */
  collections: readonly (CollectionSnapshot | undefined)[] | undefined = undefined;
  /** The entities that were last read along with it. Loading a relation for one loads it for these too. */
  siblings: readonly EntityState[] | undefined = undefined;
  /** Set if the next flush deletes it. */
  removing: Removal | undefined = undefined;
  /** What has made its unflushed changes unsafe to write. */
  conflict: string | undefined = undefined;

  constructor(entity: object, type: EntityType, status: Status, key: Key | undefined, row: Row) {
    this.entity = entity as Properties;
    this.type = type;
    this.variant =
      type.discriminator && status !== 'reference'
        ? variantOfClass(type, entity.constructor)
        : type.fullVariant;
    this.status = status;
    this.key = key;
    this.row = row;
  }
}

/** A private field is invisible to spreading, logging and comparing, and much faster than a WeakMap. */
class Tracked extends PrivateFieldHost {
  #state: EntityState | undefined;

  static read(entity: object): EntityState | undefined {
    return #state in entity ? entity.#state : undefined;
  }

  static write(entity: object, state: EntityState | undefined): void {
    (#state in entity ? entity : new Tracked(entity)).#state = state;
  }
}

export function stateOf(value: unknown): EntityState | undefined {
  return typeof value === 'object' && value !== null ? Tracked.read(value) : undefined;
}

export function setState(entity: object, state: EntityState | undefined): void {
  Tracked.write(entity, state);
}

/** The fields of value objects are accessors on the prototype, named by their paths. */
function isPath(entity: object, property: string): boolean {
  return property.includes('.') && property in entity;
}

/** Reads a property without tripping the guard of one that is not loaded. */
export function peek(entity: object, property: string): unknown {
  if (Object.hasOwn(entity, property)) return (entity as Properties)[property];
  // A class that no database has met has no accessors for its paths.
  return property.includes('.') ? readPath(entity, property) : undefined;
}

/** Writes a property past its guard. */
export function define(entity: object, property: string, value: unknown): void {
  if (Object.hasOwn(entity, property) || isPath(entity, property)) (entity as Properties)[property] = value;
  else setOwn(entity, property, value);
}

import type { Statement } from '../sql/dialect.js';
import type { Result } from '../sql/driver.js';
import type { EntityState } from '../tracking/state.js';
import type { Tracker } from '../tracking/tracker.js';
import type { QueuedUpsert } from '../tracking/upsert.js';

/** The way to the database for one caller: through its transaction, if it is in one. It stays the same object there. */
export interface Access {
  readonly tracker: Tracker;
  readonly inTransaction: boolean;
  read(statement: Statement): Promise<Result>;
  /** Runs statements that store all of their changes or none. */
  write(statements: readonly Statement[]): Promise<Result[]>;
}

/** All that repositories and queries know of a session. */
export interface SessionPort {
  /** The tracker, if the caller may still use the session. */
  usableTracker(): Tracker;
  access<T>(work: (access: Access) => Promise<T>): Promise<T>;
  /** For work that changes snapshots, and so must not overlap with a flush. */
  accessAlone<T>(work: (access: Access) => Promise<T>): Promise<T>;
  add(entity: object): EntityState;
  remove(entity: object): void;
  queue(upserts: readonly QueuedUpsert[]): void;
}

/** Finds the session at the moment it is needed. */
export type SessionSource = () => SessionPort;

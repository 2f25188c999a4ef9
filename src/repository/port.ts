import type DataLoader from 'dataloader';
import type { CacheUse } from '../cache/result-cache.js';
import { StatementContext } from '../criteria/statement-context.js';
import type { EntityType, Member } from '../mapping/model.js';
import type { Model } from '../mapping/model-class.js';
import type { Capabilities, Dialect, Statement } from '../sql/dialect.js';
import type { Result } from '../sql/driver.js';
import type { Select } from '../sql/tree.js';
import type { Stored } from '../sql/types.js';
import type { Queued } from '../tracking/queue.js';
import type { EntityState, Removal } from '../tracking/state.js';
import type { Tracker } from '../tracking/tracker.js';
import type { Log } from '../util/log.js';

/** What loading entities takes: somewhere to read rows, and somewhere to put them. */
export interface Reader {
  readonly tracker: Tracker;
  readonly capabilities: Capabilities;
  read(statement: Statement, cache?: CacheUse): Promise<Result>;
  /** The eager columns of the rows with these keys, from the cache if the type has one. */
  readByKeys(
    type: EntityType,
    keys: readonly Stored[][],
    withDeleted: boolean | undefined,
    cache?: CacheUse,
  ): Promise<Stored[][]>;
  /** What runs the hooks for entities of a type that were just loaded, if there are any. */
  afterLoad(type: EntityType): ((states: readonly EntityState[]) => Promise<void>) | undefined;
  /** To be called when the database has matched keys that the session holds different. */
  doubtKeys(): void;
  /** Set for the reads of a query that sees soft-deleted rows. */
  readonly withDeleted?: boolean;
}

/** What decides which rows a statement sees. */
export type View = Pick<Reader, 'tracker' | 'withDeleted'>;

/** A select that is read piece by piece. */
export interface StreamCursor {
  /** Runs `work` on the next rows, with a reader that sees the same data. */
  next<T>(count: number, work: (rows: Stored[][], reader: Reader) => Promise<T>): Promise<T>;
  /** Never fails. */
  close(): Promise<void>;
}

/** The way to the database for one caller: through its transaction, if it is in one. It stays the same object there. */
export interface Access extends Reader {
  readonly inTransaction: boolean;
  /** A batch runs in the context of its first caller, so each session and each transaction has loaders of its own. */
  loaders?: Map<EntityType | Member | string, DataLoader<unknown, unknown>>;
  /** Runs statements that store all of their changes or none. If `check` throws it is none, which takes a further round trip. */
  write(statements: readonly Statement[], check?: (results: readonly Result[]) => void): Promise<Result[]>;
}

/** All that repositories and queries know of a session. */
export interface SessionPort {
  /** The tracker, if the caller may still use the session. */
  usableTracker(): Tracker;
  access<T>(work: (access: Access) => Promise<T>): Promise<T>;
  /** For work that changes snapshots, and so must not overlap with a flush. */
  accessAlone<T>(work: (access: Access) => Promise<T>): Promise<T>;
  add(entity: object): EntityState;
  remove(entity: object, how: Removal): void;
  queue(changes: readonly Queued[]): void;
  openCursor(select: Select): Promise<StreamCursor>;
}

/** What a repository or a query works in. */
export interface Environment {
  readonly model: Model;
  readonly dialect: Dialect;
  readonly maxPageSize: number;
  readonly log: Log;
  /** Finds the session at the moment it is needed. */
  readonly session: () => SessionPort;
}

/** A reader with another tracker, another view of soft-deleted rows, or a cache. */
export function readerLike(
  reader: Reader,
  { cache, ...changes }: Partial<View> & { cache?: CacheUse | undefined },
): Reader {
  const { tracker, capabilities, withDeleted } = reader;
  return {
    tracker,
    capabilities,
    withDeleted,
    ...changes,
    read: (statement, own = cache) => reader.read(statement, own),
    readByKeys: (type, keys, deleted, own = cache) => reader.readByKeys(type, keys, deleted, own),
    doubtKeys: () => reader.doubtKeys(),
    afterLoad: (type) => reader.afterLoad(type),
  };
}

export function contextOf({ tracker, withDeleted }: View): StatementContext {
  return new StatementContext(() => tracker.context, withDeleted, tracker.model);
}

import type { CacheOptions, CacheUse } from '../../cache/result-cache.js';
import { AbortError } from '../../errors.js';
import type { EntityType } from '../../mapping/model.js';
import { type Access, contextOf, type Reader } from '../../repository/port.js';
import { selectByKeys } from '../../repository/read/selects.js';
import type { Capabilities, Compiled, Statement } from '../../sql/dialect.js';
import type { Interruption, Result } from '../../sql/driver.js';
import { runsOf, sizeOf } from '../../sql/sizes.js';
import type { Select } from '../../sql/tree.js';
import type { Stored } from '../../sql/types.js';
import type { Tracker } from '../../tracking/tracker.js';
import { publicError } from '../errors/failures.js';
import { within } from '../options.js';
import { mayPassAlone, type Round } from '../routing/channel.js';
import type { SessionGateway } from '../routing/gateway.js';
import type { Runtime } from '../runtime.js';
import { hasSql, readCached, readCachedByKeys } from './cached-reads.js';
import type { ReadApart, Sender } from './held-reads.js';
import type { TransactionContext } from './transaction-context.js';
import type { WriteQueue } from './write-queue.js';

/** What an access needs of its session. */
export interface AccessHost {
  readonly runtime: Runtime;
  readonly tracker: Tracker;
  readonly gateway: SessionGateway;
  readonly writes: WriteQueue;
  /** Cancels reads, and leaves writes to finish. */
  readonly readSignal: AbortSignal | undefined;
  readonly hooks: { afterLoad(access: SessionAccess, type: EntityType): ReturnType<Reader['afterLoad']> };
  checkOpen(): void;
}

/** Reads for `writing` are part of a write: they need the rows as they are now, and outlast a client that has left. */
type Purpose = 'reading' | 'writing';

/** Only an insert brings values for many rows. */
function sizeOfInsert(statement: Statement): number {
  return statement.kind === 'insertRows' ? sizeOf(statement.columns.map(({ values }) => values)) : 0;
}

/** The way to the database from one level of a session. It sends each read to the cache, a replica or the primary. */
export class SessionAccess implements Access, Sender {
  readonly host: AccessHost;
  readonly context: TransactionContext;
  loaders: Access['loaders'];
  readonly #purpose: Purpose;
  #forWriting: SessionAccess | undefined;

  constructor(host: AccessHost, context: TransactionContext, purpose: Purpose = 'reading') {
    this.host = host;
    this.context = context;
    this.#purpose = purpose;
  }

  get tracker(): Tracker {
    return this.host.tracker;
  }

  get runtime(): Runtime {
    return this.host.runtime;
  }

  get capabilities(): Capabilities {
    return this.runtime.driver.dialect.capabilities;
  }

  get inTransaction(): boolean {
    return this.context.inTransaction;
  }

  get forWriting(): SessionAccess {
    if (this.#purpose === 'writing') return this;
    return (this.#forWriting ??= new SessionAccess(this.host, this.context, 'writing'));
  }

  /** An access for the same purpose at another level. */
  at(context: TransactionContext): SessionAccess {
    return new SessionAccess(this.host, context, this.#purpose);
  }

  checkLive(): void {
    this.context.checkNotEnded();
    this.host.checkOpen();
    this.tracker.followEquality();
  }

  checkRunnable(): void {
    this.checkLive();
    const { signal } = this.context.interruption;
    if (signal?.aborted) throw new AbortError(signal.reason);
  }

  compile(statement: Statement): Compiled {
    return this.runtime.driver.dialect.compile(statement);
  }

  afterLoad(type: EntityType): ReturnType<Reader['afterLoad']> {
    return this.host.hooks.afterLoad(this, type);
  }

  doubtKeys(): void {
    this.runtime.driver.doubtSchema?.();
  }

  get #takesCopies(): boolean {
    return this.#purpose === 'reading' && !this.inTransaction;
  }

  #takes(cache: CacheUse | undefined, select: () => Select): cache is CacheOptions {
    if (!cache || !this.#takesCopies) return false;
    return !cache.isDefault || (!this.host.gateway.insistsOnPrimary && !hasSql(select()));
  }

  read(statement: Statement, cache?: CacheUse): Promise<Result> {
    const { heldReads } = this.runtime;
    if (statement.kind !== 'select' || this.#purpose === 'writing') {
      heldReads.send();
      return this.readFrom('primary', statement);
    }
    if (this.#takes(cache, () => statement)) return this.#afterWrites(readCached(this, statement, cache));
    return this.#receive(() => heldReads.read(this, statement));
  }

  async readByKeys(
    type: EntityType,
    keys: readonly Stored[][],
    withDeleted: boolean | undefined,
    asked?: CacheUse,
  ): Promise<Stored[][]> {
    const selectOf = (some?: readonly Stored[][]): Select =>
      selectByKeys(
        contextOf({ tracker: this.tracker, withDeleted }),
        type,
        type.eagerColumns,
        some,
        type.eagerComputed,
      );
    const declared = asked === false || this.host.gateway.insistsOnPrimary ? undefined : type.cache;
    const cache = this.#takes(asked, selectOf) ? asked : declared;
    if (cache && this.#takesCopies)
      return this.#afterWrites(readCachedByKeys(this, type, keys, selectOf, cache));
    return (await this.read(selectOf(keys))).rows;
  }

  /** As `#receive` does, since an entry may come from the cache in the middle of a flush. */
  async #afterWrites<T>(reading: Promise<T>): Promise<T> {
    const { writes } = this.host;
    const result = await reading;
    while (writes.inFlight) await writes.inFlight.catch(() => {});
    this.checkRunnable();
    return result;
  }

  readFrom(server: 'primary', statement: Statement): Promise<Result> {
    return this.#receive(() => this.#send(server, this.compile(statement)));
  }

  async sendAlone(select: Select): Promise<Result> {
    this.checkRunnable();
    return this.#send(this.#takesCopies ? 'any' : 'primary', this.compile(select));
  }

  async sendShared(
    select: Select,
    instead: (read: ReadApart) => Promise<unknown>,
  ): Promise<Result | undefined> {
    this.checkRunnable();
    // On one connection, statements have an order that must be kept.
    if (this.inTransaction || this.runtime.driver.hasOneConnection)
      return this.context.channel.readShared(
        this.compile(select),
        (read) => instead(async (each) => read(this.compile(each))),
        this.#readInterruption,
      );
    try {
      return await this.sendAlone(select);
    } catch (error) {
      if (!mayPassAlone(error)) throw error;
      await instead((each) => this.sendAlone(each));
      return undefined;
    }
  }

  get #readInterruption(): Interruption {
    const signal = this.#purpose === 'reading' ? this.host.readSignal : undefined;
    return signal ? within(this.context.interruption, { signal }) : this.context.interruption;
  }

  #send(server: 'primary' | 'any', statement: Compiled): Promise<Result> {
    return server === 'any' && this.runtime.replicas
      ? this.host.gateway.readAnywhere(statement, this.#readInterruption)
      : this.context.channel.read(statement, this.#readInterruption);
  }

  async #receive(send: () => Promise<Result>): Promise<Result> {
    this.checkRunnable();
    const { runtime, writes } = this.host;
    let result: Result;
    try {
      result = await send();
    } catch (error) {
      throw publicError(runtime.model, error);
    }
    // The rows may include one that a flush has just inserted, and whose entity has yet to get its key.
    while (writes.inFlight) await writes.inFlight.catch(() => {});
    this.checkLive();
    return result;
  }

  /** The reads that were called before a write go before it. */
  beforeWrite(): void {
    this.runtime.heldReads.send();
    this.tracker.beforeWrite();
  }

  write(statements: readonly Statement[], check?: (results: readonly Result[]) => void): Promise<Result[]> {
    this.checkRunnable();
    const { channel, interruption } = this.context;
    const runs = statements.length > 1 ? runsOf(statements, sizeOfInsert) : [statements];
    const compiled =
      runs.length > 1 || check ? undefined : statements.map((statement) => this.compile(statement));
    this.beforeWrite();
    return this.host.writes.run(() =>
      compiled ? channel.write(compiled, interruption) : this.#writeInRounds(runs, check),
    );
  }

  /** Runs rounds on one connection, which store all of their changes or none. */
  writeRounds(rounds: readonly Round[]): Promise<Result[]> {
    this.checkRunnable();
    this.beforeWrite();
    return this.host.writes.run(() => this.context.channel.atomically(rounds, this.context.interruption));
  }

  async #writeInRounds(
    runs: readonly (readonly Statement[])[],
    check: ((results: readonly Result[]) => void) | undefined,
  ): Promise<Result[]> {
    const results: Result[] = [];
    const rounds = runs.map((run): Round => ({
      statements: () => run.map((statement) => this.compile(statement)),
      accept: (some) => void results.push(...some.slice(0, run.length)),
    }));
    const beforeCommit = (): Compiled[] => {
      check!(results);
      return [];
    };
    if (check) rounds.push({ statements: beforeCommit, accept: () => {} });
    rounds.at(-1)!.accept(await this.context.channel.atomically(rounds, this.context.interruption));
    return results;
  }
}

import { resolve } from 'node:path';
import {
  checkFunction,
  checkOptionNames,
  ConnectionError,
  describeValue,
  invalidOptions,
  SessionError,
} from './errors.js';
import { bindToRequest } from './errors/workers.js';
import { claim, isOfOtherCopy } from './errors/copies.js';
import type { EntityClass } from './mapping/options.js';
import { type TableNameOptions, tableNamed } from './mapping/table-names.js';
import type { Repository } from './repository/repository.js';
import type { Rows } from './repository/rows.js';
import { openTable, type Table } from './repository/table.js';
import { Migrations } from './schema/migrations.js';
import type { SchemaPort } from './schema/port.js';
import { Schema } from './schema/schema.js';
import { Cache } from './session/cache.js';
import { type Health, healthOf } from './session/health.js';
import { checkSubscriber, type Subscriber } from './session/subscribers.js';
import type { AnySubscriber } from './session/hooks/listeners.js';
import {
  checkSessionOptions,
  checkTransactionOptions,
  checkWholeNumber,
  type SessionOptions,
  settingsFrom,
  type TransactionOptions,
  within,
} from './session/options.js';
import { type ExecuteOptions, executeRaw } from './session/raw.js';
import { RequestSession, type Unflushed } from './session/request.js';
import type { Runtime } from './session/runtime.js';
import { schemaPortOf, type SchemaSettings } from './session/schema-port.js';
import { executeScript } from './session/script.js';
import { environmentOf, facadeOf, Session, sessionOf } from './session/session.js';
import { runInFreshSessions, runTransaction } from './session/retries.js';
import { frames, type SessionStart, UnitOfWork } from './session/unit-of-work.js';
import type { Sql } from './sql/fragment.js';
import { Drain } from './util/drain.js';
import type { ForAwaitUsing } from './util/disposal.js';
import { performance } from './util/timers.js';

/** `await using` closes it at the end of its block. */
// oxlint-disable-next-line no-unsafe-declaration-merging -- the class has the method
export interface Database extends ForAwaitUsing {}

/** A pool of connections with the entities that live there. Made by `connect`. */
// oxlint-disable-next-line no-unsafe-declaration-merging -- as above
export class Database {
  static {
    claim(this.prototype);
  }

  readonly schema: Schema;
  readonly migrations: Migrations;
  readonly cache: Cache;
  /** @internal */
  readonly schemaPort: SchemaPort;
  /** @internal Stands for whichever session is current. */
  readonly ambientSession: Session;
  readonly #runtime: Runtime;
  /** How many `withSession` calls, transactions and requests are running. */
  #busy = 0;
  /** How many of them `close` does not wait for. */
  #spared = 0;
  readonly #drain = new Drain();
  readonly #checkRequest = bindToRequest('This Database');
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(
    runtime: Runtime,
    { migrations = 'migrations', ...settings }: SchemaSettings & { migrations?: string },
  ) {
    this.#runtime = runtime;
    this.schemaPort = schemaPortOf(runtime, settings, {
      database: this,
      currentOrNew: () => this.#currentOrNew(),
      isInTransaction: () => this.#joinable()?.caller().access.inTransaction === true,
      transaction: (work) => this.transaction(work),
      withOwnSession: (work) =>
        this.#withOwn(this.#open({ crossTenant: true }, { statementTimeout: undefined }), work),
      forgetCached: () => this.cache.evict(),
    });
    this.cache = new Cache(runtime, () => this.#currentOrNew());
    this.schema = new Schema(this.schemaPort);
    this.migrations = new Migrations(this.schemaPort, resolve(migrations));
    this.ambientSession = new Session(runtime, () => this.#current());
  }

  /** @internal */
  get entityClasses(): EntityClass[] {
    return [...this.#runtime.model.classes];
  }

  /**
   * Opens a session. It is not made the current one, and it writes only when you flush it.
   *
   * @example
   * ```ts
   * const session = db.session();
   * session.repository(Tag).create({ label: 'new' });
   * await session.flush();
   * ```
   */
  session(options: SessionOptions = {}): Session {
    checkSessionOptions(options);
    return sessionOf(this.#open(options));
  }

  /**
   * Runs `work` with a new session as the current one. It flushes when `work` resolves, and discards when it
   * throws.
   *
   * @example
   * ```ts
   * await db.withSession(async (session) => {
   *   const ada = await session.repository(Author).getOrThrow(7);
   *   ada.bio = 'Countess';
   * });
   * ```
   */
  async withSession<T>(work: (session: Session) => T | Promise<T>, options: SessionOptions = {}): Promise<T> {
    checkFunction('withSession()', work);
    checkSessionOptions(options);
    return await this.#withOwn(this.#open(options), work);
  }

  async #withOwn<T>(session: UnitOfWork, work: (session: Session) => T | Promise<T>): Promise<T> {
    this.#enter();
    try {
      return await session.runAs(session.root, async () => {
        const value = await work(sessionOf(session));
        await session.flush('last');
        return value;
      });
    } finally {
      session.close();
      this.#leave();
    }
  }

  /**
   * Runs `work` in a transaction, on the current session or on a new one if there is none. When it resolves,
   * the session is flushed and committed; when it throws, the database and the session go back to where it
   * began. Nested, it is a savepoint.
   *
   * @example
   * ```ts
   * await db.transaction(
   *   async (session) => {
   *     const account = await session.repository(Account).getOrThrow(id);
   *     account.balance -= 10;
   *   },
   *   { isolation: 'serializable', retries: 5 },
   * );
   * ```
   */
  async transaction<T>(
    work: (session: Session) => T | Promise<T>,
    options: TransactionOptions = {},
  ): Promise<T> {
    checkFunction('transaction()', work);
    checkTransactionOptions(options);
    const current = this.#joinable();
    const run = (session: UnitOfWork): T | Promise<T> => work(sessionOf(session));
    if (current) return runTransaction(current, run, options);
    const outer = this.#open({ ...options, signal: undefined });
    this.#enter();
    try {
      return await runInFreshSessions(outer, run, options);
    } finally {
      this.#leave();
    }
  }

  /** @internal The session of an HTTP request. */
  openRequest(
    options: SessionOptions,
    { readSignal, mayWrite, unflushed }: { readSignal: AbortSignal; mayWrite: boolean; unflushed: Unflushed },
  ): RequestSession {
    checkSessionOptions(options);
    const session = this.#open(options, { primary: mayWrite, readSignal });
    this.#checkNotClosing();
    return new RequestSession(session, unflushed, () => {
      this.#busy++;
      return () => this.#leave();
    });
  }

  /**
   * The session of the `withSession`, `transaction` or request that the caller is in. It throws if there is
   * none.
   *
   * @example
   * ```ts
   * db.repository(Tag).create({ label: 'new' });
   * await db.currentSession().flush();
   * ```
   */
  currentSession(): Session {
    return sessionOf(this.#current());
  }

  /**
   * A repository that uses the current session at each call, and so can be kept for good.
   *
   * @example
   * ```ts
   * const books = db.repository(Book);
   * const inPrint = await db.withSession(() => books.find({ inPrint: true }));
   * ```
   */
  repository<T extends object>(entityClass: EntityClass<T>): Repository<T> {
    return this.ambientSession.repository(entityClass);
  }

  /**
   * Your subclass of `Repository` for an entity, which uses the current session at each call. If its constructor
   * takes arguments, pass a new instance.
   *
   * @example
   * ```ts
   * class Authors extends Repository<Author> {
   *   byEmail(email: string) {
   *     return this.where({ email }).one();
   *   }
   * }
   * const authors = db.customRepository(Author, Authors);
   * ```
   */
  customRepository<T extends object, R extends Repository<T>>(
    entityClass: EntityClass<T>,
    subclass: (new () => R) | R,
  ): R {
    return this.ambientSession.customRepository(entityClass, subclass);
  }

  /**
   * A table or view that has no entity, with its columns read from the catalogue now. Its rows are plain
   * objects. The name gets the `tablePrefix` only with `prefixed`.
   *
   * @example
   * ```ts
   * const log = await db.table<{ id: number; level: string }>('audit.log');
   * const warnings = await log.count({ level: 'warn' });
   * ```
   */
  async table<Row extends object = Record<string, unknown>>(
    name: string,
    options: TableNameOptions = {},
  ): Promise<Table<Row>> {
    const { tablePrefix, capabilities } = this.schemaPort;
    return openTable(
      environmentOf(this.#runtime, () => this.#currentOrNew()),
      tableNamed('table()', name, options, { tablePrefix, maxNameBytes: capabilities.maxNameBytes }),
      !options.prefixed && !name.startsWith(tablePrefix),
    );
  }

  /**
   * Runs one statement at once, in the current transaction if there is one. It does not flush, and does not
   * update loaded entities.
   *
   * @example
   * ```ts
   * const rows = await db.execute<{ title: string }>(sql`select title from book where id = ${id}`);
   * ```
   */
  async execute<Row = Record<string, unknown>>(
    statement: Sql,
    options: ExecuteOptions = {},
  ): Promise<Rows<Row>> {
    return executeRaw(this.#currentOrNew(), statement, options);
  }

  /**
   * Runs several statements at once, all or none, in the current transaction if there is one. The text is SQL
   * as it stands, so put no user's input into it.
   *
   * @example
   * ```ts
   * await db.executeScript('delete from book_tags; delete from tag;', { touches: [Tag] });
   * ```
   */
  async executeScript(script: string, options: ExecuteOptions = {}): Promise<void> {
    await executeScript(this.#currentOrNew(), script, options);
  }

  /**
   * Adds hooks for all sessions, and gives the function that takes them away again.
   *
   * @example
   * ```ts
   * const unsubscribe = db.subscribe({
   *   entities: [Order],
   *   afterCommit: ({ entity, operation }) => queue.publish(operation, entity.id),
   * });
   * ```
   */
  subscribe<T extends object = object>(subscriber: Subscriber<T>): () => void {
    const { subscribers, model } = this.#runtime;
    checkSubscriber(subscriber as unknown as Subscriber);
    model.noticeTwins(subscriber.entities ?? []);
    const general = subscriber as AnySubscriber;
    subscribers.add(general);
    return () => void subscribers.delete(general);
  }

  /**
   * Tells whether the database answers, with the state of the pool, the cache and the replicas. It never
   * throws, and answers within about two seconds.
   *
   * @example
   * ```ts
   * const { ok, latency, pool } = await db.health();
   * ```
   */
  async health(): Promise<Health> {
    return healthOf(this.#runtime);
  }

  /**
   * Refuses new work, waits at most `timeout` milliseconds (by default 10,000) for sessions that are running,
   * and closes the connections.
   *
   * @example
   * ```ts
   * process.once('SIGTERM', () => db.close({ timeout: 5000 }));
   * ```
   */
  close(options: { timeout?: number } = {}): Promise<void> {
    checkOptionNames('close()', options, ['timeout']);
    checkWholeNumber('timeout', options.timeout, 0);
    return (this.#closing ??= this.#drainAndClose(options.timeout ?? 10_000));
  }

  /** @internal Declared by `ForAwaitUsing`. */
  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }

  async #drainAndClose(timeout: number): Promise<void> {
    const { driver, cache, replicas, heldReads } = this.#runtime;
    heldReads.send();
    const deadline = performance.now() + timeout;
    // The caller's own session cannot end before this does.
    this.#spared = this.#joinable() ? 1 : 0;
    if (this.#busy > this.#spared) await this.#drain.wait(timeout);
    const left = Math.max(deadline - performance.now(), 1);
    await Promise.all([driver.close(left), replicas?.close(left)]);
    await cache.close(deadline);
  }

  #checkNotClosing(): void {
    if (this.#closing && !this.#joinable())
      throw new ConnectionError('No new work is taken, because the database was closed.');
  }

  #enter(): void {
    this.#checkNotClosing();
    this.#busy++;
  }

  #leave(): void {
    if (--this.#busy <= this.#spared) this.#drain.finish();
  }

  /** `defaults` stand in for options that are not given. They take the place of those of `connect`. */
  #open(
    options: SessionOptions,
    defaults: Pick<SessionOptions, 'statementTimeout' | 'primary'> & Pick<SessionStart, 'readSignal'> = {},
  ): UnitOfWork {
    this.#checkRequest?.();
    const { statementTimeout, primary, readSignal } = {
      statementTimeout: this.#runtime.statementTimeout,
      ...defaults,
    };
    const settings = settingsFrom(this.#runtime.model, options, primary);
    const interruption = within({ statementTimeout }, options);
    return new UnitOfWork(this.#runtime, { interruption, settings, readSignal, facadeOf });
  }

  #current(): UnitOfWork {
    const session = frames.of(this.#runtime)?.session;
    if (session) return session;
    throw new SessionError(
      'NO_SESSION',
      'There is no current session. Make this call inside db.withSession() or db.transaction().',
    );
  }

  /** Work that outlives a plain session is on its own. Work that outlives a transaction is refused by that session. */
  #joinable(): UnitOfWork | undefined {
    const frame = frames.of(this.#runtime);
    return frame && (!frame.session.isClosed || frame.access.inTransaction) ? frame.session : undefined;
  }

  #currentOrNew(): UnitOfWork {
    return this.#joinable() ?? this.#open({});
  }
}

/** @internal For what is handed a database. `caller` begins the sentence. */
export function checkDatabase(caller: string, db: unknown): void {
  if (db instanceof Database) return;
  const problem = isOfOtherCopy(db) ? `, not ${describeValue(db)}.` : '. Await it first.';
  throw invalidOptions(`${caller} needs the database that connect() resolves to${problem}`);
}

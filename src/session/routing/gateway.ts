import { Evictions } from '../../cache/evictions.js';
import type { Compiled } from '../../sql/dialect.js';
import {
  type Connection,
  type Driver,
  DriverFailure,
  type Gateway,
  type Interruption,
  type Result,
  type Reservation,
} from '../../sql/driver.js';
import type { SessionSettings } from '../options.js';
import { mayPassOnPrimary, positionIn, positionOf, type Replica, tokenFor } from './replicas.js';
import { actingAs } from './row-security.js';
import type { Runtime } from '../runtime.js';

/** What a session has sent to the database. */
export interface SessionStatistics {
  readonly statements: number;
  readonly roundTrips: number;
}

const READING = new Set<Compiled['kind']>(['select', 'begin', 'commit', 'savepoint', 'releaseSavepoint']);

/** A connection that notes which tables it writes, and tells the cache once that is committed. */
class NotingConnection implements Connection {
  readonly #inner: Connection;
  readonly #gateway: SessionGateway;
  readonly #runtime: Runtime;
  #written: Evictions | undefined;
  #inTransaction = false;

  constructor(inner: Connection, gateway: SessionGateway, runtime: Runtime) {
    this.#inner = inner;
    this.#gateway = gateway;
    this.#runtime = runtime;
  }

  async send(statements: readonly Compiled[], interruption: Interruption): Promise<Result[]> {
    const { cache, driver } = this.#runtime;
    this.#inTransaction ||= statements[0].kind === 'begin';
    const commits = !this.#inTransaction || statements.at(-1)!.kind === 'commit';
    if (statements.some(({ kind }) => !READING.has(kind))) this.#gateway.hasWritten = true;
    // A long transaction keeps the names of its tables, and not its statements.
    if (!commits) this.#noteWrites(statements);
    try {
      return await this.#gateway.counted(driver, statements, () =>
        this.#inner.send(statements, interruption),
      );
    } finally {
      // Also after a failure, which may have been a commit whose answer was lost.
      if (commits && cache.isInUse) await cache.invalidate(this.#noteWrites(statements));
    }
  }

  release(): void {
    this.#inner.release();
  }

  /** Gives all that was written so far. */
  #noteWrites(statements: readonly Compiled[]): Evictions {
    this.#written ??= new Evictions(this.#runtime.model);
    for (const { source } of statements) this.#written.addWrite(source);
    return this.#written;
  }
}

/** All that one session sends passes through here: to be counted, observed, routed, and known to the cache. */
export class SessionGateway implements Gateway {
  readonly statistics = { statements: 0, roundTrips: 0 };
  /** From then on it reads from the primary. */
  hasWritten = false;
  readonly #runtime: Runtime;
  readonly #settings: SessionSettings;
  #primary: Gateway;
  /** It stays with one server, so that no read is older than the one before it. */
  #replica: Promise<Replica | undefined> | undefined;
  #repeats: Map<string, number> | undefined;

  constructor(runtime: Runtime, settings: SessionSettings) {
    this.#runtime = runtime;
    this.#settings = settings;
    this.#primary = this.#actingOn(runtime.driver);
  }

  /** To be called when the session's settings have changed. The replica that was chosen may be behind a new token. */
  followSettings(hasNewToken: boolean): void {
    this.#primary = this.#actingOn(this.#runtime.driver);
    if (hasNewToken) this.#replica = undefined;
  }

  get insistsOnPrimary(): boolean {
    return this.#settings.primary === true;
  }

  read(statement: Compiled, interruption: Interruption): Promise<Result> {
    return this.counted(this.#runtime.driver, [statement], () => this.#primary.read(statement, interruption));
  }

  async readAnywhere(statement: Compiled, interruption: Interruption): Promise<Result> {
    const replica =
      this.hasWritten || this.insistsOnPrimary
        ? undefined
        : await (this.#replica ??= this.#runtime.replicas!.choose(positionIn(this.#settings.readToken)));
    try {
      if (replica?.isHealthy)
        return await this.counted(replica.driver!, [statement], () =>
          replica.unlessDown(this.#actingOn(replica.driver!).read(statement, interruption)),
        );
    } catch (error) {
      if (!(error instanceof DriverFailure) || !mayPassOnPrimary(error)) throw error;
      // One lost connection says little of the others, on which other sessions are reading.
      if (error.details.kind === 'connection') void replica!.check();
    }
    this.#replica = Promise.resolve(undefined);
    return this.read(statement, interruption);
  }

  async acquire(interruption: Interruption, reservation?: Reservation): Promise<Connection> {
    return new NotingConnection(await this.#primary.acquire(interruption, reservation), this, this.#runtime);
  }

  counted<T>(driver: Driver, statements: readonly Compiled[], send: () => Promise<T>): Promise<T> {
    const { observer } = this.#runtime;
    this.statistics.statements += statements.length;
    this.statistics.roundTrips++;
    if (!observer) return send();
    for (const statement of statements)
      if (statement.kind === 'select') observer.noteRepeat(statement, (this.#repeats ??= new Map()));
    return observer.watch(driver, statements, send);
  }

  /** What has a later session see all that this one has written. */
  async readToken(): Promise<string | undefined> {
    const { replicas, driver } = this.#runtime;
    if (!replicas || !this.hasWritten) return this.#settings.readToken;
    return tokenFor((await positionOf(driver, 'written'))!);
  }

  #actingOn(driver: Driver): Gateway {
    return this.#runtime.model.rowLevelSecurity ? actingAs(driver, this.#settings) : driver;
  }
}

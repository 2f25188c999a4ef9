import { AsyncLocalStorage } from 'node:async_hooks';
import type BetterSqlite from 'better-sqlite3';
import { LRUCache } from 'lru-cache';
import { ConnectionError, missingPackage, quote } from '../../errors.js';
import { unsupported } from '../../sql/dialect.js';
import {
  type Address,
  type Connection,
  type Driver,
  DriverFailure,
  type DriverOptions,
  type Interruption,
  isFailure,
} from '../../sql/driver.js';
import { raw, sql } from '../../sql/fragment.js';
import { outlinesOf } from '../../sql/script.js';
import { importOnHost } from '../../util/host.js';
import { ReadWriteLock } from '../../util/read-write-lock.js';
import type { SqlType } from '../../sql/types.js';
import { sleep } from '../../util/timers.js';
import { EmbeddedDriver, retryDelay } from '../portable/embedded.js';
import type { NativeResult, Step } from '../portable/programs.js';
import { evidentType, type Native } from '../portable/reading.js';
import { closedFailure } from '../portable/single-connection.js';
import type { NativeQuery } from '../portable/writer.js';
import { READ_ONLY, SqliteDialect } from './dialect.js';
import { dumpSqlite } from './dump.js';
import { failureOf } from './failures.js';
import { addFunctions } from './functions.js';
import { countOrphans, type Orphans, refuseNewOrphans } from './orphans.js';
import { LEXICON } from './schema.js';
import { Spellings } from './spellings.js';
import { typeFromDeclared } from './types.js';

type Engine = BetterSqlite.Database;
/** A borrowed database is the app's, which goes on using it. */
type Ownership = 'own' | 'borrowed';

const NO_ROWS: NativeResult = { rows: [], count: 0 };

/** A database has one set of functions, however often it is adopted. */
const installed = new WeakMap<Engine, Spellings>();

function installFunctions(engine: Engine): Spellings {
  if (!installed.has(engine)) {
    addFunctions(engine);
    installed.set(engine, new Spellings(engine));
  }
  return installed.get(engine)!;
}

function tryToLock(lock: Engine): boolean {
  try {
    lock.exec('begin immediate');
    return true;
  } catch (error) {
    const failure = failureOf(error);
    if (failure.details.kind !== 'lockTimeout') throw failure;
    return false;
  }
}

function isPragma(text: string): boolean {
  return /pragma/i.test(text) && outlinesOf(text, LEXICON).some((outline) => /^pragma\b/.test(outline));
}

/** The type of a result's column: as its table declares it, or else as its values are. */
function resultType(declared: string | null, values: readonly Native[]): SqlType {
  return declared ? typeFromDeclared(declared) : evidentType(values);
}

class SqliteDriver extends EmbeddedDriver {
  readonly dialect: SqliteDialect;
  readonly address: Address;
  readonly dumpSchema = dumpSqlite;
  readonly #engine: Engine;
  readonly #ownership: Ownership;
  readonly #spellings: Spellings;
  readonly #prepared = new LRUCache<string, BetterSqlite.Statement>({
    maxSize: 2 ** 21,
    sizeCalculation: (_, text) => text.length + 1000,
  });
  readonly #schemaTurns = new ReadWriteLock();
  readonly #changesSchema = new AsyncLocalStorage<true>();
  /** By name, what the pragmas that are set for this turn were before it. */
  readonly #overridden = new Map<string, number>();
  /** As they were when the last change of the schema began. */
  #orphans: Orphans = new Map();
  #hasTransaction = false;
  /** How many rows had been changed when the app last got its database back. */
  #changesSeen: bigint | undefined;

  constructor(engine: Engine, ownership: Ownership, options: DriverOptions) {
    super(options);
    this.#engine = engine;
    this.#ownership = ownership;
    this.#spellings = installFunctions(engine);
    this.address = { kind: 'sqlite', system: 'sqlite', database: engine.name };
    const Sqlite = engine.constructor as typeof BetterSqlite;
    this.dialect = new SqliteDialect(this.#spellings, () => new Sqlite(':memory:'));
  }

  override async acquire(interruption: Interruption): Promise<Connection> {
    const connection = await super.acquire(interruption);
    if (this.#ownership === 'own') return connection;
    const changes = this.#spellings.changes();
    if (changes === undefined || changes !== this.#changesSeen) this.#spellings.doubt();
    return connection;
  }

  override async ping(): Promise<void> {
    if (!this.#engine.open) throw closedFailure();
    return super.ping();
  }

  /** Another process is kept out by a write lock on a file beside the database, which ends with its holder. */
  withSchemaLock<T>(work: () => Promise<T>): Promise<T> {
    const Sqlite = this.#engine.constructor as typeof BetterSqlite;
    return this.#schemaTurns.alone(async () => {
      const { memory, name } = this.#engine;
      const lock = memory ? undefined : new Sqlite(`${name}-sluice-lock`, { timeout: 0 });
      try {
        while (lock && !tryToLock(lock)) await sleep(retryDelay());
        return await this.#changesSchema.run(true, work);
      } finally {
        lock?.close();
      }
    });
  }

  protected get inTransaction(): boolean {
    return this.#hasTransaction;
  }

  protected query(step: Step): NativeResult {
    if (step.text !== 'rollback') return this.#attempt(() => this.#run(step));
    this.#rollBack();
    return NO_ROWS;
  }

  protected override scan({ text, parameters }: NativeQuery, onRow: (row: Native[]) => void): void {
    this.#attempt(() => {
      for (const row of this.#prepare(text).raw(true).iterate(parameters)) onRow(row as Native[]);
    });
  }

  protected reset(): void {
    if (!this.#engine.open) return;
    this.#rollBack();
    for (const [name, value] of this.#overridden) this.#set(name, value);
    this.#overridden.clear();
    if (this.#ownership === 'borrowed') this.#changesSeen = this.#spellings.changes();
  }

  protected shut(): void {
    if (this.#ownership === 'own') this.#engine.close();
    else this.reset();
  }

  #rollBack(): void {
    if (this.#hasTransaction && this.#engine.inTransaction) this.#engine.exec('rollback');
    this.#hasTransaction = false;
  }

  #attempt<T>(work: () => T): T {
    if (this.#engine.inTransaction && !this.#hasTransaction)
      throw new DriverFailure({
        kind: 'lockTimeout',
        message: 'the app has one open on the same connection',
      });
    // Or what follows would commit statement by statement.
    if (this.#hasTransaction && !this.#engine.inTransaction)
      throw new DriverFailure({ kind: 'other', message: 'its transaction has already been ended' });
    try {
      if (this.#ownership === 'borrowed' && !this.#overridden.has('busy_timeout')) {
        this.#override('busy_timeout', 0);
        this.#override('foreign_keys', 1);
      }
      const value = work();
      this.#hasTransaction = this.#engine.inTransaction;
      return value;
    } catch (error) {
      throw failureOf(error);
    }
  }

  /** Sets a pragma until the turn ends. */
  #override(name: string, value: number): void {
    const before = this.#set(name, value);
    if (!this.#overridden.has(name)) this.#overridden.set(name, before);
  }

  /** Gives what the pragma was. Setting one has every statement prepared again, so that is not done in vain. */
  #set(name: string, value: number): number {
    const before = Number(this.#engine.pragma(name, { simple: true }));
    if (before !== value) this.#engine.exec(`pragma ${name} = ${value}`);
    return before;
  }

  #prepare(text: string): BetterSqlite.Statement {
    let statement = this.#prepared.get(text);
    if (statement) return statement;
    statement = this.#engine.prepare(text).safeIntegers(true);
    // A pragma may do its work while it is prepared.
    if (!isPragma(text)) this.#prepared.set(text, statement);
    return statement;
  }

  #run({ text, parameters, isRaw }: Step): NativeResult {
    if (text === READ_ONLY && !isRaw) {
      this.#override('query_only', 1);
      return NO_ROWS;
    }
    if (this.#changesSchema.getStore()) this.#guardRebuild(text);
    const statement = this.#prepare(text);
    if (!statement.reader) return { rows: [], count: statement.run(parameters).changes };
    const rows = statement.raw(true).all(parameters) as Native[][];
    return {
      rows,
      count: rows.length,
      get columns() {
        const valuesAt = (i: number): Native[] => rows.map((row) => row[i]);
        return statement
          .columns()
          .map(({ name, type }, i) => ({ name, type: resultType(type, valuesAt(i)) }));
      },
    };
  }

  /** Dropping a table in order to rebuild it must cascade to nothing. Foreign keys can be switched only between transactions. */
  #guardRebuild(text: string): void {
    if (text === 'begin immediate') {
      this.#override('foreign_keys', 0);
      // A migration may switch it on, and fail before it switches it off.
      this.#override('legacy_alter_table', 0);
      this.#orphans = countOrphans(this.#engine);
    }
    if (text === 'commit') refuseNewOrphans(this.#engine, this.#orphans);
  }
}

/** Reads the file, so that one which is no database is refused now. */
async function checked(path: string, open: () => SqliteDriver): Promise<Driver> {
  let driver: SqliteDriver | undefined;
  try {
    driver = open();
    await driver.read(driver.dialect.compile(raw(sql`select count(*) from sqlite_schema`)), {});
    return driver;
  } catch (cause) {
    await driver?.close();
    const remedy = isFailure(cause, 'lockTimeout')
      ? 'Try again when the transaction that locks it has ended, or raise pool.waitTimeout'
      : 'Check that its folder exists and can be written';
    throw new ConnectionError(`SQLite cannot open ${quote(path)}: ${(cause as Error).message}. ${remedy}.`, {
      cause,
    });
  }
}

export async function openSqlite(path: string, options: DriverOptions): Promise<Driver> {
  if (options.statementTimeout !== undefined) throw unsupported('SQLite', 'statementTimeout');
  const { default: Sqlite } = await importOnHost<{ default: typeof BetterSqlite }>('better-sqlite3').catch(
    missingPackage('A sqlite: URL', 'better-sqlite3@12'),
  );
  return checked(path, () => {
    const engine = new Sqlite(path, { timeout: 0 });
    engine.pragma('foreign_keys = on');
    return new SqliteDriver(engine, 'own', options);
  });
}

/** Works on a better-sqlite3 database of the app's, and leaves it open. */
export async function adoptSqlite(database: object, options: DriverOptions): Promise<Driver> {
  if (options.statementTimeout !== undefined) throw unsupported('SQLite', 'statementTimeout');
  const engine = database as Engine;
  if (!engine.open)
    throw new ConnectionError('The better-sqlite3 database is closed. Pass one that is open.');
  return checked(engine.name, () => new SqliteDriver(engine, 'borrowed', options));
}

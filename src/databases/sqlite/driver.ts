import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import type BetterSqlite from 'better-sqlite3';
import { LRUCache } from 'lru-cache';
import { ConnectionError, missingPackage, quote } from '../../errors.js';
import { unsupported } from '../../sql/dialect.js';
import {
  abortedFailure,
  type Address,
  type Driver,
  DriverFailure,
  type DriverOptions,
  type FailureKind,
  type Interruption,
} from '../../sql/driver.js';
import { raw, sql } from '../../sql/fragment.js';
import { Turnstile } from '../../sql/turnstile.js';
import type { SqlType } from '../../sql/types.js';
import { EmbeddedDriver } from '../portable/connection.js';
import { formatDecimal, meanOf, parseDecimal, sortKeyOf, sumOf } from '../portable/decimals.js';
import type { NativeResult } from '../portable/programs.js';
import { evidentType } from '../portable/reading.js';
import { fitted, type Native } from '../portable/values.js';
import type { NativeQuery } from '../portable/writer.js';
import { SqliteDialect } from './dialect.js';
import { Spellings } from './spellings.js';
import { typeFromDeclared } from './types.js';

type Engine = BetterSqlite.Database;
type Decimal = ReturnType<typeof parseDecimal>;

const KINDS: Readonly<Record<string, FailureKind>> = {
  SQLITE_CONSTRAINT_UNIQUE: 'unique',
  SQLITE_CONSTRAINT_PRIMARYKEY: 'unique',
  SQLITE_CONSTRAINT_FOREIGNKEY: 'foreignKey',
  SQLITE_CONSTRAINT_NOTNULL: 'notNull',
  SQLITE_CONSTRAINT_CHECK: 'check',
  SQLITE_BUSY: 'lockTimeout',
  SQLITE_BUSY_SNAPSHOT: 'conflict',
};

function failureOf(cause: unknown): DriverFailure {
  const { code = '', message } = cause as { code?: string; message: string };
  const kind = KINDS[code] ?? (message.startsWith('FOREIGN KEY') ? 'foreignKey' : 'other');
  const named = /failed: (.*)$/s.exec(message)?.[1] ?? '';
  const places =
    kind === 'unique' || kind === 'notNull' ? named.split(', ').filter((place) => place.includes('.')) : [];
  return new DriverFailure({
    kind,
    message,
    cause,
    ...(places.length > 0 && { table: places[0].slice(0, places[0].indexOf('.')) }),
    constraint: kind === 'check' ? named : /^index '(.*)'$/.exec(named)?.[1],
    columns: places.map((place) => place.slice(place.indexOf('.') + 1)),
  });
}

function addFunctions(engine: Engine): void {
  const options = { deterministic: true, safeIntegers: true };
  engine.function('sluice_lower', options, (text: string | null) => text?.toLowerCase() ?? null);
  engine.function('sluice_decimal_key', options, (value: string | null) =>
    value === null ? null : sortKeyOf(value),
  );
  engine.function('sluice_fit', options, (value: Native, declared: string) => {
    const type = typeFromDeclared(declared);
    const native = fitted('SQLite', value, type);
    return typeof native === 'boolean' || (typeof native === 'number' && type.name.includes('int'))
      ? BigInt(native)
      : native;
  });
  type Total = { sum: Decimal; count: number } | null;
  const step = (total: Total, value: unknown): Total =>
    value === null
      ? total
      : {
          sum: sumOf(total?.sum ?? parseDecimal(0), parseDecimal(value as string)),
          count: (total?.count ?? 0) + 1,
        };
  engine.aggregate<Total>('sluice_decimal_sum', {
    ...options,
    start: null,
    step,
    result: (total) => total && formatDecimal(total.sum),
  });
  engine.aggregate<Total>('sluice_decimal_avg', {
    ...options,
    start: null,
    step,
    result: (total) => total && formatDecimal(meanOf(total.sum, total.count)),
  });
  for (const name of ['min', 'max']) {
    const better = (best: string | null, value: string | null): string | null =>
      best === null || (value !== null && sortKeyOf(value) < sortKeyOf(best) === (name === 'min'))
        ? value
        : best;
    engine.aggregate<string | null>(`sluice_decimal_${name}`, { ...options, start: null, step: better });
  }
}

/** The type of a result's column: as its table declares it, or else as its values are. */
function resultType(declared: string | null, values: readonly Native[]): SqlType {
  return declared ? typeFromDeclared(declared) : evidentType(values);
}

class SqliteDriver extends EmbeddedDriver {
  readonly dialect: SqliteDialect;
  readonly address: Address;
  readonly #engine: Engine;
  readonly #open: (path: string) => Engine;
  readonly #prepared = new LRUCache<string, BetterSqlite.Statement>({
    maxSize: 2 ** 21,
    sizeCalculation: (_, text) => text.length + 1000,
  });
  readonly #schemaTurns = new Turnstile();
  readonly #changesSchema = new AsyncLocalStorage<true>();
  #isAltered = false;

  constructor(path: string, open: (path: string) => Engine, options: DriverOptions) {
    super(options);
    this.#open = open;
    this.#engine = open(path);
    this.address = { system: 'sqlite', database: path };
    this.#engine.defaultSafeIntegers(true).pragma('foreign_keys = on');
    addFunctions(this.#engine);
    this.dialect = new SqliteDialect(new Spellings(this.#engine));
  }

  /** Another process is kept out by a write lock on a file beside the database, which ends with its holder. */
  withSchemaLock<T>(work: () => Promise<T>): Promise<T> {
    return this.#schemaTurns.alone(async () => {
      const lock = this.#engine.memory ? undefined : this.#open(`${this.#engine.name}-sluice-lock`);
      try {
        await this.#whenFree(() => lock?.exec('begin immediate'), {}, Infinity);
        return await this.#changesSchema.run(true, work);
      } finally {
        lock?.close();
      }
    });
  }

  protected query(query: NativeQuery, interruption: Interruption): Promise<NativeResult> {
    return this.#whenFree(() => this.#run(query), interruption, this.waitTimeout);
  }

  protected reset(): void {
    if (this.#engine.inTransaction) this.#engine.exec('rollback');
    if (this.#isAltered) this.#engine.exec('pragma query_only = off; pragma foreign_keys = on');
    this.#isAltered = false;
  }

  protected shut(): void {
    this.#engine.close();
  }

  /** The driver's own waiting would block the event loop, and with it a holder in this process. */
  async #whenFree<T>(work: () => T, { signal }: Interruption, timeout: number): Promise<T> {
    for (const started = performance.now(); ; await sleep(1 + Math.random() * 10)) {
      try {
        return work();
      } catch (error) {
        const failure = error instanceof DriverFailure ? error : failureOf(error);
        if (failure.details.kind !== 'lockTimeout' || performance.now() - started > timeout) throw failure;
        if (signal?.aborted) throw abortedFailure(signal);
      }
    }
  }

  #run({ text, parameters }: NativeQuery): NativeResult {
    const engine = this.#engine;
    if (text.startsWith('pragma')) {
      this.#isAltered = true;
      return { rows: [], count: (engine.exec(text), 0) };
    }
    if (this.#changesSchema.getStore()) this.#guardRebuild(text);
    let statement = this.#prepared.get(text);
    if (!statement) this.#prepared.set(text, (statement = engine.prepare(text)));
    if (!statement.reader) return { rows: [], count: statement.run(parameters).changes };
    const rows = statement.raw(true).all(parameters) as Native[][];
    return {
      rows,
      count: rows.length,
      get columns() {
        return statement.columns().map(({ name, type }, i) => ({
          name,
          type: resultType(
            type,
            rows.map((row) => row[i]),
          ),
        }));
      },
    };
  }

  /** Dropping a table in order to rebuild it must cascade to nothing. Foreign keys can be switched only between transactions. */
  #guardRebuild(text: string): void {
    if (text === 'begin immediate') {
      this.#isAltered = true;
      this.#engine.exec('pragma foreign_keys = off');
    }
    const [broken] =
      text === 'commit' ? (this.#engine.pragma('foreign_key_check') as { table: string }[]) : [];
    if (broken)
      throw new DriverFailure({
        kind: 'foreignKey',
        message: 'a foreign key is broken',
        table: broken.table,
      });
  }
}

export async function openSqlite(path: string, options: DriverOptions): Promise<Driver> {
  if (options.statementTimeout !== undefined) throw unsupported('SQLite', 'statementTimeout');
  const { default: Sqlite } = await import('better-sqlite3').catch(
    missingPackage('A sqlite: URL', 'better-sqlite3@12'),
  );
  try {
    const driver = new SqliteDriver(path, (file) => new Sqlite(file, { timeout: 0 }), options);
    await driver.read(driver.dialect.compile(raw(sql`select count(*) from sqlite_schema`)), {});
    return driver;
  } catch (cause) {
    throw new ConnectionError(
      `SQLite cannot open ${quote(path)}: ${(cause as Error).message}. Check that its folder exists and can be written.`,
      { cause },
    );
  }
}

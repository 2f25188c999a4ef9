import { resolve } from 'node:path';
import type { PGlite, QueryOptions } from '@electric-sql/pglite';
import { ConnectionError, missingPackage, SluiceError, UnsupportedError } from '../../errors.js';
import type { Compiled } from '../../sql/dialect.js';
import {
  abortedFailure,
  type Connection,
  type Driver,
  DriverFailure,
  type DriverOptions,
  type Interruption,
  type PoolState,
  readOn,
  type Result,
  stateOfTurns,
  takeTurn,
} from '../../sql/driver.js';
import { Turnstile } from '../../sql/turnstile.js';
import type { Stored } from '../../sql/types.js';
import { PostgresDialect, resultOf } from '../postgres/dialect.js';
import { rolledBackInstead, type ServerError, serverFailure } from '../postgres/failures.js';
import { isForeign, readForeignColumn } from '../postgres/foreign-columns.js';
import { readerFor, typeOfOid } from '../postgres/wire.js';
import { lockDirectory } from './directory-lock.js';

const [BEGIN, COMMIT, ROLLBACK] = (['begin', 'commit', 'rollback'] as const).map((kind) =>
  new PostgresDialect().compile({ kind }),
);

/** PGlite has one connection, so callers take turns on it. */
class PgliteDriver implements Driver {
  readonly dialect = new PostgresDialect();
  readonly hasOneConnection = true;
  readonly address = { system: 'postgresql' };
  readonly #engine: PGlite;
  readonly #options: DriverOptions;
  readonly #unlock: (() => void) | undefined;
  readonly #turns = new Turnstile();
  readonly #schemaTurns = new Turnstile();
  readonly #asText: QueryOptions;
  #closed = false;

  constructor(engine: PGlite, options: DriverOptions, unlock: (() => void) | undefined) {
    this.#engine = engine;
    this.#options = options;
    this.#unlock = unlock;
    const untouched = (converters: object): Record<number, (text: string) => string> =>
      Object.fromEntries(Object.keys(converters).map((oid) => [oid, (text: string) => text]));
    this.#asText = {
      rowMode: 'array',
      parsers: untouched(engine.parsers),
      serializers: untouched(engine.serializers),
    };
  }

  poolState(): PoolState {
    return stateOfTurns(this.#turns);
  }

  read(statement: Compiled, interruption: Interruption): Promise<Result> {
    return readOn(this, statement, interruption);
  }

  async acquire({ signal }: Interruption): Promise<Connection> {
    await takeTurn(this.#turns, this.#options.poolWaitTimeout, signal);
    return {
      send: (statements, interruption) => this.#send(statements, interruption),
      release: () => this.#turns.leave(),
    };
  }

  /** No other process has the directory. */
  withSchemaLock<T>(work: () => Promise<T>): Promise<T> {
    return this.#schemaTurns.alone(work);
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    // Work under way may finish, but a transaction that hangs does not keep the database open.
    const connection = await this.acquire({}).catch(() => undefined);
    this.#closed = true;
    try {
      if (!this.#engine.closed) await this.#engine.close();
    } finally {
      this.#unlock?.();
      connection?.release();
    }
  }

  async #send(statements: readonly Compiled[], interruption: Interruption): Promise<Result[]> {
    if (this.#closed) throw new DriverFailure({ kind: 'connection', message: 'the database was closed' });
    if (interruption.statementTimeout !== undefined) throw statementTimeoutUnsupported();
    const needsOwn =
      statements.length > 1 && statements[0].kind !== 'begin' && !this.#engine.isInTransaction();
    const results: Result[] = [];
    try {
      if (needsOwn) await this.#run(BEGIN);
      for (const statement of statements) {
        if (interruption.signal?.aborted) throw abortedFailure(interruption.signal);
        results.push(await this.#run(statement));
      }
      if (needsOwn) await this.#run(COMMIT);
      return results;
    } catch (error) {
      if (needsOwn) await this.#run(ROLLBACK);
      throw error;
    }
  }

  async #run(statement: Compiled): Promise<Result> {
    const answer = await this.#engine
      .query<Stored[]>(statement.text, [...statement.parameters], this.#asText)
      .catch((cause: unknown) => {
        throw failure(cause, statement);
      });
    if (statement.kind === 'commit' && answer.command === 'ROLLBACK') throw rolledBackInstead(statement);
    const columns = answer.fields.map(({ name, dataTypeID }) => ({ name, type: typeOfOid(dataTypeID) }));
    columns.forEach((column, i) => {
      const type = statement.resultTypes?.[i] ?? column.type;
      const oid = answer.fields[i].dataTypeID;
      if (isForeign(type, oid)) return readForeignColumn(answer.rows, i, type, oid);
      const read = readerFor(type);
      if (read) for (const row of answer.rows) if (row[i] !== null) row[i] = read(row[i] as string);
    });
    return resultOf(statement, answer.rows, answer.rowCount ?? answer.rows.length, columns);
  }
}

function failure(cause: unknown, statement: Compiled): DriverFailure {
  const error = cause as ServerError & { params?: unknown; queryOptions?: unknown };
  // PGlite attaches the parameters, which would reach the log of whoever prints the error.
  delete error.params;
  delete error.queryOptions;
  if (typeof error.code === 'string') return serverFailure(error, cause, statement);
  return new DriverFailure({
    kind: 'connection',
    message: error.message,
    cause,
    statement,
    mayHaveFinished: true,
  });
}

function statementTimeoutUnsupported(): UnsupportedError {
  return new UnsupportedError(
    'PGlite cannot interrupt a statement. Leave out statementTimeout, or use a PostgreSQL server.',
  );
}

/** Opens a database in `directory`, or in memory if that is empty. */
export async function openPglite(directory: string, options: DriverOptions): Promise<Driver> {
  if (options.statementTimeout !== undefined) throw statementTimeoutUnsupported();
  const { PGlite } = await import('@electric-sql/pglite').catch(
    missingPackage('A pglite: URL', '@electric-sql/pglite'),
  );
  const pgvector = options.usesVectors
    ? await import('@electric-sql/pglite-pgvector').catch(
        missingPackage('A vector column on PGlite', '@electric-sql/pglite-pgvector'),
      )
    : undefined;
  const path = directory === '' ? undefined : resolve(directory);
  let unlock: (() => void) | undefined;
  try {
    unlock = path === undefined ? undefined : lockDirectory(path);
    return new PgliteDriver(
      await PGlite.create({ dataDir: path, extensions: pgvector ? { vector: pgvector.vector } : {} }),
      options,
      unlock,
    );
  } catch (cause) {
    unlock?.();
    if (cause instanceof SluiceError) throw cause;
    const reason = cause instanceof Error ? cause.message : String(cause);
    throw new ConnectionError(
      `PGlite cannot open ${path ?? 'a database in memory'}: ${reason}. Check that the directory can be written and holds nothing else.`,
      { cause },
    );
  }
}

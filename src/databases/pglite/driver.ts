import { resolve } from 'node:path';
import type { PGlite, QueryOptions } from '@electric-sql/pglite';
import { ConnectionError, missingPackage, SluiceError, UnsupportedError } from '../../errors.js';
import type { Compiled } from '../../sql/dialect.js';
import {
  abortedFailure,
  type Connection,
  connectionFailure,
  type Driver,
  DriverFailure,
  type DriverOptions,
  type Interruption,
  type Result,
} from '../../sql/driver.js';
import { isError } from '../../util/built-ins.js';
import { importOnHost } from '../../util/host.js';
import { ReadWriteLock } from '../../util/read-write-lock.js';
import type { Stored } from '../../sql/types.js';
import { closedFailure, SingleConnectionDriver } from '../portable/single-connection.js';
import { PostgresDialect, resultOf } from '../postgres/dialect.js';
import { rolledBackInstead, type ServerError, serverFailure } from '../postgres/failures.js';
import { isForeign, readForeignColumn } from '../postgres/foreign-columns.js';
import { confined } from '../postgres/scripts.js';
import { readerFor, typeOfOid } from '../postgres/wire.js';
import { borrow, type Loan } from './borrowing.js';
import { lockDirectory } from './directory-lock.js';

const [BEGIN, COMMIT, ROLLBACK] = (['begin', 'commit', 'rollback'] as const).map((kind) =>
  new PostgresDialect().compile({ kind }),
);

/** How a driver has its PGlite. */
interface EngineAccess {
  /** For one turn. */
  borrow(signal: AbortSignal | undefined): Promise<Loan> | Loan;
  close(): Promise<void>;
}

function asTextFor({ parsers, serializers }: PGlite): QueryOptions {
  const untouched = (converters: object): Record<number, (text: string) => string> =>
    Object.fromEntries(Object.keys(converters).map((oid) => [oid, (text: string) => text]));
  return { rowMode: 'array', parsers: untouched(parsers), serializers: untouched(serializers) };
}

class PgliteDriver extends SingleConnectionDriver {
  readonly dialect = new PostgresDialect();
  readonly address = { kind: 'pglite', system: 'postgresql' };
  readonly #engine: PGlite;
  readonly #access: EngineAccess;
  readonly #schemaTurns = new ReadWriteLock();
  #asText: QueryOptions;
  #loan: Loan | undefined;

  constructor(engine: PGlite, access: EngineAccess, options: DriverOptions) {
    super(options);
    this.#engine = engine;
    this.#access = access;
    this.#asText = asTextFor(engine);
  }

  async acquire({ signal }: Interruption): Promise<Connection> {
    const turn = await this.takeTurn(signal);
    try {
      this.#loan = await this.#access.borrow(signal);
    } catch (error) {
      turn.end();
      throw error instanceof DriverFailure ? error : failure(error, undefined);
    }
    const loan = this.#loan;
    // The app may have added parsers since the last turn.
    if (loan.client !== this.#engine) this.#asText = asTextFor(this.#engine);
    return {
      send: (statements, interruption) => this.#send(statements, interruption),
      release: () => void loan.giveBack().then(() => turn.end()),
    };
  }

  override async ping(): Promise<void> {
    if (this.isClosed || this.#engine.closed) throw closedFailure();
  }

  /** No other process has the directory. */
  withSchemaLock<T>(work: () => Promise<T>): Promise<T> {
    return this.#schemaTurns.alone(work);
  }

  protected async dispose(): Promise<void> {
    await this.#loan?.giveBack();
    await this.#access.close();
  }

  async #send(statements: readonly Compiled[], interruption: Interruption): Promise<Result[]> {
    if (this.isClosed || this.#engine.closed) throw closedFailure();
    if (interruption.statementTimeout !== undefined) throw statementTimeoutUnsupported();
    const needsOwn =
      statements.length > 1 && statements[0].kind !== 'begin' && !this.#engine.isInTransaction();
    const results: Result[] = [];
    try {
      if (needsOwn) await this.#run(BEGIN);
      for (const statement of statements) {
        if (interruption.signal?.aborted) throw abortedFailure(interruption.signal);
        const isInCallersTransaction = !needsOwn && this.#engine.isInTransaction();
        results.push(await this.#run(isInCallersTransaction ? confined(statement) : statement));
      }
      if (needsOwn) await this.#run(COMMIT);
      return results;
    } catch (error) {
      if (needsOwn) await this.#run(ROLLBACK);
      throw error;
    }
  }

  async #run(statement: Compiled): Promise<Result> {
    if (this.isClosed) throw closedFailure();
    const answer = await this.#loan!.client.query<Stored[]>(
      statement.text,
      [...statement.parameters],
      this.#asText,
    ).catch((cause: unknown) => {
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

function failure(cause: unknown, statement: Compiled | undefined): DriverFailure {
  const error = cause as ServerError & { params?: unknown; queryOptions?: unknown };
  // PGlite attaches the parameters, which would reach the log of whoever prints the error.
  delete error.params;
  delete error.queryOptions;
  if (typeof error.code === 'string') return serverFailure(error, cause, statement);
  return connectionFailure(error.message, { cause, statement, mayHaveFinished: true });
}

function statementTimeoutUnsupported(): UnsupportedError {
  return new UnsupportedError(
    'PGlite cannot interrupt a statement. Leave out statementTimeout, or use a PostgreSQL server.',
  );
}

function owning(engine: PGlite, unlock: (() => void) | undefined): EngineAccess {
  const loan: Loan = { client: engine, giveBack: async () => {} };
  return {
    borrow: () => loan,
    async close() {
      try {
        if (!engine.closed) await engine.close();
      } finally {
        unlock?.();
      }
    },
  };
}

/** Works on a PGlite of the app's, and leaves it open. */
export async function adoptPglite(client: object, options: DriverOptions): Promise<Driver> {
  if (options.statementTimeout !== undefined) throw statementTimeoutUnsupported();
  const engine = client as PGlite;
  await engine.waitReady;
  if (engine.closed) throw new ConnectionError('The PGlite is closed. Pass one that is open.');
  const access: EngineAccess = {
    borrow: (signal) => borrow(engine, options.poolWaitTimeout, signal),
    close: async () => {},
  };
  return new PgliteDriver(engine, access, options);
}

/** Opens a database in `directory`, or in memory if that is empty. */
export async function openPglite(directory: string, options: DriverOptions): Promise<Driver> {
  if (options.statementTimeout !== undefined) throw statementTimeoutUnsupported();
  const { PGlite } = await importOnHost<typeof import('@electric-sql/pglite')>('@electric-sql/pglite').catch(
    missingPackage('A pglite: URL', '@electric-sql/pglite'),
  );
  const pgvector = options.usesVectors
    ? await importOnHost<typeof import('@electric-sql/pglite-pgvector')>(
        '@electric-sql/pglite-pgvector',
      ).catch(missingPackage('A vector column on PGlite', '@electric-sql/pglite-pgvector'))
    : undefined;
  const path = directory === '' ? undefined : resolve(directory);
  let unlock: (() => void) | undefined;
  try {
    unlock = path === undefined ? undefined : lockDirectory(path);
    const engine = await PGlite.create({
      dataDir: path,
      extensions: pgvector ? { vector: pgvector.vector } : {},
    });
    return new PgliteDriver(engine, owning(engine, unlock), options);
  } catch (cause) {
    unlock?.();
    if (cause instanceof SluiceError) throw cause;
    const reason = isError(cause) ? cause.message : String(cause);
    throw new ConnectionError(
      `PGlite cannot open ${path ?? 'a database in memory'}: ${reason}. Check that the directory can be written and holds nothing else.`,
      { cause },
    );
  }
}

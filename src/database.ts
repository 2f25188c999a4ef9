import { resolve } from 'node:path';
import { engineFor } from './databases/open.js';
import { checkFunction, checkOptionNames, describeValue, invalidOptions, SessionError } from './errors.js';
import { buildModel } from './mapping/build-model.js';
import type { EntityClass } from './mapping/options.js';
import type { Repository } from './repository/repository.js';
import type { Rows } from './repository/rows.js';
import { openTable, type Table } from './repository/table.js';
import { Migrations } from './schema/migrations.js';
import type { SchemaPort } from './schema/port.js';
import { Schema } from './schema/schema.js';
import type { Runtime } from './session/channel.js';
import { publicError } from './session/failures.js';
import { checkSubscriber, type Subscriber } from './session/hooks.js';
import {
  checkSessionOptions,
  checkTransactionOptions,
  checkWholeNumber,
  type SessionOptions,
  settingsFrom,
  type TransactionOptions,
  within,
} from './session/options.js';
import { executeRaw } from './session/raw.js';
import { environmentOf, Session } from './session/session.js';
import { runInFreshSessions, runTransaction } from './session/transactions.js';
import { frames, UnitOfWork } from './session/unit-of-work.js';
import type { Sql } from './sql/fragment.js';
import { installGuards } from './tracking/unloaded.js';

export interface ConnectOptions {
  /** `postgres://…`, `pglite:DIRECTORY`, or `pglite:` for one in memory. The default is `DATABASE_URL`. */
  url?: string | undefined;
  entities: readonly EntityClass[];
  pool?: {
    /** The most connections at a time. The default is 10. */
    max?: number;
    /** The most milliseconds to wait for one of them. The default is 30,000. */
    waitTimeout?: number;
  };
  /** The most milliseconds that one round trip may take. By default there is no limit. */
  statementTimeout?: number | undefined;
  /** Set to false behind a pooler that does not keep prepared statements. */
  prepare?: boolean;
  /** Goes before the name of every table. */
  tablePrefix?: string;
  /** Have the database itself confine tenants' tables, so that raw SQL is confined too. */
  rowLevelSecurity?: boolean;
  /** The folder of the migration files. The default is `migrations`. */
  migrations?: string;
  /** Extensions that the schema needs, such as `citext`. */
  extensions?: readonly string[];
  /** Create the database if the server has none of that name. */
  createDatabase?: boolean;
  limits?: {
    /** The largest `size` that `page` and `cursorPage` take. The default is 1,000. */
    pageSize?: number;
  };
}

/** A pool of connections with the entities that live there. Made by `connect`. */
export class Database {
  readonly schema: Schema;
  readonly migrations: Migrations;
  /** @internal */
  readonly schemaPort: SchemaPort;
  /** @internal Stands for whichever session is current. */
  readonly ambientSession: Session;
  readonly #runtime: Runtime;

  /** @internal */
  constructor(
    runtime: Runtime,
    { extensions = [], tablePrefix = '', migrations = 'migrations' }: ConnectOptions,
  ) {
    this.#runtime = runtime;
    const { model, driver } = runtime;
    const write: SchemaPort['write'] = (statements) =>
      this.#currentOrNew().accessAlone((access) => access.write(statements));
    this.schemaPort = {
      model,
      extensions,
      tablePrefix,
      write,
      dialect: driver.dialect.schema,
      probe: async (statement) =>
        (
          await (this.#joinable()?.callerScope().inTransaction
            ? this.transaction(() => write([statement]))
            : write([statement]))
        )[0],
      inSession: (work, asTransaction) =>
        this.#withOwn(this.#open({ crossTenant: true }, null), (session) =>
          asTransaction ? session.transaction(work) : work(session),
        ),
      withSchemaLock: (work) =>
        driver.withSchemaLock(work).catch((error: unknown) => Promise.reject(publicError(model, error))),
    };
    this.schema = new Schema(this.schemaPort);
    this.migrations = new Migrations(this.schemaPort, resolve(migrations));
    this.ambientSession = new Session(runtime, () => this.#current());
  }

  /** @internal */
  get entityClasses(): EntityClass[] {
    return [
      ...new Set(
        this.#runtime.model.types.flatMap(({ form, variants }) =>
          [form, ...variants].flatMap((each) => each.class ?? []),
        ),
      ),
    ];
  }

  /** Opens a session. It is not made the current one, and it writes only when you flush it. */
  session(options: SessionOptions = {}): Session {
    checkSessionOptions(options);
    return this.#open(options).face;
  }

  /** Runs `work` with a new session as the current one. It flushes when `work` resolves, and discards when it throws. */
  async withSession<T>(work: (session: Session) => T | Promise<T>, options: SessionOptions = {}): Promise<T> {
    checkFunction('withSession()', work);
    checkSessionOptions(options);
    return await this.#withOwn(this.#open(options), work);
  }

  async #withOwn<T>(session: UnitOfWork, work: (session: Session) => T | Promise<T>): Promise<T> {
    try {
      return await frames.run({ database: this.#runtime, session, scope: session.root }, async () => {
        const value = await work(session.face);
        await session.flush(true);
        return value;
      });
    } finally {
      session.close();
    }
  }

  /** Like `session.transaction`, on the current session, or on a new one if there is none. */
  async transaction<T>(
    work: (session: Session) => T | Promise<T>,
    options: TransactionOptions = {},
  ): Promise<T> {
    checkFunction('transaction()', work);
    checkTransactionOptions(options);
    const current = this.#joinable();
    const run = (session: UnitOfWork): T | Promise<T> => work(session.face);
    return current
      ? runTransaction(current, run, options)
      : runInFreshSessions(this.#open({ ...options, signal: undefined }), run, options);
  }

  /** The session of the `withSession` or `transaction` that the caller is in. It throws if there is none. */
  currentSession(): Session {
    return this.#current().face;
  }

  /** A repository that uses the current session at each call, and so can be kept for good. */
  repository<T extends object>(entityClass: EntityClass<T>): Repository<T> {
    return this.ambientSession.repository(entityClass);
  }

  /** A table or view that has no entity, with its columns read from the catalogue now. Its rows are plain objects. */
  async table<Row extends object = Record<string, unknown>>(
    name: string,
    options: { schema?: string } = {},
  ): Promise<Table<Row>> {
    return openTable(
      environmentOf(this.#runtime, () => this.#currentOrNew()),
      name,
      options,
    );
  }

  /** Runs one statement at once, in the current transaction if there is one. */
  async execute<Row = Record<string, unknown>>(statement: Sql): Promise<Rows<Row>> {
    return executeRaw(this.#currentOrNew(), statement);
  }

  /** Adds hooks for all sessions, and gives the function that takes them away again. */
  subscribe<T extends object = object>(subscriber: Subscriber<T>): () => void {
    const { subscribers } = this.#runtime;
    const general = subscriber as unknown as Subscriber;
    checkSubscriber(general);
    subscribers.add(general);
    return () => void subscribers.delete(general);
  }

  /** Closes the connections, after giving running statements a moment to finish. */
  close(): Promise<void> {
    return this.#runtime.driver.close();
  }

  /** A `timeout` of null lifts that of `connect`. */
  #open(
    options: SessionOptions,
    timeout: number | null | undefined = this.#runtime.statementTimeout,
  ): UnitOfWork {
    return new UnitOfWork(
      this.#runtime,
      within({ statementTimeout: timeout ?? undefined }, options),
      settingsFrom(this.#runtime.model, options),
    );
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
    return frame && (!frame.session.isClosed || frame.scope.inTransaction) ? frame.session : undefined;
  }

  #currentOrNew(): UnitOfWork {
    return this.#joinable() ?? this.#open({});
  }
}

/** Checks the mapping, then connects. */
export async function connect(options: ConnectOptions): Promise<Database> {
  if (!Array.isArray(options?.entities)) {
    throw invalidOptions(
      `connect() needs { entities: [...] }, an array of classes, not ${describeValue(options?.entities)}.`,
    );
  }
  const {
    url = process.env.DATABASE_URL,
    entities,
    pool = {},
    statementTimeout,
    prepare = true,
    tablePrefix = '',
    limits = {},
  } = options;
  checkOptionNames('connect()', options, [
    'url',
    'entities',
    'pool',
    'statementTimeout',
    'prepare',
    'tablePrefix',
    'rowLevelSecurity',
    'migrations',
    'extensions',
    'createDatabase',
    'limits',
  ]);
  checkOptionNames('pool', pool, ['max', 'waitTimeout']);
  const { max = 10, waitTimeout = 30_000 } = pool;
  checkOptionNames('limits', limits, ['pageSize']);
  checkWholeNumber('limits.pageSize', limits.pageSize, 1);
  checkWholeNumber('pool.max', max, 1);
  checkWholeNumber('pool.waitTimeout', waitTimeout, 1);
  checkWholeNumber('statementTimeout', statementTimeout, 1);

  const { capabilities, open } = engineFor(url);
  const model = buildModel(entities, {
    tablePrefix,
    maxNameBytes: capabilities.maxNameBytes,
    rowLevelSecurity: options.rowLevelSecurity,
  });
  model.types.forEach(installGuards);
  try {
    const driver = await open({
      poolSize: max,
      poolWaitTimeout: waitTimeout,
      prepare,
      statementTimeout,
      usesVectors: model.usesVectors,
      createsDatabase: options.createDatabase === true,
    });
    return new Database(
      {
        model,
        driver,
        statementTimeout,
        waitTimeout,
        maxPageSize: limits.pageSize ?? 1000,
        subscribers: new Set(),
        faceOf: (work) => new Session(work.runtime, () => work),
      },
      options,
    );
  } catch (error) {
    throw publicError(model, error);
  }
}

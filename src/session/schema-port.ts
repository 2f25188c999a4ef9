import { type NamingOption, namesFor } from '../mapping/naming-strategy.js';
import { declaredObjects } from '../schema/objects/declared.js';
import type { SchemaPort } from '../schema/port.js';
import type { Sql } from '../sql/fragment.js';
import { publicError } from './errors/failures.js';
import type { Runtime } from './runtime.js';
import type { Session } from './session.js';
import type { UnitOfWork } from './unit-of-work.js';

/** The options of `connect` that only the schema needs. */
export interface SchemaSettings {
  readonly extensions?: readonly string[];
  readonly schemaObjects?: readonly Sql[];
  readonly tablePrefix?: string;
  readonly naming?: NamingOption | undefined;
}

/** What the port needs of its database. */
export interface SchemaHost extends Pick<SchemaPort, 'database' | 'isInTransaction' | 'forgetCached'> {
  currentOrNew(): UnitOfWork;
  /** A savepoint, if the caller is in a transaction. */
  transaction<T>(work: () => Promise<T>): Promise<T>;
  /** Runs `work` with a session of its own, across tenants and without a time limit. */
  withOwnSession<T>(work: (session: Session) => Promise<T>): Promise<T>;
}

/** Runs `work` inside `transaction`, and has that rolled back. */
async function rolledBack<T>(
  transaction: (run: () => Promise<never>) => Promise<unknown>,
  work: () => Promise<T>,
): Promise<T> {
  const rollback = new Error('The dry run is over.');
  let result: T;
  try {
    await transaction(async () => {
      result = await work();
      throw rollback;
    });
  } catch (error) {
    if (error !== rollback) throw error;
  }
  return result!;
}

export function schemaPortOf(runtime: Runtime, settings: SchemaSettings, host: SchemaHost): SchemaPort {
  const { extensions = [], schemaObjects = [], tablePrefix = '', naming } = settings;
  const { model, driver } = runtime;
  const fail = (error: unknown): Promise<never> => Promise.reject(publicError(model, error));
  const write: SchemaPort['write'] = (statements) =>
    host.currentOrNew().accessAlone((access) => access.write(statements));
  const ask: SchemaPort['probe'] = async (statement) =>
    (await write([statement.kind === 'raw' ? { ...statement, readsSchema: true } : statement]))[0];
  const inSession: SchemaPort['inSession'] = (work, asTransaction) =>
    host.withOwnSession((session) => (asTransaction ? session.transaction(work) : work(session)));
  return {
    model,
    extensions,
    objects: declaredObjects(driver.dialect, schemaObjects, model.types),
    tablePrefix,
    names: namesFor(naming),
    dialect: driver.dialect.schema,
    capabilities: driver.dialect.capabilities,
    database: host.database,
    isInTransaction: host.isInTransaction,
    write,
    inSession,
    probe: (statement) => (host.isInTransaction() ? host.transaction(() => ask(statement)) : ask(statement)),
    dryRun: (work) =>
      rolledBack(
        (run) => (host.isInTransaction() ? host.transaction(run) : inSession(run, true)),
        () => work(ask),
      ),
    withSchemaLock: (work) => driver.withSchemaLock(work).catch(fail),
    dumpSchema: async (request) => driver.dumpSchema?.(request).catch(fail),
    warn: (message) => runtime.log({ type: 'query', level: 'warn', message }),
    forgetCached: host.forgetCached,
  };
}

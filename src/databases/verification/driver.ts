import { type Compiled, type Dialect, type Statement, tableOf } from '../../sql/dialect.js';
import {
  type Address,
  type Connection,
  type Driver,
  type Interruption,
  type PoolState,
  readOn,
  type Result,
  type Reservation,
} from '../../sql/driver.js';
import type { Dump, DumpRequest } from '../../sql/dump.js';
import { performance } from '../../util/timers.js';
import type { Findings } from '../findings.js';
import { readsUnknown, type Verification, VerifiedConnection } from './connection.js';
import { KnownTables } from './known-tables.js';
import { isWrite } from './routes.js';
import { VerifiedWrite } from './verified-write.js';

/** The fewest milliseconds between two inspections of all tables on a mere suspicion. */
const DOUBT_INTERVAL = 1000;

/** A driver through which every write is verified, be it a flush's or a direct one. */
class VerifiedDriver implements Driver {
  readonly dialect: Dialect;
  readonly hasOneConnection: boolean;
  readonly probe?: (statement: Compiled, interruption: Interruption) => Promise<Result>;
  readonly dumpSchema?: (request: DumpRequest) => Promise<Dump>;
  readonly #inner: Driver;
  readonly #verification: Verification;
  #schemaChanges = 0;
  #doubtedAt = -Infinity;

  constructor(inner: Driver, tables: KnownTables) {
    const { dialect } = inner;
    this.#inner = inner;
    this.#verification = { tables, dialect, isChangingSchema: () => this.#schemaChanges > 0 };
    this.hasOneConnection = inner.hasOneConnection;
    if (inner.probe) this.probe = inner.probe.bind(inner);
    if (inner.dumpSchema) this.dumpSchema = inner.dumpSchema.bind(inner);
    this.dialect = {
      capabilities: dialect.capabilities,
      schema: dialect.schema,
      positions: dialect.positions,
      sharingRuns: dialect.sharingRuns,
      compile(statement: Statement): Compiled {
        if (isWrite(statement)) return new VerifiedWrite(statement, tables.of(statement.table), dialect);
        const isOptional = statement.kind === 'select' && statement.lock?.isOptional;
        const mayNotLock = isOptional && !tables.of(tableOf(statement)!).behaviour.mayLock;
        return dialect.compile(mayNotLock ? { ...statement, lock: undefined } : statement);
      },
    };
  }

  get address(): Address {
    return this.#inner.address;
  }

  ping(signal: AbortSignal): Promise<void> {
    return this.#inner.ping(signal);
  }

  poolState(): PoolState {
    return this.#inner.poolState();
  }

  read(statement: Compiled, interruption: Interruption): Promise<Result> {
    return readsUnknown(this.#verification.tables, statement)
      ? readOn(this, statement, interruption)
      : this.#inner.read(statement, interruption);
  }

  acquire(interruption: Interruption, reservation?: Reservation): Promise<Connection> {
    return this.#inner
      .acquire(interruption, reservation)
      .then((inner) => new VerifiedConnection(inner, this.#verification));
  }

  async withSchemaLock<T>(work: () => Promise<T>): Promise<T> {
    const { tables } = this.#verification;
    this.#schemaChanges++;
    try {
      const value = await this.#inner.withSchemaLock(work);
      // If this fails, the next statement on each table inspects it.
      await tables.inspect(tables.unsettled, runOn(this.#inner)).catch(() => {});
      return value;
    } finally {
      this.#schemaChanges--;
    }
  }

  doubtSchema(): void {
    const now = performance.now();
    if (now - this.#doubtedAt < DOUBT_INTERVAL) return;
    this.#doubtedAt = now;
    this.#verification.tables.schemaChanged();
  }

  close(timeout?: number): Promise<void> {
    return this.#inner.close(timeout);
  }
}

function runOn(driver: Driver): (statement: Statement) => Promise<Result> {
  return (statement) => driver.read(driver.dialect.compile(statement), {});
}

/** Inspects the model's tables unless they are known, and gives a driver that verifies writes to them. */
export async function verifying(driver: Driver, findings: Findings): Promise<Driver> {
  const { inspector } = driver.dialect;
  if (!inspector) return driver;
  if (findings.tables) return new VerifiedDriver(driver, findings.tables);
  const tables = new KnownTables(inspector, findings.model);
  try {
    await tables.start(runOn(driver));
  } catch (error) {
    await driver.close();
    throw error;
  }
  findings.tables = tables;
  return new VerifiedDriver(driver, tables);
}

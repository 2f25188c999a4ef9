import type postgres from 'postgres';
import type { Compiled } from '../../sql/dialect.js';
import {
  type Connection,
  DriverFailure,
  type Interruption,
  isFailure,
  type Result,
} from '../../sql/driver.js';
import { PostgresDialect } from './dialect.js';
import { HUNG_AFTER, type Pool } from './pool.js';
import { isOutdatedPlan, isPrepared, needsSavepoint, type Preparing } from './preparing.js';
import { queryOf, type Rows, toResult } from './queries.js';
import { confined } from './scripts.js';
import type { LocalSettings } from './session-settings.js';

const CONTROL = new PostgresDialect();
const SAVEPOINT = CONTROL.compile({ kind: 'savepoint', name: 'sluice_prepared' });
const READ_ONLY_TRANSACTION = '25006';

/** What all connections of one driver share. */
export interface ConnectionContext {
  readonly pool: Pool;
  readonly prepare: boolean;
  readonly localSettings: LocalSettings | undefined;
}

/** What takes back a call that has failed half way. Outside a transaction, the server has. */
function undoing([{ source }]: readonly Compiled[]): Compiled[] {
  if (source?.kind === 'begin') return [CONTROL.compile({ kind: 'rollback' })];
  if (source?.kind !== 'savepoint') return [];
  const { name } = source;
  return [
    CONTROL.compile({ kind: 'rollbackToSavepoint', name }),
    CONTROL.compile({ kind: 'releaseSavepoint', name }),
  ];
}

function leavesState({ kind }: Compiled): boolean {
  return kind === 'begin' || kind === 'raw' || kind === 'openCursor';
}

function toResults(statements: readonly Compiled[], answers: readonly Rows[]): Result[] {
  try {
    return answers.map((rows, i) => toResult(statements[i], rows));
  } catch (error) {
    if (!isFailure(error, 'unreadable')) throw error;
    // Rows are read once every statement has run.
    const cause = new Error(`A returned column ${error.message}`);
    throw new DriverFailure({ ...error.details, cause, mayHaveFinished: true });
  }
}

/** One caller's use of the pool. Until it reserves a connection, each call takes a free one, which costs less. */
export class PostgresConnection implements Connection {
  readonly #context: ConnectionContext;
  #reserved: postgres.ReservedSql | undefined;
  #transaction: 'readWrite' | 'readOnly' | undefined;
  #hasInserted = false;
  #isReleased = false;

  constructor(context: ConnectionContext) {
    context.pool.enter();
    this.#context = context;
  }

  async reserve(interruption: Interruption): Promise<void> {
    this.#reserved = await this.#context.pool.reserve(interruption);
  }

  release(): void {
    if (!this.#isReleased) this.#context.pool.leave(this.#reserved);
    this.#isReleased = true;
  }

  async send(statements: readonly Compiled[], interruption: Interruption): Promise<Result[]> {
    if (!this.#reserved && this.#needsReserving(statements, interruption)) await this.reserve(interruption);
    const [{ kind, source }] = statements;
    const added = this.#addedTo(statements);
    if (source?.kind === 'begin') this.#transaction = source.readOnly ? 'readOnly' : 'readWrite';
    if (this.#transaction) this.#hasInserted ||= statements.some((each) => each.kind === 'insertRows');
    const isRollback = kind === 'rollback' || kind === 'rollbackToSavepoint';
    const limited = isRollback ? { statementTimeout: HUNG_AFTER, ...interruption } : interruption;
    const at = kind === 'begin' ? 1 : 0;
    const sent = added ? statements.toSpliced(at, 0, ...added) : statements;
    const canBeUndone = !this.#transaction || sent[0].kind === 'begin' || sent[0].kind === 'savepoint';
    let answers: Rows[];
    try {
      answers = await this.#run(sent, canBeUndone ? 'all' : 'stable', limited);
    } catch (error) {
      if (!(error instanceof DriverFailure)) throw error;
      if (error.details.sqlState === READ_ONLY_TRANSACTION && this.#transaction !== 'readOnly')
        this.#context.pool.recycle();
      if (!canBeUndone || !this.#context.prepare || !isOutdatedPlan(error)) throw error;
      const undo = undoing(sent);
      answers = (await this.#run([...undo, ...sent], 'none', limited)).slice(undo.length);
    }
    const last = statements.at(-1)!.kind;
    if (last === 'commit' || last === 'rollback') this.#transaction = undefined;
    return toResults(statements, added ? answers.toSpliced(at, added.length) : answers);
  }

  /** The driver's own statements, which go at the start of a call or after its BEGIN. */
  #addedTo(statements: readonly Compiled[]): readonly Compiled[] | undefined {
    const { localSettings, prepare } = this.#context;
    if (!this.#transaction) return localSettings?.before(statements[0]);
    // Rows that are written in a savepoint would get another transaction id than those of the flush's earlier rounds.
    return prepare && !this.#hasInserted && needsSavepoint(statements) ? [SAVEPOINT] : undefined;
  }

  #needsReserving(statements: readonly Compiled[], { statementTimeout }: Interruption): boolean {
    const { pool } = this.#context;
    // The app's client may put several queries on one connection.
    if (pool.owner === 'app' || statements.some(leavesState)) return true;
    // The wait for a connection is no part of a statement's time.
    return statementTimeout !== undefined;
  }

  #run(statements: readonly Compiled[], preparing: Preparing, interruption: Interruption): Promise<Rows[]> {
    const { pool, prepare } = this.#context;
    const client = this.#reserved ?? pool.client;
    const isCustomized = pool.owner === 'app';
    const queries = statements.map((statement) =>
      queryOf(client, this.#transaction ? confined(statement) : statement, {
        prepare: prepare && isPrepared(statement, preparing),
        isCustomized,
      }),
    );
    return pool.run(client, statements, queries, interruption);
  }
}

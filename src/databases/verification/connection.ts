import { type Compiled, type Dialect, type Statement, tableOf } from '../../sql/dialect.js';
import {
  type Connection,
  DriverFailure,
  type Interruption,
  isFailure,
  type Result,
} from '../../sql/driver.js';
import { changesSchema } from '../../sql/script.js';
import { groupBy } from '../../util/group-by.js';
import { blamed, Call, partsOf, resultsOf } from './call.js';
import type { KnownTable, KnownTables } from './known-tables.js';
import { Runner } from './runner.js';
import { VerifiedWrite } from './verified-write.js';
import { writeApart } from './write-apart.js';

const SAVEPOINT = 'sluice_verify';

/** What the connections of one driver share. */
export interface Verification {
  readonly tables: KnownTables;
  /** The driver's own. */
  readonly dialect: Dialect;
  /** Whether more changes to the schema are to come, so that inspecting now would be in vain. */
  isChangingSchema(): boolean;
}

/** Whether a statement reads a table of which too little is known to compare its keys. */
export function readsUnknown(tables: KnownTables, { kind, source }: Compiled): boolean {
  if (tables.unsettled.length === 0 || (kind !== 'select' && kind !== 'openCursor')) return false;
  const table = tables.of(tableOf(source)!);
  return tables.unsettled.includes(table) && tables.isUnknown(table);
}

/**
 * Sees to it that the result of each write is what the database did.
 *
 * The guards in a statement keep it from committing anything but what it reports. What is known of its table only
 * chooses the cheapest route, and is checked now and then along with a write.
 */
export class VerifiedConnection implements Connection {
  readonly #inner: Connection;
  readonly #verification: Verification;
  #inTransaction = false;
  /** Raw SQL may have changed the role, or the schema, for this transaction alone. */
  #hasRunRaw = false;
  #hasChangedSchema = false;
  /** MySQL commits a transaction when its schema is changed, and goes on without one. */
  #isAutocommitting = false;
  /** Whether the innermost transaction or savepoint is one that its sender can run again. */
  #isRepeatable = false;

  constructor(inner: Connection, verification: Verification) {
    this.#inner = inner;
    this.#verification = verification;
  }

  release(): void {
    this.#inner.release();
  }

  send(statements: readonly Compiled[], interruption: Interruption): Promise<Result[]> {
    const plain = this.#inTransaction ? undefined : this.#asPlainWrites(statements);
    if (!plain) return this.#send(statements, interruption);
    // Most flushes come this way, where each step that is saved shows in the time of a small request.
    return this.#inner
      .send(plain, interruption)
      .catch((error: unknown) => this.#recover(new Call(statements), error, 'repeat', interruption));
  }

  /** The driver's statements, if each of these is a write that needs no more than to be sent. */
  #asPlainWrites(statements: readonly Compiled[]): Compiled[] | undefined {
    const plain: Compiled[] = [];
    for (const write of statements) {
      if (!(write instanceof VerifiedWrite) || !write.isPlain || this.#isDueInspection(write))
        return undefined;
      plain.push(write.statements[0]);
    }
    return plain;
  }

  async #send(statements: readonly Compiled[], interruption: Interruption): Promise<Result[]> {
    const { tables } = this.#verification;
    this.#inTransaction ||= statements[0].kind === 'begin';
    let hasWrites = false;
    for (const statement of statements) {
      hasWrites ||= statement instanceof VerifiedWrite;
      const { source } = statement;
      if (source?.kind === 'raw') this.#noteRaw(statement);
      if (source?.kind === 'begin' || source?.kind === 'savepoint')
        this.#isRepeatable = source.isRepeatable === true;
    }
    const last = statements.at(-1)!;
    const readAt = last.kind === 'releaseSavepoint' && statements.length > 1 ? -2 : -1;
    let hasEnded = !this.#inTransaction;
    try {
      const results = await (hasWrites
        ? this.#write(new Call(statements), interruption)
        : readsUnknown(tables, statements.at(readAt)!)
          ? this.#readUnknown(statements, readAt, interruption)
          : this.#inner.send(statements, interruption));
      hasEnded ||= last.kind === 'commit' || last.kind === 'rollback';
      return results;
    } finally {
      if (hasEnded || last.kind === 'releaseSavepoint') this.#isRepeatable = false;
      if (hasEnded) this.#inTransaction = this.#hasRunRaw = this.#isAutocommitting = false;
      if (hasEnded && this.#hasChangedSchema) await this.#afterSchemaChange();
    }
  }

  #noteRaw({ text }: Compiled): void {
    const { schema, inspector } = this.#verification.dialect;
    // The others are asked anew before a write, and not by it.
    this.#hasRunRaw = inspector!.noticesChange === 'withWrite';
    this.#isAutocommitting ||= this.#inTransaction && schema.endsTransaction?.(text) === true;
    if (!changesSchema(text)) return;
    this.#hasChangedSchema = true;
    this.#verification.tables.schemaChanged();
  }

  /** Inspects at once, which spares the next request a round trip. If that fails, the request does it. */
  async #afterSchemaChange(): Promise<void> {
    const { tables } = this.#verification;
    this.#hasChangedSchema = false;
    tables.schemaChanged();
    if (!this.#verification.isChangingSchema()) await this.#inspect(tables.unsettled, {}).catch(() => {});
  }

  #runner(interruption: Interruption): Runner {
    return new Runner(this.#inner, this.#verification.dialect, interruption);
  }

  #compile(statement: Statement): Compiled {
    return this.#verification.dialect.compile(statement);
  }

  async #inspect(some: readonly KnownTable[], interruption: Interruption): Promise<void> {
    await this.#verification.tables.inspect(some, this.#runner(interruption).run);
    for (const table of some) table.doubt = this.#hasRunRaw ? 'role' : undefined;
  }

  async #readUnknown(
    statements: readonly Compiled[],
    at: number,
    interruption: Interruption,
  ): Promise<Result[]> {
    const read = statements.at(at)!;
    try {
      await this.#inspect(this.#verification.tables.unsettled, interruption);
      return await this.#inner.send(statements.with(at, this.#compile(read.source!)), interruption);
    } catch (error) {
      throw error instanceof DriverFailure && error.details.statement?.source === read.source
        ? blamed(error, read)
        : error;
    }
  }

  #isDueInspection({ table, isDueCheck, route }: VerifiedWrite): boolean {
    const { tables } = this.#verification;
    const { noticesChange } = tables.inspector;
    if (tables.isBlind) return false;
    if (!tables.isCurrent(table) || noticesChange === 'forFree') return true;
    if (table.doubt === 'failure' || (table.doubt === 'role' && !this.#hasRunRaw)) return true;
    return isDueCheck && (noticesChange === 'byAsking' || route.way === 'careful' || table.isMissing);
  }

  /** Where one table is not known at all, the others that are not are inspected with it. */
  #dueInspections({ writes }: Call): KnownTable[] {
    const { unsettled } = this.#verification.tables;
    const due = writes.filter((write) => this.#isDueInspection(write)).map(({ table }) => table);
    return [...new Set(due.some((table) => unsettled.includes(table)) ? [...due, ...unsettled] : due)];
  }

  async #write(call: Call, interruption: Interruption): Promise<Result[]> {
    const due = this.#dueInspections(call);
    if (due.length > 0) await this.#inspect(due, interruption);
    call.followTables();
    if (this.#isAutocommitting && (call.goes('careful') || call.goes('tentative'))) {
      await this.#runner(interruption).run({ kind: 'begin' });
      this.#isAutocommitting = false;
    }
    if (call.goes('careful')) return this.#writeApart(call, interruption);
    if (call.writes.some(({ temporaryNulls, checksItself }) => temporaryNulls && !checksItself))
      await this.#refuseSpreadingNulls(call, interruption);
    const isRepeatable = this.#isRepeatable;
    const mayBeOutdated = this.#hasRunRaw || call.writes.some(({ checksItself }) => checksItself);
    const needsSavepoint = this.#inTransaction && !isRepeatable && (mayBeOutdated || call.goes('tentative'));
    try {
      return await this.#writeTogether(call, needsSavepoint, interruption);
    } catch (error) {
      const undoing =
        needsSavepoint || !this.#inTransaction ? 'repeat' : isRepeatable ? 'leaveToSender' : 'none';
      return this.#recover(call, error, undoing, interruption);
    }
  }

  /** The catalogue is asked each time, since a foreign key may have been added to any other table. */
  async #refuseSpreadingNulls({ writes }: Call, interruption: Interruption): Promise<void> {
    const { inspector, isBlind } = this.#verification.tables;
    if (isBlind) return;
    const nulls = writes.flatMap(({ table, temporaryNulls = [] }) =>
      temporaryNulls.map((each) => ({ table, ...each })),
    );
    for (const [{ table, column, refusal }] of groupBy(nulls, (each) => each.column).values()) {
      const follower = await inspector.followerOf(table.name, column.name, this.#runner(interruption).run);
      if (follower !== undefined) throw refusal(follower);
    }
  }

  /** `undoing` is what can be done about a call that has failed. */
  #recover(
    call: Call,
    error: unknown,
    undoing: 'repeat' | 'leaveToSender' | 'none',
    interruption: Interruption,
  ): Promise<Result[]> {
    const failed = call.culpritOf(error);
    const isTentative = isFailure(error, ...(call.writeOf(failed)?.secondChances ?? []));
    // Any other may come of a trigger, a policy or a grant that was not there when the table was inspected.
    const isSurprise = !isTentative && isFailure(error, 'outdated', 'skippedRow', 'unsuited', 'denied');
    if (isSurprise || (!isTentative && isFailure(error, 'missedRow')))
      for (const table of call.tables) table.doubt = 'failure';
    if (!(isTentative || isSurprise) || !call.body.includes(failed!)) throw blamed(error, failed);
    if (undoing === 'repeat') return this.#writeAgain(call, interruption);
    throw blamed(error, failed, { isWorthRepeating: undoing === 'leaveToSender' });
  }

  async #writeAgain(call: Call, interruption: Interruption): Promise<Result[]> {
    if (this.#inTransaction) {
      await this.#runner(interruption).undo(SAVEPOINT);
      call.dropOpening();
    }
    await this.#inspect(call.tables, interruption);
    call.followTables();
    return this.#writeApart(call, interruption);
  }

  /** In one round trip. */
  async #writeTogether(call: Call, needsSavepoint: boolean, interruption: Interruption): Promise<Result[]> {
    const sent = [...call.opening];
    if (needsSavepoint) sent.push(this.#compile({ kind: 'savepoint', name: SAVEPOINT }));
    const start = sent.length;
    for (const statement of call.body) sent.push(...partsOf(statement));
    if (needsSavepoint) sent.push(this.#compile({ kind: 'releaseSavepoint', name: SAVEPOINT }));
    sent.push(...call.closing);
    const results = sent.length > 0 ? await this.#inner.send(sent, interruption) : [];
    return call.resultsAround(resultsOf(call.body, results, start));
  }

  /** A statement at a time, in a transaction of its own if it is in none. */
  async #writeApart(call: Call, interruption: Interruption): Promise<Result[]> {
    const runner = this.#runner(interruption);
    const isOwn = !this.#inTransaction;
    const opening = isOwn ? [this.#compile({ kind: 'begin' }), ...call.opening] : call.opening;
    const closing = isOwn ? [...call.closing, this.#compile({ kind: 'commit' })] : call.closing;
    try {
      if (opening.length > 0) await runner.send(opening);
      await this.#refuseSpreadingNulls(call, interruption);
      const results = await writeApart(runner, call);
      if (closing.length > 0) await this.#inner.send(closing, interruption);
      return call.resultsAround(results);
    } catch (error) {
      // If this fails too, the connection is gone, and with it the transaction.
      if (isOwn) await this.#inner.send([this.#compile({ kind: 'rollback' })], {}).catch(() => {});
      throw error;
    }
  }
}

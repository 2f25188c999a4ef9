import { QueryError, StaleEntityError, ValidationError } from '../../errors.js';
import { type FlushPlan, planFlush } from '../../flush/plan/plan.js';
import type { Operation, Step } from '../../flush/plan/steps.js';
import type { RowWrite } from '../../flush/change-set/row-write.js';
import type { Holders } from '../../flush/order/opaque-keys.js';
import { DoubtfulOrder, OutdatedLinks, WrongPlan } from '../../flush/plan/wrong-plan.js';
import type { Compiled } from '../../sql/dialect.js';
import { DriverFailure, isFailure } from '../../sql/driver.js';
import { shownText } from '../../sql/literals.js';
import { displayName } from '../../sql/types.js';
import { identify } from '../../tracking/keys.js';
import type { Round } from '../routing/channel.js';
import type { PreparedFlush } from './preparation.js';
import type { SessionAccess } from '../context/access.js';

/** How many rows a flush wrote, and with how many statements. */
export interface FlushResult {
  readonly inserted: number;
  readonly updated: number;
  readonly deleted: number;
  readonly upserted: number;
  /** Rows of many-to-many join tables. */
  readonly linked: number;
  readonly unlinked: number;
  readonly statements: number;
}

/** A statement that the next flush would send. */
export interface PlannedStatement {
  readonly operation: Operation;
  readonly table: string;
  /** How many rows it is for. */
  readonly rows: number;
  readonly sql: string;
}

const COUNTS: Partial<Record<Operation, keyof FlushResult>> = {
  insert: 'inserted',
  update: 'updated',
  delete: 'deleted',
  upsert: 'upserted',
  link: 'linked',
  unlink: 'unlinked',
};

/** A soft delete is an update that counts as a delete. */
function countedAs(operation: Operation, write: RowWrite | undefined): keyof FlushResult | undefined {
  if (write?.partOf) return undefined;
  if (write?.softDelete === 'marks') return operation === 'update' ? 'deleted' : undefined;
  return COUNTS[operation];
}

/** Of the flushes that compete for a list, one wins each time. */
const MAX_LIST_ATTEMPTS = 30;

function isNeeded(step: Step): boolean {
  return step.isNeeded?.() ?? true;
}

/** One attempt to flush a session, from its plan to its report. */
export class FlushRun {
  readonly plan: FlushPlan;
  readonly #access: SessionAccess;
  /** Weak, so that a large flush holds the parameters of one round at a time. */
  readonly #sent = new WeakMap<Compiled, Step>();

  constructor(access: SessionAccess, { collected, diffed, hasListeners }: PreparedFlush, holders?: Holders) {
    if (diffed.problems.length > 0) throw new ValidationError(diffed.problems);
    this.#access = access;
    const { driver, keyAssumptions } = access.runtime;
    this.plan = planFlush(collected, diffed, {
      capabilities: driver.dialect.capabilities,
      assumptions: keyAssumptions,
      hasListeners,
      holders,
    });
  }

  rounds({ isRepeatable }: Pick<Round, 'isRepeatable'>): Round[] {
    const { reservations, rounds } = this.plan;
    const roundOf = (steps: readonly Step[], sent = steps): Round => ({
      isRepeatable,
      preparatory: steps === reservations,
      mayBeReplanned: () =>
        this.plan.doubt !== 'none' ||
        this.plan.collected.settled !== undefined ||
        steps.some(({ writes }) => writes.some(({ isReferred }) => isReferred)),
      statements: () =>
        (sent = steps.filter(isNeeded)).map((step) => {
          const compiled = this.#access.compile(step.statement());
          this.#sent.set(compiled, step);
          return compiled;
        }),
      accept: (results) => sent.forEach((step, i) => step.accept?.(results[i])),
    });
    return (reservations.length > 0 ? [reservations, ...rounds] : rounds).map((steps) => roundOf(steps));
  }

  /** Tells a failure that another plan may avoid, and names the entity behind a row that a statement missed or skipped. */
  explain(error: unknown): unknown {
    if (error instanceof DriverFailure && error.details.isWorthRepeating) return new WrongPlan();
    if (this.plan.doubt !== 'none' && isFailure(error, 'unique', 'check')) return new DoubtfulOrder(error);
    const outdated = this.#outdatedLinks(error);
    if (outdated) return outdated;
    if (!isFailure(error, 'missedRow', 'skippedRow', 'changedKey')) return error;
    const { kind, statement, row, cause, message, columns } = error.details;
    const step = statement && this.#sent.get(statement);
    if (step && kind === 'changedKey') {
      const changed = step.type.key.filter(({ name }) => columns!.includes(name));
      return new WrongPlan({ assumption: 'keeps', columns: changed });
    }
    const write = step?.writes[row!];
    if (write && kind === 'skippedRow') {
      const label = write.label().replace(/^a new/, 'A new');
      return new QueryError(
        `${label} ${message}.`,
        { entity: write.type.name, sql: shownText(statement!.text, write.type) },
        { cause },
      );
    }
    if (!write?.state || write.state.status === 'new') return error;
    const what =
      write.expects.length > 0
        ? `was deleted, or given ${write.expects[0].type.array ? 'other links' : 'another parent'}, since it was read`
        : write.version === undefined
          ? 'was deleted since it was read, or never existed'
          : `was changed or deleted since version ${write.version} was read`;
    return new StaleEntityError(identify(write.type, write.state.row), what, { cause });
  }

  #outdatedLinks(error: unknown): OutdatedLinks | undefined {
    const { settled } = this.plan.collected;
    if (!settled || !isFailure(error, 'missedRow', 'unique')) return undefined;
    const { kind, statement } = error.details;
    const step = statement && this.#sent.get(statement);
    if (kind === 'missedRow')
      return step?.checksList ? new OutdatedLinks(error, MAX_LIST_ATTEMPTS) : undefined;
    // Someone else may have just linked the same pair.
    return step?.writes.some(({ state }) => settled.supplied.has(state!))
      ? new OutdatedLinks(error, 3)
      : undefined;
  }

  statements(): PlannedStatement[] {
    return this.#steps().map(({ operation, type, writes, ...step }) => ({
      operation,
      table: displayName(type.table),
      rows: writes.length,
      sql: this.#access.compile(step.statement()).text,
    }));
  }

  result(): FlushResult {
    const result = {
      inserted: 0,
      updated: 0,
      deleted: 0,
      upserted: 0,
      linked: 0,
      unlinked: 0,
      statements: 0,
    };
    for (const { operation, writes, written } of this.#steps()) {
      const count = countedAs(operation, writes[0]);
      if (count) result[count] += written ?? writes.length;
      result.statements++;
    }
    for (const write of this.#untouched()) result[countedAs(write.kind, write)!]--;
    return result;
  }

  /** The entities whose rows the database left as they were, or no longer had. */
  untouchedEntities(): Set<object> {
    return new Set(this.#untouched().flatMap(({ state }) => (state ? [state.entity] : [])));
  }

  #untouched(): RowWrite[] {
    const untouched: RowWrite[] = [];
    for (const { batch, outcomes } of this.plan.returned) {
      if (!outcomes?.includes('untouched') || batch.writes[0].partOf) continue;
      for (const [at, write] of batch.writes.entries())
        if (outcomes[at] === 'untouched' && !write.extraUpdate) untouched.push(write);
    }
    return untouched;
  }

  #steps(): Step[] {
    return this.plan.reservations.concat(...this.plan.rounds).filter(isNeeded);
  }
}

import { StaleEntityError, ValidationError } from '../errors.js';
import { type FlushPlan, planFlush } from '../flush/plan.js';
import type { Operation, Step } from '../flush/steps.js';
import type { Compiled } from '../sql/dialect.js';
import { DriverFailure } from '../sql/driver.js';
import { displayName } from '../sql/types.js';
import { identify } from '../tracking/keys.js';
import type { Round } from './channel.js';
import type { Prepared } from './flush-preparation.js';
import type { Scope } from './scope.js';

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

/** One attempt to flush a session, from its plan to its report. */
export class FlushRun {
  readonly plan: FlushPlan;
  readonly #scope: Scope;
  readonly #sent = new Map<Compiled | undefined, Step>();

  constructor(scope: Scope, { collected, diffed }: Prepared) {
    if (diffed.problems.length > 0) throw new ValidationError(diffed.problems);
    this.#scope = scope;
    this.plan = planFlush(collected, diffed, scope.host.runtime.driver.dialect.capabilities);
  }

  rounds(): Round[] {
    const { reservations, rounds } = this.plan;
    const roundOf = (steps: readonly Step[]): Round => ({
      preparatory: steps === reservations,
      statements: () =>
        steps.map((step) => {
          const compiled = this.#scope.compile(step.statement());
          this.#sent.set(compiled, step);
          return compiled;
        }),
      accept: (results) => steps.forEach((step, i) => step.accept?.(results[i])),
    });
    return (reservations.length > 0 ? [reservations, ...rounds] : rounds).map(roundOf);
  }

  /** Names the entity behind a row that a statement missed. */
  explain(error: unknown): unknown {
    if (!(error instanceof DriverFailure) || error.details.kind !== 'missedRow') return error;
    const { statement, row, cause } = error.details;
    const write = this.#sent.get(statement)?.writes[row!];
    if (!write?.state || write.state.status === 'new') return error;
    const what =
      write.expects.length > 0
        ? `was deleted, or given ${write.expects[0].type.array ? 'other links' : 'another parent'}, since it was read`
        : write.version === undefined
          ? 'was deleted since it was read, or never existed'
          : `was changed or deleted since version ${write.version} was read`;
    return new StaleEntityError(identify(write.type, write.state.row), what, { cause });
  }

  statements(): PlannedStatement[] {
    return this.#steps().map(({ operation, type, writes, ...step }) => ({
      operation,
      table: displayName(type.table),
      rows: writes.length,
      sql: this.#scope.compile(step.statement()).text,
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
      const count =
        writes[0]?.softDelete === 'marks' ? operation === 'update' && 'deleted' : COUNTS[operation];
      if (count && !writes[0].partOf) result[count] += written ?? writes.length;
      result.statements++;
    }
    return result;
  }

  #steps(): Step[] {
    return this.plan.reservations.concat(...this.plan.rounds);
  }
}

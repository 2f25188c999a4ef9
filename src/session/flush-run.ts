import { StaleEntityError } from '../errors.js';
import { collect, type Collected, type UnloadedChildren } from '../flush/collect.js';
import { groupBy } from '../flush/components.js';
import { type FlushPlan, planFlush } from '../flush/plan.js';
import type { Operation, Step } from '../flush/steps.js';
import { readCollection, requireLoaded } from '../repository/loading.js';
import type { Capabilities, Compiled } from '../sql/dialect.js';
import { DriverFailure } from '../sql/driver.js';
import { displayName } from '../sql/types.js';
import { isFullyLoaded } from '../tracking/collections.js';
import { identify } from '../tracking/keys.js';
import type { Round } from './channel.js';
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

/** Loads the children that removals cascade to, a level at a time. */
async function loadCascades(scope: Scope, first: readonly UnloadedChildren[]): Promise<void> {
  for (let level = first; level.length > 0;) {
    const next: UnloadedChildren[] = [];
    for (const [relation, lacking] of groupBy(level, (each) => each.relation)) {
      const owners = [...new Set(lacking.map(({ owner }) => owner))].filter(
        (owner) => !isFullyLoaded(owner, relation),
      );
      for (const child of owners.length > 0 ? await readCollection(scope, owners, relation) : []) {
        for (const below of child.type.collections)
          if (below.kind === 'children' && below.cascadeRemove) next.push({ owner: child, relation: below });
      }
    }
    level = next;
  }
}

async function loadLacking(scope: Scope, { unloaded, unread }: Collected): Promise<void> {
  await loadCascades(scope, unloaded);
  for (const [type, references] of groupBy(unread, (state) => state.type))
    await requireLoaded(scope, type, references);
}

/** One attempt to flush a session, from its plan to its report. */
export class FlushRun {
  readonly plan: FlushPlan;
  readonly #scope: Scope;
  readonly #sent = new Map<Compiled | undefined, Step>();

  private constructor(scope: Scope, plan: FlushPlan) {
    this.#scope = scope;
    this.plan = plan;
  }

  /** Hands the run to `use` in the same tick in which the entities were read, so that no edit falls in between. */
  static start<T>(scope: Scope, capabilities: Capabilities, use: (run: FlushRun) => Promise<T>): Promise<T> {
    const collected = collect(scope.tracker);
    if (collected.unloaded.length + collected.unread.length === 0)
      return use(new FlushRun(scope, planFlush(collected, capabilities)));
    return loadLacking(scope, collected).then(() => FlushRun.start(scope, capabilities, use));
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
      const count = COUNTS[operation];
      if (count && !writes[0].partOf) result[count] += written ?? writes.length;
      result.statements++;
    }
    return result;
  }

  #steps(): Step[] {
    return this.plan.reservations.concat(...this.plan.rounds);
  }
}

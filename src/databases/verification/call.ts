import type { Compiled } from '../../sql/dialect.js';
import { DriverFailure, type FailureDetails, type Result } from '../../sql/driver.js';
import type { KnownTable } from './known-tables.js';
import { resultOn, type Route } from './routes.js';
import { VerifiedWrite } from './verified-write.js';

const CONTROL = new Set<Compiled['kind']>(['begin', 'commit', 'savepoint', 'releaseSavepoint', 'actAs']);
const NOTHING: Result = { rows: [], count: 0 };

/** The failure, as one of a statement that the caller knows. */
export function blamed(
  error: unknown,
  statement: Compiled | undefined,
  more: Partial<FailureDetails> = {},
): unknown {
  if (!(error instanceof DriverFailure) || !statement) return error;
  const behaviour = statement instanceof VerifiedWrite ? statement.table.behaviour : undefined;
  const isUnderlying = behaviour?.isView || (behaviour?.isPartitioned && !error.details.isFromTrigger);
  return new DriverFailure({ ...error.details, ...more, statement, isUnderlying });
}

export function followsUpsert(statement: Compiled | undefined): boolean {
  return statement?.source?.kind === 'readRows' && statement.source.followsUpsert === true;
}

/** What the driver is sent for one of the caller's statements. */
export function partsOf(statement: Compiled): readonly Compiled[] {
  if (!(statement instanceof VerifiedWrite)) return [statement];
  return statement.route.way === 'omitted' ? [] : statement.statements;
}

/** The results of some of the caller's statements, from those of their parts, which begin at `start`. */
export function resultsOf(
  statements: readonly Compiled[],
  results: readonly Result[],
  start: number,
): Result[] {
  let next = start;
  return statements.map((statement) => {
    if (!(statement instanceof VerifiedWrite)) return results[next++];
    const { route } = statement;
    if (route.way === 'omitted') return NOTHING;
    return resultOn(route, results[next++], route.followUp && results[next++]);
  });
}

/** The statements of one call that writes: its body, between what opens and closes transactions and savepoints. */
export class Call {
  opening: readonly Compiled[];
  readonly body: readonly Compiled[];
  readonly closing: readonly Compiled[];
  readonly writes: readonly VerifiedWrite[];
  readonly #bodyStart: number;

  constructor(statements: readonly Compiled[]) {
    const isWork = ({ kind }: Compiled): boolean => !CONTROL.has(kind);
    const end = statements.findLastIndex(isWork) + 1;
    this.#bodyStart = statements.findIndex(isWork);
    this.opening = statements.slice(0, this.#bodyStart);
    this.body = statements.slice(this.#bodyStart, end);
    this.closing = statements.slice(end);
    this.writes = this.body.filter((statement) => statement instanceof VerifiedWrite);
  }

  get tables(): KnownTable[] {
    return [...new Set(this.writes.map(({ table }) => table))];
  }

  followTables(): void {
    for (const write of this.writes) write.followTable();
  }

  goes(way: Route['way']): boolean {
    return this.writes.some(({ route }) => route.way === way);
  }

  /** The write that a statement of the body is, or belongs to. */
  writeOf(statement: Compiled | undefined): VerifiedWrite | undefined {
    const write = followsUpsert(statement) ? this.body[this.body.indexOf(statement!) - 1] : statement;
    return write instanceof VerifiedWrite ? write : undefined;
  }

  /** The caller's statement that a failure belongs to. One of the verification's own counts as the first of the body. */
  culpritOf(error: unknown): Compiled | undefined {
    const failed = error instanceof DriverFailure ? error.details.statement : undefined;
    if (!failed || this.opening.includes(failed) || this.closing.includes(failed)) return failed;
    return this.body.find((statement) => partsOf(statement).includes(failed)) ?? this.body[0];
  }

  /** For when the opening has run, and has not been undone. */
  dropOpening(): void {
    this.opening = [];
  }

  /** A result for each of the caller's statements. */
  resultsAround(ofBody: readonly Result[]): Result[] {
    if (this.#bodyStart + this.closing.length === 0) return ofBody as Result[];
    return [
      ...new Array<Result>(this.#bodyStart).fill(NOTHING),
      ...ofBody,
      ...this.closing.map(() => NOTHING),
    ];
  }
}

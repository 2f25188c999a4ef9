import type postgres from 'postgres';
import type { Compiled } from '../../sql/dialect.js';
import type { DriverFailure } from '../../sql/driver.js';

// A prepared statement fails once if its columns have changed type since. That costs only a second try where its call
// can be undone. In any other call it would abort the transaction, so there only stable statements are prepared.

export type Preparing = 'all' | 'stable' | 'none';

/** These are rarely sent twice, or may give other columns the next time. */
const RUN_ONCE = new Set<Compiled['kind']>(['raw', 'explain', 'openCursor', 'fetch', 'closeCursor']);

/** An enum type may be replaced by another of its name. */
function mayTakeEnum({ source }: Compiled): boolean {
  if (source?.kind === 'updateWhere' || source?.kind === 'deleteWhere') return true;
  const lists =
    source?.kind === 'insertRows' ? source.columns : source?.kind === 'updateRows' ? source.set : [];
  return lists.some(({ type }) => type.enum);
}

/** With `sql` among its values, an insert has another text for each number of rows. */
function listsRows({ source }: Compiled): boolean {
  return (
    source?.kind === 'insertRows' && source.count > 1 && source.columns.some(({ expressions }) => expressions)
  );
}

export function isPrepared(statement: Compiled, preparing: Preparing): boolean {
  if (preparing === 'none' || RUN_ONCE.has(statement.kind) || listsRows(statement)) return false;
  return preparing === 'all' || (statement.resultTypes?.length === 0 && !mayTakeEnum(statement));
}

/** Whether a statement may have failed only because it was prepared before a column changed its type. */
export function isOutdatedPlan({ details: { sqlState, cause, statement } }: DriverFailure): boolean {
  if (!statement || statement.kind === 'commit' || !isPrepared(statement, 'all')) return false;
  if (sqlState === '0A000') return (cause as postgres.PostgresError).routine === 'RevalidateCachedQuery';
  // Its parameters still have the column's old type, which may be gone.
  return sqlState === '42883' || sqlState === '42804' || sqlState === 'XX000';
}

/** Whether a call ends its transaction with statements that are not stable. A savepoint costs less than planning them. */
export function needsSavepoint(statements: readonly Compiled[]): boolean {
  if (statements[0].kind === 'savepoint' || statements.at(-1)!.kind !== 'commit') return false;
  return statements.some((statement) => !isPrepared(statement, 'stable'));
}

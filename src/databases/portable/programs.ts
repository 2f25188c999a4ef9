import type { CursorStatement } from '../../sql/dialect.js';
import { isFailure, type Result } from '../../sql/driver.js';
import type { Select } from '../../sql/tree.js';
import type { ColumnRef, Stored } from '../../sql/types.js';
import { evidentType, fromNative, type Native } from './reading.js';
import type { NativeQuery, PlainWriter } from './writer.js';

export interface NativeResult {
  readonly rows: Native[][];
  /** The rows that a write matched. */
  readonly count: number;
  /** For an insert: the identity value of its first row, and the step to the next. */
  readonly numbering?: { readonly first: bigint; readonly step: bigint } | undefined;
  readonly columns?: readonly ColumnRef[] | undefined;
}

/** One query of a program. */
export interface Step extends NativeQuery {
  /** Set if its text was not written by a dialect, and may do anything. */
  readonly isRaw?: boolean;
  readonly isOfScript?: boolean | undefined;
  /** Set if it is not worth the memory that a server would keep it in. */
  readonly isRunOnce?: boolean;
  /** Set if it is for a cursor, which the connection keeps in place of the database. */
  readonly cursor?: CursorStatement;
}

/** What takes several queries on such a database. It yields each, and gets its result, or its failure thrown in. */
export type Program<T = Result> = Generator<Step, T, NativeResult>;

export interface Traits {
  readonly name: string;
  readonly newWriter: () => PlainWriter;
  /** Reads what a query finds, where the database allows fewer values than `fromNative` takes. */
  readonly read?: typeof fromNative;
  readonly hasReturning: boolean;
  /** Set if an update takes RETURNING too. */
  readonly returnsUpdates?: boolean;
  /** Set if a subquery cannot read the columns of the query around it. */
  readonly lacksCorrelation?: boolean;
  /** The most that the server takes in one query, with its parameters. */
  readonly maxQueryBytes?: number;
  /** What ends a write to a view, where that would otherwise count no rows. */
  readonly viewCounter?: string;
  /** What follows an update's assignments, where their subqueries would otherwise see the rows written so far. */
  readonly computesFirst?: string;
  /** Spells the `union all` of any selects, each with its own order and limit. Unset if the database has none. */
  readonly unite?: (selects: readonly Select[], writer: PlainWriter) => string;
  /** What stands in an insert for a row that gives no value at all. */
  readonly defaultRow: (writer: PlainWriter, key: readonly ColumnRef[]) => string;
}

export function decoded(
  rows: readonly Native[][],
  columns: readonly Pick<ColumnRef, 'type'>[],
  read = fromNative,
): Stored[][] {
  return rows.map((row) => columns.map(({ type }, i) => read(row[i], type)));
}

/** Raw SQL is how one looks at values that no mapping shows, so a column with one of those is given as it is stored. */
export function rawResult({ rows, count, columns: declared = [] }: NativeResult): Result {
  const columns = [...declared];
  for (;;) {
    try {
      return { rows: decoded(rows, columns), count, columns };
    } catch (error) {
      const at = isFailure(error, 'unreadable')
        ? columns.findIndex(({ type }) => type === error.details.type)
        : -1;
      if (at < 0 || columns[at] !== declared[at]) throw error;
      columns[at] = { name: columns[at].name, type: evidentType(rows.map((row) => row[at])) };
    }
  }
}

import type { Result } from '../../sql/driver.js';
import type { ColumnRef, Stored } from '../../sql/types.js';
import { fromNative, type Native } from './values.js';
import type { NativeQuery, PlainWriter } from './writer.js';

export interface NativeResult {
  readonly rows: Native[][];
  /** The rows that a write matched. */
  readonly count: number;
  /** For an insert: the identity value of its first row, and the step to the next. */
  readonly numbering?: { readonly first: bigint; readonly step: bigint } | undefined;
  readonly columns?: readonly ColumnRef[] | undefined;
}

/** What takes several queries on such a database. It yields each, and gets its result, or its failure thrown in. */
export type Program<T = Result> = Generator<NativeQuery, T, NativeResult>;

export interface Traits {
  readonly name: string;
  readonly newWriter: () => PlainWriter;
  readonly hasReturning: boolean;
  /** What stands in an insert for a row that gives no value at all. */
  readonly defaultRow: (writer: PlainWriter, key: readonly ColumnRef[]) => string;
}

export function decoded(rows: readonly Native[][], columns: readonly Pick<ColumnRef, 'type'>[]): Stored[][] {
  return rows.map((row) => columns.map(({ type }, i) => fromNative(row[i], type)));
}

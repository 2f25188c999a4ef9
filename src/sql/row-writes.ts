import type { Assignment, Expression, Select, Shape, ValueList } from './tree.js';
import type { ColumnRef, QualifiedName } from './types.js';

/** A column with its value in each row of a batch. */
export interface ColumnValues extends ColumnRef, ValueList {}

/** The aliases under which a conflict's expressions see the stored row and the proposed one. */
export const STORED_ROW = 'stored';
export const INCOMING_ROW = 'excluded';

export interface Conflict {
  /** Left empty, any unique key counts. */
  readonly on: readonly ColumnRef[];
  /** The condition of a partial unique key. */
  readonly onWhere?: Expression | undefined;
  /** Left empty, the stored row stays as it is. */
  readonly set: readonly Assignment[];
  readonly where?: Expression | undefined;
}

/** Gives `returning` for each row written, in the order of the values. */
export interface InsertRows {
  readonly kind: 'insertRows';
  readonly shape?: Shape | undefined;
  readonly table: QualifiedName;
  readonly count: number;
  readonly columns: readonly ColumnValues[];
  /** Whether `columns` holds one that the database would otherwise number. */
  readonly setsIdentity: boolean;
  /** The primary key, for a database that has to find its rows again to give anything back. */
  readonly key: readonly (ColumnRef & { readonly identity?: boolean })[];
  readonly conflict?: Conflict | undefined;
  readonly returning: readonly ColumnRef[];
  /** Adds a last result column: true for a new row, false for one that `conflict` updated. */
  readonly tellsInserted?: boolean;
}

interface MatchedRows {
  readonly shape?: Shape | undefined;
  readonly table: QualifiedName;
  readonly count: number;
  readonly match: readonly ColumnValues[];
  /** What else a row must meet to match. It names the table as `STORED_ROW`. */
  readonly where?: Expression | undefined;
  /** The error for a row that does not match, where that is no conflict. */
  readonly onMiss?: ((cause: unknown) => Error) | undefined;
}

/** Fails as `missedRow` unless every row matches. Gives `returning` in the order of the values. */
export interface UpdateRows extends MatchedRows {
  readonly kind: 'updateRows';
  readonly set: readonly ColumnValues[];
  readonly increment?: ColumnRef | undefined;
  /** How many of `match`, from the first, are the primary key. */
  readonly keyLength: number;
  readonly returning: readonly ColumnRef[];
}

export interface DeleteRows extends MatchedRows {
  readonly kind: 'deleteRows';
  /** Fail as `missedRow` unless every row matches. */
  readonly mustMatch: boolean;
}

/** Gives one row for each in `match`, in its order, or fails as `missedRow`. */
export interface ReadRows extends MatchedRows {
  readonly kind: 'readRows';
  readonly columns: readonly ColumnRef[];
}

/** Fails as `missedRow` if the select finds a row, among those committed last. */
export interface RequireNone {
  readonly kind: 'requireNone';
  readonly select: Select;
  readonly onMiss: (cause: unknown) => Error;
}

/** Locks, in the order of `key`, the rows that any of `matches` finds. */
export interface LockRows {
  readonly kind: 'lockRows';
  readonly table: QualifiedName;
  readonly key: readonly ColumnRef[];
  readonly matches: readonly (readonly ColumnValues[])[];
  /** Names the table as `STORED_ROW`. */
  readonly where: Expression;
}

/** Draws `count` values, one a row, from the sequence that numbers a column. */
export interface ReserveKeys {
  readonly kind: 'reserveKeys';
  readonly table: QualifiedName;
  readonly column: ColumnRef;
  readonly count: number;
}

export type RowStatement = InsertRows | UpdateRows | DeleteRows | ReadRows | LockRows | ReserveKeys;

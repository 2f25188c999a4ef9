import type { TableBehaviour } from './table-behaviour.js';
import type { Assignment, Expression, Select, Shape, ValueList } from './tree.js';
import type { ColumnRef, QualifiedName } from './types.js';

/** A column with its value in each row of a batch. */
export interface ColumnValues extends ColumnRef, ValueList {
  /** For an insert: what computes the value, in the rows that have such a thing. `values` has NULL there. */
  readonly expressions?: readonly (Expression | undefined)[];
}

/** Stands among the columns that a write gives back, for a value that is computed from `STORED_ROW`. */
export interface ComputedColumn extends ColumnRef {
  readonly expression: Expression;
}

export function expressionOf(column: ColumnRef): Expression | undefined {
  return (column as Partial<ComputedColumn>).expression;
}

/** The aliases under which a conflict's expressions see the stored row and the proposed one. */
export const STORED_ROW = 'stored';
export const INCOMING_ROW = 'excluded';

/** From this many rows on, what a statement costs for each row counts, and what it costs once does not. */
export const MANY_ROWS = 100;

/** A unique index in which equal columns are not what makes two rows the same. Its expressions name no table. */
export interface IndexTarget {
  readonly terms: readonly Expression[];
  /** As in `IndexDefinition`. */
  readonly lengths?: readonly (number | undefined)[] | undefined;
  /** For an exclusion constraint: what stands in place of `=` for each term. */
  readonly operators?: readonly string[] | undefined;
  readonly where: Expression | undefined;
  readonly nullsNotDistinct?: boolean | undefined;
  /** The columns that it reads, and that a row can bring. */
  readonly sources: readonly ColumnRef[];
  /** The computed columns that it reads, which no row brings a value for. */
  readonly computed: readonly Assignment[];
}

export interface Conflict {
  /** Left empty, any unique key counts. With an `index`, these are only the columns that it holds whole. */
  readonly on: readonly ColumnRef[];
  readonly index?: IndexTarget | undefined;
  /** The condition of a partial unique key. */
  readonly onWhere?: Expression | undefined;
  /** Left empty, the stored row stays as it is. */
  readonly set: readonly Assignment[];
  readonly where?: Expression | undefined;
}

interface Rows {
  readonly shape?: Shape | undefined;
  readonly table: QualifiedName;
  readonly count: number;
  /** Added by the verification of writes, for the dialect. */
  readonly behaviour?: TableBehaviour | undefined;
  /** Fail as `outdated` if the table no longer behaves so. */
  readonly checksBehaviour?: boolean | undefined;
}

interface WrittenRows extends Rows {
  readonly returning: readonly ColumnRef[];
  /**
   * The columns that the caller keeps a copy of. Where the database may rewrite a row, they come back as well,
   * and the result's `returned` says so.
   */
  readonly tracked?: (() => readonly ColumnRef[]) | undefined;
}

/** Gives `returning` for each row written, in the order of the values. */
export interface InsertRows extends WrittenRows {
  readonly kind: 'insertRows';
  readonly columns: readonly ColumnValues[];
  /** Whether `columns` holds one that the database would otherwise number. */
  readonly setsIdentity: boolean;
  /** The primary key, for a database that has to find its rows again to give anything back. */
  readonly key: readonly (ColumnRef & { readonly identity?: boolean })[];
  readonly conflict?: Conflict | undefined;
  /** Adds a last result column: true for a new row, false for one that `conflict` updated. */
  readonly tellsInserted?: boolean;
  /** Fail as `skippedRow` unless the table holds a row for each afterwards, be it one that `conflict` met. */
  readonly mustStore?: boolean | undefined;
  /** Those of `columns` whose values other statements rely on. It fails as `changedKey` unless they are stored as sent. */
  readonly keeps?: readonly ColumnValues[] | undefined;
  /** The positions of the rows in the order in which they were asked for, should a trigger make two of them one. */
  readonly precedence?: () => readonly number[];
  /** Whether other statements of the call upsert into the table too, so that `precedence` does not tell the whole order. */
  readonly isOneOfSeveral?: boolean;
  /** Whether a `RereadRows` follows. */
  readonly isReread?: boolean;
}

interface MatchedRows extends Rows {
  readonly match: readonly ColumnValues[];
  /** What else a row must meet to match. It names the table as `STORED_ROW`. */
  readonly where?: Expression | undefined;
  /** The error for a row that does not match, where that is no conflict. */
  readonly onMiss?: ((cause: unknown) => Error) | undefined;
}

interface Implied {
  /** Whether a foreign key's `on delete` would do the same further on, for which the role needs no privilege. */
  readonly isImplied?: boolean;
}

/** A column that is set to NULL only until a later statement. A foreign key would pass that on, and never take it back. */
export interface TemporaryNull {
  readonly column: ColumnRef;
  /** The error to fail with, if a foreign key of this table follows the column. */
  readonly refusal: (follower: string) => Error;
}

/** Fails as `missedRow` unless every row matches. Gives `returning` in the order of the values. */
export interface UpdateRows extends MatchedRows, WrittenRows, Implied {
  readonly kind: 'updateRows';
  readonly set: readonly ColumnValues[];
  readonly increment?: ColumnRef | undefined;
  /** For a soft delete: it fails as `skippedRow` unless each row meets this afterwards. */
  readonly isDeleted?: Expression | undefined;
  readonly temporaryNulls?: readonly TemporaryNull[] | undefined;
  /** How many of `match`, from the first, are the primary key. */
  readonly keyLength: number;
}

/** Fails as `skippedRow` if a row is still there afterwards. */
export interface DeleteRows extends MatchedRows, Implied {
  readonly kind: 'deleteRows';
  /** Fail as `missedRow` unless every row matches. */
  readonly mustMatch: boolean;
  /** With `mustMatch`: a row that is not there at all is no failure. */
  readonly forgivesGone?: boolean;
  /** How many of `match`, from the first, name the rows. */
  readonly keyLength: number;
  /** Set if each match is one row. The result's `count` then leaves out those that were gone, or its `outcomes` name them too. */
  readonly tellsGone?: 'count' | 'rows' | undefined;
}

/** Gives one row for each in `match`, in its order, or fails as `missedRow`. */
export interface ReadRows extends MatchedRows {
  readonly kind: 'readRows';
  readonly columns: readonly ColumnRef[];
  /** Whether it reads the rows of the upsert just before it, by that upsert's conflict key. */
  readonly followsUpsert?: boolean;
}

/** Gives the rows that are there, each led by its position in `match`. The database says which is which. */
export interface FindRows extends MatchedRows {
  readonly kind: 'findRows';
  readonly columns: readonly ColumnRef[];
  readonly locks?: boolean;
  /**
   * Finds the rows that hold the values which those of `match` would have in this index, and takes no `where`. A column
   * that `match` lacks counts as equal, so there may be several for one position.
   */
  readonly index?: IndexTarget | undefined;
  /** Fail as `skippedRow` if any is there. */
  readonly expectsNone?: boolean;
}

/** As `FindRows`, for the rows that the insert just before it wrote, whose keys have yet to reach the client. */
export interface RereadRows {
  readonly kind: 'rereadRows';
  readonly table: QualifiedName;
  readonly key: readonly ColumnRef[];
  readonly columns: readonly ColumnRef[];
  /** Fail as `skippedRow` unless all are there. */
  readonly expectsAll: boolean;
}

/**
 * Gives the values of `findingColumns` in the stored row that an insert of one row would meet, once triggers have
 * rewritten it, or no row. The caller must roll it back.
 */
export interface MeetRow extends Omit<InsertRows, 'kind'> {
  readonly kind: 'meetRow';
  readonly conflict: Conflict;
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

/** Draws `count` values, one a row, from the sequence that numbers a column. They are NULL if the role has none to use. */
export interface ReserveKeys {
  readonly kind: 'reserveKeys';
  readonly table: QualifiedName;
  readonly column: ColumnRef;
  readonly count: number;
}

export type RowStatement =
  InsertRows | UpdateRows | DeleteRows | ReadRows | FindRows | RereadRows | MeetRow | LockRows | ReserveKeys;

/** The columns of `keeps` that need a guard. An ordinary table stores what it is sent. */
export function keptKeys({ keeps, behaviour }: InsertRows): readonly ColumnValues[] {
  return (behaviour && keeps) ?? [];
}

/** Whether an insert has to write every row itself, so that its count shows whether it did. */
export function mustWriteAll({ mustStore, conflict }: InsertRows): boolean {
  return mustStore === true && (!conflict || (conflict.set.length > 0 && !conflict.where));
}

export function meetsAnyKey({ on, index }: Conflict): boolean {
  return on.length === 0 && !index;
}

/** The columns by which a row that an upsert has met is found again. */
export function findingColumns({
  key,
  conflict,
}: Pick<InsertRows, 'key' | 'conflict'>): readonly ColumnRef[] {
  return conflict!.index || conflict!.on.length === 0 ? key : conflict!.on;
}

/** Whether a read may err in which row an insert would meet, since the index may read columns that were not sent. */
export function mustTryInsert({ index }: Conflict): boolean {
  return index !== undefined && (index.where !== undefined || index.lengths === undefined);
}

/** Those of the lists that an index reads. If it reads none, any will do to stand for the rows. */
export function sentTo({ sources }: IndexTarget, lists: readonly ColumnValues[]): readonly ColumnValues[] {
  const read = lists.filter(({ name }) => sources.some((source) => source.name === name));
  return read.length > 0 ? read : lists;
}

/** The lists with only the rows at these positions. */
export function pickRows(lists: readonly ColumnValues[], positions: readonly number[]): ColumnValues[] {
  return lists.map(({ name, type, values }) => ({ name, type, values: positions.map((at) => values[at]) }));
}

/** Rows that start with `columns`, turned into one list for each column. */
export function listsOf(columns: readonly ColumnRef[], rows: readonly ValueList['values'][]): ColumnValues[] {
  return columns.map(({ name, type }, i) => ({ name, type, values: rows.map((row) => row[i]) }));
}

/** `columns`, and then those of `more` that it lacks. */
export function unionOf(columns: readonly ColumnRef[], more: readonly ColumnRef[]): ColumnRef[] {
  return [...columns, ...more.filter(({ name }) => !columns.some((column) => column.name === name))];
}

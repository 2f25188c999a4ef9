import type { Rounding } from './rounding.js';
import type { ColumnRef } from './types.js';

export type WriteKind = 'insert' | 'update' | 'delete';

/**
 * What the database's own code may do to a write.
 *
 * - `before`: skip or rewrite a row, in a way that the statement's result shows.
 * - `after`: that, and change the row again once the result has shown it.
 * - `instead`: anything. The result says little, and only reading the table tells what happened.
 */
export type Reaction = 'none' | 'before' | 'after' | 'instead';

/** A rule by which a column holds different texts equal. */
export interface Collation {
  /** What follows an operand in SQL to compare it by this rule. */
  readonly suffix: string;
  /** False if it can ignore nothing but trailing spaces. */
  readonly mayFoldLetters: boolean;
}

/** What the catalogue says of how a table or view takes writes, for the role that asked. */
export interface TableBehaviour {
  /** Changes when any of the rest does. */
  readonly fingerprint: string;
  /** The part of the fingerprint that is cheap enough to check inside a write. */
  readonly signature?: string | undefined;
  readonly reactions: Readonly<Record<WriteKind, Reaction>>;
  readonly isView: boolean;
  /** Whether it is a view that may leave out rows of the table under it. */
  readonly filtersRows?: boolean;
  /** Whether a statement counts the rows that it handed to a view's trigger, and not those that were written. */
  readonly countsBlindly?: boolean;
  readonly isPartitioned: boolean;
  readonly hasPolicies: boolean;
  /** Set where a statement has to see for itself that a new row got a key. */
  readonly lacksPrimaryKey?: boolean;
  /** Whether the dialect's own upsert finds the rows that a query finds. */
  readonly takesUpserts: boolean;
  readonly mayLock: boolean;
  /** False unless the role is known to hold the privileges to update and to delete. */
  readonly mayChangeRows: boolean;
  /** Unset where the role may use every column. */
  readonly readable?: ColumnNames | undefined;
  readonly insertable?: ColumnNames | undefined;
  /** Whether an insert tells the identity values that it gave, to a role that may not read them. */
  readonly tellsNumbers?: boolean;
  /** A hidden column that names a row whatever becomes of its key. */
  readonly rowId?: ColumnRef | undefined;
  /** Unset where every column stores what it is sent. */
  readonly roundings?: { get(column: string): Rounding | undefined } | undefined;
  /** Columns of one family can be compared with each other. Unset where all can. */
  readonly families?: { get(column: string): string | undefined } | undefined;
  /** Only for columns that hold different texts equal. */
  readonly collations: { get(column: string): Collation | undefined };
}

export interface ColumnNames {
  has(column: string): boolean;
}

/** A table that does as it is told. */
export const PLAIN_TABLE: TableBehaviour = {
  fingerprint: '',
  reactions: { insert: 'none', update: 'none', delete: 'none' },
  isView: false,
  isPartitioned: false,
  hasPolicies: false,
  takesUpserts: true,
  mayLock: true,
  mayChangeRows: false,
  collations: new Map(),
};

export function readableOf<T extends ColumnRef>(
  { readable }: TableBehaviour,
  columns: readonly T[],
): readonly T[] {
  // Of a computed value, only the database can tell.
  return readable ? columns.filter((column) => readable.has(column.name) || 'expression' in column) : columns;
}

/** Whether a delete may leave a row that is there. A partition may have triggers that its table's signature does not show. */
export function mayKeepRows({ reactions, hasPolicies, isPartitioned }: TableBehaviour): boolean {
  return reactions.delete !== 'none' || hasPolicies || isPartitioned;
}

/** Finds a column by its name in any case. It gives nothing if no column has anything to find. */
export function byAnyCase<T>(
  columns: readonly (readonly [string, T | undefined])[],
): { get(column: string): T | undefined } | undefined {
  const found = new Map(columns.filter(([, each]) => each).map(([name, each]) => [name.toLowerCase(), each]));
  return found.size > 0 ? { get: (name) => found.get(name.toLowerCase()) } : undefined;
}

import type { ColumnDefinition, Constraint, TableDefinition } from '../../sql/definitions.js';

// What the catalogue keeps of a definition beyond what a mapping can say. A change has to say all of it again.

export interface ColumnExtras {
  /** As it was read, and as the texts of all extras name it. */
  readonly name: string;
  /** The column before it. */
  readonly follows: string | undefined;
  /** With its display width, `zerofill` and compression. */
  readonly type: string;
  readonly onUpdate: string | undefined;
  readonly isVirtual: boolean;
  readonly isInvisible: boolean;
  readonly isUnversioned: boolean;
  /** Its default or its values show a question mark, and the role could not find out what that stands for. */
  readonly mayBeGarbled?: boolean;
  /** Options of the engine and an inline check, which is also what makes a column JSON. */
  readonly ending: string;
}

/** Of an index or the primary key. */
export interface IndexExtras {
  readonly columns: readonly string[];
  readonly lengths: readonly (number | undefined)[] | undefined;
  readonly descending: readonly boolean[];
  readonly using: string | undefined;
  /** In the server's own words, which also have periods, and the lengths in a primary key. */
  readonly terms: string | undefined;
  /** Such as `USING BTREE`, a parser, a comment and `IGNORED`. */
  readonly options: string;
  /** The server may have made it for a foreign key. It then drops it unasked, once another serves that key. */
  readonly mayBeImplicit: boolean;
}

/** InnoDB does the same for `NO ACTION` as for `RESTRICT`, and still tells which was said. */
export interface ForeignKeyExtras {
  readonly onDelete: string;
  readonly onUpdate: string;
}

export interface TableExtras {
  readonly engine: string;
  readonly isVersioned: boolean;
  /** Its periods, and the columns of system versioning. */
  readonly clauses: readonly string[];
  /** All that follows the list of its columns. */
  readonly options: string | undefined;
}

export function columnExtras({ extras }: ColumnDefinition): ColumnExtras | undefined {
  return extras as ColumnExtras | undefined;
}

export function indexExtras({ kind, extras }: Constraint): IndexExtras | undefined {
  return kind === 'index' || kind === 'primaryKey' ? (extras as IndexExtras | undefined) : undefined;
}

export function tableExtras({ extras }: TableDefinition): TableExtras | undefined {
  return extras as TableExtras | undefined;
}

import type { SchemaStatement, TableShape } from './definitions.js';
import type { RowStatement } from './row-writes.js';
import type { FragmentPart, Select, SetWrite } from './tree.js';
import type { QualifiedName, SqlType, Stored } from './types.js';

/** How much a transaction sees of others that run beside it. */
export type IsolationLevel = 'read committed' | 'repeatable read' | 'serializable';

export type TransactionStatement =
  | {
      readonly kind: 'begin';
      readonly isolation?: IsolationLevel | undefined;
      readonly readOnly?: boolean | undefined;
    }
  | { readonly kind: 'commit' | 'rollback' }
  | { readonly kind: 'savepoint' | 'releaseSavepoint' | 'rollbackToSavepoint'; readonly name: string };

/** A user's own SQL. Its result describes its columns. */
export interface RawStatement {
  readonly kind: 'raw';
  readonly parts: readonly FragmentPart[];
}

/** Reads a select piece by piece. With `hold`, it needs no transaction, and the server keeps the whole result. */
export type CursorStatement =
  | { readonly kind: 'openCursor'; readonly name: string; readonly select: Select; readonly hold: boolean }
  | { readonly kind: 'fetch'; readonly name: string; readonly select: Select; readonly count: number }
  | { readonly kind: 'closeCursor'; readonly name: string };

/** Gives the plan as rows of text. */
export interface Explain {
  readonly kind: 'explain';
  readonly select: Select;
  readonly analyze: boolean;
}

/** Tells row-level security, until the transaction ends, whose rows it may see. */
export interface ActAs {
  readonly kind: 'actAs';
  readonly tenant: string | undefined;
  readonly crossTenant: boolean;
}

export type Statement =
  | ActAs
  | CursorStatement
  | Explain
  | Select
  | SetWrite
  | RowStatement
  | SchemaStatement
  | TransactionStatement
  | RawStatement;

/** A statement as its dialect's driver takes it. */
export interface Compiled {
  readonly kind: Statement['kind'];
  readonly text: string;
  readonly parameters: readonly unknown[];
  /** The types of the result's columns, unless only the database knows them. */
  readonly resultTypes: readonly SqlType[] | undefined;
  /** The statement's own, which the session adds. */
  readonly onMiss?: ((cause: unknown) => Error) | undefined;
}

export interface Capabilities {
  /** The longest name of a table, column or constraint, in bytes. */
  readonly maxNameBytes: number;
  /** Whether identity values can be drawn before their rows are inserted. */
  readonly reservesKeys: boolean;
  /** Whether foreign keys are checked after a whole statement, so that its rows may refer to each other. */
  readonly checksKeysPerStatement: boolean;
}

/** Spells statements for one kind of database. */
export interface Dialect {
  readonly capabilities: Capabilities;
  compile(statement: Statement): Compiled;
  /** Reads a table or view from the catalogue, through `run`. Gives nothing if there is none. */
  describe(
    table: QualifiedName,
    run: (statement: Statement) => Promise<{ rows: Stored[][] }>,
  ): Promise<TableShape | undefined>;
}

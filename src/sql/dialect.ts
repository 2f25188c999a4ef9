import { UnsupportedError } from '../errors.js';
import type {
  Catalogue,
  SchemaModel,
  SchemaStatement,
  TableDefinition,
  TableDescription,
} from './definitions.js';
import type { OnlineDialect } from './online.js';
import type { DeclaredObject, ListedTrigger, ListedView, ObjectCatalogue } from './objects.js';
import type { RequireNone, RowStatement } from './row-writes.js';
import type { ScriptRules } from './script.js';
import type { Collation, TableBehaviour } from './table-behaviour.js';
import type { Expression, FragmentPart, Select, SetWrite } from './tree.js';
import type { QualifiedName, SqlType, Stored, TypeName } from './types.js';

/** How much a transaction sees of others that run beside it. */
export type IsolationLevel = 'read committed' | 'repeatable read' | 'serializable';

export type TransactionStatement =
  | {
      readonly kind: 'begin';
      readonly isolation?: IsolationLevel | undefined;
      readonly readOnly?: boolean | undefined;
      /** Whether its sender runs it again, without this flag, after a failure that `isWorthRepeating`. */
      readonly isRepeatable?: boolean;
    }
  | { readonly kind: 'commit' | 'rollback' }
  | { readonly kind: 'savepoint'; readonly name: string; readonly isRepeatable?: boolean }
  | { readonly kind: 'releaseSavepoint' | 'rollbackToSavepoint'; readonly name: string };

/** SQL given as text, such as a user's own. Its result describes its columns. */
export interface RawStatement {
  readonly kind: 'raw';
  /** The tables that it may write, as far as the user said. */
  readonly touches?: readonly QualifiedName[] | undefined;
  readonly parts: readonly FragmentPart[];
  /** Set if nothing that it leaves on its connection may reach the next caller. */
  readonly isOfScript?: boolean;
  /** Set if Sluice sends it to learn about the schema. */
  readonly readsSchema?: boolean;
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
  | RequireNone
  | Select
  | SetWrite
  | RowStatement
  | TransactionStatement
  | RawStatement;

/** A statement as its dialect's driver takes it. */
export interface Compiled {
  readonly kind: Statement['kind'];
  readonly text: string;
  readonly parameters: readonly unknown[];
  /** The types of the result's columns, unless only the database knows them. */
  readonly resultTypes: readonly SqlType[] | undefined;
  /** What it was compiled from. */
  readonly source?: Statement;
}

/** What a database can do, of the things that not all can. The rest is an `UnsupportedError`. */
export type Features = Readonly<Record<Feature, boolean>>;

export const FEATURES = {
  arrays: 'array columns or arrays of keys',
  vectors: 'vector columns',
  intervals: 'interval columns',
  ranges: 'range columns',
  schemas: 'schemas',
  deferrableUniques: 'deferrable unique keys',
  deferrableForeignKeys: 'deferrable foreign keys',
  partialIndexes: 'partial indexes, or indexes on expressions',
  indexMethods: 'index methods',
  nullsNotDistinct: 'nullsNotDistinct',
  includedColumns: 'include on a unique key or an index',
  exclusions: 'exclusion constraints',
  otherIdentities: 'identity columns other than a primary key of one column',
  keyDefaults: 'primary keys from an SQL default',
  migrations: 'reading the schema, and so diffs, migrations and db.table()',
  rowLevelSecurity: 'row-level security',
  jsonOperators: 'criteria or orders on JSON',
  textSearch: 'full-text search',
  windows: 'windows, distinctOn(), or a limit for each parent in include()',
  skipLocked: 'skipLocked or noWait',
} as const;
export type Feature = keyof typeof FEATURES;

export function featuresOf(has: (feature: Feature) => boolean): Features {
  return Object.fromEntries(
    Object.keys(FEATURES).map((feature) => [feature, has(feature as Feature)]),
  ) as Features;
}

/** What a database allows of the names that users choose. */
export interface NamingRules {
  readonly maxCharacters: number;
  /** Among which others of its kind, in any case, a name must be the only one. A primary key has no name of its own. */
  readonly scopes: Readonly<Record<'index' | 'check' | 'foreignKey', 'table' | 'schema'>>;
}

export interface Capabilities {
  /** The database's, for messages. */
  readonly name: string;
  readonly features: Features;
  /** The longest name of a table, column or constraint, in bytes. */
  readonly maxNameBytes: number;
  /** Unset for a database that names things as PostgreSQL does. */
  readonly naming?: NamingRules | undefined;
  /** The least and the greatest value, for a `databaseType` that the database holds to them. */
  readonly boundsOf?: ((type: SqlType) => readonly [bigint, bigint] | undefined) | undefined;
  /** The types of keys that a `keyArray` can hold as JSON, though it lacks `arrays`. */
  readonly jsonArrayItems?: readonly TypeName[] | undefined;
  /** The methods that it has, though it lacks `indexMethods`. */
  readonly ownIndexMethods?: readonly string[] | undefined;
  /** Whether it takes this term of an index, though it lacks `partialIndexes`. */
  readonly takesIndexTerm?: ((term: Expression) => boolean) | undefined;
  /** Whether identity values can be drawn before their rows are inserted. */
  readonly reservesKeys: boolean;
  /** Whether foreign keys are checked after a whole statement, so that its rows may refer to each other. */
  readonly checksKeysPerStatement: boolean;
  /** How many outputs the selects of one stack may have together. Unset, each select is a statement of its own. */
  readonly maxStackedOutputs?: number;
}

/** Spells statements for one kind of database. */
export interface Dialect {
  readonly capabilities: Capabilities;
  compile(statement: Statement): Compiled;
  /** Parts selects that differ only in their values into runs that one select can stand for. Unset if none can. */
  readonly sharingRuns?: (<T extends { readonly select: Select }>(reads: readonly T[]) => T[][]) | undefined;
  readonly schema: SchemaDialect;
  /** Unset for a database whose tables all do as they are told. */
  readonly inspector?: Inspector | undefined;
  /** For a database with replicas: what gives, as a whole number, the position written on the primary, and that replayed on a replica. */
  readonly positions?: { readonly written: Compiled; readonly replayed: Compiled };
}

export type Run = (statement: Statement) => Promise<{ rows: Stored[][] }>;

/** Asks one kind of database how its tables behave. */
export interface Inspector {
  /**
   * How a change is noticed: by a check inside a write, or by inspecting again, which costs
   * either a round trip or, within the process, next to nothing.
   */
  readonly noticesChange: 'withWrite' | 'byAsking' | 'forFree';
  /** Whether no other connection writes while a transaction does. */
  readonly writesAlone: boolean;
  /** Whether it can tell which stored row an insert would meet. */
  readonly meetsRows: boolean;
  /** Gives nothing for a table that does not exist. */
  inspect(tables: readonly QualifiedName[], run: Run): Promise<(TableBehaviour | undefined)[]>;
  /** A table whose foreign key changes its rows when this column is updated, if there is one. */
  followerOf(table: QualifiedName, column: string, run: Run): Promise<string | undefined>;
  /** For each text, the position of the first that the collation holds equal to it. */
  classify(collation: Collation, texts: readonly string[], run: Run): Promise<number[]>;
  /** Called when a table has changed, so that no text that was spelt before is used again. */
  forgetSpellings?(): void;
}

export interface Reversible {
  readonly statement: SchemaStatement;
  readonly undo: SchemaStatement | undefined;
}

export interface Spelled {
  readonly sql: readonly string[];
  readonly undo: readonly string[];
}

/** One of the schemas in which a name without one is looked for. */
export interface PathEntry {
  readonly schema: string;
  /** Whether it exists, for this role. */
  readonly exists: boolean;
  /** Whether it stands on the path as the role's own, which most roles never get. */
  readonly isPersonal: boolean;
  /** Set if it has the table. `sharesPath` tells that the table's owner gets this same path from the server. */
  readonly table: { readonly comment: string | undefined; readonly sharesPath: boolean } | undefined;
}

/** Ways to ask a database about its schema. */
export interface SchemaReader {
  /** Runs a statement whose failure harms no transaction. */
  readonly probe: Run;
  /** Runs `work` on one connection, in a transaction or savepoint that is then rolled back. */
  dryRun<T>(work: (run: Run) => Promise<T>): Promise<T>;
}

/** Reads and spells what a schema has beside tables: functions, triggers, views and the like. */
export interface ObjectDialect {
  /** Reads the kind and the name from a statement that creates an object, and refuses any other. */
  declare(text: string): DeclaredObject;
  viewText(name: QualifiedName, query: string, materialized: boolean): string;
  /**
   * `tables` are the stored ones, for a database that does not track what uses them. It may leave out what has nothing to do
   * with `schemas` or the default ones.
   */
  read(
    reader: SchemaReader,
    tables: readonly TableDefinition[],
    schemas: readonly string[],
  ): Promise<ObjectCatalogue>;
  /** Has functions made without a look at the tables that they read. */
  unchecked?(statements: readonly string[]): string[];
  refresh?(view: QualifiedName, concurrently: boolean): string;
  /** `describe` gives their columns. */
  listViews(run: Run): Promise<ListedView[]>;
  listTriggers(run: Run): Promise<ListedTrigger[]>;
}

/** Reads and changes the schema of one kind of database. */
export interface SchemaDialect {
  /** Whether a rollback undoes changes to the schema. */
  readonly isTransactional: boolean;
  /** Whether a user's statement would end the transaction that it is in. */
  endsTransaction?(statement: string): boolean;
  /** Whether a user's statement would leave table locks or a transaction on its connection. */
  outlastsCall?(statement: string): boolean;
  /** Whether a new table can, and should, name its foreign keys before their targets exist. */
  readonly inlinesForeignKeys?: boolean;
  /** Whether indexes of different tables may have the same name. */
  readonly namesIndexesPerTable?: boolean;
  /** Whether a foreign key's columns must have the very types of those that they refer to. */
  readonly needsSameKeyTypes?: boolean;
  /** Whether names of columns that differ only in case are the same. */
  readonly ignoresColumnCase?: boolean;
  /** Unset for a database that has only tables. */
  readonly objects?: ObjectDialect | undefined;
  /** A table or view, or nothing if there is none. */
  describe(table: QualifiedName, run: Run): Promise<TableDescription | undefined>;
  /** For a database on which `describe` finds more than tables and views. */
  hasTable?(table: QualifiedName, run: Run): Promise<boolean>;
  /** For a database that looks for a table in several schemas: those, in order. */
  searchPath?(table: string, run: Run): Promise<PathEntry[]>;
  /** With `schemas`, only the tables in those and the ones that need no schema. */
  readCatalogue(run: Run, schemas?: readonly string[]): Promise<Catalogue>;
  /** What the catalogue would give for a schema once it is made, apart from spelling. */
  adapt(wanted: SchemaModel): SchemaModel;
  spell(statement: SchemaStatement): string[];
  /** Why a statement would not be true to what is stored, for a database whose catalogue does not always tell. */
  obstaclesTo?(statement: SchemaStatement): string[];
  /** Spells steps together, for a database on which each has to restate what those before it leave. It changes nothing. */
  rehearse?(steps: readonly Reversible[], run: Run): Promise<Spelled[]>;
  textOf(expression: Expression): string;
  typeText(type: SqlType): string;
  isSameType(stored: SqlType, wanted: SqlType, run: Run): Promise<boolean>;
  /** Whether every value of one type is the same in another, for the types that only this database knows. */
  isWidening?(from: SqlType, to: SqlType): boolean | undefined;
  /** Whether two expressions over a stored table mean the same, however the database has respelled one. */
  isSameExpression(
    table: TableDefinition,
    pair: readonly [Expression, Expression],
    type: SqlType | undefined,
    run: Run,
  ): Promise<boolean>;
  /** Unset for a database that has no online migrations. */
  readonly online?: OnlineDialect;
  readonly scripts: ScriptRules;
  /** The statements of a script, without its comments. */
  split(script: string): string[];
  /** For a statement whose effect cannot be used before it is committed: a form of it that can be run ahead, and again. */
  ahead?(statement: string, run: Run): Promise<string | undefined>;
}

const HOUSEKEEPING = new Set<Statement['kind']>([
  'begin',
  'commit',
  'rollback',
  'savepoint',
  'releaseSavepoint',
  'rollbackToSavepoint',
  'actAs',
  'lockRows',
  'reserveKeys',
]);

/** Whether a statement only serves others, and reads or writes nothing for its caller. */
export function isHousekeeping({ kind }: Compiled): boolean {
  return HOUSEKEEPING.has(kind);
}

/** The table that a statement is mainly about. */
export function tableOf(statement: Statement | undefined): QualifiedName | undefined {
  if (!statement || 'table' in statement) return statement?.table;
  if ('select' in statement) return tableOf(statement.select);
  if (statement.kind !== 'select') return undefined;
  const { from, standsFor } = statement.source;
  if (standsFor) return standsFor;
  if (!('kind' in from)) return from;
  if (from.kind === 'select') return tableOf(from);
  return from.kind === 'commonTable' ? tableOf(statement.with?.[0].selects[0]) : undefined;
}

export function unsupported(database: string, what: string): UnsupportedError {
  return new UnsupportedError(`${database} does not support ${what}. Do without, or use PostgreSQL.`);
}

import type { ColumnDefinition, SchemaStatement } from './definitions.js';
import type { QualifiedName, Stored } from './types.js';

/** Runs a query on the catalogue. */
export type Ask = (text: string) => Promise<Stored[][]>;

export type AlterTable = SchemaStatement & { readonly kind: 'alterTable' };

/** Statements that an online migration runs together: as one transaction, unless its mode says otherwise. */
export interface OnlineStep {
  readonly statements: readonly string[];
  /** With `by-partition`, each partition is first given its share of the indexes and keys that the statements add. */
  readonly mode?: 'no-transaction' | 'by-partition' | undefined;
}

/** A change in three stages, of which only `apply` blocks the table, and only for a moment. */
export interface StagedChange {
  readonly prepare: readonly OnlineStep[];
  readonly apply: OnlineStep;
  readonly finish: readonly OnlineStep[];
}

/** Why a change to a column would block its table for long. */
export type ColumnObstacle = 'rewrite' | 'indexRebuild' | 'volatileDefault' | 'checkedDomain';

/** What a statement on a view, function, trigger or the like does. Only one that `fills` a relation takes long. */
export type Effect = 'creates' | 'drops' | 'dropsFunction' | 'adjusts' | 'fills';

/** Spells the changes to a schema in forms that let an app go on working. */
export interface OnlineSpelling {
  /** Gives nothing for a statement of which it cannot tell. */
  effectOf(statement: string): Effect | undefined;
  isPartitioned(table: QualifiedName, ask: Ask): Promise<boolean>;
  obstacleToAdding(column: ColumnDefinition, ask: Ask): Promise<ColumnObstacle | undefined>;
  changeType(statement: AlterTable, ask: Ask): Promise<StagedChange | ColumnObstacle>;
  /** `checkName` is that of a constraint which lasts only until the column is required. */
  requireColumn(statement: AlterTable, checkName: string): StagedChange;
  /** Whether it makes again what a partition or child had of its own. */
  restoresHeirs(statement: AlterTable): boolean;
  /** Whether a constraint can be added without a long lock. */
  canAdd(statement: AlterTable): boolean;
  /** An index is built as `workingName`, if that is given, and gets its own name when it is applied. */
  addConstraint(
    statement: AlterTable,
    how: { workingName: string | undefined; isPartitioned: boolean },
  ): StagedChange;
  /** An index gives up its name for `workingName`, if that is given, and is dropped at the finish. */
  dropIndex(table: QualifiedName, name: string, workingName?: string): StagedChange;
}

/** A session that holds a lock. */
export interface Blocker {
  readonly description: string;
  /** Set if it is maintenance, which gives way to whoever runs these statements and waits. They block no app. */
  readonly displacedBy: readonly string[] | undefined;
}

/** A transaction whose end a concurrent build or drop of an index would wait for. */
export interface Predecessor extends Pick<Blocker, 'description'> {
  readonly id: string;
  /** Whether it is at work on the table itself, as another build is. */
  readonly isBuilding: boolean;
}

export interface StoredIndex {
  /** A concurrent build that was cut short leaves one that is not. */
  readonly isValid: boolean;
  /** Runs outside a transaction. */
  readonly drop: string;
}

/** One step of a migration that has not ended, as the database remembers it. */
export interface StepRecord {
  readonly position: number;
  readonly migration: string;
  readonly direction: 'up' | 'down';
  readonly text: string;
  readonly isDone: boolean;
}

/** The statements for the table that holds those records. */
export interface ProgressTable {
  /** Gives nothing if there is no such table. */
  read(ask: Ask): Promise<StepRecord[] | undefined>;
  readonly create: string;
  readonly drop: string;
  add(record: StepRecord): string;
  remove(position: number): string;
}

/** What running an online migration takes of a database. */
export interface OnlineRunning {
  progressTable(name: QualifiedName): ProgressTable;
  /** Whether the database refuses to run a statement in one transaction with any other. None such gives or writes rows. */
  runsAlone(statement: string): boolean;
  /** Holds until the transaction ends. */
  limitLockWaits(milliseconds: number): string;
  /** Those who have held a lock for `milliseconds` or longer on a table that the statements need, oldest first. */
  blockersOf(statements: readonly string[], milliseconds: number, ask: Ask): Promise<Blocker[]>;
  /** The index that a statement builds, if its table has one of that name. */
  indexOf(statement: string, ask: Ask): Promise<StoredIndex | undefined>;
  predecessorsOf(statement: string, ask: Ask): Promise<Predecessor[]>;
  /** What the partitions still lack for the statement to take only a moment. */
  preparePartitions(statement: string, ask: Ask): Promise<OnlineStep[]>;
  /** Gives what was made for partitions the names that the database would have chosen. */
  settlePartitions(ask: Ask): Promise<OnlineStep[]>;
}

export type OnlineDialect = OnlineSpelling & OnlineRunning;

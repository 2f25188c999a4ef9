import type { ColumnDefinition, Constraint, TableDefinition } from '../../sql/definitions.js';
import type { EnumType } from '../../sql/types.js';

/** What follows `grant`, and what follows the object. */
export type Grant = readonly [privilege: string, receiver: string];

export interface Sequence {
  readonly name: string;
  /** Its name as SQL. */
  readonly reference: string;
  /** Whether it goes with its column, in whose schema it then is. */
  readonly isOwned: boolean;
  readonly isUnlogged: boolean;
  readonly type: string;
  readonly max: string;
  /** The clauses for all but its type and its upper end. */
  readonly options: string;
  readonly comment: string | null;
  readonly grants: readonly Grant[];
}

/** How the values of a column are kept, where that is not the default. A change of type resets it. */
export interface Keeping {
  readonly storage: string | null;
  readonly compression: string | null;
}

/** An index, constraint or statistics object that a partition or child has of its own. */
export interface HeirObject {
  readonly kind: 'index' | 'unique' | 'foreignKey' | 'check' | 'exclusion' | 'statistics';
  readonly name: string;
  /** As SQL. */
  readonly table: string;
  /** How many columns it reads. */
  readonly width: number;
  readonly statements: readonly string[];
}

export interface ColumnExtras extends Keeping {
  readonly declared: string;
  /** Its collation as the catalogue names it, and as SQL. */
  readonly collation: readonly [name: string, reference: string] | null;
  readonly hasDefault: boolean;
  readonly isAlways: boolean;
  readonly isVirtual: boolean;
  readonly sequence: Sequence | null;
  readonly statistics: number | null;
  readonly options: string | null;
  readonly grants: readonly Grant[];
  /** The name of its NOT NULL constraint, from PostgreSQL 18 on, unless it is the usual one. */
  readonly notNullName: string | null;
  /** The partitions and children that have settings of their own for it. */
  readonly heirs:
    readonly (Keeping & { table: string; hasOwnDefault: boolean; default: string | null })[] | null;
  /** Those that read it. */
  readonly heirObjects: readonly HeirObject[] | null;
}

/** Of an index, or of that behind a constraint. */
export interface IndexExtras {
  readonly using: string;
  readonly options: string | null;
  readonly tablespace: string | null;
  readonly comment: string | null;
  readonly isClustered: boolean;
  readonly isReplicaIdentity: boolean;
  /** For each term: the parameters of its operator class, and its statistics target. */
  readonly tuning: readonly (readonly [parameters: string | null, statistics: number | null])[];
  /** Its part on each partition. */
  readonly parts: readonly (readonly [table: string, name: string])[] | null;
}

export interface ConstraintExtras {
  readonly comment?: string | null;
  /** Deferrable, but checked at once unless a transaction says otherwise. */
  readonly isImmediate?: boolean;
  readonly isNotValid?: boolean;
  readonly isNotEnforced?: boolean;
  readonly isNoInherit?: boolean;
  /** Its last column is a period: `without overlaps` in a key. */
  readonly hasPeriod?: boolean;
  readonly isMatchFull?: boolean;
  /** Set if a delete sets defaults: the columns, unless it is all of them. */
  readonly setsDefault?: readonly string[] | null;
  readonly index?: IndexExtras | null;
}

export interface Statistics {
  readonly reference: string;
  /** Its statement, up to the table. */
  readonly start: string;
  readonly columns: readonly string[];
  readonly target: number | null;
  readonly comment: string | null;
}

export interface TableExtras {
  readonly isUnlogged: boolean;
  /** The clauses after its columns. */
  readonly clauses: string;
  /** Actions of `alter table`. */
  readonly settings: readonly string[];
  readonly grants: readonly Grant[];
  readonly statistics: readonly Statistics[];
  /** The statements that make its partitions. */
  readonly partitions: readonly string[] | null;
}

export interface EnumExtras {
  /** Its schema, unless a type without one is made there. */
  readonly home: string | null;
  readonly comment: string | null;
  /** Unless that is the current role. */
  readonly owner: string | null;
  readonly grants: readonly Grant[];
  readonly isPrivate: boolean;
}

export function columnExtras({ extras }: ColumnDefinition): Partial<ColumnExtras> {
  return extras ?? {};
}

export function constraintExtras({ extras }: Constraint): ConstraintExtras {
  return extras ?? {};
}

export function tableExtras({ extras }: TableDefinition): Partial<TableExtras> {
  return extras ?? {};
}

export function enumExtras({
  extras,
}: EnumType & { readonly extras?: object | undefined }): Partial<EnumExtras> {
  return extras ?? {};
}

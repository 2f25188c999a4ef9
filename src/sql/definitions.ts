import type { Expression } from './tree.js';
import type { ColumnRef, EnumType, Metric, QualifiedName } from './types.js';

/** What the database does to a row when the row that it refers to is deleted. */
export type OnDelete = 'no action' | 'restrict' | 'cascade' | 'set null';

export interface ColumnDefinition extends ColumnRef {
  readonly nullable: boolean;
  readonly identity: boolean;
  readonly default: Expression | undefined;
  readonly computed: Expression | undefined;
}

export interface KeyDefinition {
  readonly name: string;
  readonly columns: readonly string[];
  readonly deferrable: boolean;
}

export interface ForeignKeyDefinition extends KeyDefinition {
  readonly target: QualifiedName;
  readonly targetColumns: readonly string[];
  readonly onDelete: OnDelete;
}

export interface CheckDefinition {
  readonly name: string;
  readonly condition: Expression;
}

export interface IndexDefinition {
  readonly name: string;
  readonly terms: readonly Expression[];
  readonly unique: boolean;
  readonly using: string | undefined;
  /** For an index on vectors. */
  readonly metric?: Metric | undefined;
  readonly where: Expression | undefined;
}

/** A row is the tenant's by a column of its own, or in a join table by the rows that it links. */
export type TenantPolicy =
  { readonly column: ColumnRef } | { readonly ends: readonly ForeignKeyDefinition[] };

export interface TableDefinition {
  readonly table: QualifiedName;
  readonly columns: readonly ColumnDefinition[];
  readonly primaryKey: KeyDefinition;
  readonly uniques: readonly KeyDefinition[];
  readonly checks: readonly CheckDefinition[];
  readonly foreignKeys: readonly ForeignKeyDefinition[];
  readonly indexes: readonly IndexDefinition[];
  readonly policy: TenantPolicy | undefined;
}

/** What it takes to read and write an existing table. */
export interface TableShape {
  readonly columns: readonly (ColumnRef & {
    readonly nullable: boolean;
    readonly identity: boolean;
    readonly hasDefault: boolean;
  })[];
  readonly primaryKey: KeyDefinition | undefined;
  readonly uniques: readonly KeyDefinition[];
}

export type SchemaStatement =
  | { readonly kind: 'enableVectors' }
  | { readonly kind: 'createSchema'; readonly name: string }
  | { readonly kind: 'createEnum'; readonly type: EnumType }
  /** Foreign keys and indexes come in statements of their own, so that tables may refer to each other. */
  | { readonly kind: 'createTable'; readonly definition: TableDefinition }
  | { readonly kind: 'addForeignKey'; readonly table: QualifiedName; readonly key: ForeignKeyDefinition }
  | { readonly kind: 'createIndex'; readonly table: QualifiedName; readonly index: IndexDefinition }
  | { readonly kind: 'secureRows'; readonly table: QualifiedName }
  | { readonly kind: 'createPolicy'; readonly table: QualifiedName; readonly policy: TenantPolicy }
  | { readonly kind: 'dropTables' | 'dropEnums'; readonly names: readonly QualifiedName[] };

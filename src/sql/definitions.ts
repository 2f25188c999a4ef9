import type { Expression } from './tree.js';
import type { ColumnRef, EnumType, Metric, QualifiedName } from './types.js';

/** What the database does to a row when the row that it refers to is deleted. */
export type OnDelete = 'no action' | 'restrict' | 'cascade' | 'set null';

/** What it does when the key that the row refers to is changed. */
export type OnUpdate = OnDelete | 'set default';

interface Extensible {
  /**
   * From the catalogue: what else the definition says, which no mapping can. Only the dialect that read it looks inside.
   * It is never compared, and whatever takes this definition's place inherits it.
   */
  readonly extras?: object | undefined;
}

export interface ColumnDefinition extends ColumnRef, Extensible {
  readonly nullable: boolean;
  /** `serial` is one that a default numbers, which only the catalogue gives. It counts as the same. */
  readonly identity: boolean | 'serial';
  readonly default: Expression | undefined;
  readonly computed: Expression | undefined;
  /** Left out of a wanted column, the stored one stays. */
  readonly collation?: string | undefined;
  readonly comment?: string | undefined;
  readonly renamedFrom?: string | undefined;
  /** The tables whose primary keys it holds without a foreign key, as a `keyArray` or a polymorphic relation does. */
  readonly holdsKeysOf?: readonly QualifiedName[] | undefined;
  /** What existing rows get, and later ones do not, when the column is added. */
  readonly backfill?: Expression | undefined;
  /** From the catalogue: what its type does for it. A mapping may say the same, or be silent. */
  readonly domain?: { readonly default: Expression | undefined; readonly isRequired: boolean } | undefined;
  /** From the catalogue: it comes from a parent table, whose changes it follows. */
  readonly isInherited?: boolean | undefined;
  /** From the catalogue: rows are partitioned by it, so that its type cannot change. */
  readonly isPartitionKey?: boolean | undefined;
  /** From the catalogue: the database itself sets it whenever the row is updated. */
  readonly isSetOnUpdate?: boolean | undefined;
  /** From the catalogue, for text with a `databaseType`: that type is a kind of text too, or is a time that may be a zero date. */
  readonly textKind?: 'text' | 'zeroDate' | undefined;
}

interface Named extends Extensible {
  readonly name: string;
  /** Whether the user chose the name. Otherwise any will do. */
  readonly isNamed?: boolean;
  /** For a unique key that is the entity's own. As with a primary key, the mapping says its columns and no more. */
  readonly isEntityKey?: boolean | undefined;
  /** From the catalogue: it stays though no entity declares it. */
  readonly isSpared?: boolean | undefined;
}

/** What a key's index, or any other, may have. Left out of a wanted one, what is stored stays. */
export interface IndexFeatures {
  readonly nullsNotDistinct?: boolean | undefined;
  /** Columns that it holds without being sorted or unique by them. */
  readonly include?: readonly string[] | undefined;
}

export interface KeyDefinition extends Named, IndexFeatures {
  readonly kind: 'primaryKey' | 'unique';
  readonly columns: readonly string[];
  readonly deferrable: boolean;
}

export interface ForeignKeyDefinition extends Named, Pick<KeyDefinition, 'columns' | 'deferrable'> {
  readonly kind: 'foreignKey';
  readonly target: QualifiedName;
  readonly targetColumns: readonly string[];
  readonly onDelete: OnDelete;
  /** Left out of a wanted key, the stored rule stays. */
  readonly onUpdate?: OnUpdate | undefined;
  /** The columns that `set null` is to clear, if not all. A key that clears all serves too, since deletes clear these first. */
  readonly clears?: readonly string[] | undefined;
}

export interface CheckDefinition extends Named {
  readonly kind: 'check';
  readonly condition: Expression;
  /** From the catalogue: it is what makes its column an enum. */
  readonly makesEnum?: boolean;
}

export interface IndexDefinition extends Named, IndexFeatures {
  readonly kind: 'index';
  readonly terms: readonly Expression[];
  readonly unique: boolean;
  readonly using: string | undefined;
  /** For each term: how much of the start of its column is indexed, if not all. Left out if every term is whole. */
  readonly lengths?: readonly (number | undefined)[] | undefined;
  /** For each term, where the database keeps the order apart from it. Left out of a wanted index, the stored order stays. */
  readonly descending?: readonly boolean[] | undefined;
  /** For an index on vectors. */
  readonly metric?: Metric | undefined;
  /** From the catalogue: its build failed, so that it cannot be relied on. */
  readonly isInvalid?: boolean | undefined;
  readonly where: Expression | undefined;
}

/** No two rows may have terms for which all of the operators hold. */
export interface ExclusionDefinition
  extends Named, Pick<IndexDefinition, 'terms' | 'using' | 'where' | 'include'> {
  readonly kind: 'exclusion';
  /** One for each term. */
  readonly operators: readonly string[];
  readonly deferrable: boolean;
}

/** Confines rows to the tenant: by a column of their own, or in a join table by the rows that they link. */
export interface PolicyDefinition extends Named {
  readonly kind: 'policy';
  readonly column?: ColumnRef | undefined;
  readonly ends?: readonly ForeignKeyDefinition[] | undefined;
  /** From the catalogue, in place of those. */
  readonly condition?: Expression | undefined;
}

export type Constraint =
  | KeyDefinition
  | ForeignKeyDefinition
  | CheckDefinition
  | IndexDefinition
  | ExclusionDefinition
  | PolicyDefinition;

export interface TableDefinition extends Extensible {
  readonly table: QualifiedName;
  readonly columns: readonly ColumnDefinition[];
  readonly constraints: readonly Constraint[];
  readonly comment?: string | undefined;
  /** From the catalogue: that of its columns, unless they name another. */
  readonly collation?: string | undefined;
  readonly renamedFrom?: QualifiedName | undefined;
  /** From the catalogue: the schema that it is in, also where its name does without. */
  readonly home?: string | undefined;
  /** From the catalogue: the tables that it inherits from, or the one that it is a partition of. */
  readonly parents?: readonly QualifiedName[] | undefined;
  /** For a many-to-many's own table. */
  readonly isJoin?: boolean;
  /** From the catalogue. */
  readonly hasTriggers?: boolean;
}

export interface EnumDefinition extends EnumType, Extensible, Pick<TableDefinition, 'home'> {}

/** A schema, as the entities want it or as the catalogue has it. */
export interface SchemaModel {
  readonly schemas: readonly string[];
  readonly extensions: readonly string[];
  readonly enums: readonly EnumDefinition[];
  readonly tables: readonly TableDefinition[];
}

/** In it, a name has no schema if none is needed to reach it. */
export interface Catalogue extends SchemaModel {
  readonly defaultSchema: string | undefined;
  /** Partitions, and tables in other schemas, that a change to one of `tables` can reach. */
  readonly dependents?: readonly TableDefinition[] | undefined;
}

/** What it takes to read and write an existing table or view. */
export interface TableDescription {
  readonly columns: readonly (ColumnRef & {
    readonly nullable: boolean;
    readonly identity: boolean;
    readonly hasDefault: boolean;
  })[];
  readonly primaryKey: KeyDefinition | undefined;
  readonly uniques: readonly KeyDefinition[];
}

export type TableChange =
  | { readonly kind: 'rename' | 'comment' }
  | { readonly kind: 'addColumn' | 'dropColumn'; readonly column: ColumnDefinition }
  | {
      readonly kind: 'alterColumn';
      readonly aspect:
        'name' | 'type' | 'collation' | 'nullable' | 'default' | 'identity' | 'computed' | 'comment';
      readonly from: ColumnDefinition;
      readonly to: ColumnDefinition;
    }
  | {
      readonly kind: 'addConstraint' | 'dropConstraint';
      readonly constraint: Constraint;
      /** Set for a drop that takes back its adding. */
      readonly isUndo?: boolean;
    }
  | { readonly kind: 'renameConstraint'; readonly from: Constraint; readonly to: Constraint };

/** One foreign key's columns, with those of the target that they pair up with. */
export type Pairing = Pick<ForeignKeyDefinition, 'columns' | 'targetColumns'>;

export type SchemaStatement =
  /** Statements that are spelled already. */
  | { readonly kind: 'verbatim'; readonly texts: readonly string[] }
  | { readonly kind: 'createExtension' | 'createSchema'; readonly name: string }
  | { readonly kind: 'createEnum' | 'dropEnum'; readonly type: EnumDefinition }
  | { readonly kind: 'addEnumValues'; readonly from: EnumType; readonly to: EnumType }
  /** Makes the type anew, and carries its columns over. */
  | {
      readonly kind: 'replaceEnum';
      readonly from: EnumType;
      readonly to: EnumDefinition;
      readonly users: readonly TableDefinition[];
      /** What clears the way for it, and what brings that back, where those are no steps of their own. */
      readonly before?: readonly SchemaStatement[];
      readonly after?: readonly SchemaStatement[];
    }
  | { readonly kind: 'createTable' | 'dropTable'; readonly definition: TableDefinition }
  /** It has the whole table on either side, for a database that cannot say the change alone. */
  | {
      readonly kind: 'alterTable';
      readonly change: TableChange;
      readonly before: TableDefinition;
      readonly after: TableDefinition;
    }
  /** Fills one foreign key with the key of the row that another refers to, and changes nothing else. It fails rather than loses a link. */
  | {
      readonly kind: 'repoint';
      readonly definition: TableDefinition;
      readonly target: QualifiedName;
      readonly from: Pairing;
      readonly to: Pairing;
    }
  /** Has an identity column go on after the largest value that it holds. */
  | { readonly kind: 'continueNumbering'; readonly table: QualifiedName; readonly column: ColumnRef }
  /** Deletes all their rows, whatever refers to what among them, and numbers from 1 again. */
  | { readonly kind: 'emptyAll'; readonly tables: readonly TableDefinition[] }
  /** Drops those that exist, whatever refers to what among them. */
  | {
      readonly kind: 'dropAll';
      readonly tables: readonly QualifiedName[];
      readonly enums: readonly QualifiedName[];
    };

export function constraintsOf<K extends Constraint['kind']>(
  { constraints }: TableDefinition,
  ...kinds: K[]
): (Constraint & { kind: K })[] {
  return constraints.filter((constraint): constraint is Constraint & { kind: K } =>
    kinds.includes(constraint.kind as K),
  );
}

export function takesNull({ nullable, domain }: ColumnDefinition): boolean {
  return nullable && !domain?.isRequired;
}

/** SQL that is spelt already, as by the catalogue or a writer. */
export function verbatim(text: string): Expression {
  return { kind: 'fragment', parts: [{ kind: 'text', text }] };
}

/** The one policy that Sluice manages. */
export const TENANT_POLICY = 'sluice_tenant';

/** The columns of what is a plain unique key, be it a constraint or an index. */
export function uniqueColumns(constraint: Constraint): readonly string[] | undefined {
  if (constraint.kind === 'unique') return constraint.columns;
  if (constraint.kind !== 'index' || !constraint.unique || constraint.where || constraint.using)
    return undefined;
  const columns = constraint.terms.flatMap((term) => (term.kind === 'column' ? [term.name] : []));
  return columns.length === constraint.terms.length && !constraint.lengths ? columns : undefined;
}

/** The column of each term of an index. An expression has none, and stands as an empty name. */
export function termColumns({ terms }: Pick<IndexDefinition, 'terms'>): string[] {
  return terms.map((term) => (term.kind === 'column' ? term.name : ''));
}

/** The columns that a constraint lists by name, as opposed to those that its expressions read. */
export function listedColumns(constraint: Constraint): readonly string[] {
  if ('terms' in constraint) return termColumns(constraint).filter((name) => name !== '');
  return 'columns' in constraint ? constraint.columns : [];
}

export function includedColumns(constraint: Constraint): readonly string[] {
  return ('include' in constraint && constraint.include) || [];
}

/** The same constraint over columns that have other names. Its expressions stay as they are. */
export function withColumnNames(constraint: Constraint, nameOf: (name: string) => string): Constraint {
  if (constraint.kind === 'check' || constraint.kind === 'policy') return constraint;
  if (constraint.kind === 'foreignKey')
    return { ...constraint, columns: constraint.columns.map(nameOf), clears: constraint.clears?.map(nameOf) };
  const include = constraint.include?.map(nameOf);
  if (!('terms' in constraint)) return { ...constraint, include, columns: constraint.columns.map(nameOf) };
  const terms = constraint.terms.map((term) =>
    term.kind === 'column' ? { ...term, name: nameOf(term.name) } : term,
  );
  return { ...constraint, include, terms };
}

/** Whether two lists name the same columns, in any order. */
export function isSameSet(a: readonly unknown[], b: readonly unknown[]): boolean {
  return a.length === b.length && a.every((each) => b.includes(each));
}

/** The terms of an index as a mapping says them: one with a length or an order is SQL. */
export function declaredTerms({ terms, lengths, descending }: IndexDefinition): Expression[] {
  return terms.map((term, i) => {
    const rest = (lengths?.[i] ? `(${lengths[i]})` : '') + (descending?.[i] ? ' desc' : '');
    if (term.kind !== 'column' || rest === '') return term;
    return verbatim(
      (/^[a-z_]\w*$/i.test(term.name) ? term.name : `\`${term.name.replaceAll('`', '``')}\``) + rest,
    );
  });
}

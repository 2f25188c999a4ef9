import type {
  CheckDefinition,
  ExclusionDefinition,
  IndexDefinition,
  IndexFeatures,
  OnDelete,
  OnUpdate,
} from '../sql/definitions.js';
import type { IndexTarget } from '../sql/row-writes.js';
import type { Expression } from '../sql/tree.js';
import type { ColumnRef, QualifiedName, Stored } from '../sql/types.js';
import type { Codec } from './codecs/codec.js';
import type { WriteContext } from './context.js';
import type { FilterDeclaration, HookDeclaration, RuleDeclaration } from './declarations.js';
import type { ColumnOptions, EntityClass, EntityOptions, Role } from './options.js';
import type { StandardSchema } from './standard-schema.js';

/** How the values of a key or a foreign key compare. It is filled in once the database has been asked. */
export interface KeyEquality {
  /** Gives one spelling to texts that the database holds equal. */
  fold: ((text: string) => string) | undefined;
  /** For a foreign key: whether the column has a collation of its own, other than that of the key which it refers to. */
  differsFromParent: boolean;
  /** For a foreign key: set if the database cannot compare it with the key that it refers to, as text with a uuid. */
  isIncomparable?: boolean;
}

/** Stands in for the column of a `@Computed` property. Only criteria know what `table` is. */
export interface Derivation {
  expressionOn(table: object): Expression;
  /** For a `@Computed` property: takes the formula that a twin of its class declares. */
  useFormula?(formula: object): void;
  /** Set for what lies in a document. `steps` are the field that holds the document, and then those within it. */
  readonly inDocument?: { readonly steps: readonly Field[]; partOn(table: object): Expression };
}

export interface Column extends ColumnRef {
  /** Its place in a row. */
  readonly index: number;
  readonly codec: Codec;
  readonly nullable: boolean;
  /** Whether it belongs to some variants only, or to a nullable value object, and so is NULL in other rows. */
  readonly sparse: boolean;
  /** Set once, by the insert. */
  readonly immutable: boolean;
  readonly inKey: boolean;
  readonly identity: boolean;
  readonly collation: string | undefined;
  readonly comment: string | undefined;
  readonly renamedFrom: string | undefined;
  readonly backfill: Expression | undefined;
  readonly default: Expression | undefined;
  readonly computed: Expression | undefined;
  /** Set for a `@Computed` property, whose column is in no table and has no place in a row. */
  readonly derivation: Derivation | undefined;
  /** Set if it holds value objects as JSON. */
  readonly document?: Document | undefined;
  /** Whether the database has a value of its own for an insert that leaves the column out. */
  readonly filledWhenOmitted: boolean;
  /** The writes after which the column may hold something other than what was sent. */
  readonly readBack: 'never' | 'insert' | 'always';
  readonly equality: KeyEquality;
  /** The properties that show this column: a field, relations, or both. */
  readonly members: readonly (Field | ToOne)[];
}

/** A property that holds a column's value. */
export interface Field {
  readonly kind: 'field';
  readonly property: string;
  readonly column: Column;
  readonly lazy: boolean;
  /** Makes a generated key or a copy of the default, for a new entity. */
  readonly initial: (() => unknown) | undefined;
  readonly onCreate: ((entity: object, context: WriteContext) => unknown) | undefined;
  readonly onUpdate: Field['onCreate'];
  readonly role: Role | undefined;
  readonly hidden: boolean;
  readonly isDatabaseFilled: boolean;
  /** As they were declared. */
  readonly options: Readonly<ColumnOptions>;
  /** Applies the `CheckOptions` other than `schema`. */
  readonly check: ((stored: Stored) => string | undefined) | undefined;
  readonly schema: StandardSchema | undefined;
  /** The value objects that it lies in, outermost first. Its `property` is then a path with dots. */
  readonly within: readonly Embedding[];
  /** In a document: the JSON of its default. */
  readonly omittedPart?: unknown;
}

/** A value object whose fields are columns of the entity's table. */
export interface Embedding {
  readonly property: string;
  readonly class: EntityClass;
  readonly nullable: boolean;
  /** Those of nested value objects too. */
  readonly fields: readonly Field[];
}

/** A value object that is kept as JSON, or an array of them. */
export interface Document {
  readonly class: EntityClass;
  readonly isList: boolean;
  /** By property. The name of each one's column is its key in the JSON. */
  readonly fields: ReadonlyMap<string, Field>;
  readonly keys: ReadonlySet<string>;
  /** Whether any field has a validator, at any depth. */
  readonly hasValidators: boolean;
}

/** A class that rows of a table take: the entity's own, or one of its variants. */
export interface EntityVariant {
  readonly class: EntityClass;
  /** A variant's value of the discriminator. */
  readonly value: string | undefined;
  readonly members: ReadonlySet<Member>;
  /** The members that have columns, in the order of declaration. */
  readonly stored: readonly StoredMember[];
  readonly fields: readonly Field[];
  readonly computed: readonly Field[];
  readonly collections: readonly Collection[];
  readonly hooks: readonly HookDeclaration[];
  readonly rules: readonly RuleDeclaration[];
}

export interface RelationBase<Owner = EntityType> {
  readonly property: string;
  readonly owner: Owner;
  readonly target: EntityType;
  /** The target's class, or the variant of it that was named. */
  readonly targetClass: EntityClass;
  readonly eager: boolean;
  readonly hidden: boolean;
  /** For a collection: its default order, as it was declared. Only criteria can read it. */
  readonly orderBy: unknown;
}

/** The side of a relation that holds the foreign key. */
export interface ToOne<Owner = MappedTable> extends RelationBase<Owner> {
  readonly kind: 'toOne';
  readonly columns: readonly Column[];
  /** Those of them that are named after the relation. */
  readonly namesakes?: readonly Column[];
  /** The target's columns that `columns` pair up with. */
  readonly referredKey: readonly Column[];
  /**
   * Where a row of the owner has the target's primary key: in `columns`, unless those refer to another key. Then it
   * is in cells after the table's own, which only a session's rows have and no statement may name.
   */
  readonly targetKey: readonly Column[];
  readonly nullable: boolean;
  readonly constraint: string;
  /** Whether the user chose the name of its constraint. */
  readonly isNamed: boolean;
  readonly onDelete: OnDelete;
  readonly onUpdate: OnUpdate | undefined;
  /** Whether removing the target removes the owner, by `onDelete` or by the other side's `cascadeRemove`. */
  readonly isRemovedWithTarget: boolean;
  readonly deferrable: boolean;
  readonly inverse: Children | undefined;
  /** Set on a polymorphic relation, and on each of its branches. */
  readonly polymorphism?: Polymorphism;
  /** For a branch: what the type column holds in its rows. */
  readonly typeValue?: string;
}

/** A to-one relation whose rows name the type of their target. */
export interface Polymorphism {
  /** Stands among the owner's members. Its columns are the type and the key, and asking for its target throws. */
  readonly member: ToOne;
  /** One for each target, among the owner's `toOnes`. Their one column is the key. */
  readonly branches: readonly ToOne[];
  readonly typeColumn: Column;
  readonly allowsDangling: boolean;
}

/** The other side of a `ToOne`: a one-to-many, or with `single` the inverse of a one-to-one. */
export interface Children extends RelationBase {
  readonly kind: 'children';
  /** Its place among the owner's collections. */
  readonly slot: number;
  readonly single: boolean;
  readonly via: ToOne<EntityType>;
  readonly orphans: 'delete' | 'nullify' | 'refuse';
  readonly cascadeRemove: boolean;
}

interface LinkedBase extends RelationBase {
  readonly slot: number;
  readonly single: false;
  /** The side that declares the relation, unless this is it. */
  readonly inverseOf: Linked | undefined;
}

/** A many-to-many whose declaring side keeps the other's keys in an array column. */
export interface KeyArray extends LinkedBase {
  readonly kind: 'keyArray';
  readonly column: Column;
  /** The one column whose values the array holds. Like `column`, it is the same for both sides. */
  readonly referredKey: readonly Column[];
}

export interface ManyToMany extends LinkedBase {
  readonly kind: 'manyToMany';
  /** The references of the join table, or of the link entity, to the owner and to the target. */
  readonly near: ToOne;
  readonly far: ToOne;
  /** For the side that keeps its order: the column of the links that holds it. */
  readonly position: Column | undefined;
}

/** A relation whose members are found in another table. */
export type Collection = Children | Linked;
export type Linked = ManyToMany | KeyArray;
export type Relation = ToOne | Collection;
export type Member = Field | Relation;
export type StoredMember = Field | ToOne;

/** For a unique key in which equal columns are not what makes two rows the same. */
export interface IndexedValue {
  readonly target: IndexTarget;
  /** The columns that the value is made of. The key's own `columns` are those that it holds whole. */
  readonly termColumns: readonly Column[];
  /** Every mapped column on which it depends whether a row holds a value, and which. */
  readonly reads: readonly Column[];
  /** Whether only the database can tell a row's value. */
  readonly isOpaque: boolean;
}

export interface Exclusion extends ExclusionDefinition {
  /** Those that its terms name or read. */
  readonly properties: readonly string[];
}

export interface UniqueKey extends IndexFeatures {
  readonly name: string;
  readonly isNamed?: boolean;
  /** Set on the entity's own key, unless the table has it as a unique key only. */
  readonly isPrimary?: boolean;
  readonly properties: readonly string[];
  readonly columns: readonly Column[];
  readonly deferrable: boolean;
  /** The key holds only among rows with these values. */
  readonly where: readonly { readonly column: Column; readonly value: Stored }[];
  readonly indexed?: IndexedValue;
}

/** Where the delete or the update of a row leads. */
export interface Cascades {
  /** The tables in which the database deletes rows, this one first. */
  readonly deletedWith: ReadonlySet<MappedTable>;
  /** The foreign keys that point at any of those. */
  readonly reached: readonly ToOne[];
  /** Those of `reached` whose rows the database deletes or sets to null. */
  readonly written: readonly ToOne[];
  /** One step, for a session: the relations whose entities it removes or sets to null with this one. */
  readonly onRemove: readonly ToOne<EntityType>[];
  /** Those that a soft delete follows. What cannot be restored with its parent stays. */
  readonly onSoftDelete: readonly ToOne<EntityType>[];
  /** The foreign keys that the database may rewrite when a row is updated, because the values that they refer to can change. */
  readonly onUpdate: readonly ToOne[];
}

/** What makes a view's rows. */
export interface ViewSource {
  /** Its select, if migrations are to create it. */
  readonly query: Expression | undefined;
  readonly materialized: boolean;
}

/** What statements need to know of any table. One that is no entity's has no roles, value objects or filters. */
export interface TableBase {
  /** Unique in the process. */
  readonly id: number;
  readonly name: string;
  readonly table: QualifiedName;
  /** Set for a `@View`. It is never written, no foreign key leads from or to it, and its `key` may be empty. */
  readonly view: ViewSource | undefined;
  /** Whether messages about its rows may hold their values. */
  readonly showsValues: boolean;
  readonly cache: EntityOptions['cache'];
  readonly comment: string | undefined;
  readonly renamedFrom: QualifiedName | undefined;
  /** Lazy columns come last, so a row that is read without them is a prefix of the whole. */
  readonly columns: readonly Column[];
  readonly eagerColumns: readonly Column[];
  /** Every place in a session's row of an entity: the columns, and then the `targetKey` of each of `otherKeyToOnes`. */
  readonly cells: readonly Column[];
  readonly key: readonly Column[];
  readonly keyMembers: readonly StoredMember[];
  readonly version: Field | undefined;
  readonly tenant: Field | undefined;
  readonly deletedAt: Field | undefined;
  readonly discriminator: Field | undefined;
  readonly embeddings: ReadonlyMap<string, Embedding>;
  readonly filters: readonly FilterDeclaration[];
  /** Whether a validator or a rule has a say, which may take time. */
  readonly hasValidators: boolean;
  /** Every mapped property, in the order of declaration. */
  readonly members: ReadonlyMap<string, Member>;
  /** The `@Computed` properties. They are not among `members`, so only what asks for them meets them. */
  readonly computed: ReadonlyMap<string, Field>;
  readonly eagerComputed: readonly Field[];
  /** Those `members` that have columns, in the same order. */
  readonly stored: readonly StoredMember[];
  readonly fields: readonly Field[];
  readonly toOnes: readonly ToOne[];
  /** Those of `toOnes` that refer to another key than the primary one. */
  readonly otherKeyToOnes: readonly ToOne[];
  readonly collections: readonly Collection[];
  /** The relations that come with every read. */
  readonly eagerRelations: readonly Relation[];
  /** The many-to-manys whose links are its rows, by the sides that declare them. Only an entity has any. */
  readonly linkOf: readonly ManyToMany[];
  /** The foreign keys that point here, those of join tables included. */
  readonly referencedBy: readonly ToOne[];
  readonly cascades: Cascades;
  /** The primary key comes first. */
  readonly uniques: readonly UniqueKey[];
  readonly indexes: readonly IndexDefinition[];
  /** The unique ones among `indexes`, as keys for upserts and for the order of a flush. */
  readonly uniqueIndexes: readonly UniqueKey[];
  /** Those of them that are opaque, and the exclusion constraints that are checked row by row. */
  readonly opaqueKeys: readonly UniqueKey[];
  readonly checks: readonly CheckDefinition[];
  readonly exclusions: readonly Exclusion[];
}

/** A table whose rows are instances of a class, which sessions track. */
export interface EntityType extends TableBase {
  readonly kind: 'entity';
  readonly class: EntityClass;
  readonly construct: boolean;
  /** The entity's own class with every member, those of all variants. */
  readonly fullVariant: EntityVariant;
  readonly variants: readonly EntityVariant[];
}

/** The table of a many-to-many. Its `toOnes` are its two ends. */
export interface JoinTable extends TableBase {
  readonly kind: 'joinTable';
}

/** A table or view as `db.table` read it from the catalogue. Its rows are plain objects. */
export interface CatalogueTable extends TableBase {
  readonly kind: 'catalogueTable';
}

/** A table that the decorators declare. */
export type MappedTable = EntityType | JoinTable;
export type TableType = MappedTable | CatalogueTable;

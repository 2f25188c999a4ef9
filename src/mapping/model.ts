import { describeValue, MappingError } from '../errors.js';
import type { CheckDefinition, IndexDefinition, OnDelete } from '../sql/definitions.js';
import type { Expression } from '../sql/tree.js';
import type { ColumnRef, QualifiedName, Stored } from '../sql/types.js';
import type { Codec } from './codecs/codec.js';
import type { EntityClass } from './options.js';

export interface Column extends ColumnRef {
  /** Its place in a row. */
  readonly index: number;
  readonly codec: Codec;
  readonly nullable: boolean;
  readonly inKey: boolean;
  readonly identity: boolean;
  readonly default: Expression | undefined;
  readonly computed: Expression | undefined;
  /** Whether the database has a value of its own for an insert that leaves the column out. */
  readonly filledWhenOmitted: boolean;
  /** The writes after which the column may hold something other than what was sent. */
  readonly readBack: 'never' | 'insert' | 'always';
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
  readonly onCreate: ((entity: object) => unknown) | undefined;
  readonly onUpdate: ((entity: object) => unknown) | undefined;
}

interface RelationBase {
  readonly property: string;
  readonly owner: EntityType;
  readonly target: EntityType;
}

/** The side of a relation that holds the foreign key. Its columns pair up with the target's key. */
export interface ToOne extends RelationBase {
  readonly kind: 'toOne';
  readonly columns: readonly Column[];
  readonly nullable: boolean;
  readonly constraint: string;
  readonly onDelete: OnDelete;
  readonly deferrable: boolean;
  readonly inverse: Children | undefined;
}

/** The other side of a `ToOne`: a one-to-many, or with `single` the inverse of a one-to-one. */
export interface Children extends RelationBase {
  readonly kind: 'children';
  /** Its place among the owner's collections. */
  readonly slot: number;
  readonly single: boolean;
  readonly via: ToOne;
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
}

export interface ManyToMany extends LinkedBase {
  readonly kind: 'manyToMany';
  /** The join table's references to the owner and to the target. */
  readonly near: ToOne;
  readonly far: ToOne;
}

/** A relation whose members are found in another table. */
export type Collection = Children | Linked;
export type Linked = ManyToMany | KeyArray;
export type Relation = ToOne | Collection;
export type Member = Field | Relation;
export type StoredMember = Field | ToOne;

export interface UniqueKey {
  readonly name: string;
  readonly properties: readonly string[];
  readonly columns: readonly Column[];
  readonly deferrable: boolean;
  /** The key holds only among rows with these values. */
  readonly where: readonly { readonly column: Column; readonly value: Stored }[];
}

/** A table: an entity's, or without a class a join table, or one that was read from the catalogue. */
export interface EntityType {
  /** Unique in the process. */
  readonly id: number;
  readonly name: string;
  readonly class: EntityClass | undefined;
  readonly table: QualifiedName;
  readonly construct: boolean;
  /** Lazy columns come last, so a row that is read without them is a prefix of the whole. */
  readonly columns: readonly Column[];
  readonly eagerColumns: readonly Column[];
  readonly key: readonly Column[];
  readonly keyMembers: readonly (Field | ToOne)[];
  readonly version: Field | undefined;
  /** Every mapped property, in the order of declaration. */
  readonly members: ReadonlyMap<string, Member>;
  /** Those that have columns, in the same order. */
  readonly stored: readonly StoredMember[];
  readonly fields: readonly Field[];
  readonly toOnes: readonly ToOne[];
  readonly collections: readonly Collection[];
  /** The foreign keys that point here, those of join tables included. */
  readonly referencedBy: readonly ToOne[];
  /** The primary key comes first. */
  readonly uniques: readonly UniqueKey[];
  readonly indexes: readonly IndexDefinition[];
  readonly checks: readonly CheckDefinition[];
}

/** All that one database knows of its entities. */
export class Model {
  /** Tables come after those they refer to, as far as cycles allow. */
  readonly types: readonly EntityType[];
  readonly #byPrototype = new Map<unknown, EntityType>();

  constructor(types: readonly EntityType[]) {
    this.types = types;
    for (const type of types) if (type.class) this.#byPrototype.set(type.class.prototype, type);
  }

  get usesVectors(): boolean {
    return this.types.some(({ columns }) => columns.some(({ type }) => type.name === 'vector'));
  }

  typeOf(entityClass: EntityClass): EntityType {
    const type = this.#byPrototype.get((entityClass as EntityClass | undefined)?.prototype);
    if (type) return type;
    const name = typeof entityClass === 'function' ? entityClass.name : describeValue(entityClass);
    throw new MappingError([
      `${name} is not an entity of this database. Pass a class that is in connect({ entities }).`,
    ]);
  }

  typeOfInstance(value: unknown): EntityType | undefined {
    return typeof value === 'object' && value !== null
      ? this.#byPrototype.get(Object.getPrototypeOf(value))
      : undefined;
  }
}

export function columnsOf(member: Field | ToOne): readonly Column[] {
  return member.kind === 'field' ? [member.column] : member.columns;
}

/** The properties to name when something is wrong with these columns. */
export function propertiesOf(columns: readonly Column[]): string[] {
  return [...new Set(columns.map((column) => column.members[0]?.property ?? column.name))];
}

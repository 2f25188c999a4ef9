import { checkOptionNames } from '../errors.js';
import { typeOfClass, typeOfClassUnder } from '../mapping/build/standalone.js';
import { nameOf } from '../mapping/class-names.js';
import { isThrough } from '../mapping/links.js';
import type { Document, EntityType, Member, Relation, UniqueKey } from '../mapping/model.js';
import { everyUniqueKey, variantOfClass } from '../mapping/model-facts.js';
import type { NamingOption } from '../mapping/naming-strategy.js';
import type { EntityClass, Role } from '../mapping/options.js';
import { isPolymorphic } from '../mapping/polymorphism.js';
import { displayName, type TypeName } from '../sql/types.js';

/** One mapped property, as `describeEntity` lists it. */
export interface PropertyDescription {
  /** For a field of a value object, its path. */
  readonly name: string;
  readonly kind: 'column' | 'toOne' | 'oneToMany' | 'manyToMany' | 'keyArray';
  /** The names of its columns in the entity's own table. */
  readonly columns: readonly string[];
  readonly type: TypeName | undefined;
  readonly target: EntityClass | undefined;
  /** For a polymorphic relation, in place of `target`: its classes by their type values. */
  readonly targets?: Readonly<Record<string, EntityClass>>;
  /** The link entity, for a many-to-many that has one. */
  readonly through?: EntityClass;
  /** Whether it is the other side of a relation that its target declares. */
  readonly inverse: boolean;
  readonly nullable: boolean;
  readonly lazy: boolean;
  /** Set on a relation that comes with every read. */
  readonly eager?: true;
  /** Set on what `serialize` and `schemaFor` leave out. */
  readonly hidden?: true;
  /** Whether the database computes it, so that it is read-only. For `@Computed`, `columns` is empty. */
  readonly computed: boolean;
  readonly immutable: boolean;
  readonly role: Role | 'version' | undefined;
  /** Set on a value object in JSON, or an array of them. Its properties have no `columns`. */
  readonly embedded?: {
    readonly class: EntityClass;
    readonly array: boolean;
    readonly properties: readonly PropertyDescription[];
  };
}

/** What `describeEntity` gives. */
export interface EntityDescription {
  readonly name: string;
  /** With its schema, and without a `tablePrefix`. */
  readonly table: string;
  /** The properties of the primary key. */
  readonly key: readonly string[];
  readonly properties: readonly PropertyDescription[];
  /** Its unique constraints and unique indexes, without the primary key. */
  readonly uniqueKeys: readonly {
    /** Of the constraint or index, without a `tablePrefix`. */
    readonly name: string;
    readonly properties: readonly string[];
    /** Whether it holds among some rows only, such as those that are not soft-deleted. */
    readonly partial: boolean;
    /** Whether it compares what an expression makes of the properties, such as `lower(email)`. */
    readonly expression: boolean;
  }[];
}

const KINDS = {
  field: 'column',
  toOne: 'toOne',
  children: 'oneToMany',
  manyToMany: 'manyToMany',
  keyArray: 'keyArray',
} as const;

function describeMember(type: EntityType, member: Member): PropertyDescription {
  const field = member.kind === 'field' ? member : undefined;
  const inverse = member.kind === 'children' || ('inverseOf' in member && member.inverseOf !== undefined);
  const isComputed = field?.column.derivation !== undefined;
  const columns =
    member.kind === 'toOne'
      ? member.columns
      : 'column' in member && !inverse && !isComputed
        ? [member.column]
        : [];
  return {
    name: member.property,
    kind: KINDS[member.kind],
    columns: columns.map(({ name }) => name),
    type: field?.column.type.name,
    target: member.kind === 'field' || isPolymorphic(member) ? undefined : (member as Relation).targetClass,
    ...(isPolymorphic(member) && {
      targets: Object.fromEntries(
        member.polymorphism.branches.map((each) => [each.typeValue!, each.targetClass]),
      ),
    }),
    ...(member.kind === 'manyToMany' && isThrough(member) && { through: member.near.owner.class }),
    inverse,
    nullable: isComputed ? field.column.nullable : columns.some(({ nullable }) => nullable),
    lazy: field?.lazy === true,
    ...(member.kind !== 'field' && member.eager && { eager: true }),
    ...(member.hidden && { hidden: true }),
    computed: isComputed || field?.column.computed !== undefined,
    immutable: columns.length > 0 && columns.every(({ immutable }) => immutable),
    role: member === type.version ? 'version' : field?.role,
    ...(field?.column.document && { embedded: describeDocument(type, field.column.document) }),
  };
}

function describeDocument(
  type: EntityType,
  document: Document,
): NonNullable<PropertyDescription['embedded']> {
  const properties = Array.from(document.fields.values(), (field) => ({
    ...describeMember(type, field),
    columns: [],
  }));
  return { class: document.class, array: document.isList, properties };
}

function describeUniqueKey({
  name,
  properties,
  where,
  indexed,
}: UniqueKey): EntityDescription['uniqueKeys'][number] {
  const { terms = [], lengths, where: condition } = indexed?.target ?? {};
  return {
    name,
    properties: [...properties],
    partial: where.length > 0 || condition !== undefined,
    expression: lengths !== undefined || terms.some(({ kind }) => kind !== 'column'),
  };
}

/**
 * What the decorators of a class say, with the default names that its table and columns have under a `naming`.
 *
 * @example
 * ```ts
 * const { table, properties } = describeEntity(Book, { naming: 'camelCase' });
 * ```
 */
export function describeEntity(
  entityClass: EntityClass,
  options: { naming: NamingOption | undefined },
): EntityDescription;
/**
 * What the decorators of a class say, for code that works on any entity. Default names are in snake_case.
 *
 * @example
 * ```ts
 * const { table, key, properties } = describeEntity(Book);
 * ```
 */
export function describeEntity(entityClass: EntityClass): EntityDescription;
export function describeEntity(
  entityClass: EntityClass,
  options?: { naming: NamingOption | undefined },
): EntityDescription {
  // As the callback of `map`, it is given a position.
  if (typeof options !== 'number') checkOptionNames('describeEntity()', options ?? {}, ['naming']);
  const naming = options?.naming;
  const type = naming === undefined ? typeOfClass(entityClass) : typeOfClassUnder(naming, entityClass);
  const { members, computed } = variantOfClass(type, entityClass);
  return {
    name: nameOf(entityClass),
    table: displayName(type.table),
    key: type.keyMembers.map(({ property }) => property),
    properties: [...members, ...computed].map((member) => describeMember(type, member)),
    uniqueKeys: everyUniqueKey(type)
      .slice(type.key.length > 0 ? 1 : 0)
      .filter(({ properties }) =>
        properties.every((name) => !type.members.has(name) || members.has(type.members.get(name)!)),
      )
      .map(describeUniqueKey),
  };
}

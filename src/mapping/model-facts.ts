import { allOf, column as columnNode, equals } from '../sql/build.js';
import type { Expression } from '../sql/tree.js';
import type { EntityClass } from './options.js';
import type {
  Column,
  EntityType,
  EntityVariant,
  Field,
  Relation,
  TableBase,
  TableType,
  ToOne,
  UniqueKey,
} from './model.js';
import { isSameClass } from './twins/definitions.js';

// What follows from the model, and is asked in many places.

export function columnsOf(member: Field | ToOne): readonly Column[] {
  return member.kind === 'field' ? [member.column] : (member.polymorphism?.member ?? member).columns;
}

/** The cells of a session's row that decide what a property shows. */
export function cellsOf(member: Field | ToOne): readonly Column[] {
  return member.kind === 'field' ? [member.column] : member.targetKey;
}

/** Whether a foreign key holds another unique key of its target than the primary one. */
export function refersToOtherKey({ columns, targetKey }: ToOne): boolean {
  return targetKey !== columns;
}

/** The columns of its owner's table by which a relation finds its rows. */
export function sourceColumns(relation: Relation): readonly Column[] {
  if (relation.kind === 'toOne') return relation.columns;
  if (relation.kind === 'children') return relation.via.referredKey;
  if (relation.kind === 'manyToMany') return relation.near.referredKey;
  return relation.inverseOf ? relation.referredKey : relation.owner.key;
}

/**
 * The columns to clear when a relation is set to null. One NULL is enough, so a column of a composite key that
 * other members need keeps its value. A field that mirrors a column named after the relation has no such need.
 */
export function ownColumns({ columns, namesakes }: ToOne): readonly Column[] {
  const nullable = columns.filter((column) => column.nullable);
  const ofNoOther = nullable.filter(
    ({ members }) => members.filter(({ kind }) => kind === 'toOne').length === 1,
  );
  const own = ofNoOther.filter((column) => column.members.length === 1 || namesakes?.includes(column));
  return [own, ofNoOther].find(({ length }) => length > 0) ?? nullable;
}

/** Whether `on delete set null` must spare some columns of the relation. */
export function clearsSomeColumns(relation: ToOne): boolean {
  return relation.onDelete === 'set null' && ownColumns(relation).length < relation.columns.length;
}

export function everyUniqueKey({ uniques, uniqueIndexes }: TableBase): readonly UniqueKey[] {
  return uniqueIndexes.length === 0 ? uniques : [...uniques, ...uniqueIndexes];
}

/** The condition of a partial unique key. */
export function conditionOf(key: UniqueKey, source?: string): Expression | undefined {
  if (key.where.length === 0) return undefined;
  return allOf(key.where.map(({ column, value }) => equals(columnNode(source, column), value, column.type)));
}

/** The properties to name when something is wrong with these columns. */
export function propertiesOf(columns: readonly Column[]): string[] {
  return [...new Set(columns.map((column) => column.members[0]?.property ?? column.name))];
}

export function mayBeNull({ nullable, sparse }: Column): boolean {
  return nullable || sparse;
}

export function everyVariant({ fullVariant, variants }: EntityType): EntityVariant[] {
  return [fullVariant, ...variants];
}

/** Whether the database holds a relation to its target. */
export function hasForeignKey({ owner, target, polymorphism }: ToOne): boolean {
  return !owner.view && !target.view && !polymorphism;
}

export function isOfEntity(relation: ToOne): relation is ToOne<EntityType> {
  return relation.owner.kind === 'entity';
}

export function variantOfClass(type: EntityType, entityClass: unknown): EntityVariant {
  const { variants, fullVariant } = type;
  return (
    variants.find((variant) => variant.class === entityClass) ??
    variants.find((variant) => isSameClass(variant.class, entityClass)) ??
    fullVariant
  );
}

/** The variants that an instance of a class may be. */
export function variantsUnder(type: EntityType, entityClass: EntityClass): EntityVariant[] {
  return type.variants.filter(
    (variant) => isSameClass(variant.class, entityClass) || variant.class.prototype instanceof entityClass,
  );
}

export function isSoftDeleted({ deletedAt }: TableType, row: readonly unknown[]): boolean {
  return deletedAt !== undefined && (row[deletedAt.column.index] ?? null) !== null;
}

/** Whether sessions differ in which of its rows they see. */
export function hasRowFilters({ tenant, filters }: TableType): boolean {
  return tenant !== undefined || filters.length > 0;
}

/** The variant of a new row: the one that its data names, if that is a kind of the class asked for, or else that class's. */
export function variantForData(
  type: EntityType,
  entityClass: EntityClass,
  data: Record<string, unknown>,
): EntityVariant {
  if (!type.discriminator) return type.fullVariant;
  const named = data[type.discriminator.property];
  return (
    variantsUnder(type, entityClass).find(({ value }) => value === named) ?? variantOfClass(type, entityClass)
  );
}

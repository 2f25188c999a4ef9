import type { Names } from '../../mapping/naming-strategy.js';
import { columnNamed } from '../../schema/steps.js';
import type { ColumnDefinition, ForeignKeyDefinition } from '../../sql/definitions.js';
import type { SchemaDialect } from '../../sql/dialect.js';
import type { Expression } from '../../sql/tree.js';
import { isSameName, type QualifiedName, type SqlType } from '../../sql/types.js';
import {
  type Blueprint,
  columnsInOrder,
  keyColumnsOf,
  type ManyToManyPlan,
  type MemberPlan,
  propertyOf,
  refersToKey,
  type ToOnePlan,
} from './blueprint.js';
import { type ClassPlan, type PropertyPlan, unless, unusualName, withMarkedKeys } from './class-plan.js';
import { Constraints } from './constraints.js';
import { plainDefault, typeOptions, valueType } from './fields.js';
import { ClassArgument, SqlArgument } from './source-text.js';
import type { ColumnSetter } from './triggers.js';

/** What is known of the database beyond one table. */
export interface Surroundings {
  readonly dialect: SchemaDialect;
  readonly names: Names;
  readonly setters: readonly ColumnSetter[];
}

/** A dot in the name of a table is taken for the end of its schema, unless that is given apart. */
export function schemaOption({ schema, name }: QualifiedName): string | undefined {
  return schema ?? (name.includes('.') ? 'public' : undefined);
}

function oneOrList(names: readonly (string | undefined)[]): unknown {
  return names.length === 1 ? names[0] : names;
}

/** The type of the column that a field's column refers to, if it refers to any. */
function referredType(
  { members }: Blueprint,
  column: string,
  seen: readonly Blueprint[],
): SqlType | undefined {
  for (const member of members) {
    if (member.kind !== 'toOne' || !member.key.columns.includes(column)) continue;
    const { key, target } = member;
    const name = key.targetColumns[key.columns.indexOf(column)];
    const further = seen.includes(target) ? undefined : referredType(target, name, [...seen, target]);
    return further ?? columnNamed(target.table, name)!.type;
  }
  return undefined;
}

/** Decides on the decorators of one entity. */
class EntityPlanner {
  readonly #blueprint: Blueprint;
  readonly #dialect: SchemaDialect;
  readonly #names: Names;
  readonly #setters: readonly ColumnSetter[];
  readonly #constraints: Constraints;

  constructor(blueprint: Blueprint, { dialect, names, setters }: Surroundings) {
    this.#names = names;
    this.#blueprint = blueprint;
    this.#dialect = dialect;
    this.#setters = setters.filter(({ table }) => isSameName(table, blueprint.table.table));
    this.#constraints = new Constraints(blueprint, dialect);
  }

  plan(): ClassPlan {
    const { className, members, key } = this.#blueprint;
    const { table, comment } = this.#blueprint.table;
    const properties = withMarkedKeys(
      members.map((member) => ({ name: member.property, ...this.#member(member) })),
    );
    const { kind, name } = key.constraint;
    const primaryKey =
      kind === 'primaryKey'
        ? unusualName(name, table, 'pkey') && { name }
        : { constraint: 'unique', name: unusualName(name, table, ...keyColumnsOf(this.#blueprint), 'key') };
    const entity = ['Entity', table.name, { schema: schemaOption(table), primaryKey, comment }] as const;
    return { className, table, properties, decorations: [entity, ...this.#constraints.decorations()] };
  }

  #sql(expression: Expression): SqlArgument {
    return new SqlArgument(this.#dialect.textOf(expression));
  }

  #member(member: MemberPlan): Omit<PropertyPlan, 'name'> {
    if (member.kind === 'field') return this.#field(member.property, member.column);
    if (member.kind === 'toOne') return this.#toOne(member);
    if (member.kind === 'manyToMany') return this.#manyToMany(member);
    const { decorator, target, of } = member;
    const isSingle = decorator === 'OneToOne';
    return {
      decoration: [decorator, new ClassArgument(target.className), of],
      type: isSingle ? target.className : `${target.className}[]`,
      marker: 'Lazy',
      nullable: isSingle,
    };
  }

  /** A column that a relation shares must have values like those of the key that it refers to. */
  #likeReferred(column: ColumnDefinition): ColumnDefinition {
    const referred = referredType(this.#blueprint, column.name, []);
    const kindOf = ({ name }: SqlType): string =>
      ({ smallint: 'integer', varchar: 'text' })[name as string] ?? name;
    if (!referred || kindOf(referred) === kindOf(column.type)) return column;
    return { ...column, type: { name: referred.name, databaseType: this.#dialect.typeText(column.type) } };
  }

  #field(property: string, stored: ColumnDefinition): Omit<PropertyPlan, 'name'> {
    const { table, key, members } = this.#blueprint;
    const column = this.#likeReferred(stored);
    const { name, nullable, identity, computed, comment, collation } = column;
    const isKey = key.columns.includes(name);
    const given = identity ? undefined : column.default;
    const events = this.#setters.flatMap((each) =>
      each.column === name.toLowerCase() && !isKey && !computed ? each.event : [],
    );
    const isSetOnUpdate = !isKey && (events.includes('update') || column.isSetOnUpdate);
    // A one-to-one on the column brings the same key.
    const isOfOneToOne = members.some(
      (each) => each.kind === 'toOne' && each.isSingle && String(each.key.columns) === name,
    );
    const unique = isKey || isOfOneToOne ? undefined : this.#constraints.takeUnique([name]);
    const options = {
      ...typeOptions(this.#names, property, table.table, column),
      // A column that comes to refer to a key gets the key's collation, so there the table's is said too.
      collation: isKey ? collation : unless(collation, table.collation),
      generated: identity ? 'identity' : computed && this.#sql(computed),
      nullable: nullable || undefined,
      default: given && (plainDefault(this.#dialect.textOf(given), column) ?? this.#sql(given)),
      unique: unique && (unique.name === undefined || unique),
      databaseFilled: isSetOnUpdate ? 'always' : events.length > 0 ? 'insert' : undefined,
      comment,
    };
    const isGenerated =
      Boolean(identity || computed || given || events.includes('insert')) && property !== 'id';
    return {
      decoration: [isKey ? 'PrimaryKey' : 'Column', column.type.name, options],
      ...valueType(column, isGenerated),
    };
  }

  #foreignKeyName(table: QualifiedName, key: ForeignKeyDefinition, target: Blueprint): string | undefined {
    return unusualName(key.name, table, ...columnsInOrder({ key, target }), 'fkey');
  }

  #toOne(member: ToOnePlan): Omit<PropertyPlan, 'name'> {
    const { property, key, target, isKey, isSingle } = member;
    const { table } = this.#blueprint;
    const names = columnsInOrder(member);
    const own = columnNamed(table, key.columns[0])!.type;
    const theirs = columnNamed(target.table, key.targetColumns[0])!.type;
    const nullable = names.some((name) => columnNamed(table, name)!.nullable);
    const usualName = this.#names.foreignKey(property, {
      name: key.targetColumns[0],
      isSoleKey: refersToKey(member),
    });
    const isShared = propertyOf(this.#blueprint, names[0]) !== property;
    if (isSingle) this.#constraints.takeOneToOne(property, names, key.deferrable);
    const options = {
      name: names.length > 1 ? names : unless(names[0], usualName),
      references: refersToKey(member)
        ? undefined
        : oneOrList(key.targetColumns.map((name) => propertyOf(target, name))),
      databaseType: isShared
        ? undefined
        : unless(this.#dialect.typeText(own), this.#dialect.typeText(theirs)),
      primaryKey: isKey || undefined,
      nullable: nullable || undefined,
      // On required columns, `set null` only makes the delete fail.
      onDelete: key.onDelete === 'set null' && !nullable ? undefined : unless(key.onDelete, 'no action'),
      onUpdate: unless(key.onUpdate, 'no action'),
      deferrable: key.deferrable || undefined,
      foreignKeyName: this.#foreignKeyName(table.table, key, target),
      index: isSingle || this.#constraints.indexesForeignKey(names) ? undefined : false,
    };
    return {
      decoration: [isSingle ? 'OneToOne' : 'ManyToOne', new ClassArgument(target.className), options],
      type: target.className,
      marker: 'Lazy',
      nullable,
    };
  }

  #manyToMany({ join: { table }, near, far, target }: ManyToManyPlan): Omit<PropertyPlan, 'name'> {
    const owner = this.#blueprint;
    const options = {
      table: table.name,
      schema: schemaOption(table) ?? (owner.table.table.schema && 'public'),
      column: oneOrList(columnsInOrder({ key: near, target: owner })),
      targetColumn: oneOrList(columnsInOrder({ key: far, target })),
      foreignKeyName: this.#foreignKeyName(table, near, owner),
      targetForeignKeyName: this.#foreignKeyName(table, far, target),
    };
    return {
      decoration: ['ManyToMany', new ClassArgument(target.className), options],
      type: `${target.className}[]`,
      marker: 'Lazy',
    };
  }
}

export function planEntity(blueprint: Blueprint, surroundings: Surroundings): ClassPlan {
  return new EntityPlanner(blueprint, surroundings).plan();
}

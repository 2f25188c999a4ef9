import { quote, suggest } from '../../errors.js';
import { value } from '../../sql/build.js';
import type { SqlType, TypeName } from '../../sql/types.js';
import { codecFor } from '../codecs/index.js';
import type { ChildrenDeclaration, ManyToManyDeclaration, ToOneDeclaration } from '../declarations.js';
import type {
  Children,
  Column,
  EntityType,
  JoinTable,
  KeyArray,
  Linked,
  ManyToMany,
  RelationBase,
  ToOne,
} from '../model.js';
import { isNamedAfter, type Referred } from '../naming-strategy.js';
import type { ToOneOptions } from '../options.js';
import {
  type Draft,
  type DraftColumn,
  draftColumn,
  draftTable,
  type DraftTable,
  type DraftType,
} from './draft.js';
import { snakeCase } from '../naming.js';
import { addPositionColumn, endsOf, namesColumn, positionColumnOf } from './links.js';
import { CHILDREN, COLLECTION, MANY_TO_MANY, THROUGH, TO_ONE } from './option-rules.js';
import type { Place } from './place.js';
import { keyReferredTo, targetKeyCells } from './referred-keys.js';

/** One side of a relation, before its kind is built. */
export interface Side<Owner = DraftType> {
  readonly place: Place;
  readonly owner: Owner;
  readonly property: string;
  readonly target: DraftType;
}

function baseOf<Owner>({ property, owner, target }: Side<Owner>): RelationBase<Owner> {
  return {
    property,
    owner,
    target,
    targetClass: target.class,
    eager: false,
    hidden: false,
    orderBy: undefined,
  };
}

function referred(target: DraftType, referredKey: readonly Column[], { name }: Column): Referred {
  return { name, isSoleKey: referredKey === target.key && referredKey.length === 1 };
}

function foreignKeyNames(
  place: Place,
  usual: (referred: Referred) => string,
  target: DraftType,
  given: ToOneOptions['name'],
  referredKey: readonly Column[] = target.key,
): string[] {
  const isPrimary = referredKey === target.key;
  const names = given === undefined ? [] : [given].flat();
  if (given !== undefined && names.length !== referredKey.length && referredKey.length > 0) {
    const columns = referredKey.map((column) => column.name).join(', ');
    place.report(
      `the key of ${target.name}${isPrimary ? '' : ' that it refers to'} is (${columns}). Give one column name for each, in that order.`,
    );
  }
  return referredKey.map((column, i) => place.name(names[i], usual(referred(target, referredKey, column))));
}

/** Types whose values are the same in JavaScript can refer to each other. */
export function kindOf({ name }: SqlType): TypeName {
  if (name === 'smallint') return 'integer';
  return name === 'varchar' ? 'text' : name;
}

/** Adds a foreign key to `owner`. A column that the table already has is shared. */
function addToOne<Owner extends DraftTable>(
  side: Side<Owner>,
  names: readonly string[],
  options: ToOneOptions,
  referredKey: readonly Column[] = side.target.key,
): ToOne<Owner> {
  const { place, owner, target } = side;
  const nullable = options.nullable === true;
  const columns = referredKey.map((targetColumn, i): DraftColumn => {
    const shared = place.columnNamed(owner.columns, names[i]) as DraftColumn | undefined;
    if (!shared) {
      const { databaseType = targetColumn.type.databaseType } = options;
      const column = draftColumn({
        ...targetColumn,
        type: { ...targetColumn.type, databaseType },
        name: names[i],
        nullable,
      });
      column.collation = targetColumn.collation;
      column.renamedFrom = [options.renamedFrom].flat()[i];
      owner.columns.push(column);
      return column;
    }
    if (kindOf(shared.type) !== kindOf(targetColumn.type)) {
      place.report(
        `its column ${quote(shared.name)} is ${shared.type.name}, but the key of ${target.name} is ${targetColumn.type.name}. Make them agree, or set another name.`,
      );
    }
    if (!nullable && shared.members.every((member) => member.kind === 'toOne')) shared.nullable = false;
    return shared;
  });
  if (columns.length > 0 && nullable !== columns.some((column) => column.nullable)) {
    place.report('it and the property that shares its column disagree on nullable. Set the same on both.');
  }
  const relation: ToOne<Owner> = {
    kind: 'toOne',
    ...baseOf(side),
    columns,
    namesakes: columns.filter(({ name }, i) =>
      isNamedAfter(place.names, name, side.property, referred(target, referredKey, referredKey[i])),
    ),
    referredKey,
    targetKey: referredKey === target.key ? columns : targetKeyCells(target),
    nullable,
    constraint: place.constraintName(owner, options.foreignKeyName, names, 'fkey'),
    isNamed: options.foreignKeyName !== undefined,
    onDelete: options.onDelete ?? 'no action',
    onUpdate: options.onUpdate,
    isRemovedWithTarget: options.onDelete === 'cascade',
    deferrable: options.deferrable === true,
    inverse: undefined,
  };
  for (const column of columns) {
    column.members.push(relation);
    column.inKey ||= options.primaryKey === true;
  }
  target.referencedBy.push(relation);
  return relation;
}

export function buildToOne(side: Side, declaration: ToOneDeclaration): ToOne {
  const { place, property, target } = side;
  const { options } = declaration;
  if (typeof options === 'string') {
    place.report('@ManyToOne takes options, not the name of the other side. Only @OneToMany names it.');
  } else {
    place.checkOptions(declaration.decorator, options, TO_ONE);
  }
  if (options.onDelete === 'set null' && !options.nullable) {
    place.report("onDelete: 'set null' needs { nullable: true }.");
  }
  if (options.primaryKey && options.nullable)
    place.report('a part of the key cannot be nullable. Remove one option.');
  const referredKey = keyReferredTo(place, target, options);
  const usual = (column: Referred): string => place.names.foreignKey(property, column);
  const names = foreignKeyNames(place, usual, target, options.name, referredKey);
  if (referredKey !== target.key && options.name === undefined) {
    // A key that is unique within a tenant is looked for in the owner's own.
    const [own, theirs] = [side.owner, target].map(({ fields }) =>
      fields.find(({ role }) => role === 'tenant'),
    );
    if (own && theirs && referredKey.includes(theirs.column))
      names[referredKey.indexOf(theirs.column)] = own.column.name;
  }
  return addToOne(side, names, options, referredKey);
}

export function buildChildren(
  side: Side,
  declaration: ChildrenDeclaration,
  oneToOnes: ReadonlySet<ToOne>,
): Children | undefined {
  const { place, owner, target } = side;
  const { options, inverseOf, decorator } = declaration;
  const single = decorator === 'OneToOne';
  place.checkOptions(decorator, options, single ? CHILDREN : { ...CHILDREN, ...COLLECTION });
  const candidates = owner.referencedBy.filter(
    (each) => each.owner === target && oneToOnes.has(each) === single,
  );
  const via = candidates.find((each) => each.property === inverseOf) as Draft<ToOne<EntityType>> | undefined;
  if (!via) {
    const needed = `@${single ? 'OneToOne' : 'ManyToOne'}(() => ${owner.name})`;
    const names = candidates.map((each) => each.property);
    const remedy =
      names.length > 0 ? suggest(String(inverseOf), names) : `Declare one there, and name it here.`;
    const named =
      typeof inverseOf === 'string' ? `${target.name}.${inverseOf} is not` : 'its second argument must name';
    return place.report(
      `${named} a property of ${target.name} with ${needed} that holds the foreign key. ${remedy}`,
    );
  }
  if (via.inverse) place.report(`${owner.name}.${via.inverse.property} is the same relation. Keep one.`);
  if (options.orphans === 'nullify' && !via.nullable) {
    place.report(`orphans: 'nullify' needs ${target.name}.${via.property} to be nullable.`);
  }
  via.inverse = {
    kind: 'children',
    ...baseOf(side),
    slot: owner.collections.length,
    single,
    via,
    orphans: options.orphans ?? (via.nullable ? 'nullify' : 'refuse'),
    cascadeRemove: options.cascadeRemove ?? options.orphans === 'delete',
  };
  via.isRemovedWithTarget ||= via.inverse.cascadeRemove;
  return via.inverse;
}

export function buildKeyArray(side: Side, declaration: ManyToManyDeclaration): KeyArray | undefined {
  const { place, owner, target } = side;
  place.checkOptions('ManyToMany', declaration.options, { ...COLLECTION, keyArray: undefined });
  const { keyArray } = declaration.options;
  const example = `${snakeCase(target.name)}_ids`;
  const name = place.name(namesColumn(place, 'keyArray', keyArray, example) ? keyArray : undefined, example);
  const referredKey = target.key;
  if (referredKey.length > 1)
    place.report(`an array cannot hold the composite key of ${target.name}. Use a join table.`);
  if (owner.columns.some((column) => column.name === name))
    place.report(`another property has its column, ${quote(name)}. Keep one.`);
  if (referredKey.length !== 1) return undefined;
  const type = { ...referredKey[0].type, array: true };
  const column = draftColumn({ name, type, codec: codecFor(type), nullable: false });
  column.default = value([], type);
  column.filledWhenOmitted = true;
  owner.columns.push(column);
  return {
    kind: 'keyArray',
    ...baseOf(side),
    slot: owner.collections.length,
    single: false,
    inverseOf: undefined,
    column,
    referredKey,
  };
}

interface End {
  readonly type: DraftType;
  readonly other: DraftType;
  readonly names: string[];
  readonly foreignKeyName: string | undefined;
}

function earlierStem(place: Place, { renamedFrom, table }: DraftType): string {
  return place.unprefixed(renamedFrom ?? table);
}

function addEnd(
  place: Place,
  owner: Draft<JoinTable>,
  { type: target, other, names, foreignKeyName }: End,
): ToOne<JoinTable> {
  // Its default columns are named after the tables, and so are renamed with those.
  const earlier = (column: Referred): string =>
    place.names.joinColumn(earlierStem(place, target), column, earlierStem(place, other));
  const renamedFrom = target.renamedFrom && foreignKeyNames(place, earlier, target, undefined);
  const property = names.join('_');
  const side = { place: place.at(owner, property), owner, property, target };
  return addToOne(side, names, { primaryKey: true, onDelete: 'cascade', renamedFrom, foreignKeyName });
}

export function buildManyToMany(side: Side, { options }: ManyToManyDeclaration): ManyToMany {
  const { place, owner, property, target } = side;
  place.checkOptions('ManyToMany', options, MANY_TO_MANY);
  if (options.via !== undefined)
    place.report('via names the relations of a link entity. Add through, or remove via.');
  const { names } = place;
  const [ownerStem, targetStem] = [place.unprefixed(owner.table), place.unprefixed(target.table)];
  const usual = names.joinTable(ownerStem, property, targetStem);
  const table = place.qualifiedName(options.table, usual, {
    given: options.schema,
    fallback: owner.table.schema,
  });
  let renamedFrom = place.earlierName(options.renamedFrom, table.schema);
  const earlier = names.joinTable(earlierStem(place, owner), property, earlierStem(place, target));
  if (options.table === undefined && (owner.renamedFrom || earlier !== usual))
    renamedFrom ??= place.prefixed({ ...(owner.renamedFrom ?? table), name: place.name(undefined, earlier) });
  const join = draftTable('joinTable', place.label, place.prefixed(table), { renamedFrom });
  const ofOwner = (column: Referred): string => names.joinColumn(ownerStem, column, targetStem);
  const ofTarget = (column: Referred): string =>
    target === owner ? names.foreignKey(property, column) : names.joinColumn(targetStem, column, ownerStem);
  const ends = [
    {
      type: owner,
      other: target,
      names: foreignKeyNames(place, ofOwner, owner, options.column),
      foreignKeyName: options.foreignKeyName,
    },
    {
      type: target,
      other: owner,
      names: foreignKeyNames(place, ofTarget, target, options.targetColumn),
      foreignKeyName: options.targetForeignKeyName,
    },
  ];
  if (ends[0].names.length > 0 && ends[0].names.join() === ends[1].names.join()) {
    place.report('both ends of its join table have the same column. Set column and targetColumn.');
  }
  const [near, far] = ends.map((end) => addEnd(place, join, end));
  join.toOnes.push(near, far);
  join.keyMembers.push(near, far);
  join.key.push(...join.columns);
  return {
    kind: 'manyToMany',
    ...baseOf(side),
    slot: owner.collections.length,
    single: false,
    inverseOf: undefined,
    near,
    far,
    position:
      options.positionColumn === undefined
        ? undefined
        : addPositionColumn(place, join, options.positionColumn),
  };
}

export function buildThrough(
  side: Side,
  { options }: ManyToManyDeclaration,
  link: DraftType,
): ManyToMany | undefined {
  const { place, owner, target } = side;
  place.checkOptions('ManyToMany', options, THROUGH);
  const ends = endsOf(place, link, [owner, target], options.via);
  if (!ends) return undefined;
  const { positionColumn } = options;
  const position = positionColumn === undefined ? undefined : positionColumnOf(place, link, positionColumn);
  const rival = position && link.linkOf.find((each) => each.position === position);
  if (rival)
    place.report(`${rival.owner.name}.${rival.property} has the same positionColumn. Give each its own.`);
  const relation: ManyToMany = {
    kind: 'manyToMany',
    ...baseOf(side),
    slot: owner.collections.length,
    single: false,
    inverseOf: undefined,
    near: ends[0],
    far: ends[1],
    position,
  };
  link.linkOf.push(relation);
  return relation;
}

export function buildInverseManyToMany(side: Side, declaration: ManyToManyDeclaration): Linked | undefined {
  const { place, owner, target } = side;
  place.checkOptions('ManyToMany', declaration.options, COLLECTION);
  const owning = target.collections.find((each) => each.property === declaration.inverseOf);
  if (!owning || owning.kind === 'children' || owning.inverseOf || owning.target !== owner) {
    return place.report(
      `${target.name}.${declaration.inverseOf} is not a @ManyToMany(() => ${owner.name}) that declares the join table. ` +
        'One side takes the options; the other names that side.',
    );
  }
  const own = { ...baseOf(side), slot: owner.collections.length, inverseOf: owning };
  return owning.kind === 'keyArray'
    ? { ...owning, ...own }
    : { ...owning, ...own, near: owning.far, far: owning.near, position: undefined };
}

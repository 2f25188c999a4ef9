import { camelCase } from 'change-case';
import pluralize from 'pluralize';
import { columnNamed } from '../../schema/steps.js';
import {
  type ColumnDefinition,
  constraintsOf,
  type ForeignKeyDefinition,
  isSameSet,
  type TableDefinition,
  uniqueColumns,
} from '../../sql/definitions.js';
import { displayName, isSameName, type QualifiedName } from '../../sql/types.js';
import { firmUniques, isJoinTable, type RowKey, rowKeyOf } from './keys.js';
import { classNameFor, propertyFor, stemOf } from './names.js';

/** Which properties a table's entity has. */
export interface Blueprint {
  readonly table: TableDefinition;
  readonly className: string;
  readonly key: RowKey;
  /** In the order of the table's columns, but for those of the key among themselves; then the collections. */
  members: MemberPlan[];
}

export interface ToOnePlan {
  readonly kind: 'toOne';
  readonly property: string;
  readonly key: ForeignKeyDefinition;
  readonly target: Blueprint;
  readonly isKey: boolean;
  readonly isSingle: boolean;
}

export interface ManyToManyPlan {
  readonly kind: 'manyToMany';
  readonly property: string;
  readonly join: TableDefinition;
  readonly near: ForeignKeyDefinition;
  readonly far: ForeignKeyDefinition;
  readonly target: Blueprint;
}

export type MemberPlan =
  | { readonly kind: 'field'; readonly property: string; readonly column: ColumnDefinition }
  | ToOnePlan
  | ManyToManyPlan
  | {
      readonly kind: 'inverse';
      readonly property: string;
      readonly decorator: 'OneToMany' | 'OneToOne' | 'ManyToMany';
      readonly target: Blueprint;
      readonly of: string;
    };

export function refersToKey({ key, target }: Pick<ToOnePlan, 'key' | 'target'>): boolean {
  return isSameSet(key.targetColumns, target.key.columns);
}

function isSameForeignKey(a: ForeignKeyDefinition, b: ForeignKeyDefinition): boolean {
  const meaning = ({ columns, target, targetColumns, onDelete, deferrable }: ForeignKeyDefinition): string =>
    JSON.stringify([columns, displayName(target), targetColumns, onDelete, deferrable]);
  return meaning(a) === meaning(b);
}

/** Decides on classes and properties for tables that have a key. */
export class Blueprints {
  readonly all: Blueprint[] = [];
  /** What could not be mapped. */
  readonly notes: string[] = [];
  readonly #plain: ReadonlySet<TableDefinition>;

  /** The `plain` tables are no join tables, and get only the relations that their foreign keys need. */
  constructor(tables: readonly TableDefinition[], plain: ReadonlySet<TableDefinition>) {
    this.#plain = plain;
    const joins = tables.filter((table) => !plain.has(table) && isJoinTable(table, tables));
    const names = tables.filter((each) => !joins.includes(each)).map(({ table }) => table);
    for (const table of tables.filter((each) => !joins.includes(each))) {
      const taken = this.all.map(({ className }) => className);
      this.all.push({
        table,
        className: classNameFor(table.table, taken, names),
        key: rowKeyOf(table)!,
        members: [],
      });
    }
    for (const blueprint of this.all) this.#addStoredMembers(blueprint);
    for (const blueprint of this.all) this.#addInverses(blueprint);
    for (const join of joins) this.#addManyToMany(join);
  }

  #of(name: QualifiedName): Blueprint | undefined {
    return this.all.find(({ table }) => isSameName(table.table, name));
  }

  #whyNoRelation(table: TableDefinition, key: ForeignKeyDefinition): string | undefined {
    const target = this.#of(key.target);
    if (!target) return `${displayName(key.target)} has no entity`;
    if (refersToKey({ key, target })) return undefined;
    if (!firmUniques(target.table).some(({ columns }) => isSameSet(columns, key.targetColumns)))
      return 'it refers to no unique key';
    return this.#plain.has(table) ? 'its relation did not fit' : undefined;
  }

  #mappableKeys(table: TableDefinition): ForeignKeyDefinition[] {
    const keys: ForeignKeyDefinition[] = [];
    for (const key of constraintsOf(table, 'foreignKey')) {
      const reason = this.#whyNoRelation(table, key);
      if (reason)
        this.notes.push(
          `${displayName(table.table)}: the foreign key ${key.name} is left as plain columns, since ${reason}.`,
        );
      else if (!keys.some((other) => isSameForeignKey(other, key))) keys.push(key);
    }
    return keys;
  }

  /** The columns that other tables name one by one, so that each needs a property of its own. */
  #referredColumns({ table, key }: Blueprint): string[] {
    return this.all
      .flatMap((other) => constraintsOf(other.table, 'foreignKey'))
      .filter((each) => isSameName(each.target, table.table) && !isSameSet(each.targetColumns, key.columns))
      .flatMap(({ targetColumns }) => targetColumns);
  }

  /** A relation alone can stand for columns that say no more than the key which they refer to. */
  #standsAlone(
    blueprint: Blueprint,
    key: ForeignKeyDefinition,
    keys: readonly ForeignKeyDefinition[],
  ): boolean {
    const { table } = blueprint;
    const target = this.#of(key.target)!;
    const columns = key.columns.map((name) => columnNamed(table, name)!);
    const isPlain = (each: ColumnDefinition, i: number): boolean =>
      keys.filter((other) => other.columns.includes(each.name)).length === 1 &&
      !each.default &&
      !each.identity &&
      !each.computed &&
      each.nullable === columns[0].nullable &&
      each.collation === columnNamed(target.table, key.targetColumns[i])!.collation;
    if (!columns.every(isPlain)) return false;
    if (columns.length > 1) {
      // Only a relation of one column can say its own type, or be named in part.
      const typeOf = (owner: TableDefinition, name: string): string =>
        JSON.stringify(columnNamed(owner, name)!.type);
      const referred = this.#referredColumns(blueprint);
      const needsFields = key.columns.some(
        (name, i) =>
          referred.includes(name) || typeOf(table, name) !== typeOf(target.table, key.targetColumns[i]),
      );
      if (needsFields) return false;
    }
    const inKey = key.columns.filter((name) => blueprint.key.columns.includes(name)).length;
    return (
      inKey === 0 ||
      (inKey === columns.length && refersToKey({ key, target }) && !this.#keyLeadsTo(target, blueprint))
    );
  }

  /** Whether the key of `from` is made, through foreign keys, of the key of `to`. */
  #keyLeadsTo(from: Blueprint, to: Blueprint): boolean {
    const reached = new Set([from]);
    for (const { table, key } of reached) {
      for (const { columns, target } of constraintsOf(table, 'foreignKey')) {
        const next = columns.every((name) => key.columns.includes(name)) && this.#of(target);
        if (next) reached.add(next);
      }
    }
    return reached.has(to);
  }

  #addStoredMembers(blueprint: Blueprint): void {
    const { table, members } = blueprint;
    const keys = this.#mappableKeys(table);
    const alone = keys.filter((key) => this.#standsAlone(blueprint, key, keys));
    for (const column of table.columns) {
      if (!alone.some(({ columns }) => columns.includes(column.name)))
        members.push({ kind: 'field', property: propertyFor(column.name, members), column });
      for (const key of keys.filter(({ columns }) => columns.at(-1) === column.name))
        members.push(this.#toOne(blueprint, key, alone.includes(key)));
    }
    blueprint.members = inKeyOrder(blueprint);
  }

  #toOne(
    { table, members, key: own }: Blueprint,
    key: ForeignKeyDefinition,
    standsAlone: boolean,
  ): ToOnePlan {
    const isKey = standsAlone && own.columns.includes(key.columns[0]);
    const isSingle = isSameSet(own.columns, key.columns)
      ? true
      : table.constraints.some(
          (each) =>
            isSameSet(uniqueColumns(each) ?? [], key.columns) &&
            !(each.kind === 'index' && each.isInvalid) &&
            (each.kind === 'unique' && each.deferrable) === key.deferrable,
        );
    const stem = stemOf(key);
    const clashes = table.columns.some(
      ({ name }) => !(standsAlone && key.columns.includes(name)) && camelCase(name) === camelCase(stem),
    );
    const property = propertyFor(clashes ? `${stem}_ref` : stem, members);
    return { kind: 'toOne', property, key, target: this.#of(key.target)!, isKey, isSingle };
  }

  #addInverses(owner: Blueprint): void {
    const relations = owner.members.filter((member) => member.kind === 'toOne');
    for (const { property, target, isSingle } of relations) {
      const noun = isSingle ? owner.className : pluralize(owner.className);
      const isObvious = target !== owner && relations.filter((other) => other.target === target).length === 1;
      target.members.push({
        kind: 'inverse',
        property: propertyFor(isObvious ? noun : `${noun} by ${property}`, target.members),
        decorator: isSingle ? 'OneToOne' : 'OneToMany',
        target: owner,
        of: property,
      });
    }
  }

  #addManyToMany(join: TableDefinition): void {
    const [first] = rowKeyOf(join)!.columns;
    const [near, far] = constraintsOf(join, 'foreignKey').sort(
      (a, b) => Number(b.columns.includes(first)) - Number(a.columns.includes(first)),
    );
    const [owner, target] = [this.#of(near.target)!, this.#of(far.target)!];
    const property = propertyFor(pluralize(stemOf(far)), owner.members);
    owner.members.push({ kind: 'manyToMany', property, join, near, far, target });
    target.members.push({
      kind: 'inverse',
      property: propertyFor(pluralize(stemOf(near)), target.members),
      decorator: 'ManyToMany',
      target: owner,
      of: property,
    });
  }
}

/** An entity's key has the order of its properties, so those of the key trade places until that is the table's. */
function inKeyOrder({ members, key }: Blueprint): MemberPlan[] {
  const placeOf = (member: MemberPlan): number => {
    if (member.kind === 'field') return key.columns.indexOf(member.column.name);
    return member.kind === 'toOne' && member.isKey ? key.columns.indexOf(member.key.columns[0]) : -1;
  };
  const ofKey = members.filter((member) => placeOf(member) >= 0).sort((a, b) => placeOf(a) - placeOf(b));
  return members.map((member) => (placeOf(member) >= 0 ? ofKey.shift()! : member));
}

/** The columns of an entity's key in the order that its class gives them, which those of a foreign key have to follow. */
export function keyColumnsOf({ members, key }: Blueprint): string[] {
  return members.flatMap((member) => {
    if (member.kind === 'field') return key.columns.includes(member.column.name) ? [member.column.name] : [];
    return member.kind === 'toOne' && member.isKey ? columnsInOrder(member) : [];
  });
}

/** The columns of a foreign key, in the order in which its relation has to name them. */
export function columnsInOrder(relation: Pick<ToOnePlan, 'key' | 'target'>): readonly string[] {
  const { columns, targetColumns } = relation.key;
  if (!refersToKey(relation)) return columns;
  return keyColumnsOf(relation.target).map((name) => columns[targetColumns.indexOf(name)]);
}

/** The property that stands for one column and no other. */
export function propertyOf({ members }: Blueprint, column: string): string | undefined {
  const found =
    members.find((member) => member.kind === 'field' && member.column.name === column) ??
    members.find((member) => member.kind === 'toOne' && member.key.columns.join('\0') === column);
  return found?.property;
}

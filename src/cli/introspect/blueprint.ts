import { camelCase, pascalCase } from 'change-case';
import pluralize from 'pluralize';
import { snakeCase } from '../../mapping/naming.js';
import { primaryKeyOf } from '../../schema/comparison.js';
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

/** What an entity file is to hold. */
export interface Blueprint {
  readonly table: TableDefinition;
  readonly className: string;
  /** In the order of the table's columns; then the collections. */
  readonly members: MemberPlan[];
}

export type MemberPlan = { readonly property: string } & (
  | { readonly kind: 'field'; readonly column: ColumnDefinition }
  | {
      readonly kind: 'toOne';
      readonly key: ForeignKeyDefinition;
      readonly target: Blueprint;
      readonly isKey: boolean;
      readonly isSingle: boolean;
    }
  | {
      readonly kind: 'inverse';
      readonly decorator: 'OneToMany' | 'OneToOne' | 'ManyToMany';
      readonly target: Blueprint;
      readonly of: string;
    }
  | {
      readonly kind: 'manyToMany';
      readonly join: TableDefinition;
      readonly near: ForeignKeyDefinition;
      readonly far: ForeignKeyDefinition;
      readonly target: Blueprint;
    }
);

/** A class of one of these names would hide what entity files use. */
const TAKEN_CLASS_NAMES =
  'Check Column Date Entity Generated Index Lazy ManyToMany ManyToOne Object OneToMany OneToOne PrimaryKey Uint8Array Unique Array Reflect Symbol String Number Boolean BigInt Function Promise TypeError'.split(
    ' ',
  );

function identifierFrom(text: string, fallback: string): string {
  return /^[\p{L}]/u.test(text) ? text : fallback + text;
}

function distinct(wanted: string, isTaken: (name: string) => boolean): string {
  let name = wanted;
  for (let n = 2; isTaken(name); n++) name = `${wanted}${n}`;
  return name;
}

function propertyFor({ members }: Blueprint, words: string): string {
  const wanted = identifierFrom(camelCase(words, { mergeAmbiguousCharacters: true }), 'column');
  return distinct(
    wanted,
    (name) => name in Object.prototype || members.some(({ property }) => property === name),
  );
}

function stemOf({ columns, target }: ForeignKeyDefinition): string {
  const stem = columns.length === 1 ? snakeCase(columns[0]).replace(/_?(?:id|key|code)$/, '') : '';
  return stem === '' ? pluralize.singular(target.name) : stem;
}

/** Decides on classes and properties for the tables of a catalogue. */
export class Blueprints {
  readonly all: Blueprint[] = [];
  /** What could not be mapped, or only as text. */
  readonly notes: string[] = [];

  constructor(tables: readonly TableDefinition[]) {
    const keyed = tables.filter((table) => primaryKeyOf(table).length > 0);
    for (const { table } of tables.filter((each) => !keyed.includes(each)))
      this.notes.push(
        `${displayName(table)} has no primary key, so it gets no entity. Add one, or use db.table().`,
      );
    const joins = keyed.filter((table) => isJoinTable(table, keyed));
    for (const table of keyed.filter((each) => !joins.includes(each))) {
      const wanted = identifierFrom(
        pascalCase(pluralize.singular(table.table.name), { mergeAmbiguousCharacters: true }),
        'Table',
      );
      // Files may not differ by case alone.
      const className = distinct(TAKEN_CLASS_NAMES.includes(wanted) ? `${wanted}Row` : wanted, (name) =>
        this.all.some((each) => each.className.toLowerCase() === name.toLowerCase()),
      );
      this.all.push({ table, className, members: [] });
    }
    for (const blueprint of this.all) this.#addStoredMembers(blueprint);
    for (const blueprint of this.all) this.#addInverses(blueprint);
    for (const join of joins) this.#addManyToMany(join);
  }

  #of(name: QualifiedName): Blueprint | undefined {
    return this.all.find(({ table }) => isSameName(table.table, name));
  }

  #mappableKeys({ table }: Blueprint): ForeignKeyDefinition[] {
    const keys: ForeignKeyDefinition[] = [];
    for (const key of constraintsOf(table, 'foreignKey')) {
      const target = this.#of(key.target);
      if (keys.some((other) => isSameSet(other.columns, key.columns) && isSameName(other.target, key.target)))
        continue;
      if (target && isSameSet(key.targetColumns, primaryKeyOf(target.table))) keys.push(key);
      else
        this.notes.push(
          `${displayName(table.table)}: the foreign key ${key.name} refers to no entity's primary key, so it is left as plain columns.`,
        );
    }
    return keys;
  }

  #addStoredMembers(blueprint: Blueprint): void {
    const { table, members } = blueprint;
    const keys = this.#mappableKeys(blueprint);
    const primary = primaryKeyOf(table);
    const usersOf = (name: string): ForeignKeyDefinition[] =>
      keys.filter(({ columns }) => columns.includes(name));
    // A relation alone can stand for a column that says no more than the key it refers to.
    const standsAlone = (key: ForeignKeyDefinition): boolean => {
      const columns = key.columns.map((name) => columnNamed(table, name)!);
      const isPlain = (each: ColumnDefinition): boolean =>
        usersOf(each.name).length === 1 &&
        !each.default &&
        !each.identity &&
        !each.computed &&
        each.nullable === columns[0].nullable;
      const inKey = key.columns.filter((name) => primary.includes(name)).length;
      return (
        columns.every(isPlain) &&
        (inKey === 0 || (inKey === columns.length && !isSameName(key.target, table.table)))
      );
    };
    for (const column of table.columns) {
      const users = usersOf(column.name);
      if (users.length === 0 || !standsAlone(users[0]))
        members.push({ kind: 'field', property: propertyFor(blueprint, column.name), column });
      if (column.type.name === 'text' && column.type.databaseType)
        this.notes.push(
          `${displayName(table.table)}.${column.name} is ${column.type.databaseType}, which is read and written as text.`,
        );
      for (const key of users.filter(({ columns }) => columns.at(-1) === column.name)) {
        const isKey = standsAlone(key) && primary.includes(column.name);
        const isSingle =
          (isKey && isSameSet(primary, key.columns)) ||
          table.constraints.some(
            (each) =>
              isSameSet(uniqueColumns(each) ?? [], key.columns) &&
              (each.kind === 'unique' && each.deferrable) === key.deferrable,
          );
        const clashes = table.columns.some(
          ({ name }) => !key.columns.includes(name) && camelCase(name) === camelCase(stemOf(key)),
        );
        members.push({
          kind: 'toOne',
          property: propertyFor(blueprint, clashes ? `${stemOf(key)}_ref` : stemOf(key)),
          key,
          target: this.#of(key.target)!,
          isKey,
          isSingle,
        });
      }
    }
  }

  #addInverses(owner: Blueprint): void {
    const relations = owner.members.filter((member) => member.kind === 'toOne');
    for (const { property, target, isSingle } of relations) {
      const noun = isSingle ? owner.className : pluralize(owner.className);
      const isObvious = target !== owner && relations.filter((other) => other.target === target).length === 1;
      target.members.push({
        kind: 'inverse',
        property: propertyFor(target, isObvious ? noun : `${noun} by ${property}`),
        decorator: isSingle ? 'OneToOne' : 'OneToMany',
        target: owner,
        of: property,
      });
    }
  }

  #addManyToMany(join: TableDefinition): void {
    const [near, far] = constraintsOf(join, 'foreignKey').sort(
      (a, b) =>
        join.columns.findIndex(({ name }) => name === a.columns[0]) -
        join.columns.findIndex(({ name }) => name === b.columns[0]),
    );
    const [owner, target] = [this.#of(near.target)!, this.#of(far.target)!];
    const property = propertyFor(owner, pluralize(stemOf(far)));
    owner.members.push({ kind: 'manyToMany', property, join, near, far, target });
    target.members.push({
      kind: 'inverse',
      property: propertyFor(target, pluralize(stemOf(near))),
      decorator: 'ManyToMany',
      target: owner,
      of: property,
    });
  }
}

function hasOnlyTwoKeys(table: TableDefinition): boolean {
  const keys = constraintsOf(table, 'foreignKey');
  const names = table.columns.map(({ name }) => name);
  return (
    keys.length === 2 &&
    isSameSet(
      keys.flatMap(({ columns }) => columns),
      names,
    ) &&
    isSameSet(primaryKeyOf(table), names)
  );
}

/** Nothing but the primary keys of two entities, and nothing refers to it. */
function isJoinTable(table: TableDefinition, all: readonly TableDefinition[]): boolean {
  const leadsToEntity = ({ target, targetColumns }: ForeignKeyDefinition): boolean =>
    all.some((other) => isSameName(other.table, target) && isSameSet(primaryKeyOf(other), targetColumns));
  const isReferredTo = all.some((other) =>
    constraintsOf(other, 'foreignKey').some(({ target }) => isSameName(target, table.table)),
  );
  return hasOnlyTwoKeys(table) && !isReferredTo && constraintsOf(table, 'foreignKey').every(leadsToEntity);
}

/** The columns of an entity's key in the order that its class gives them, which those of a foreign key have to follow. */
export function keyColumnsOf(blueprint: Blueprint): string[] {
  const primary = primaryKeyOf(blueprint.table);
  return blueprint.members.flatMap((member) => {
    if (member.kind === 'field') return primary.includes(member.column.name) ? [member.column.name] : [];
    return member.kind === 'toOne' && member.isKey ? inKeyOrder(member.key, member.target) : [];
  });
}

export function inKeyOrder({ columns, targetColumns }: ForeignKeyDefinition, target: Blueprint): string[] {
  return keyColumnsOf(target).map((name) => columns[targetColumns.indexOf(name)]);
}

import { checkOptionNames, CriteriaError, quote, suggest } from '../../errors.js';
import { isPlainObject } from '../../mapping/codecs/json.js';
import type { Column, TableType, UniqueKey } from '../../mapping/model.js';
import { columnsOf, everyUniqueKey } from '../../mapping/model-facts.js';
import type { Properties } from '../../tracking/state.js';
import { storedMemberOf } from '../../writes/assignments.js';
import type { UpsertOptions } from '../types.js';

function spelling({ name }: UniqueKey): string {
  return `{ index: ${quote(name)} }`;
}

function keyNamed(type: TableType, on: object, user: string): UniqueKey {
  checkOptionNames(`The on of ${user}`, on, ['index']);
  const { index } = on as { index: unknown };
  const keys = everyUniqueKey(type);
  const key = keys.find(({ name }) => name === index);
  if (key) return key;
  const names = keys.map(({ name }) => name);
  throw new CriteriaError(
    `${type.name} has no unique index ${quote(String(index))}. ${suggest(String(index), names)}`,
  );
}

function keyOn(type: TableType, properties: readonly string[]): UniqueKey {
  const columns = new Set(properties.flatMap((property) => columnsOf(storedMemberOf(type, property))));
  const areAll = (own: readonly Column[]): boolean =>
    [...columns].every((column) => own.includes(column)) &&
    own.every((column) => columns.has(column) || column === type.tenant?.column);
  const plain = everyUniqueKey(type).find((key) => !key.indexed?.isOpaque && areAll(key.columns));
  const found = plain
    ? [plain]
    : type.uniqueIndexes.filter(({ indexed }) => indexed && areAll(indexed.termColumns));
  if (found.length === 1) return found[0];
  const named = `${type.name} (${properties.join(', ')})`;
  if (found.length > 1)
    throw new CriteriaError(
      `${named} has several unique indexes. Name one: ${found.map(spelling).join(' or ')}.`,
    );
  const keys = [
    ...type.uniques.map((each) => `(${each.properties.join(', ')})`),
    ...type.uniqueIndexes.map(spelling),
  ];
  throw new CriteriaError(
    `Finding an existing row needs a unique key, and ${named} is none. Use one of ${keys.join(', ')}, or declare it with @Unique.`,
  );
}

/** The unique key that an `on` names. Errors speak of `user`. */
export function conflictKey(
  type: TableType,
  on: UpsertOptions<Properties>['on'],
  user = 'an upsert',
): UniqueKey {
  if (type.uniques.length === 0)
    throw new CriteriaError(`${type.name} has no unique key, so no row can conflict.`);
  if (on === undefined) return type.uniques[0];
  const key = isPlainObject(on) ? keyNamed(type, on, user) : keyOn(type, [on as string | string[]].flat());
  // Rows are told apart by the values that are sent, of which the conversion may make one.
  if ([...key.columns, ...(key.indexed?.reads ?? [])].some((column) => column.type.conversion))
    throw new CriteriaError(
      `${type.name} (${key.properties.join(', ')}) has a type that converts in SQL, so ${user} cannot find its rows by it. Use another unique key, or convert in toDatabase() alone.`,
    );
  if (!key.deferrable) return key;
  throw new CriteriaError(
    `${type.name} (${key.properties.join(', ')}) is deferrable, so ${user === 'an upsert' ? 'the database cannot upsert on it' : `${user} cannot rely on it`}. Use another unique key.`,
  );
}

/** What the data of an upsert must give. An expression may well be meant for a column that is NULL. */
export function propertiesNeeded(
  type: TableType,
  { indexed, properties, columns }: UniqueKey,
): readonly string[] {
  if (!indexed?.isOpaque) return properties;
  return properties.filter((property) =>
    columnsOf(storedMemberOf(type, property)).some((column) => columns.includes(column)),
  );
}

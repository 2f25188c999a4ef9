import { describeValue, quote, suggest } from '../../errors.js';
import { buildConstraints } from '../../mapping/build/constraints.js';
import { type Draft, type DraftColumn, draftTable } from '../../mapping/build/draft.js';
import { buildField, NO_KEY_TYPES } from '../../mapping/build/fields.js';
import type { Place } from '../../mapping/build/place.js';
import { isPlainObject } from '../../mapping/codecs/json.js';
import type { ConstraintDeclaration, Declared, FieldDeclaration } from '../../mapping/declarations.js';
import type { EntityType, JoinTable } from '../../mapping/model.js';
import { Sql } from '../../sql/fragment.js';
import { displayName, type QualifiedName } from '../../sql/types.js';
import { COLUMN_OPTIONS, type ColumnSpec, type TableSpec } from './description.js';

/** Like a join table, it has columns and constraints, and no class. */
export type DescribedTable = Draft<JoinTable>;

const PARTS: Record<keyof TableSpec, true> = {
  columns: true,
  primaryKey: true,
  uniques: true,
  indexes: true,
  foreignKeys: true,
  checks: true,
  comment: true,
};

/** Whether a part of a description is an object, with none but the known options. */
export function checkPart(place: Place, what: string, given: unknown, known: readonly string[]): boolean {
  if (!isPlainObject(given)) {
    place.report(`${what} must be an object, not ${describeValue(given)}.`);
    return false;
  }
  const unknown = Object.keys(given).filter((name) => !known.includes(name));
  for (const name of unknown) place.report(`${what} has no option ${quote(name)}. ${suggest(name, known)}`);
  return unknown.length === 0;
}

/** The items of one of a description's lists that are sound. */
export function itemsOf<T>(place: Place, list: string, given: readonly T[] = [], known: string[]): T[] {
  if (Array.isArray(given))
    return (given as T[]).filter((item) => checkPart(place, `an item of ${list}`, item, known));
  place.report(`${list} must be an array, not ${describeValue(given)}.`);
  return [];
}

/** Whether these are some of the `known` columns, each named once. */
export function checkColumns(place: Place, what: string, given: unknown, known: readonly string[]): boolean {
  if (!Array.isArray(given) || given.length === 0 || new Set(given).size < given.length) {
    place.report(`${what} needs a list of columns, each named once, as in ['a', 'b'].`);
    return false;
  }
  const unknown = given.filter((name: string) => !known.includes(name)).map(String);
  for (const name of unknown)
    place.report(`${what} names ${quote(name)}, which is no column. ${suggest(name, known)}`);
  return unknown.length === 0;
}

function declarationFor(
  place: Place,
  name: string,
  given: TableSpec['columns'][string],
): FieldDeclaration | undefined {
  const spec: ColumnSpec = typeof given === 'string' ? { type: given } : given;
  if (!checkPart(place, 'a column', spec, ['type', 'generated', ...COLUMN_OPTIONS])) return undefined;
  const { type, ...options } = spec;
  if (typeof type !== 'string') return place.report("it needs a type, as in { type: 'text' }.");
  const { generated, comment = '' } = options;
  if (typeof comment !== 'string') return place.report('its comment must be text.');
  const isUuid = generated === 'uuid' || generated === 'uuid7';
  if (typeof generated === 'string' && !isUuid && generated !== 'identity')
    return place.report("generated must be 'identity', 'uuid', 'uuid7', or sql for a computed column.");
  return {
    kind: 'field',
    role: 'Column',
    type,
    options: { ...options, name, ...(isUuid && { databaseDefault: true }) },
  };
}

function constraintsIn(place: Place, spec: TableSpec, names: readonly string[]): ConstraintDeclaration[] {
  const shared = ['columns', 'name', 'where', 'nullsNotDistinct', 'include'];
  const uniques = itemsOf(place, 'uniques', spec.uniques, [...shared, 'deferrable']);
  const indexes = itemsOf(place, 'indexes', spec.indexes, [...shared, 'unique', 'using', 'metric']);
  const checks = itemsOf(place, 'checks', spec.checks, ['condition', 'name']);
  const areTerms = (terms: unknown): boolean => {
    const named = Array.isArray(terms) ? terms.filter((term) => !(term instanceof Sql)) : terms;
    const areAllSql = Array.isArray(terms) && terms.length > 0 && (named as unknown[]).length === 0;
    return areAllSql || checkColumns(place, 'an index', named, names);
  };
  return [
    ...uniques
      .filter(({ columns }) => checkColumns(place, 'a unique key', columns, names))
      .map(({ columns, ...options }) => ({ kind: 'Unique' as const, properties: columns, options })),
    ...indexes
      .filter(({ columns }) => areTerms(columns))
      .map(({ columns, ...options }) => ({ kind: 'Index' as const, terms: columns, options })),
    ...checks.map(({ condition, ...options }) => ({ kind: 'Check' as const, condition, options })),
  ];
}

function addKey(place: Place, type: DescribedTable, names: readonly string[]): void {
  for (const name of names) {
    const field = type.fields.find(({ property }) => property === name);
    if (!field) continue;
    const { column } = field;
    if (column.nullable || column.computed || column.type.array || NO_KEY_TYPES.includes(column.type.name))
      place
        .at(type, name)
        .report('a column of the key cannot be nullable, computed, an array or of this type.');
    (column as DraftColumn).inKey = true;
    type.keyMembers.push(field);
    type.key.push(column);
  }
}

/** Builds all but the foreign keys, as for an entity. Mistakes are reported at `place`. */
export function draftDescribed(
  place: Place,
  table: QualifiedName,
  spec: TableSpec,
): DescribedTable | undefined {
  if (!checkPart(place, 'the description', spec, Object.keys(PARTS))) return undefined;
  const { columns, primaryKey, comment } = spec;
  if (!isPlainObject(columns as unknown) || Object.keys(columns).length === 0)
    return place.report("the description needs columns, as in { columns: { id: 'integer' } }.");
  if (comment !== undefined && typeof comment !== 'string') place.report('its comment must be text.');
  for (const name of [table.schema, table.name]) if (name !== undefined) place.name(name, '');

  const type = draftTable('joinTable', displayName(table), table, { comment });
  const members: Declared[] = [];
  for (const [property, given] of Object.entries(columns)) {
    const own = place.at(type, property);
    const declaration = declarationFor(own, property, given);
    if (!declaration) continue;
    const declared = { property, declaration, designType: undefined };
    const field = buildField(own, type as unknown as EntityType, declared);
    (field.column as DraftColumn).index = members.push(declared) - 1;
    type.fields.push(field);
    type.columns.push(field.column);
    type.members.set(property, field);
  }
  const names = Object.keys(columns);
  if (primaryKey !== undefined && checkColumns(place, 'primaryKey', primaryKey, names))
    addKey(place, type, primaryKey);
  const constraints = constraintsIn(place, spec, names);
  // After a mistake in a column, its constraints would be blamed too.
  if (members.length < names.length) return undefined;
  buildConstraints(place, type, { members, constraints });
  return type;
}

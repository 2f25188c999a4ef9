import { camelCase, pascalCase } from 'change-case';
import pluralize from 'pluralize';
import { snakeCase } from '../../mapping/naming.js';
import type { ForeignKeyDefinition } from '../../sql/definitions.js';
import type { QualifiedName } from '../../sql/types.js';

/** A class of one of these names would hide what entity files use. */
const TAKEN_CLASS_NAMES = (
  'Check Column Entity Exclusion Generated Index Key Lazy ManyToMany ManyToOne OneToMany OneToOne PrimaryKey Unique View ' +
  'ValueRange Array BigInt Boolean Date Function Number Object Promise Reflect String Symbol TypeError Uint8Array'
).split(' ');

function identifierFrom(text: string, fallback: string): string {
  return /^[\p{L}]/u.test(text) ? text : fallback + text;
}

function distinct(wanted: string, isTaken: (name: string) => boolean): string {
  let name = wanted;
  for (let n = 2; isTaken(name); n++) name = `${wanted}${n}`;
  return name;
}

/** Of tables that have the same name, each that needs a schema is called after it. */
export function classNameFor(
  { schema, name: table }: QualifiedName,
  taken: readonly string[],
  all: readonly QualifiedName[],
): string {
  const stem = ({ name }: QualifiedName): string => pascalCase(pluralize.singular(name));
  const hasNamesake = all.some((each) => each.schema !== schema && stem(each) === stem({ name: table }));
  const prefix = hasNamesake && schema !== undefined ? `${schema} ` : '';
  const words = pascalCase(prefix + pluralize.singular(table), { mergeAmbiguousCharacters: true });
  const wanted = identifierFrom(words, 'Table');
  // Files may not differ by case alone.
  return distinct(TAKEN_CLASS_NAMES.includes(wanted) ? `${wanted}Row` : wanted, (name) =>
    taken.some((each) => each.toLowerCase() === name.toLowerCase()),
  );
}

export function propertyFor(words: string, taken: readonly { readonly property: string }[]): string {
  const wanted = identifierFrom(camelCase(words, { mergeAmbiguousCharacters: true }), 'column');
  return distinct(
    wanted,
    (name) => name in Object.prototype || taken.some(({ property }) => property === name),
  );
}

/** What a foreign key leads to, in the words of its column. */
export function stemOf({ columns, target }: ForeignKeyDefinition): string {
  const stem = columns.length === 1 ? snakeCase(columns[0]).replace(/_?(?:id|key|code)$/, '') : '';
  return stem === '' ? pluralize.singular(target.name) : stem;
}

import { conversionOf } from '../../sql/conversion.js';
import { RANGE_TYPES } from '../../sql/ranges.js';
import type { SqlType, TypeName } from '../../sql/types.js';
import type { ColumnOptions, CustomType } from '../options.js';
import type { Place } from './place.js';

// Ranges, and types that convert in SQL. Neither column holds plain values of the type that it names.

/** What such a type adds to a column's `SqlType`. */
export function specialType(
  place: Place,
  name: TypeName,
  custom: CustomType | undefined,
  { range, array, generated, databaseType }: ColumnOptions,
): Partial<SqlType> {
  const conversion = conversionOf(custom, (problem) => place.report(problem));
  if (!conversion && range !== true) return {};
  const what = specialKind({ name, conversion, range })!;
  if (array)
    place.report(
      `${what} cannot be in an array. Give each item a row in a table of its own, or remove array.`,
    );
  if (typeof generated === 'string')
    place.report(`generated: '${generated}' cannot fill ${what}. Remove it.`);
  if (conversion) {
    if (range) place.report(`${what} cannot be in a range. Remove range, or convert in toDatabase() alone.`);
    if (name === 'enum') place.report(`${what} cannot be an enum. Declare it as 'text'.`);
    return { conversion };
  }
  if (RANGE_TYPES[name]) return { range, databaseType: databaseType ?? RANGE_TYPES[name] };
  place.report(`${name} has no ranges. Use one of ${Object.keys(RANGE_TYPES).join(', ')}.`);
  return {};
}

/** For messages: what keeps a column from telling rows apart, if anything does. */
export function specialKind({ conversion, range }: SqlType): string | undefined {
  return conversion ? 'a type that converts in SQL' : range ? 'a range' : undefined;
}

import { type ColumnDefinition, verbatim } from '../../sql/definitions.js';
import { sql } from '../../sql/fragment.js';
import { partsOf } from './capacities.js';
import type { ColumnExtras } from './extras.js';
import { mappedType, mysqlType } from './types.js';

export const COLUMN_FACTS = sql`column_name, column_type, is_nullable, column_default, extra, generation_expression, column_comment, collation_name`;

const ZERO_DATE = /^'\d{4}-(?:00|\d\d-00)/;
const IS_JSON = /^CHECK \(json_valid\(`(?:[^`]|``)+`\)\)$/;

/** Whether it is one of the two in which a system-versioned table keeps when a row was current. */
export function isPeriodColumn(row: readonly string[]): boolean {
  return /^ROW (?:START|END)$/.test(row[6] ?? '');
}

/** From a table's name and `COLUMN_FACTS`. `ending` is what only `show create table` tells. */
export function columnOf(
  row: readonly string[],
  enumName: string,
  follows: string | undefined,
  ending = '',
): ColumnDefinition {
  const [, name, declared, nullable, given, extra, generated, comment, collation] = row;
  const { word } = partsOf(declared);
  const isAbsent = given === null || given === 'NULL' || Boolean(generated);
  // Its rows are bound to hold zero dates, which no Date can show.
  const hasZeroDates = /^(?:date|datetime|timestamp)$/.test(word) && ZERO_DATE.test(given ?? '');
  const isJson = declared === 'longtext' && IS_JSON.test(ending);
  const extras: ColumnExtras = {
    name,
    follows,
    type: declared,
    onUpdate: /on update \w+(?:\(\d*\))?/i.exec(extra)?.[0],
    isVirtual: extra.includes('VIRTUAL'),
    isInvisible: extra.includes('INVISIBLE'),
    isUnversioned: extra.includes('WITHOUT SYSTEM VERSIONING'),
    ending,
  };
  const type = isJson ? ({ name: 'json' } as const) : mappedType(declared, enumName);
  return {
    name,
    type: hasZeroDates ? { name: 'text', databaseType: declared } : type,
    textKind: hasZeroDates ? 'zeroDate' : /text|char/.test(word) ? 'text' : undefined,
    nullable: nullable === 'YES',
    identity: extra.includes('auto_increment'),
    default: isAbsent ? undefined : verbatim(given),
    computed: generated ? verbatim(generated) : undefined,
    collation: collation ?? undefined,
    comment: comment || undefined,
    isSetOnUpdate: extras.onUpdate !== undefined,
    extras,
  };
}

/** A mapping's `text` or `bytea` in a key would mean a type of limited length. */
export function withOwnType(column: ColumnDefinition): ColumnDefinition {
  const { type } = column;
  return type.name === 'text' || type.name === 'bytea'
    ? { ...column, type: { ...type, databaseType: mysqlType(type) } }
    : column;
}

import { call, value } from '../sql/build.js';
import { type ColumnDefinition, takesNull } from '../sql/definitions.js';
import type { SchemaDialect } from '../sql/dialect.js';
import { RANGE_TYPES } from '../sql/ranges.js';
import type { Expression } from '../sql/tree.js';
import { type SqlType, type Stored, TEXT, type TypeName } from '../sql/types.js';

const DIGITS: Partial<Record<TypeName, number>> = { smallint: 5, integer: 10, bigint: 19 };

/** From narrow to wide. */
const NUMBER_RANGES = [RANGE_TYPES.integer, RANGE_TYPES.bigint, RANGE_TYPES.numeric];

function isText({ name }: SqlType): boolean {
  return name === 'text' || name === 'varchar';
}

function fits(from: number | undefined, to: number | undefined): boolean {
  return to === undefined || (from !== undefined && from <= to);
}

/** Whether every value of one type is the same value in another. */
export function isWidening(from: SqlType, to: SqlType, dialect?: Pick<SchemaDialect, 'isWidening'>): boolean {
  const known = dialect?.isWidening?.(from, to);
  if (known !== undefined) return known;
  if (from.array && !to.array) return false;
  // A value that the enum lacks fails the change, and so is not lost.
  if (to.enum) return isText(from) || from.name === 'enum';
  const [fromRank, toRank] = [from, to].map(({ databaseType }) => NUMBER_RANGES.indexOf(databaseType));
  if (fromRank >= 0 && toRank >= 0) return fromRank <= toRank;
  if (to.databaseType !== undefined) return false;
  if (isText(to))
    return (
      to.length === undefined ||
      (isText(from) && from.databaseType === undefined && fits(from.length, to.length))
    );

  if (from.databaseType !== undefined) return false;
  const digits = DIGITS[from.name];
  if (to.name === 'numeric' && (digits || from.name === 'numeric')) {
    const whole = (type: SqlType): number | undefined => type.precision && type.precision - (type.scale ?? 0);
    return (
      to.precision === undefined ||
      (fits(digits ?? whole(from), whole(to)) && (from.scale ?? 0) <= (to.scale ?? 0))
    );
  }
  if (digits) return digits <= (DIGITS[to.name] ?? (to.name === 'double' ? 15 : 0));
  if (from.name.startsWith('timestamp') ? to.name.startsWith('timestamp') : from.name === to.name)
    return (from.precision ?? 6) <= (to.precision ?? 6) && from.length === to.length;
  return (from.name === 'real' && to.name === 'double') || (from.name === 'jsonb' && to.name === 'json');
}

/** Whether the rows can stay as they are. */
export function isFree(from: SqlType, to: SqlType): boolean {
  return isText(from) && isText(to) && !from.array && !to.array && !to.enum && isWidening(from, to);
}

const PLACEHOLDERS: Partial<Record<TypeName, Stored>> = {
  text: '',
  varchar: '',
  bytea: '',
  boolean: false,
  smallint: 0,
  integer: 0,
  bigint: 0n,
  real: 0,
  double: 0,
  numeric: '0',
  timestamp: 0,
  timestamptz: 0,
  date: '1970-01-01',
  time: '00:00:00',
  interval: '0',
  json: 'null',
  jsonb: 'null',
};

/** What stands in for the lost values of a required column, when its drop is undone. */
export function placeholderFor(column: ColumnDefinition): Expression | undefined {
  const { type, identity, default: given, computed, domain } = column;
  if (takesNull(column) || identity || given || domain?.default || computed) return undefined;
  if (type.name === 'uuid' && !type.array) return call('randomUuid');
  const isRange = type.range || Object.values(RANGE_TYPES).includes(type.databaseType ?? '');
  if (isRange && !type.array) return value('empty', TEXT);
  const stored = type.array ? [] : (type.enum?.values[0] ?? PLACEHOLDERS[type.name]);
  return stored === undefined ? undefined : value(stored, type);
}

import { rangeOf } from '../mapping/codecs/numbers.js';
import type { Field } from '../mapping/model.js';
import type { TypeName } from '../sql/types.js';

// Values of the built-in types, as a function of a row's number alone.

/** A value, and whether an earlier number had it too. */
export interface MadeUp {
  readonly value: unknown;
  readonly isRepeated: boolean;
}

type Bounds = readonly [least: bigint | undefined, most: bigint | undefined];

const DAY = 86_400_000;
const FIRST_TIME = Date.UTC(2020, 0, 1);
const LAST_TIME = Date.UTC(9999, 11, 31);
/** The decimals of a number that has no scale, and no whole number within its bounds. */
const DECIMALS = 4;

/** Counts up from `first`, or from the bound that is nearest to it, and starts again once all is used. */
function count(n: number, first: bigint, [least, most]: Bounds, show: (at: bigint) => unknown): MadeUp {
  const steps = BigInt(n - 1);
  const size = least !== undefined && most !== undefined && least <= most ? most - least + 1n : undefined;
  const offset = size === undefined ? steps : steps % size;
  const start = least !== undefined && least > first ? least : first;
  let at = most !== undefined && most < start ? most - offset : start + offset;
  if (most !== undefined && at > most) at = start - (at - most);
  return { value: show(at), isRepeated: offset !== steps };
}

function narrowed([least, most]: Bounds, [low, high]: Bounds): Bounds {
  return [
    least === undefined || (low !== undefined && low > least) ? low : least,
    most === undefined || (high !== undefined && high < most) ? high : most,
  ];
}

/** A bound in units of 10^-decimals, rounded inwards. */
function scaled(bound: unknown, decimals: number, side: 'min' | 'max'): bigint | undefined {
  const text = typeof bound === 'number' && /e/.test(String(bound)) ? bound.toFixed(20) : String(bound);
  const [, sign, whole, fraction = ''] = /^([+-]?)(\d*)(?:\.(\d*))?$/.exec(text) ?? [];
  if (whole === undefined) return undefined;
  const cut = BigInt(`${sign}0${whole}${fraction.padEnd(decimals, '0').slice(0, decimals)}`);
  if (!/[1-9]/.test(fraction.slice(decimals)) || (side === 'min') === (sign === '-')) return cut;
  return side === 'min' ? cut + 1n : cut - 1n;
}

function spelt(units: bigint, decimals: number): string {
  const digits = String(units < 0n ? -units : units).padStart(decimals + 1, '0');
  const point = digits.length - decimals;
  return `${units < 0n ? '-' : ''}${digits.slice(0, point)}${decimals > 0 ? '.' : ''}${digits.slice(point)}`;
}

function boundsOf({ options: { min, max } }: Field, decimals: number): Bounds {
  return [scaled(min, decimals, 'min'), scaled(max, decimals, 'max')];
}

function integer(field: Field, n: number, bits: 16 | 32 | 64): MadeUp {
  const { type } = field.column;
  const range: Bounds = /^tinyint/i.test(type.databaseType ?? '') ? [0n, 127n] : rangeOf(type, bits);
  const forms = { number: Number, string: String, bigint: BigInt };
  return count(
    n,
    1n,
    narrowed(range, boundsOf(field, 0)),
    forms[bits < 64 ? 'number' : (field.options.as ?? 'bigint')],
  );
}

/** Whole numbers, as long as there are any to take. */
function decimal(field: Field, n: number, isUnique: boolean): MadeUp {
  const { name, precision, scale = precision === undefined ? undefined : 0 } = field.column.type;
  const within = (decimals: number): Bounds => {
    const limit = precision === undefined ? undefined : 10n ** BigInt(precision - scale! + decimals) - 1n;
    return narrowed([limit && -limit, limit], boundsOf(field, decimals));
  };
  const [least, most] = within(0);
  const isCramped = least !== undefined && most !== undefined && (least > most || isUnique);
  const decimals = isCramped ? (scale ?? DECIMALS) : 0;
  const shown = Math.max(decimals, scale ?? 0);
  return count(n, 10n ** BigInt(decimals), within(decimals), (units) => {
    const text = spelt(units * 10n ** BigInt(shown - decimals), shown);
    return name === 'numeric' ? text : Number(text);
  });
}

function moment(field: Field, n: number, unit: number, show: (date: Date) => unknown): MadeUp {
  const { name } = field.column.type;
  const timeOf = (bound: unknown): number =>
    new Date(name === 'time' ? `1970-01-01T${bound as string}Z` : (bound as Date | string)).getTime();
  const [min, max] = [timeOf(field.options.min), timeOf(field.options.max)];
  const bounds: Bounds = [
    Number.isNaN(min) ? (name === 'time' ? 0n : undefined) : BigInt(Math.ceil(min / unit)),
    BigInt(Math.floor((Number.isNaN(max) ? (name === 'time' ? DAY - 1 : LAST_TIME) : max) / unit)),
  ];
  const first = BigInt((name === 'time' ? 0 : FIRST_TIME) / unit);
  return count(n, first, bounds, (at) => show(new Date(Number(at) * unit)));
}

/** What goes before and after the number: at best, and where there is little room. */
function framesOf({ property, options: { format } }: Field): [string, string][] {
  const name = property.slice(property.lastIndexOf('.') + 1).replace(/[^\w]/g, '');
  if (format === 'email')
    return [
      [`${name.toLowerCase()}-`, '@mail.example'],
      ['', '@a.test'],
    ];
  if (format === 'url')
    return [
      [`https://example.com/${name}/`, ''],
      ['http://a.test/', ''],
    ];
  return [
    [`${name} `, ''],
    ['', ''],
  ];
}

function text(field: Field, n: number): MadeUp {
  const { length, array, databaseType = '' } = field.column.type;
  const { minLength = 0, maxLength = Infinity } = array ? {} : field.options;
  const most = Math.min(
    length ?? Infinity,
    maxLength,
    Number(/\((\d+)\)/.exec(databaseType)?.[1] ?? Infinity),
  );
  const [roomy, tight] = framesOf(field);
  const fits = roomy.join('').length + String(n).length <= most;
  const [before, after] = fits ? roomy : tight;
  const frame = before.length + after.length;
  const whole = n.toString(fits ? 10 : 36);
  const digits = whole.slice(Math.max(whole.length - (most - frame), 0));
  return { value: before + digits.padStart(minLength - frame, '0') + after, isRepeated: digits !== whole };
}

function oneOf(values: readonly unknown[], n: number): MadeUp {
  return { value: values[(n - 1) % values.length], isRepeated: n > values.length };
}

function distinct(value: unknown): MadeUp {
  return { value, isRepeated: false };
}

const MAKERS: Record<TypeName, (field: Field, n: number, isUnique: boolean) => MadeUp> = {
  text,
  varchar: text,
  uuid: (_, n) => distinct(`00000000-0000-4000-8000-${n.toString(16).padStart(12, '0')}`),
  smallint: (field, n) => integer(field, n, 16),
  integer: (field, n) => integer(field, n, 32),
  bigint: (field, n) => integer(field, n, 64),
  numeric: decimal,
  real: decimal,
  double: decimal,
  boolean: (_, n, isUnique) => oneOf(isUnique ? [false, true] : [false], n),
  enum: ({ column }, n, isUnique) => oneOf(column.type.enum!.values.slice(0, isUnique ? undefined : 1), n),
  date: (field, n) => moment(field, n, DAY, (date) => date.toISOString().slice(0, 10)),
  time: (field, n) => moment(field, n, 1000, (date) => date.toISOString().slice(11, 19)),
  timestamp: (field, n) => moment(field, n, 1000, (date) => date),
  timestamptz: (field, n) => moment(field, n, 1000, (date) => date),
  interval: (_, n) => distinct(n === 1 ? '1 day' : `${n} days`),
  json: (_, n, isUnique) => distinct(isUnique ? { n } : {}),
  jsonb: (_, n, isUnique) => distinct(isUnique ? { n } : {}),
  bytea: (_, n) => distinct(new TextEncoder().encode(String(n))),
  vector: ({ column }, n) =>
    distinct(Array.from({ length: column.type.length ?? 1 }, (_, i) => (i === 0 ? n : 1))),
};

/** The value of a field for the row numbered `n`. With `isUnique`, numbers differ in it for as long as they can. */
export function madeUpValue(field: Field, n: number, isUnique: boolean): MadeUp {
  const { name, array, range } = field.column.type;
  const single = (at: number): MadeUp => {
    const made = MAKERS[name](field, at, isUnique);
    return range ? { ...made, value: { lower: made.value, upper: made.value, bounds: '[]' } } : made;
  };
  if (!array) return single(n);
  const length = Math.max(field.options.minLength ?? 0, isUnique ? 1 : 0);
  const items = Array.from({ length }, (_, i) => single(n + i));
  return { value: items.map(({ value }) => value), isRepeated: items[0]?.isRepeated ?? true };
}

import { type SqlType, type Stored, TEXTS, type TypeName } from '../../sql/types.js';
import { isDate, isRegExp } from '../../util/built-ins.js';
import { BadValue } from '../codecs/codec.js';
import { characterCount } from '../codecs/text.js';
import type { Column, Field } from '../model.js';
import type { CheckOptions } from '../options.js';
import type { Place } from './place.js';

const BOUNDED: readonly TypeName[] = [
  'smallint',
  'integer',
  'bigint',
  'real',
  'double',
  'numeric',
  'date',
  'time',
  'timestamp',
  'timestamptz',
];
const EMAIL = /^[^\s@]+@[^\s@.]+(?:\.[^\s@.]+)+$/;

const FORMATS = {
  email: { what: 'an email address', test: (text: string) => text.length <= 254 && EMAIL.test(text) },
  url: {
    what: 'an http or https URL',
    test: (text: string) => /^https?:\/\/\S+$/i.test(text) && URL.canParse(text),
  },
};

/** A decimal's digits, scaled so that two of them compare exactly. */
function scaled(decimal: string, decimals: number): bigint | number {
  if (!/\d/.test(decimal)) return Number(decimal);
  const [whole, fraction = ''] = decimal.split('.');
  return BigInt(whole + fraction.padEnd(decimals, '0'));
}

function isAtMost({ name }: SqlType, low: Stored, high: Stored): boolean {
  if (name !== 'numeric') return low! <= high!;
  const decimals = Math.max((low as string).length, (high as string).length);
  return scaled(low as string, decimals) <= scaled(high as string, decimals);
}

type Check = (stored: Stored) => string | false;

function lengthChecks({ minLength, maxLength }: CheckOptions, unit: string): Check[] {
  const lengthOf = (stored: Stored): number =>
    typeof stored === 'string' ? characterCount(stored) : (stored as Stored[]).length;
  const counted = (count: number): string => `${count} ${unit}${count === 1 ? '' : 's'}`;
  const checks: Check[] = [];
  if (minLength !== undefined)
    checks.push((stored) => lengthOf(stored) < minLength && `must have at least ${counted(minLength)}`);
  if (maxLength !== undefined)
    checks.push((stored) => lengthOf(stored) > maxLength && `must have at most ${counted(maxLength)}`);
  return checks;
}

function valueChecks(place: Place, { type, codec }: Column, options: CheckOptions): Check[] {
  const checks: Check[] = [];
  for (const side of ['min', 'max'] as const) {
    const given = options[side];
    if (given === undefined) continue;
    try {
      const value = type.name === 'numeric' && typeof given === 'number' ? String(given) : given;
      const bound = (codec.element ?? codec).encode(value);
      const shown = isDate(given) ? given.toISOString() : String(bound);
      if (side === 'min')
        checks.push((stored) => !isAtMost(type, bound, stored) && `must be at least ${shown}`);
      else checks.push((stored) => !isAtMost(type, stored, bound) && `must be at most ${shown}`);
    } catch (error) {
      if (!(error instanceof BadValue)) throw error;
      place.report(`its ${side} ${error.message}.`);
    }
  }
  const { pattern } = options;
  const format = options.format && FORMATS[options.format];
  // Unlike `test`, `search` keeps no position in a global pattern.
  if (pattern)
    checks.push((stored) => (stored as string).search(pattern) < 0 && `must match ${String(pattern)}`);
  if (format) checks.push((stored) => !format.test(stored as string) && `must be ${format.what}`);
  return checks;
}

/** What says how a stored value breaks a column's options, if it has any. */
export function buildCheck(place: Place, column: Column, options: CheckOptions): Field['check'] {
  const { name, array, range } = column.type;
  const isText = TEXTS.includes(name);
  const fits: Record<keyof CheckOptions, boolean> = {
    minLength: (isText || array === true) && Number.isInteger(options.minLength),
    maxLength: (isText || array === true) && Number.isInteger(options.maxLength),
    min: BOUNDED.includes(name) && !range,
    max: BOUNDED.includes(name) && !range,
    pattern: isText && isRegExp(options.pattern),
    format: isText,
    schema: typeof options.schema?.['~standard']?.validate === 'function',
  };
  const misfits = (Object.keys(fits) as (keyof CheckOptions)[]).filter(
    (option) => options[option] !== undefined && !fits[option],
  );
  for (const option of misfits)
    place.report(
      `this ${option} cannot check ${range ? 'a range' : name}. See the options under validation in the docs.`,
    );
  if (misfits.length > 0) return undefined;

  const onItems =
    (check: Check): Check =>
    (stored) =>
      (stored as Stored[]).map((item) => item !== null && check(item)).find(Boolean) ?? false;
  const checks = [
    ...lengthChecks(options, array ? 'item' : 'character'),
    ...valueChecks(place, column, options).map((check) => (array ? onItems(check) : check)),
  ];
  if (checks.length === 0) return undefined;
  return (stored) => {
    // The first only, so that a pattern never runs over text past its length.
    for (const check of checks) {
      const message = check(stored);
      if (message) return message;
    }
    return undefined;
  };
}

import { bitLength, type SqlType } from '../../sql/types.js';
import { isFloat32Array } from '../../util/built-ins.js';
import {
  badStored,
  BadValue,
  type Codec,
  expected,
  sameInAnySpelling,
  sameOnceEncoded,
  strictlySame,
} from './codec.js';

const WHOLE = /^-?\d{1,20}$/;
const DECIMAL = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?$/;
const NOT_FINITE = /^(?:NaN|-?Infinity)$/;

export const booleanCodec: Codec = {
  encode(value) {
    if (typeof value !== 'boolean') throw expected('true or false', value);
    return value;
  },
  same: strictlySame,
  parse: (text) => (text === 'true' ? true : text === 'false' ? false : text),
};

/** The least and the greatest value of an integer column. */
type Range = readonly [least: bigint, most: bigint];

/** An unsigned column still takes negative bounds in criteria, and itself refuses to store them. */
export function rangeOf(type: SqlType, bits: 16 | 32 | 64): Range {
  const length = bitLength(type);
  if (length !== undefined) return [0n, 2n ** BigInt(length) - 1n];
  const limit = 2n ** BigInt(bits - 1);
  return [-limit, (/\bunsigned\b/i.test(type.databaseType ?? '') ? 2n * limit : limit) - 1n];
}

/** For a column that holds less than its type's codec takes. Criteria may still compare it with any value. */
export function withBounds(codec: Codec, [least, most]: Range): Codec {
  return {
    ...codec,
    checkFit(stored) {
      codec.checkFit?.(stored);
      const number = stored as number | bigint;
      if (number < least || number > most) throw new BadValue(`must be between ${least} and ${most}`);
    },
  };
}

const SIGNED_64 = rangeOf({ name: 'bigint' }, 64);

export function integerCodec(range: Range): Codec {
  const least = Number(range[0]);
  const most = Math.min(Number(range[1]), Number.MAX_SAFE_INTEGER);
  return {
    encode(value) {
      if (!Number.isInteger(value)) throw expected('a whole number', value);
      const number = value as number;
      if (number < least || number > most) throw new BadValue(`must be between ${least} and ${most}`);
      // The first keeps a small integer in the engine's quick form, and makes 0 of -0.
      return (number | 0) === number ? number | 0 : number;
    },
    same: strictlySame,
    parse: (text) => (WHOLE.test(text) ? Number(text) : text),
  };
}

const BIGINT_FORMS: Record<'bigint' | 'number' | 'string', Omit<Codec, 'same'>> = {
  bigint: {
    encode(value) {
      if (typeof value === 'bigint') return value;
      if (Number.isSafeInteger(value)) return BigInt(value as number);
      throw expected('a bigint', value);
    },
    parse: (text) => (WHOLE.test(text) ? BigInt(text) : text),
  },
  number: {
    encode(value) {
      if (!Number.isSafeInteger(value)) throw expected('a whole number within ±(2^53 - 1)', value);
      return BigInt(value as number);
    },
    decode(stored) {
      const number = Number(stored);
      if (Number.isSafeInteger(number)) return number;
      throw badStored(String(stored), "which a number cannot hold exactly; map it without as: 'number'");
    },
    parse: (text) => (WHOLE.test(text) ? Number(text) : text),
  },
  string: {
    encode(value) {
      if (typeof value !== 'string' || !/^-?\d{1,1000}$/.test(value))
        throw expected('a whole number in a string', value);
      return BigInt(value);
    },
    decode: String,
  },
};

export function bigintCodec(form: keyof typeof BIGINT_FORMS, [least, most] = SIGNED_64): Codec {
  const codec = BIGINT_FORMS[form];
  const range =
    least === SIGNED_64[0] && most === SIGNED_64[1] ? 'within 64 bits' : `between ${least} and ${most}`;
  return {
    ...codec,
    encode(value) {
      const stored = codec.encode(value) as bigint;
      if (stored < least || stored > most) throw new BadValue(`must be ${range}`);
      return stored;
    },
    // Without the range, since the column may be wider than its mapping says.
    same: sameOnceEncoded(codec.encode),
  };
}

export const doubleCodec: Codec = {
  encode(value) {
    if (typeof value !== 'number') throw expected('a number', value);
    return value;
  },
  same: Object.is,
  parse: (text) => (/^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i.test(text) ? Number(text) : text),
};

/** The number that a 32-bit float reads back as: the shortest decimal that stands for it. */
function shortestReal(real: number): number {
  for (let digits = 1; digits < 9; digits++) {
    const candidate = Number(real.toPrecision(digits));
    if (Math.fround(candidate) === real) return candidate;
  }
  return Number(real.toPrecision(9));
}

function checkReal(number: number): void {
  const real = Math.fround(number);
  if (Object.is(real, number) || shortestReal(real) === number) return;
  throw new BadValue('is a number that a real would round; pass Math.fround() of it, or use a double column');
}

export const realCodec: Codec = { ...doubleCodec, checkFit: (stored) => checkReal(stored as number) };

function trimZeros(digits: string): string {
  let end = digits.length;
  while (digits[end - 1] === '0') end--;
  return digits.slice(0, end);
}

/** Spells a decimal as the database does, with at least `scale` decimals if there is a scale. */
function spellDecimal(value: unknown, scale: number | undefined): string {
  if (typeof value !== 'string') throw expected("a decimal in a string, such as '12.50'", value);
  if (NOT_FINITE.test(value)) return value;
  const match = DECIMAL.exec(value);
  if (!match) throw new BadValue("must be a plain decimal, such as '12.50'");
  const whole = match[2].replace(/^0+/, '') || '0';
  const given = match[3] ?? '';
  const fraction = scale === undefined ? given : trimZeros(given).padEnd(scale, '0');
  const sign = match[1] === '-' && /[1-9]/.test(value) ? '-' : '';
  return fraction === '' ? sign + whole : `${sign}${whole}.${fraction}`;
}

export function numericCodec(precision: number | undefined, scale: number | undefined): Codec {
  const decimals = precision === undefined ? undefined : (scale ?? 0);
  const encode = (value: unknown): string => spellDecimal(value, decimals);
  const codec: Codec = {
    encode,
    same: sameInAnySpelling(encode),
    canonical: (stored) => spellDecimal(stored, 0),
  };
  if (precision === undefined || decimals === undefined) return codec;
  return {
    ...codec,
    checkFit(stored) {
      if (stored === 'NaN') return;
      const [whole, fraction = ''] = (stored as string).replace(/^-?0?/, '').split('.');
      if (fraction.length > decimals) {
        throw new BadValue(
          `has ${fraction.length} decimals, and the column holds ${decimals}; round it first`,
        );
      }
      if (whole === 'Infinity' || whole.length > precision - decimals) {
        throw new BadValue(`is too large: the column holds ${precision - decimals} digits before the point`);
      }
    },
  };
}

/** Vectors hold 32-bit floats. Embeddings are approximate to begin with, so here alone rounding is accepted. */
export function vectorCodec(dimensions: number | undefined): Codec {
  const isFloat = (item: unknown): boolean => typeof item === 'number' && Number.isFinite(Math.fround(item));
  return {
    encode(value) {
      const items: unknown[] | undefined =
        Array.isArray(value) || isFloat32Array(value) ? Array.from<unknown>(value) : undefined;
      if (!items) throw expected('an array of numbers', value);
      if (items.length === 0 || !items.every(isFloat))
        throw new BadValue('must hold finite numbers, and at least one');
      if (dimensions !== undefined && items.length !== dimensions)
        throw new BadValue(`has ${items.length} dimensions, and the column has ${dimensions}`);
      return items as number[];
    },
    decode: (stored) => (stored as number[]).slice(),
    same(value, stored) {
      const [items, floats] = [value as number[], stored as number[]];
      return (
        items.length === floats.length &&
        floats.every(
          (float, i) => typeof items[i] === 'number' && Math.fround(items[i]) === Math.fround(float),
        )
      );
    },
    mutable: true,
  };
}

import { BadValue, type Codec, expected, sameOnceEncoded, strictlySame } from './codec.js';

const WHOLE = /^-?\d{1,19}$/;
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

export function integerCodec(bits: 16 | 32): Codec {
  const limit = 2 ** (bits - 1);
  return {
    encode(value) {
      if (!Number.isInteger(value)) throw expected('a whole number', value);
      const number = value as number;
      if (number < -limit || number >= limit) throw expected(`between ${-limit} and ${limit - 1}`, value);
      return number | 0;
    },
    same: strictlySame,
    parse: (text) => (WHOLE.test(text) ? Number(text) : text),
  };
}

function checkBigint(value: bigint): bigint {
  if (BigInt.asIntN(64, value) !== value) throw expected('within 64 bits', value);
  return value;
}

const BIGINT_FORMS: Record<'bigint' | 'number' | 'string', Omit<Codec, 'same'>> = {
  bigint: {
    encode(value) {
      if (typeof value === 'bigint') return checkBigint(value);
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
      throw new BadValue(
        `holds ${stored as bigint}, which a number cannot hold exactly; map it without as: 'number'`,
      );
    },
    parse: (text) => (WHOLE.test(text) ? Number(text) : text),
  },
  string: {
    encode(value) {
      if (typeof value !== 'string' || !WHOLE.test(value))
        throw expected('a whole number in a string', value);
      return checkBigint(BigInt(value));
    },
    decode: String,
  },
};

export function bigintCodec(form: keyof typeof BIGINT_FORMS): Codec {
  const codec = BIGINT_FORMS[form];
  return { ...codec, same: sameOnceEncoded(codec.encode) };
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
  throw new BadValue(
    `is ${number}, which a real would round; pass Math.fround() of it, or use a double column`,
  );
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
    same: sameOnceEncoded(encode),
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
        Array.isArray(value) || value instanceof Float32Array ? Array.from<unknown>(value) : undefined;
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

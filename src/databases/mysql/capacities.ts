import type { SqlType } from '../../sql/types.js';

const INTEGER_BITS: Readonly<Record<string, bigint>> = {
  tinyint: 8n,
  smallint: 16n,
  mediumint: 24n,
  int: 32n,
  integer: 32n,
  bigint: 64n,
};
const LARGE_BYTES: Readonly<Record<string, number>> = {
  tiny: 2 ** 8 - 1,
  '': 2 ** 16 - 1,
  medium: 2 ** 24 - 1,
  long: 2 ** 32 - 1,
};
const BYTES_PER_CHARACTER = 4;

/** A type's spelling, taken apart. */
export interface TypeParts {
  readonly word: string;
  readonly size: number | undefined;
  readonly scale: number | undefined;
  readonly isUnsigned: boolean;
  readonly isInteger: boolean;
}

export function partsOf(spelled: string): TypeParts {
  const [, word = '', size, scale, rest = ''] =
    /^\s*(\w+)\s*(?:\(\s*(\d+)\s*(?:,\s*(\d+)\s*)?\))?([\w\s]*)/.exec(spelled.toLowerCase()) ?? [];
  return {
    word,
    size: size === undefined ? undefined : Number(size),
    scale: scale === undefined ? undefined : Number(scale),
    isUnsigned: /unsigned|zerofill/.test(rest),
    isInteger: Object.hasOwn(INTEGER_BITS, word),
  };
}

function rangeOf({ word, isUnsigned }: TypeParts): readonly [bigint, bigint] {
  const count = 2n ** INTEGER_BITS[word];
  return isUnsigned ? [0n, count - 1n] : [-count / 2n, count / 2n - 1n];
}

export function boundsOf({ name, databaseType = '' }: SqlType): readonly [bigint, bigint] | undefined {
  const parts = partsOf(databaseType);
  return parts.isInteger && ['smallint', 'integer', 'bigint'].includes(name) ? rangeOf(parts) : undefined;
}

/** How much a type of text or bytes holds. A `text` counts bytes, and a `varchar` characters. */
function roomOf({ word, size = 1 }: TypeParts): { isText: boolean; bytes: number } | undefined {
  const large = /^(tiny|medium|long|)(text|blob)$/.exec(word);
  if (large) return { isText: large[2] === 'text', bytes: LARGE_BYTES[large[1]] };
  if (/^(?:var)?binary$/.test(word)) return { isText: false, bytes: size };
  return /^(?:var)?char$/.test(word) ? { isText: true, bytes: size * BYTES_PER_CHARACTER } : undefined;
}

/** Whether every value of one type is the same value in another. Nothing if they are of different kinds. */
export function holdsAllOf(from: TypeParts, to: TypeParts): boolean | undefined {
  if (from.isInteger && to.isInteger) {
    const [[low, high], [least, most]] = [rangeOf(from), rangeOf(to)];
    return least <= low && high <= most;
  }
  if (from.word === 'decimal' && to.word === 'decimal') {
    const whole = ({ size = 10, scale = 0 }: TypeParts): number => size - scale;
    return (
      (from.isUnsigned || !to.isUnsigned) && whole(from) <= whole(to) && (from.scale ?? 0) <= (to.scale ?? 0)
    );
  }
  if (/^(?:datetime|timestamp)$/.test(from.word) && [from.word, 'datetime'].includes(to.word))
    return (from.size ?? 0) <= (to.size ?? 0);
  const [had, has] = [roomOf(from), roomOf(to)];
  if (!had || had.isText !== has?.isText) return undefined;
  // A `binary` adds zeros, and a `char` drops spaces.
  return to.word !== 'binary' && (to.word !== 'char' || from.word === 'char') && had.bytes <= has.bytes;
}

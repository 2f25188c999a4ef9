import { quote } from '../../errors.js';
import { isBytes } from '../../util/built-ins.js';
import { bytesToHex, hexToBytes } from '../../util/bytes.js';
import { BadValue, type Codec, expected, sameInAnySpelling, sameOnceEncoded, strictlySame } from './codec.js';

export function checkText(text: string): string {
  if (text.includes('\0')) {
    throw new BadValue('holds a NUL character, which text cannot store; remove it, or use a bytea column');
  }
  if (!text.isWellFormed()) {
    throw new BadValue(
      'holds half of a surrogate pair, which UTF-8 cannot store; mend it with toWellFormed()',
    );
  }
  return text;
}

/** The database counts code points, where `length` counts UTF-16 units. */
export function characterCount(text: string): number {
  return text.replace(/[\uDC00-\uDFFF]/g, '').length;
}

export function encodeText(value: unknown): string {
  if (typeof value !== 'string') throw expected('a string', value);
  return checkText(value);
}

export function textCodec(length: number | undefined): Codec {
  if (length === undefined) return { encode: encodeText, same: strictlySame };
  return {
    encode: encodeText,
    same: strictlySame,
    checkFit(stored) {
      const text = stored as string;
      if (text.length <= length) return;
      const characters = characterCount(text);
      if (characters > length) {
        throw new BadValue(
          `has ${characters} characters, and the column holds ${length}; shorten it or widen the column`,
        );
      }
    },
  };
}

const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i;

function encodeUuid(value: unknown): string {
  if (typeof value !== 'string') throw expected('a UUID in a string', value);
  if (!UUID.test(value)) throw new BadValue('must be a UUID: hex digits in groups of 8-4-4-4-12');
  return value.toLowerCase();
}

export const uuidCodec: Codec = {
  encode: encodeUuid,
  same: sameInAnySpelling(encodeUuid),
  // A text column may hold one in upper case.
  canonical: (stored) => (stored as string).toLowerCase(),
};

export function enumCodec(values: readonly string[]): Codec {
  const allowed = new Set<unknown>(values);
  return {
    encode(value) {
      if (!allowed.has(value)) throw new BadValue(`must be one of ${values.map(quote).join(', ')}`);
      return value as string;
    },
    same: strictlySame,
  };
}

/** In hex, with what marks it as such, any more would not fit a string. */
const MAX_BYTES = 2 ** 28 - 16;

function encodeBytes(value: unknown): string {
  if (!isBytes(value)) throw expected('a Uint8Array', value);
  if (value.byteLength > MAX_BYTES)
    throw new BadValue('is larger than the 256 MB that a value can have; store it in parts');
  return bytesToHex(value);
}

export const bytesCodec: Codec = {
  encode: encodeBytes,
  decode: (stored) => hexToBytes(stored as string),
  same: sameOnceEncoded(encodeBytes),
  mutable: true,
};

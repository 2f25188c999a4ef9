import { describeValue } from '../../errors.js';
import type { Stored } from '../../sql/types.js';

/** Converts between a property's values and stored ones. NULL never reaches it. */
export interface Codec {
  /** Throws a `BadValue` for what is not of the column's type. */
  encode(value: unknown): Stored;
  /** Left out where the stored value is the property's value. */
  decode?: ((stored: Stored) => unknown) | undefined;
  /** Throws a `BadValue` if the column would shorten or round this. Criteria may still compare with it. */
  checkFit?: ((stored: Stored) => void) | undefined;
  /** True only if storing `value` would change nothing. It never throws. */
  same(value: unknown, stored: Stored): boolean;
  /**
   * Tells a codec whose encodings vary that `stored` is to stand for `value`. False if `same` will not know the two
   * for a pair, so that the property had better show what `stored` decodes to.
   */
  remember?: ((value: unknown, stored: Stored) => boolean) | undefined;
  /** Reads a value from text, such as a key in a URL. It throws a `BadValue` for text that it cannot read, or leaves that to `encode`. */
  parse?: ((text: string) => unknown) | undefined;
  /** One spelling for stored values that the database holds equal. */
  canonical?: ((stored: Stored) => Stored) | undefined;
  /** Whether a value other than NULL decodes to null. */
  readsAsNull?: ((stored: Stored) => boolean) | undefined;
  /** Whether values can change in place. */
  readonly mutable?: boolean;
  /** For an array, the codec of its items. */
  readonly element?: Codec;
  /** For a range, the codec of its ends. */
  readonly end?: Codec;
  /** For a custom type, the codec of the built-in type under it. */
  readonly base?: Codec;
}

/** Its message continues a sentence that starts with the property's name. */
export class BadValue extends Error {
  readonly #messageWithValue: string | undefined;

  constructor(message: string, messageWithValue?: string) {
    super(message);
    this.#messageWithValue = messageWithValue;
  }

  get messageWithValue(): string | undefined {
    return this.#messageWithValue;
  }
}

/** For a stored value that cannot be read. `problem` goes on from "holds …, ". */
export function badStored(shown: string, problem: string): BadValue {
  return new BadValue(`holds a value, ${problem}`, `holds ${shown}, ${problem}`);
}

export function expected(what: string, value: unknown): BadValue {
  return new BadValue(`must be ${what}, not ${describeValue(value)}`);
}

/** Makes `same` from `encode`, for types with several spellings of one value. */
export function sameOnceEncoded(encode: Codec['encode']): Codec['same'] {
  return (value, stored) => {
    try {
      return Object.is(encode(value), stored);
    } catch {
      return false;
    }
  };
}

/** Makes `same` for a type that is stored as text, which someone else may have spelt in another way than `encode`. */
export function sameInAnySpelling(encode: Codec['encode']): Codec['same'] {
  return (value, stored) => {
    try {
      return value === stored || encode(value) === encode(stored);
    } catch {
      return false;
    }
  };
}

export function strictlySame(value: unknown, stored: Stored): boolean {
  return value === stored;
}

export function decodeWith(codec: Codec, stored: Stored): unknown {
  return stored === null || codec.decode === undefined ? stored : codec.decode(stored);
}

export function holds(codec: Codec, value: unknown, stored: Stored): boolean {
  if (stored === null) return value === null;
  return value === null ? codec.readsAsNull?.(stored) === true : codec.same(value, stored);
}

export function remember(codec: Codec, value: unknown, stored: Stored): boolean {
  return stored === null || codec.remember === undefined || codec.remember(value, stored);
}

/** Encodes a value that is to be written. */
export function encodeToFit(codec: Codec, value: unknown): Stored {
  const stored = codec.encode(value);
  codec.checkFit?.(stored);
  return stored;
}

export function sameStored(a: Stored | undefined, b: Stored | undefined): boolean {
  if (!Array.isArray(a) || !Array.isArray(b)) return Object.is(a, b);
  return a.length === b.length && a.every((item: Stored, i) => sameStored(item, b[i] as Stored));
}

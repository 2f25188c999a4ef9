import { describeValue } from '../../errors.js';
import { isOfOtherCopy } from '../../errors/copies.js';
import { withoutValue } from '../../errors/redaction.js';
import type { Stored } from '../../sql/types.js';
import { isError } from '../../util/built-ins.js';
import { deepEqual } from '../../util/deep-equal.js';
import type { CustomType } from '../options.js';
import { BadValue, type Codec, decodeWith, sameStored } from './codec.js';
import { isObject, samePlainData } from './plain-data.js';
import { readsAlike, savedTracesOf, type Traces, tracesOf } from './trace.js';

/** How often `toDatabase` must repeat its result to count as deterministic. It may choose among only a few keys. */
const REPEATS = 8;
/** How many of an object's latest encodings are remembered. */
const REMEMBERED = 16;

function convert(step: string, value: unknown, run: () => unknown): unknown {
  try {
    return run();
  } catch (cause) {
    const reason = isError(cause) ? cause.message : String(cause);
    throw new BadValue(`failed in its type's ${step}(): ${withoutValue(reason, value)}`);
  }
}

/** A custom type over a built-in one. Its `toDatabase` may give another result each time, as encryption does. */
class CustomCodec implements Codec {
  readonly base: Codec;
  readonly checkFit: Codec['checkFit'];
  readonly canonical: Codec['canonical'];
  readonly mutable = true;
  custom: CustomType;
  readonly #toDatabase = (value: unknown): unknown => this.custom.toDatabase(value);
  /** For objects that `fromDatabase` would not give back as they are: what they were when they were encoded. */
  readonly #encodings = new WeakMap<object, Map<Stored, Traces>>();
  #isKnownToVary = false;

  constructor(base: Codec, custom: CustomType) {
    this.base = base;
    this.checkFit = base.checkFit;
    this.canonical = base.canonical;
    this.custom = custom;
  }

  encode(value: unknown): Stored {
    // `toDatabase` may make a text of anything, and so would take an operator or `sql` for a value.
    if (isOfOtherCopy(value)) throw new BadValue(`is ${describeValue(value)}`);
    return this.base.encode(convert('toDatabase', value, () => this.#toDatabase(value)));
  }

  decode(stored: Stored): unknown {
    const value = decodeWith(this.base, stored);
    return convert('fromDatabase', value, () => this.custom.fromDatabase(value));
  }

  same(value: unknown, stored: Stored): boolean {
    try {
      return isObject(value) ? this.#sameObject(value, stored) : this.#samePrimitive(value, stored);
    } catch {
      return this.#isUnwritableAsLoaded(value, stored);
    }
  }

  remember(value: unknown, stored: Stored): boolean {
    if (this.same(value, stored)) return true;
    if (!isObject(value)) return false;
    const encodings = this.#encodings.get(value) ?? new Map<Stored, Traces>();
    encodings.set(stored, savedTracesOf(this.#toDatabase, value));
    if (encodings.size > REMEMBERED) encodings.delete(encodings.keys().next().value!);
    this.#encodings.set(value, encodings);
    return true;
  }

  #samePrimitive(value: unknown, stored: Stored): boolean {
    const loaded = this.#tryToDecode(stored);
    if (Object.is(value, loaded)) return true;
    return this.base.same(this.#toDatabase(value), stored) || this.#encodeAlike(value, loaded);
  }

  #sameObject(value: object, stored: Stored): boolean {
    if (this.base.same(this.#toDatabase(value), stored)) return true;
    const remembered = this.#encodings.get(value)?.get(stored);
    if (remembered) return readsAlike(this.#toDatabase, value, remembered);
    const loaded = this.#tryToDecode(stored);
    if (!isObject(loaded)) return this.#encodeAlike(value, loaded);
    const encoded = this.encode(value);
    // A `fromDatabase` that hands out one instance again would show an edit on both sides.
    if (value === loaded && this.#varies(value, encoded)) return Object.isFrozen(value);
    if (this.#encodeAlike(value, loaded)) return true;
    if (!this.#varies(value, encoded)) return false;
    return (
      samePlainData(value, loaded) || readsAlike(this.#toDatabase, value, tracesOf(this.#toDatabase, loaded))
    );
  }

  /** Gives nothing for a type that cannot read what it wrote. */
  #tryToDecode(stored: Stored): unknown {
    try {
      return this.decode(stored);
    } catch {
      return undefined;
    }
  }

  /** The row may spell a value differently from `toDatabase`, which is not a change. */
  #encodeAlike(value: unknown, loaded: unknown): boolean {
    if (loaded === undefined) return false;
    const before = this.#toDatabase(value);
    const encoded = this.encode(loaded);
    // Before and after, since a clock that goes into the result may tick in between.
    return this.base.same(before, encoded) || this.base.same(this.#toDatabase(value), encoded);
  }

  /** Whether two encodings of one value can differ. If not, encodings that differ prove an edit. */
  #varies(value: object, encoded: Stored): boolean {
    for (let i = 0; i < REPEATS && !this.#isKnownToVary; i++)
      this.#isKnownToVary = !sameStored(this.encode(value), encoded);
    return this.#isKnownToVary;
  }

  /** An old value may be one that `toDatabase` refuses. That matters only once it is edited. */
  #isUnwritableAsLoaded(value: unknown, stored: Stored): boolean {
    try {
      const loaded = this.decode(stored);
      if (this.#refusalOf(value) !== this.#refusalOf(loaded)) return false;
      if (samePlainData(value, loaded)) return true;
      return isObject(value) && Object.keys(value).length > 0 && deepEqual(value, loaded);
    } catch {
      return false;
    }
  }

  #refusalOf(value: unknown): string | undefined {
    try {
      this.encode(value);
      return undefined;
    } catch (error) {
      return String(error);
    }
  }
}

export function customCodec(base: Codec, custom: CustomType): Codec {
  return new CustomCodec(base, custom);
}

/** Has a column's codec call the functions of a newer definition of its type. */
export function useCustomType(codec: Codec, custom: CustomType): void {
  const single = codec.element ?? codec.end ?? codec;
  if (single instanceof CustomCodec) single.custom = custom;
}

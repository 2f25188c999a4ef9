import { describeValue, quote } from '../../errors.js';
import { claim } from '../../errors/copies.js';
import { isStringTooLong } from '../../sql/sizes.js';
import { badStored, BadValue, type Codec } from './codec.js';
import { checkText } from './text.js';

/** The type of `jsonNull`. */
export interface JsonNull {
  readonly [Symbol.toStringTag]: 'jsonNull';
  toJSON(): null;
}

/** JSON's `null` as the whole value of a JSON column, where a plain `null` means SQL NULL. */
export const jsonNull: JsonNull = Object.freeze(
  Object.create(claim({ [Symbol.toStringTag]: 'jsonNull', toJSON: () => null })) as JsonNull,
);

const MAX_DEPTH = 500;

export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  // Tested by depth, so that objects from another realm, and Node's parsed query strings, count too.
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Refuses what `JSON.stringify` would drop or change. */
function checkJson(value: unknown, depth: number): void {
  if (value === null || value === jsonNull || typeof value === 'boolean' || Number.isFinite(value)) return;
  if (typeof value === 'string') {
    checkText(value);
  } else if (depth > MAX_DEPTH) {
    throw new BadValue(`is circular, or nested deeper than ${MAX_DEPTH} levels`);
  } else if (Array.isArray(value)) {
    for (const item of value) checkJson(item, depth + 1);
  } else if (isPlainObject(value)) {
    for (const key of Object.keys(value)) {
      checkText(key);
      if (value[key] !== undefined) checkJson(value[key], depth + 1);
    }
  } else {
    throw new BadValue(`holds ${describeValue(value)}, which JSON would not give back; convert it first`);
  }
}

function sameJson(value: unknown, parsed: unknown): boolean {
  if (typeof parsed !== 'object') return value === parsed;
  if (parsed === null) return value === null || value === jsonNull;
  if (Array.isArray(parsed)) {
    return (
      Array.isArray(value) &&
      value.length === parsed.length &&
      parsed.every((item, i) => sameJson(value[i], item))
    );
  }
  if (!isPlainObject(value)) return false;
  const keys = Object.keys(value).filter((key) => value[key] !== undefined);
  const stored = parsed as Record<string, unknown>;
  return (
    keys.length === Object.keys(stored).length &&
    keys.every((key) => Object.hasOwn(stored, key) && sameJson(value[key], stored[key]))
  );
}

export const jsonCodec: Codec = {
  encode(value) {
    checkJson(value, 0);
    try {
      return JSON.stringify(value);
    } catch (error) {
      if (!isStringTooLong(error)) throw error;
      throw new BadValue('is larger than the 512 MB that a value can have; store it in parts');
    }
  },
  decode(stored) {
    try {
      return (JSON.parse(stored as string) as unknown) ?? jsonNull;
    } catch {
      throw badStored(
        quote(stored as string),
        "which is not JSON; correct the row, or map the column as 'text'",
      );
    }
  },
  same: (value, stored) => sameJson(value, JSON.parse(stored as string)),
  mutable: true,
};

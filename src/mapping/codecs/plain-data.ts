import { areOfOneClass, builtInClassOf, isDate } from '../../util/built-ins.js';
import { sameBytes } from '../../util/bytes.js';
import { isPlainObject } from './json.js';

/** Dates and bytes are all content, unless a subclass adds state of its own. */
const CONTENT_CLASSES = new Set<unknown>(['Date', 'Uint8Array', 'Buffer']);
const COLLECTION_CLASSES = new Set<unknown>(['Array', 'Set', 'Map']);

export function isObject(value: unknown): value is object {
  return typeof value === 'function' || (typeof value === 'object' && value !== null);
}

export function isDateOrBytes(value: object): value is Date | Uint8Array {
  return CONTENT_CLASSES.has(builtInClassOf(value));
}

/** All that an object holds, in order. Gives nothing for one that may hold more than it shows. */
function partsOf(value: object): readonly unknown[] | undefined {
  if (isPlainObject(value))
    return Reflect.ownKeys(value).flatMap((key) => [key, Reflect.get(value, key) as unknown]);
  if (COLLECTION_CLASSES.has(builtInClassOf(value))) return [...(value as Iterable<unknown>)];
  return isDateOrBytes(value) && isDate(value) ? [value.getTime()] : undefined;
}

/** Deeper data is taken to be circular. */
const MAX_DEPTH = 500;

/** Whether both are the same plain data: primitives, Dates and bytes, in plain objects, arrays, Maps and Sets. */
export function samePlainData(a: unknown, b: unknown, depth = 0): boolean {
  if (!isObject(a) || !isObject(b)) return Object.is(a, b);
  if (depth > MAX_DEPTH || !areOfOneClass(a, b)) return false;
  if (ArrayBuffer.isView(a)) return isDateOrBytes(a) && sameBytes(a, b as Uint8Array);
  const [left, right] = [partsOf(a), partsOf(b)];
  if (!left || left.length !== right?.length) return false;
  for (let i = 0; i < left.length; i++) if (!samePlainData(left[i], right[i], depth + 1)) return false;
  return true;
}

export function isPlainData(value: unknown): boolean {
  return samePlainData(value, value);
}

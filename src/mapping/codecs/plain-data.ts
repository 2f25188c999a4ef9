import { isPlainObject } from './json.js';

/** Dates and bytes are all content, unless a subclass adds state of its own. */
const CONTENT_CLASSES = new Set<unknown>([Date.prototype, Uint8Array.prototype, Buffer.prototype]);

export function isObject(value: unknown): value is object {
  return typeof value === 'function' || (typeof value === 'object' && value !== null);
}

export function isDateOrBytes(value: object): value is Date | Uint8Array {
  return CONTENT_CLASSES.has(Object.getPrototypeOf(value));
}

/** All that an object holds, in order. Gives nothing for one that may hold more than it shows. */
function partsOf(value: object): readonly unknown[] | undefined {
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype === Date.prototype) return [(value as Date).getTime()];
  if (isDateOrBytes(value)) return [Buffer.from(value as Uint8Array).toString('latin1')];
  if (prototype === Array.prototype || prototype === Set.prototype || prototype === Map.prototype)
    return [...(value as Iterable<unknown>)];
  if (!isPlainObject(value)) return undefined;
  return Reflect.ownKeys(value).flatMap((key) => [key, Reflect.get(value, key) as unknown]);
}

/** Deeper data is taken to be circular. */
const MAX_DEPTH = 500;

/** Whether both are the same plain data: primitives, Dates and bytes, in plain objects, arrays, Maps and Sets. */
export function samePlainData(a: unknown, b: unknown, depth = 0): boolean {
  if (!isObject(a) || !isObject(b)) return Object.is(a, b);
  if (depth > MAX_DEPTH || Object.getPrototypeOf(a) !== Object.getPrototypeOf(b)) return false;
  const [left, right] = [partsOf(a), partsOf(b)];
  if (!left || left.length !== right?.length) return false;
  return left.every((part, i) => samePlainData(part, right[i], depth + 1));
}

export function isPlainData(value: unknown): boolean {
  return samePlainData(value, value);
}

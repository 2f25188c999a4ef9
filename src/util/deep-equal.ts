import { areOfOneClass, builtInClassOf, isRootPrototype } from './built-ins.js';
import { sameBytes } from './bytes.js';

type Properties = Record<PropertyKey, unknown>;
/** The pairs that are being compared further out. A circle that comes back to one has shown no difference. */
type Outer = readonly (readonly [object, object])[];

function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}

/** A subclass of these may have a tag of its own, and still has their content. */
const HOLDERS = [Array, Date, RegExp, Error, Map, Set];

function tagOf(value: object): string {
  if (isRootPrototype(Object.getPrototypeOf(value) as object | null)) return 'Object';
  for (const holder of HOLDERS) if (value instanceof holder) return holder.name;
  return Object.prototype.toString.call(value).slice('[object '.length, -1);
}

/** What a built-in object holds apart from its enumerable properties. */
function contentOf(value: object, tag: string): unknown {
  switch (tag) {
    case 'Array':
      return (value as unknown[]).length;
    case 'Date':
    case 'Number':
    case 'String':
    case 'Boolean':
    case 'BigInt':
    case 'Symbol':
      return value.valueOf();
    case 'RegExp':
    case 'URL':
      return (value as RegExp | URL).toString();
    case 'Error': {
      const { name, message, cause, errors } = value as AggregateError;
      return [name, message, cause, errors];
    }
    case 'ArrayBuffer':
    case 'SharedArrayBuffer':
      return new Uint8Array(value as ArrayBuffer);
    default:
      return undefined;
  }
}

function shows(value: object, key: PropertyKey): boolean {
  return Object.prototype.propertyIsEnumerable.call(value, key);
}

function keysOf(value: object): PropertyKey[] {
  return Reflect.ownKeys(value).filter((key) => shows(value, key));
}

function equalInAnyOrder(left: unknown[], right: unknown[], outer: Outer): boolean {
  if (left.length !== right.length) return false;
  return left.every((item) => {
    const at = right.findIndex((other) => equal(item, other, outer));
    return at >= 0 && right.splice(at, 1).length === 1;
  });
}

function equal(a: unknown, b: unknown, outer: Outer): boolean {
  if (Object.is(a, b)) return true;
  if (!isObject(a) || !isObject(b)) return false;
  const tag = tagOf(a);
  if (tag !== tagOf(b) || !areOfOneClass(a, b)) return false;
  if (tag === 'KeyObject') return (a as { equals(other: object): boolean }).equals(b);
  if (tag === 'CryptoKey') return false;
  if (ArrayBuffer.isView(a)) {
    if (!sameBytes(a, b as ArrayBufferView)) return false;
    // Each byte is a key, so keys are listed only for a subclass, which may have state of its own.
    if (builtInClassOf(a)) return true;
  }
  if (outer.some(([left, right]) => left === a && right === b)) return true;
  const inner: Outer = [...outer, [a, b]];
  if (!equal(contentOf(a, tag), contentOf(b, tag), inner)) return false;
  const isCollection = tag === 'Map' || tag === 'Set';
  if (isCollection && !equalInAnyOrder([...(a as Set<unknown>)], [...(b as Set<unknown>)], inner))
    return false;
  const keys = keysOf(a);
  return (
    keys.length === keysOf(b).length &&
    keys.every((key) => shows(b, key) && equal((a as Properties)[key], (b as Properties)[key], inner))
  );
}

/** As Node's `isDeepStrictEqual`, but it runs anywhere, and takes built-in objects of any realm for what they are. */
export function deepEqual(a: unknown, b: unknown): boolean {
  return equal(a, b, []);
}

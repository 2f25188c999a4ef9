// Jest runs a test, and Sluice with it, in a realm of its own. What Node's modules, `structuredClone` or a driver
// make belongs to another realm, and fails `instanceof`. These tests hold in every realm.

function tagOf(value: unknown): unknown {
  return typeof value === 'object' && value !== null
    ? (value as { [Symbol.toStringTag]?: unknown })[Symbol.toStringTag]
    : undefined;
}

/** For the built-ins that have no `Symbol.toStringTag`. */
function hasBrand(value: unknown, brand: string): boolean {
  return typeof value === 'object' && Object.prototype.toString.call(value) === brand;
}

export function isDate(value: unknown): value is Date {
  return value instanceof Date || hasBrand(value, '[object Date]');
}

export function isRegExp(value: unknown): value is RegExp {
  return hasBrand(value, '[object RegExp]');
}

/** A `Uint8Array`, which a `Buffer` is too. */
export function isBytes(value: unknown): value is Uint8Array {
  return value instanceof Uint8Array || (ArrayBuffer.isView(value) && tagOf(value) === 'Uint8Array');
}

export function isFloat32Array(value: unknown): value is Float32Array {
  return ArrayBuffer.isView(value) && tagOf(value) === 'Float32Array';
}

export function isSet(value: unknown): value is Set<unknown> {
  return value instanceof Set || tagOf(value) === 'Set';
}

export function isPromise(value: unknown): value is Promise<unknown> {
  return value instanceof Promise || tagOf(value) === 'Promise';
}

export function isError(value: unknown): value is Error {
  return value instanceof Error || hasBrand(value, '[object Error]') || tagOf(value) === 'DOMException';
}

/** Whether `value` is an error of a built-in class, such as `TypeError`. */
export function isErrorOf(value: unknown, kind: ErrorConstructor): value is Error {
  return value instanceof kind || (isError(value) && value.name === kind.name);
}

/** Where a chain of prototypes ends: `Object.prototype`, of any realm. */
export function isRootPrototype(prototype: object | null): boolean {
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

type Class = { readonly name: string; readonly isFake?: unknown; readonly isBuffer?: unknown };

const names = new WeakMap<Class, string | undefined>();

function findName(candidate: Class): string | undefined {
  // Fake timers put a class of their own in the place of Date.
  if (candidate === Date || (candidate.isFake === true && 'UTC' in candidate)) return 'Date';
  if (candidate.name === 'Buffer' && Object.hasOwn(candidate, 'isBuffer')) return 'Buffer';
  const isNative = /\{\s*\[native code\]\s*\}\s*$/.test(Function.prototype.toString.call(candidate));
  // A proxy of the app's own class reads as native code too.
  return isNative && candidate.name in globalThis ? candidate.name : undefined;
}

/** The name of a built-in class or of `Buffer`. Gives nothing for any other value, not even a subclass. */
export function builtInName(candidate: unknown): string | undefined {
  if (typeof candidate !== 'function') return undefined;
  if (!names.has(candidate)) names.set(candidate, findName(candidate));
  return names.get(candidate);
}

/** The name of the built-in class whose prototype this is. */
export function builtInWithPrototype(prototype: unknown): string | undefined {
  return prototype && Object.hasOwn(prototype, 'constructor')
    ? builtInName(prototype.constructor)
    : undefined;
}

/** The name of the built-in class that made an object. Gives nothing if a class of the app's did. */
export function builtInClassOf(value: object): string | undefined {
  return builtInWithPrototype(Object.getPrototypeOf(value));
}

/** Whether one class made both objects, if the built-in classes of all realms count as one each. */
export function areOfOneClass(a: object, b: object): boolean {
  if (Object.getPrototypeOf(a) === Object.getPrototypeOf(b)) return true;
  const name = builtInClassOf(a);
  return name !== undefined && name === builtInClassOf(b);
}

/** Sets a property past any setter that the object inherits. */
export function setOwn(object: object, name: string, value: unknown): void {
  Object.defineProperty(object, name, { value, writable: true, enumerable: true, configurable: true });
}

/** Sets a property whatever its name, `__proto__` included. */
export function put(object: Record<string, unknown>, name: string, value: unknown): void {
  if (name !== '__proto__') object[name] = value;
  else setOwn(object, name, value);
}

export function putAt(
  object: Record<string, unknown>,
  [name, ...rest]: readonly string[],
  value: unknown,
): void {
  if (rest.length === 0) return put(object, name, value);
  if (!Object.hasOwn(object, name)) put(object, name, {});
  putAt(object[name] as Record<string, unknown>, rest, value);
}

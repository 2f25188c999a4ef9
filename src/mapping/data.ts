import { isOfOtherCopy } from '../errors/copies.js';
import { isPlainObject } from './codecs/json.js';
import { isEntityClass } from './declarations.js';
import type { TableType } from './model.js';
import { put } from './plain.js';

type Data = Record<string, unknown>;

/** What the classes of an object declare, by name. */
function inheritedBy(instance: object): [string, PropertyDescriptor][] {
  const found: [string, PropertyDescriptor][] = [];
  let prototype = Object.getPrototypeOf(instance) as object;
  for (; Object.getPrototypeOf(prototype) !== null; prototype = Object.getPrototypeOf(prototype) as object)
    found.push(...Object.entries(Object.getOwnPropertyDescriptors(prototype)));
  return found.filter(([name]) => name !== 'constructor');
}

/**
 * The values in a plain object or a DTO: its own properties, and the getters of its class that `isMapped`.
 * Gives nothing for what is no data: an entity, a built-in such as a date, or an object that shows only behaviour.
 */
export function dataIn(value: unknown, isMapped: (property: string) => boolean): Data | undefined {
  if (isPlainObject(value)) return value;
  if (Object.prototype.toString.call(value) !== '[object Object]') return undefined;
  const instance = value as Data;
  if (isEntityClass(instance.constructor) || isOfOtherCopy(instance)) return undefined;
  const inherited = inheritedBy(instance);
  const getters = inherited.filter(
    ([name, member]) => 'get' in member && !name.includes('.') && isMapped(name),
  );
  const names = [...Object.keys(instance), ...getters.map(([name]) => name)];
  if (names.length === 0 && inherited.length > 0) return undefined;
  const data: Data = {};
  for (const name of names) if (instance[name] !== undefined) put(data, name, instance[name]);
  return data;
}

/** The same for an entity, or with `within` for the value object at that path. */
export function dataFor(type: TableType, value: unknown, within?: string): Data | undefined {
  if (isPlainObject(value)) return value;
  return dataIn(value, (name) => {
    const property = within === undefined ? name : `${within}.${name}`;
    return type.members.has(property) || type.embeddings.has(property);
  });
}

import { typeOfClass } from '../mapping/build/standalone.js';
import { isPlainObject } from '../mapping/codecs/json.js';
import {
  declarationsOf,
  type EmbeddedDeclaration,
  isEntityClass,
  targetClass,
} from '../mapping/declarations.js';
import { hasOwnToJson, markAsGiven } from '../mapping/json-method.js';
import { fieldsOfValueObject, watchClasses } from '../mapping/mapped-classes.js';
import type { EntityType } from '../mapping/model.js';
import type { EntityClass } from '../mapping/options.js';
import { put } from '../mapping/plain.js';
import { peek, stateOf } from '../tracking/state.js';
import { fieldToJson } from './json-values.js';
import { type OwnForms, serializeKey, serializeWhole } from './serialize.js';

// The JSON of entities and value objects: their `toJSON` in strict mode, and what NestJS sends for them.

type Plain = Record<string, unknown>;

/** The nearest class of an object that passes the test, since a subclass need not be mapped itself. */
function classOf(value: unknown, test: (candidate: object) => unknown): EntityClass | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  for (let at: unknown = value.constructor; typeof at === 'function'; at = Object.getPrototypeOf(at))
    if (test(at)) return at as EntityClass;
  return undefined;
}

function isMappedClass(candidate: object): boolean {
  return isEntityClass(candidate) || fieldsOfValueObject(candidate) !== undefined;
}

/** Whether a value is an entity or a value object. */
export function isMapped(value: unknown): boolean {
  return classOf(value, isMappedClass) !== undefined;
}

function entityTypeOf(value: object): EntityType | undefined {
  const tracked = stateOf(value)?.type;
  if (tracked) return tracked;
  const entityClass = classOf(value, isEntityClass);
  return entityClass && typeOfClass(entityClass);
}

function valueObjectToJson(mapped: EntityClass, value: object): Plain {
  const fields = fieldsOfValueObject(mapped)!;
  const plain: Plain = {};
  for (const { property, declaration } of declarationsOf(mapped).members) {
    const part = (value as Plain)[property];
    if (part === undefined || ('hidden' in declaration.options && declaration.options.hidden)) continue;
    const nested = (each: unknown): unknown => {
      if (Array.isArray(each)) return each.map(nested);
      if (typeof each !== 'object' || each === null) return each;
      if (hasOwnToJson(each)) return jsonOf(each);
      return valueObjectToJson(targetClass(declaration as EmbeddedDeclaration) as EntityClass, each);
    };
    const isNested = declaration.kind === 'embedded';
    put(plain, property, isNested ? nested(part) : fieldToJson(mapped.name, fields.get(property)!, part));
  }
  return withAddedProperties(value, plain);
}

/** `json`, the form of `value`, but with the own `toJSON` of any value object in it. */
function withOwnForms(value: unknown, json: unknown): unknown {
  if (typeof json !== 'object' || json === null) return json;
  if (Array.isArray(json) && Array.isArray(value)) return json.map((each, i) => withOwnForms(value[i], each));
  if (!classOf(value, fieldsOfValueObject)) return json;
  return hasOwnToJson(value as object) ? jsonOf(value) : withOwnParts(value as object, json as Plain);
}

function withOwnParts(holder: object, plain: Plain): Plain {
  for (const [name, json] of Object.entries(plain))
    if (typeof json === 'object') put(plain, name, withOwnForms(peek(holder, name), json));
  return withAddedProperties(holder, plain);
}

/** A class that extends a mapped one, as a DTO may, is there for the properties that it adds. */
function withAddedProperties(value: object, plain: Plain): Plain {
  const own = value.constructor as EntityClass;
  if (isMappedClass(own) || !isMapped(value)) return plain;
  // The table's other variants count too, since a DTO may have been filled from any of them.
  const paths = [
    ...declarationsOf(own).members.map(({ property }) => property),
    ...(entityTypeOf(value)?.members.keys() ?? []),
  ];
  const mapped = new Set(paths.map((path) => path.split('.')[0]));
  for (const [name, added] of Object.entries(value))
    if (!mapped.has(name) && added !== undefined) put(plain, name, jsonOf(added));
  return plain;
}

/** The objects whose JSON is being made. A class's own `toJSON` may lead back to one of them. */
const open = new Set<object>();

function whileOpen(value: object, write: () => unknown): unknown {
  if (open.has(value)) {
    const type = entityTypeOf(value);
    return type && serializeKey(type, value);
  }
  open.add(value);
  try {
    return write();
  } finally {
    open.delete(value);
  }
}

const OWN_FORMS: OwnForms = {
  has: hasOwnToJson,
  of: (entity, usual) =>
    hasOwnToJson(entity) ? jsonOf(entity) : whileOpen(entity, () => withOwnParts(entity, usual())),
};

function usualForm(value: object): unknown {
  const type = entityTypeOf(value);
  if (type) return withOwnParts(value, serializeWhole(type, value, OWN_FORMS));
  const mapped = classOf(value, fieldsOfValueObject);
  return mapped ? valueObjectToJson(mapped, value) : value;
}

/** Writes the mapped objects in a value while `open` still knows the way here, and leaves all else to JSON. */
export function jsonOf(value: unknown): unknown {
  if (typeof value === 'bigint') return value.toString();
  if (Array.isArray(value)) return value.map(jsonOf);
  if (isPlainObject(value))
    return Object.fromEntries(Object.entries(value).map(([name, each]) => [name, jsonOf(each)]));
  if (!isMapped(value)) return value;
  const mapped = value as object;
  return whileOpen(mapped, () => {
    if (!hasOwnToJson(mapped)) return usualForm(mapped);
    const own = mapped.toJSON();
    return jsonOf(own === mapped ? { ...mapped } : own);
  });
}

const toJSON = markAsGiven(function toJSON(this: object): unknown {
  // An own `toJSON` that calls this one through `super` may have opened the object already.
  return hasOwnToJson(this) ? usualForm(this) : whileOpen(this, () => usualForm(this));
});

/** Gives every mapped class, past and future, a `toJSON`, unless it has or inherits one. */
export function serializeEntitiesInJson(): void {
  watchClasses(({ prototype }) => {
    if (!('toJSON' in prototype))
      Reflect.defineProperty(prototype, 'toJSON', { value: toJSON, writable: true, configurable: true });
  });
}

import { ValidationError } from '../errors.js';
import { expected } from './codecs/codec.js';
import { dataFor } from './data.js';
import type { Embedding, Field, TableType } from './model.js';
import { setOwn } from './plain.js';

type Holder = Record<string, unknown>;

function own(holder: object, property: string): unknown {
  return Object.hasOwn(holder, property) ? (holder as Holder)[property] : undefined;
}

export function lastStep(path: string): string {
  return path.slice(path.lastIndexOf('.') + 1);
}

/** The value at a path through value objects. All that lies in a null one is null. */
export function readPath(holder: object, path: string): unknown {
  return path.split('.').reduce((value: unknown, step, i) => {
    if (value === null || value === undefined) return value;
    return i === 0 ? own(value as object, step) : (value as Holder)[step];
  }, holder);
}

export function isInNullObject({ within }: Field, holder: object): boolean {
  return within.some(({ nullable, property }) => nullable && (readPath(holder, property) ?? null) === null);
}

function canSet(holder: object, property: string): boolean {
  const descriptor = Object.getOwnPropertyDescriptor(holder, property);
  if (!descriptor) return Object.isExtensible(holder);
  return descriptor.writable ?? descriptor.set !== undefined;
}

/** Whether a property can be given a value. A frozen value object is no obstacle if it can be replaced by a copy. */
export function canSetPath(holder: object, path: string): boolean {
  const dot = path.indexOf('.');
  if (dot < 0) return canSet(holder, path);
  const inner = own(holder, path.slice(0, dot));
  return (
    canSet(holder, path.slice(0, dot)) || (Boolean(inner) && canSetPath(inner as object, path.slice(dot + 1)))
  );
}

/** A sealed object takes assignments, but no definitions. */
function setStep(holder: object, step: string, value: unknown): void {
  if (Object.hasOwn(holder, step)) (holder as Holder)[step] = value;
  else setOwn(holder, step, value);
}

function isFrozenFor({ property }: Field, embedding: Embedding, inner: object): boolean {
  return !Object.isExtensible(inner) && !canSetPath(inner, property.slice(embedding.property.length + 1));
}

/** Sets a field from its column. A nullable value object is there exactly if one of its columns is not NULL. */
export function writePath(entity: object, field: Field, value: unknown, depth = 0, holder = entity): void {
  const embedding = field.within[depth];
  if (!embedding) return setStep(holder, lastStep(field.property), value);
  const step = lastStep(embedding.property);
  const isNull = (other: Field): boolean =>
    (other === field ? value : readPath(entity, other.property)) === null;
  let inner = own(holder, step) as object | null | undefined;
  if (embedding.nullable && (inner ? embedding.fields.every(isNull) : value === null))
    return setStep(holder, step, null);
  if (!inner || isFrozenFor(field, embedding, inner)) {
    const wasNull = inner === null;
    inner = Object.assign(Object.create(embedding.class.prototype as object) as object, inner);
    setStep(holder, step, inner);
    for (const other of wasNull ? embedding.fields : [])
      if (other !== field) writePath(entity, other, null, depth + 1, inner);
  }
  writePath(entity, field, value, depth + 1, inner);
}

/**
 * Adds a key with dots for each field of the value objects in `data`, in place of the objects. A value object stands
 * for all of its columns, so `lacking` says what becomes of the fields that it lacks.
 */
export function flatten(type: TableType, given: Holder, lacking: 'null' | 'unset'): Holder {
  const data = dataFor(type, given) ?? given;
  if (type.embeddings.size === 0) return data;
  const entries = (property: string, value: unknown): [string, unknown][] => {
    const embedding = type.embeddings.get(property);
    if (!embedding) return [[property, value]];
    if (value === undefined) return [];
    if (value === null) return embedding.fields.map((field) => [field.property, null]);
    const inner = value instanceof embedding.class ? value : dataFor(type, value, property);
    if (!inner)
      throw new ValidationError([
        { entity: type.name, path: property, message: expected('an object', value).message },
      ]);
    const nulls = embedding.fields
      .filter(({ column }) => lacking === 'null' && !column.computed)
      .map((field): [string, unknown] => [field.property, null]);
    return [
      ...nulls,
      ...Object.entries(inner)
        .filter(([, each]) => each !== undefined)
        .flatMap(([name, each]) => entries(`${property}.${name}`, each)),
    ];
  };
  return Object.fromEntries(Object.entries(data).flatMap(([property, value]) => entries(property, value)));
}

/** Splits a path at its dots, apart from those within a value object's field. */
export function takeStep(type: TableType, path: string): [step: string, rest: string | undefined] {
  let end = path.indexOf('.');
  while (end >= 0 && type.embeddings.has(path.slice(0, end))) end = path.indexOf('.', end + 1);
  const member = end < 0 ? undefined : type.members.get(path.slice(0, end));
  if (member?.kind === 'field' && member.column.document) return [path, undefined];
  return end < 0 ? [path, undefined] : [path.slice(0, end), path.slice(end + 1)];
}

import type { Document, EntityType, Field } from './model.js';
import type { EntityClass } from './options.js';

// Tells strict mode of every class of entities or value objects, whether that was declared before the switch or after.

type Watcher = (mapped: EntityClass) => void;

let watcher: Watcher | undefined;
const known = new WeakSet<EntityClass>();
const waiting: Pick<WeakRef<EntityClass>, 'deref'>[] = [];

export function announceClass(mapped: EntityClass): void {
  if (typeof mapped !== 'function' || known.has(mapped)) return;
  known.add(mapped);
  if (watcher) watcher(mapped);
  // A reloaded class must be free to go. Workers have WeakRef only from a later compatibility date.
  else waiting.push(typeof WeakRef === 'function' ? new WeakRef(mapped) : { deref: () => mapped });
}

export function watchClasses(given: Watcher): void {
  watcher = given;
  for (const mapped of waiting.splice(0).map((each) => each.deref())) if (mapped) given(mapped);
}

const valueObjects = new WeakMap<object, ReadonlyMap<string, Field>>();

/** The fields of a value object's class by property, as some entity maps them. */
export function fieldsOfValueObject(candidate: object): ReadonlyMap<string, Field> | undefined {
  return valueObjects.get(candidate);
}

function announceValueObject({ class: mapped, fields }: Pick<Document, 'class' | 'fields'>): void {
  valueObjects.set(mapped, fields);
  announceClass(mapped);
  announceDocuments(fields.values());
}

function announceDocuments(fields: Iterable<Field>): void {
  for (const { column } of fields) if (column.document) announceValueObject(column.document);
}

/** A value object has no decorator on its class, so it is first known when an entity that embeds it is built. */
export function announceValueObjects({ embeddings, fields }: EntityType): void {
  announceDocuments(fields);
  for (const { property, class: mapped, fields: own } of embeddings.values()) {
    const byName = new Map(own.map((field) => [field.property.slice(property.length + 1), field]));
    announceValueObject({ class: mapped, fields: byName });
  }
}

import { countRedefinition, declaredBy } from '../declarations.js';
import type { EntityClass } from '../options.js';

// Twins are the classes that one piece of source became, by a reload or in several bundles. This file remembers which
// classes were found to be twins. It holds on to the first and the newest only, so those between can be collected.

interface Definitions {
  /** What each further twin is compared with. */
  readonly first: EntityClass;
  newest: EntityClass;
  /** Gives a twin what `connect` gave the first. */
  prepare?: ((twin: EntityClass) => void) | undefined;
  /** Set once these proved to be twins of others. */
  mergedInto?: Definitions;
}

const byPrototype = new WeakMap<object, Definitions>();

function definitionsAt(prototype: unknown): Definitions | undefined {
  let definitions = byPrototype.get(prototype as object);
  while (definitions?.mergedInto) definitions = definitions.mergedInto;
  return definitions;
}

function definitionsOf(entityClass: EntityClass): Definitions {
  const definitions = definitionsAt(entityClass.prototype) ?? { first: entityClass, newest: entityClass };
  byPrototype.set(entityClass.prototype as object, definitions);
  return definitions;
}

/** Whether two classes are one, or are known to be twins. */
export function isSameClass(a: EntityClass, b: unknown): boolean {
  if (a === b) return true;
  const definitions = definitionsAt(a.prototype);
  return (
    definitions !== undefined && definitions === definitionsAt((b as EntityClass | undefined)?.prototype)
  );
}

export function firstOf(entityClass: EntityClass): EntityClass {
  return definitionsAt(entityClass.prototype)?.first ?? entityClass;
}

/** The twin that was defined last, in whatever order they were met. So two live bundles do not take turns. */
export function newestOf(entityClass: EntityClass): EntityClass {
  return definitionsAt(entityClass.prototype)?.newest ?? entityClass;
}

/** Runs `prepare` on a class now, and on each twin that it comes to have. */
export function prepareEveryTwin(entityClass: EntityClass, prepare: (twin: EntityClass) => void): void {
  definitionsOf(entityClass).prepare = prepare;
  prepare(entityClass);
}

/** Whether `connect` was given this class or a twin of it. */
export function isConnected(entityClass: EntityClass): boolean {
  return definitionsAt(entityClass.prototype)?.prepare !== undefined;
}

/** For a twin that may have been found before there was anything to prepare. */
export function prepareTwin(twin: EntityClass): void {
  definitionsAt(twin.prototype)?.prepare?.(twin);
}

const ordinaryHasInstance = Function.prototype[Symbol.hasInstance];

function hasInstanceOfTwin(this: EntityClass, value: unknown): boolean {
  if (ordinaryHasInstance.call(this, value)) return true;
  if (typeof value !== 'object' || value === null) return false;
  // A subclass inherits this function, and may have no twins.
  const definitions = definitionsAt(this.prototype);
  if (!definitions) return false;
  for (let at: unknown = Object.getPrototypeOf(value); at !== null; at = Object.getPrototypeOf(at))
    if (definitionsAt(at) === definitions) return true;
  return false;
}

function orderOf(entityClass: EntityClass): number {
  return declaredBy(entityClass)?.order ?? -1;
}

/** Records that two classes are twins, and makes `instanceof` either hold for the instances of both. */
export function markAsTwins(known: EntityClass, twin: EntityClass): void {
  const [kept, merged] = [definitionsOf(known), definitionsOf(twin)];
  if (kept === merged) return;
  merged.mergedInto = kept;
  if (orderOf(merged.newest) >= orderOf(kept.newest)) kept.newest = merged.newest;
  kept.prepare ??= merged.prepare;
  for (const each of [known, twin]) {
    if (each[Symbol.hasInstance] === ordinaryHasInstance)
      Reflect.defineProperty(each, Symbol.hasInstance, { value: hasInstanceOfTwin, configurable: true });
    prepareTwin(each);
  }
  countRedefinition();
}

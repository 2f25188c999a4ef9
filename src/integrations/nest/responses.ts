import { StreamableFile } from '@nestjs/common';
import { isPlainObject } from '../../mapping/codecs/json.js';
import { declarationsOf, lineage } from '../../mapping/declarations.js';
import type { EntityClass } from '../../mapping/options.js';
import { isMapped, jsonOf } from '../../serialization/entity-json.js';
import { peek } from '../../tracking/state.js';
import { Upsert } from '../../tracking/upsert.js';
import { builtInClassOf, isDate } from '../../util/built-ins.js';

type Plain = Record<string, unknown>;
/** Is shown each object of a result, and for a serialized form its entity. */
type Check = (value: object) => void;

/** The entity or value object that each serialized form was made from. */
const sources = new WeakMap<object, Plain>();
const prototypes = new WeakMap<EntityClass, object>();

/**
 * A prototype for the serialized forms of a mapped class. Its `constructor` lets class-transformer find `@Exclude` and
 * `@Expose`, and its getters and methods ask the entity. JSON shows none of that.
 */
function prototypeFor(mapped: EntityClass): object {
  const { members } = declarationsOf(mapped);
  const skipped = new Set(['constructor', 'toJSON', ...members.map(({ property }) => property)]);
  const prototype = Object.defineProperty({}, 'constructor', { value: mapped, writable: true });
  for (const name of lineage(mapped).flatMap((each) => Object.getOwnPropertyNames(each.prototype))) {
    // A field of a value object has an accessor that is named by its path.
    if (skipped.has(name) || name.includes('.')) continue;
    Object.defineProperty(prototype, name, {
      configurable: true,
      get(this: object): unknown {
        const source = sources.get(this);
        const member = source?.[name];
        if (typeof member !== 'function') return withoutEntities(member);
        return (...given: unknown[]) => withoutEntities(member.apply(source, given));
      },
      set(this: object, value: unknown) {
        Object.defineProperty(this, name, { value, enumerable: true, writable: true, configurable: true });
      },
    });
  }
  return prototype;
}

/** Gives each part of a serialized form the prototype for the class that it came from. */
function linkToSource(form: unknown, source: unknown): void {
  if (typeof form !== 'object' || form === null || typeof source !== 'object' || source === null) return;
  if (Array.isArray(form)) return form.forEach((each, i) => linkToSource(each, (source as unknown[])[i]));
  if (!isPlainObject(form) || form === source) return;
  for (const [name, value] of Object.entries(form)) linkToSource(value, peek(source, name));
  if (!isMapped(source)) return;
  const mapped = source.constructor as EntityClass;
  if (!prototypes.has(mapped)) prototypes.set(mapped, prototypeFor(mapped));
  sources.set(Object.setPrototypeOf(form, prototypes.get(mapped)!) as object, source as Plain);
}

/** Bytes, dates, files, streams, and the response object that a handler with `@Res()` may return. */
function isOpaque(value: object): boolean {
  return (
    ArrayBuffer.isView(value) ||
    isDate(value) ||
    value instanceof StreamableFile ||
    typeof (value as Plain).pipe === 'function' ||
    typeof (value as Plain).then === 'function'
  );
}

/** One pass over a result. What holds no entity and no bigint stays the same object, and nothing is changed in place. */
class Replacer {
  readonly #seen = new Map<object, unknown>();
  readonly #check: Check | undefined;

  constructor(check: Check | undefined) {
    this.#check = check;
  }

  replace(value: unknown): unknown {
    if (typeof value === 'bigint') return value.toString();
    if (typeof value !== 'object' || value === null) return value;
    if (this.#seen.has(value)) return this.#seen.get(value);
    // A circle of other objects than entities is left for JSON to refuse.
    this.#seen.set(value, value);
    const replacement = this.#object(value);
    this.#seen.set(value, replacement);
    return replacement;
  }

  #object(value: object): unknown {
    this.#check?.(sources.get(value) ?? value);
    if (Upsert.queuedIn(value)) return this.replace((value as Upsert<object>).entity);
    if (!sources.has(value) && isMapped(value)) {
      const form = jsonOf(value);
      linkToSource(form, value);
      // A class's own toJSON may give a bigint, or a DTO with entities.
      return this.replace(form);
    }
    if (Array.isArray(value)) return this.#items(value) ?? value;
    if (isOpaque(value)) return value;
    // JSON leaves these two empty, but class-transformer writes their contents.
    const kind = builtInClassOf(value);
    if (kind === 'Set' || kind === 'Map') {
      const items = this.#items([...(value as Iterable<unknown>)]);
      if (!items) return value;
      return kind === 'Set' ? new Set(items) : new Map(items as [unknown, unknown][]);
    }
    const { toJSON } = value as Plain;
    const json: unknown = typeof toJSON === 'function' ? toJSON.call(value) : value;
    if (json === value) return this.#properties(value);
    const replaced = this.replace(json);
    return Object.is(replaced, json) ? value : replaced;
  }

  #items(items: readonly unknown[]): unknown[] | undefined {
    const replaced = Array.from(items, (each) => this.replace(each));
    return replaced.some((each, i) => !Object.is(each, items[i])) ? replaced : undefined;
  }

  /** A copy keeps its class, for the decorators and getters of a DTO. */
  #properties(object: object): object {
    let descriptors: PropertyDescriptorMap | undefined;
    for (const [name, given] of Object.entries(object)) {
      const value = this.replace(given);
      if (Object.is(value, given)) continue;
      descriptors ??= Object.getOwnPropertyDescriptors(object);
      descriptors[name] = { value, enumerable: true, writable: true, configurable: true };
    }
    if (!descriptors) return object;
    const copy = Object.create(Object.getPrototypeOf(object) as object | null, descriptors) as object;
    if (sources.has(object)) sources.set(copy, sources.get(object)!);
    return copy;
  }
}

/** A handler's result with every entity in it replaced by its `serialize` form, and every bigint by its digits. */
export function withoutEntities(result: unknown, check?: Check): unknown {
  return new Replacer(check).replace(result);
}

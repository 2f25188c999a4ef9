import { quote } from '../errors.js';
import { printedAs } from '../errors/redaction.js';
import { expected } from '../mapping/codecs/codec.js';
import { dataIn } from '../mapping/data.js';
import { put } from '../mapping/plain.js';
import { isPromise } from '../util/built-ins.js';
import { type JsonSchema, orNull } from './json-values.js';

/** One property of an API shape. */
export interface Slot {
  readonly name: string;
  readonly isRequired: boolean;
  /** With `isOpen`, objects at every depth may have other properties too. */
  readonly schema: (isOpen: boolean) => JsonSchema;
  /** Gives the entity's value for a JSON one, or tells `reading` what is wrong at `path`. */
  readonly read: (json: unknown, path: readonly string[], reading: Reading) => unknown;
}

/** The outcome of reading one input. */
export class Reading {
  readonly issues: { path: readonly string[]; message: string }[] = [];
  /** The validators that have yet to answer. */
  readonly pending: Promise<void>[] = [];
  /** Whether properties that the shape lacks are left out, where they would be refused. */
  readonly strips: boolean;

  constructor({ strips = false } = {}) {
    this.strips = strips;
  }

  report(path: readonly string[], message: string, printed = message): undefined {
    this.issues.push(printedAs({ path, message }, printed));
    return undefined;
  }
}

const MAX_DEPTH = 100;
const MAX_UNKNOWN = 10;

export const LEFT_OUT = Symbol('left out');

export function readObject(
  slots: readonly Slot[],
  input: unknown,
  path: readonly string[],
  reading: Reading,
): Record<string, unknown> | undefined {
  const json = dataIn(input, (name) => slots.some((slot) => slot.name === name));
  if (!json) return reading.report(path, expected('an object', input).message);
  if (path.length > MAX_DEPTH) return reading.report(path, `is nested deeper than ${MAX_DEPTH} levels`);
  // The same words for what is hidden and for what does not exist.
  const unknown = reading.strips
    ? []
    : Object.keys(json).filter((name) => !slots.some((slot) => slot.name === name));
  for (const name of unknown.slice(0, MAX_UNKNOWN))
    reading.report([...path, quote(name).slice(1, -1)], 'is not a property that can be set');
  const data = {};
  for (const { name, isRequired, read } of slots) {
    const given = Object.hasOwn(json, name) ? json[name] : undefined;
    if (given === undefined && isRequired) reading.report([...path, name], 'is required');
    if (given === undefined) continue;
    const value = read(given, [...path, name], reading);
    if (isPromise(value)) reading.pending.push(value.then((late) => put(data, name, late)));
    else if (value !== LEFT_OUT) put(data, name, value);
  }
  return data;
}

export function objectSchema(slots: readonly Slot[], isOpen: boolean): JsonSchema {
  const required = slots.filter(({ isRequired }) => isRequired).map(({ name }) => name);
  return {
    type: 'object',
    properties: Object.fromEntries(slots.map(({ name, schema }) => [name, schema(isOpen)])),
    ...(required.length > 0 && { required }),
    ...(!isOpen && { additionalProperties: false }),
  };
}

/** A validator's own description says more of an API than a comment in the database does. */
export function describedBy(comment: string | undefined, schema: JsonSchema): JsonSchema {
  return comment ? { description: comment, ...schema } : schema;
}

export function nullable(slot: Slot, isNullable: boolean): Slot {
  if (!isNullable) return slot;
  return {
    ...slot,
    schema: (isOpen) => orNull(slot.schema(isOpen)),
    read: (json, ...rest) => (json === null ? null : slot.read(json, ...rest)),
  };
}

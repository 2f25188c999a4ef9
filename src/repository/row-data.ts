import { isInstance } from '../criteria/keys.js';
import { ValidationError, type ValidationProblem } from '../errors.js';
import { isPlainObject } from '../mapping/codecs/json.js';
import type { Column, EntityType } from '../mapping/model.js';
import { encodeField, requiredProblem } from '../mapping/values.js';
import type { Stored } from '../sql/types.js';
import type { Properties } from '../tracking/state.js';
import { Upsert } from '../tracking/upsert.js';

export interface EncodedRow {
  /** The columns of the fields, by index. */
  readonly values: (Stored | undefined)[];
  /** What was given for each to-one relation of the type. */
  readonly parents: unknown[];
}

export function isKey(type: EntityType, given: unknown): boolean {
  return given !== undefined && given !== null && !Upsert.queuedIn(given) && !isInstance(type, given);
}

const NO_PARENTS: unknown[] = [];

function parentsIn(type: EntityType, data: Properties, problems: ValidationProblem[]): unknown[] {
  return type.toOnes.map(({ property, nullable, target }) => {
    if (target.keyMembers.length === 1 && target.key.length === 1 && isPlainObject(data[property])) {
      const message = `must be a ${target.name} or its key; only create() and assign() take nested data`;
      throw new ValidationError([{ entity: type.name, path: property, message }]);
    }
    if (data[property] === null && !nullable)
      problems.push({ entity: type.name, path: property, message: 'cannot be null' });
    return data[property];
  });
}

function comesFromRelation({ toOnes }: EntityType, parents: readonly unknown[], column: Column): boolean {
  return toOnes.some(({ columns }, i) => parents[i] !== undefined && columns.includes(column));
}

/** Encodes plain data for a new row that has no entity, with its generated keys, defaults and `onCreate` values. */
export function encodeRow(type: EntityType, data: Properties, problems: ValidationProblem[]): EncodedRow {
  const values = new Array<Stored | undefined>(type.columns.length);
  const parents = type.toOnes.length > 0 ? parentsIn(type, data, problems) : NO_PARENTS;
  for (const field of type.fields) {
    let value = data[field.property];
    if (
      value === undefined &&
      (field.onCreate ?? field.initial) &&
      !comesFromRelation(type, parents, field.column)
    ) {
      value = field.onCreate ? field.onCreate(data) : field.initial!();
    }
    if (value !== undefined) values[field.column.index] = encodeField(type, field, value, problems);
  }
  for (const column of type.columns) {
    const isMissing = values[column.index] === undefined && !column.nullable && !column.filledWhenOmitted;
    if (isMissing && !comesFromRelation(type, parents, column)) problems.push(requiredProblem(type, column));
  }
  return { values, parents };
}

/** Gives what `derive` makes of the properties that a row has. Rows mostly have the same as the one before. */
export function byGivenProperties<T>(derive: (given: readonly string[]) => T): (data: Properties) => T {
  let last: { given: readonly string[]; derived: T } | undefined;
  return (data) => {
    if (!last || !givesJust(data, last.given)) {
      const given = Object.keys(data).filter((property) => data[property] !== undefined);
      last = { given, derived: derive(given) };
    }
    return last.derived;
  };
}

function givesJust(data: Properties, properties: readonly string[]): boolean {
  let count = 0;
  for (const property in data)
    if (data[property] !== undefined && property !== properties[count++]) return false;
  return count === properties.length;
}

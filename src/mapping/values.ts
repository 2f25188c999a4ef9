import { ValidationError, type ValidationProblem } from '../errors.js';
import type { Assignment } from '../sql/tree.js';
import type { Stored } from '../sql/types.js';
import { call, column as columnNode, value as valueNode } from '../sql/build.js';
import { BadValue, encodeToFit } from './codecs/codec.js';
import { type Column, type EntityType, type Field, propertiesOf } from './model.js';

function problemWith({ column }: Field, value: unknown): string | undefined {
  if (column.computed) return 'is computed by the database, and cannot be set';
  if (value !== null || column.nullable) return undefined;
  const isJson = (column.type.name === 'json' || column.type.name === 'jsonb') && !column.type.array;
  return `cannot be null; ${isJson ? "use jsonNull for JSON's null" : 'give it a value'}, or declare it { nullable: true }`;
}

/** Encodes a value to be written. One that does not fit is added to `problems`, and stands as NULL. */
export function encodeField(
  type: EntityType,
  field: Field,
  value: unknown,
  problems: ValidationProblem[],
): Stored {
  let message = problemWith(field, value);
  if (message === undefined) {
    try {
      return value === null ? null : encodeToFit(field.column.codec, value);
    } catch (error) {
      if (!(error instanceof BadValue)) throw error;
      ({ message } = error);
    }
  }
  problems.push({ entity: type.name, path: field.property, message });
  return null;
}

export function requiredProblem(type: EntityType, column: Column): ValidationProblem {
  const message = 'is required; give it a value, a default, or { nullable: true }';
  return { entity: type.name, path: propertiesOf([column])[0], message };
}

/** What an update that runs without entities sets on top of `assigned`: the `onUpdate` values and the version. */
export function automaticAssignments(
  type: EntityType,
  assigned: readonly Pick<Assignment, 'column'>[],
  source: string,
): Assignment[] {
  const problems: ValidationProblem[] = [];
  const assignments: Assignment[] = [];
  for (const field of type.fields) {
    const { column, onUpdate } = field;
    if (assigned.some((each) => each.column.name === column.name)) continue;
    if (field === type.version)
      assignments.push({ column, value: call('increment', columnNode(source, column)) });
    if (!onUpdate) continue;
    if (onUpdate.length > 0) {
      const message =
        'has an onUpdate that reads the entity, and this update loads none; give it a value yourself';
      problems.push({ entity: type.name, path: field.property, message });
      continue;
    }
    const value = (onUpdate as () => unknown)();
    if (value !== undefined)
      assignments.push({ column, value: valueNode(encodeField(type, field, value, problems), column.type) });
  }
  if (problems.length > 0) throw new ValidationError(problems);
  return assignments;
}

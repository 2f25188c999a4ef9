import { memberOf, readKey } from '../criteria/keys.js';
import { CriteriaError, describeValue, ValidationError, type ValidationProblem } from '../errors.js';
import { isPlainObject } from '../mapping/codecs/json.js';
import { columnsOf, type EntityType, type Field, type ToOne } from '../mapping/model.js';
import { encodeField } from '../mapping/values.js';
import { column as columnNode, value as valueNode } from '../sql/build.js';
import { asFragment, fromFragment, Sql } from '../sql/fragment.js';
import type { Assignment } from '../sql/tree.js';

/** A property that has columns in the entity's own table. */
export function storedMemberOf(type: EntityType, property: string): Field | ToOne {
  const member = memberOf(type, property);
  if (member.kind === 'field' || member.kind === 'toOne') return member;
  throw new CriteriaError(
    `${type.name}.${property} is a collection or the far side of a relation. Write it through an entity, link(), or its other side.`,
  );
}

/** The columns of a row under an alias, by property, for users' `sql`. */
export function columnsFor(type: EntityType, alias: string): Record<string, Sql> {
  const members = [...type.fields, ...type.toOnes].filter((member) => columnsOf(member).length === 1);
  return Object.fromEntries(
    members.map((member) => [member.property, asFragment(columnNode(alias, columnsOf(member)[0]))]),
  );
}

/** Reads `{ property: value or sql }` for an update that runs without entities. */
export function assignmentsFrom(
  type: EntityType,
  values: unknown,
  readFragment = fromFragment,
): Assignment[] {
  if (!isPlainObject(values))
    throw new CriteriaError(
      `The new values for ${type.name} must be an object, not ${describeValue(values)}.`,
    );
  const problems: ValidationProblem[] = [];
  const assignments = Object.entries(values).flatMap(([property, value]): Assignment[] => {
    const member = storedMemberOf(type, property);
    const columns = columnsOf(member);
    if (value === undefined) return [];
    if (member === type.version || (type.class && columns.every((column) => column.inKey))) {
      throw new CriteriaError(
        `${type.name}.${property} is ${member === type.version ? 'the version' : 'part of the key'}, which an update cannot set.`,
      );
    }
    if (value instanceof Sql && columns.length === 1)
      return [{ column: columns[0], value: readFragment(value) }];
    if (member.kind === 'field')
      return [
        {
          column: member.column,
          value: valueNode(encodeField(type, member, value, problems), member.column.type),
        },
      ];
    if (value === null && !member.nullable)
      problems.push({ entity: type.name, path: property, message: 'cannot be null' });
    const key = value === null ? undefined : readKey(member.target, value);
    if (key && columns.some((column) => column.inKey)) {
      throw new CriteriaError(
        `${type.name}.${property} shares a column with the key, so only a loaded entity can be relinked.`,
      );
    }
    return columns.flatMap((column, i) =>
      key || column.nullable ? [{ column, value: valueNode(key?.[i] ?? null, column.type) }] : [],
    );
  });
  if (problems.length > 0) throw new ValidationError(problems);
  return assignments;
}

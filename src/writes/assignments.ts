import { memberOf, readKey } from '../criteria/keys.js';
import { CriteriaError, describeValue, ValidationError, type ValidationProblem } from '../errors.js';
import type { SessionContext, WriteContext } from '../mapping/context.js';
import { dataFor } from '../mapping/data.js';
import { flatten } from '../mapping/embedded.js';
import type { Column, StoredMember, TableType, ToOne } from '../mapping/model.js';
import { columnsOf, ownColumns, refersToOtherKey } from '../mapping/model-facts.js';
import { isOfOtherType } from '../mapping/polymorphism.js';
import { assignment, call, column as columnNode } from '../sql/build.js';
import { asFragment, fromFragment, Sql } from '../sql/fragment.js';
import type { Assignment } from '../sql/tree.js';
import type { Stored } from '../sql/types.js';
import type { Cell, WrittenRow } from './cells.js';
import { refuseHalfAssigned } from './polymorphic-halves.js';
import { encodeField, immutableProblem } from './row-encoder.js';
import { typedCells } from './typed-parents.js';

/** A property that has columns in the entity's own table. */
export function storedMemberOf(type: TableType, property: string): StoredMember {
  const member = memberOf(type, property);
  if (member.kind === 'field' && member.column.derivation?.inDocument)
    throw new CriteriaError(
      `${type.name}.${property} lies in JSON, which is written whole. Set the value object, or edit loaded entities.`,
    );
  if (member.kind === 'field' && member.column.derivation)
    throw new CriteriaError(`${type.name}.${property} is computed, and cannot be set. Leave it out.`);
  if (member.kind === 'field' || member.kind === 'toOne') return member;
  throw new CriteriaError(
    `${type.name}.${property} is a collection or the far side of a relation. Write it through an entity, link(), or its other side.`,
  );
}

/** The columns of a row under an alias, by property, for users' `sql`. */
export function columnsFor(type: TableType, alias: string): Record<string, Sql> {
  const members = [...type.fields, ...type.toOnes].filter((member) => columnsOf(member).length === 1);
  return Object.fromEntries(
    members.map((member) => [member.property, asFragment(columnNode(alias, columnsOf(member)[0]))]),
  );
}

/** What the relations that refer to other keys than primary ones are to hold. */
type ForeignKeys = ReadonlyMap<ToOne, readonly Stored[]>;

function relinking(
  relation: ToOne,
  parent: unknown,
  problems: ValidationProblem[],
  foreignKeys: ForeignKeys | undefined,
): Assignment[] {
  const { owner, property, columns } = relation;
  if (parent === null) {
    if (!relation.nullable) problems.push({ entity: owner.name, path: property, message: 'cannot be null' });
    return ownColumns(relation).map((column) => assignment(column, null));
  }
  const key = refersToOtherKey(relation)
    ? foreignKeys?.get(relation)
    : relation.polymorphism
      ? typedCells(relation.polymorphism, parent)
      : readKey(relation.target, parent);
  if (!key) {
    throw new CriteriaError(
      `${owner.name}.${property} has references, so an upsert's update function cannot set it. Put that relation in the data.`,
    );
  }
  if (!columns.some((column) => column.inKey)) return columns.map((column, i) => assignment(column, key[i]));
  throw new CriteriaError(
    `${owner.name}.${property} shares a column with the key, so only a loaded entity can be relinked.`,
  );
}

/** Whether a relation finds its target within the row's own tenant, and so leaves that column as it is. */
function keepsTenant({ tenant }: TableType, member: StoredMember, column: Column): boolean {
  if (member.kind !== 'toOne' || !refersToOtherKey(member) || column !== tenant?.column) return false;
  return (
    member.columns.length > 1 &&
    member.referredKey[member.columns.indexOf(column)] === member.target.tenant?.column
  );
}

/** Reads `{ property: value or sql }` for an update that runs without entities. */
export function assignmentsFrom(
  type: TableType,
  given: unknown,
  readFragment = fromFragment,
  foreignKeys?: ForeignKeys,
): Assignment[] {
  const values = dataFor(type, given);
  if (!values)
    throw new CriteriaError(
      `The new values for ${type.name} must be an object, not ${describeValue(given)}.`,
    );
  const problems: ValidationProblem[] = [];
  const assignments: Assignment[] = [];
  for (const [property, value] of Object.entries(flatten(type, values, 'null'))) {
    const member = storedMemberOf(type, property);
    const columns = columnsOf(member);
    if (value === undefined) continue;
    if (member === type.version || (type.kind === 'entity' && columns.every((column) => column.inKey))) {
      const what = member === type.version ? 'the version' : 'part of the key';
      throw new CriteriaError(`${type.name}.${property} is ${what}, which an update cannot set.`);
    }
    for (const column of columns)
      if (column.immutable && !keepsTenant(type, member, column))
        problems.push(immutableProblem(type, column));
    if (value instanceof Sql && columns.length === 1)
      assignments.push({ column: columns[0], value: readFragment(value) });
    else if (member.kind === 'toOne') assignments.push(...relinking(member, value, problems, foreignKeys));
    else assignments.push(assignment(member.column, encodeField(type, member, value, problems, values)));
  }
  if (problems.length > 0) throw new ValidationError(problems);
  return assignments;
}

/** The plain values among assignments, as a row. Refuses a relation whose target's tenant could not be checked. */
export function assignedRow(
  type: TableType,
  context: SessionContext,
  assignments: readonly Assignment[],
): WrittenRow {
  const values: Stored[] = [];
  for (const { column, value } of assignments)
    if (value.kind === 'value') values[(column as Column).index] = value.value;
  for (const relation of type.toOnes) {
    const { target, property } = relation;
    const columns = columnsOf(relation);
    if (isOfOtherType(relation, values)) continue;
    // Another relation may have set the tenant's column, to the value that it has.
    const own = columns.filter((column) => column !== type.tenant?.column);
    if (!target.tenant || !assignments.some(({ column }) => own.includes(column as Column))) continue;
    const cells = columns.map<Cell>(({ index }) => values[index]);
    if (cells.includes(null) || (!cells.includes(undefined) && !context.crossTenant)) continue;
    throw new CriteriaError(
      `${type.name}.${property} leads to rows of tenants, so here it takes only an entity or a key, in a tenant's session. Otherwise, change loaded entities.`,
    );
  }
  refuseHalfAssigned(type, assignments, values);
  return { type, values };
}

/**
 * What an update that runs without entities sets on top of `assigned`: the `onUpdate` values and the version.
 * The row has the values that were given for `matched` already.
 */
export function automaticAssignments(
  type: TableType,
  assigned: readonly Pick<Assignment, 'column'>[],
  source: string,
  context: WriteContext,
  matched: readonly Column[] = [],
): Assignment[] {
  const problems: ValidationProblem[] = [];
  const assignments: Assignment[] = [];
  for (const field of type.fields) {
    const { column, onUpdate } = field;
    if (assigned.some((each) => each.column.name === column.name)) continue;
    if (field === type.version)
      assignments.push({ column, value: call('increment', columnNode(source, column)) });
    if (!onUpdate || column.sparse) continue;
    if (onUpdate.length > 0 && !field.role) {
      if (matched.includes(column)) continue;
      const message =
        'has an onUpdate that reads the entity, and this update loads none; give it a value yourself';
      problems.push({ entity: type.name, path: field.property, message });
      continue;
    }
    const value = onUpdate({}, context);
    if (value !== undefined) assignments.push(assignment(column, encodeField(type, field, value, problems)));
  }
  if (problems.length > 0) throw new ValidationError(problems);
  return assignments;
}

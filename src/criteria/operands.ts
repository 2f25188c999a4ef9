import { CriteriaError, describeValue, quote } from '../errors.js';
import type { Column, Field, Relation } from '../mapping/model.js';
import { mayBeNull, refersToOtherKey } from '../mapping/model-facts.js';
import { isPolymorphic } from '../mapping/polymorphism.js';
import { call } from '../sql/build.js';
import { Sql } from '../sql/fragment.js';
import type { Expression, FragmentPart } from '../sql/tree.js';
import { Computation, forArithmetic } from './computed/computation.js';
import { memberOf, membersAlong } from './keys.js';
import { partFor } from './subqueries.js';
import { noSingleValue, type TableRef, type TypedValue } from './table-ref.js';
import { twoColumnsError } from './typed-keys.js';

/** A value that can be tested, sorted by or selected: a column, a part of one, or an aggregate. */
export interface Operand extends TypedValue {
  /** The table whose properties `sql` beside it refers to. */
  readonly table: TableRef;
  readonly place: string;
  /** A part of a JSON value, which may be of another JSON type in each row. */
  readonly isJsonPart?: boolean;
  /** For an array in JSON: whether any of its items passes a test. */
  readonly someItem?: (test: (item: Operand) => Expression) => Expression;
}

export function columnOperand(table: TableRef, property: string, column: Column): Operand {
  const { codec, inKey: isKey } = column;
  const place = `${table.type.name}.${property}`;
  // Plain `json` has no equality and no order.
  if (column.type.name === 'json' && !column.type.array && !column.type.conversion) {
    const expression = call('comparableJson', table.column(column));
    return { table, place, expression, type: { name: 'jsonb' }, codec };
  }
  return { table, place, expression: table.column(column), type: column.type, codec, isKey };
}

export function operandOf(table: TableRef, field: Field): Operand {
  return { ...columnOperand(table, field.property, field.column), isRequired: !mayBeNull(field.column) };
}

/** The value that `compute` has given this name, if any. */
export function operandNamed(table: TableRef, name: string): Operand | undefined {
  const value = table.computed?.get(name);
  return value && { ...value, table, place: `The computed value ${quote(name)}` };
}

/** The columns at the end of a path through to-one relations, such as `'album.artist.name'`. */
export function operandsAt(root: TableRef, path: unknown): Operand[] {
  if (typeof path !== 'string')
    throw new CriteriaError(
      `A property of ${root.type.name} must be named by a string, not ${describeValue(path)}.`,
    );
  const named = operandNamed(root, path);
  if (named) return [named];
  const members = membersAlong(root.type, path);
  const member = members.pop()!;
  const table = members.reduce((from, relation) => from.joined(relation as Relation), root);
  if (member.kind !== 'field' && member.kind !== 'toOne' && !member.single) throw noSingleValue(member);
  if (member.kind !== 'field' && member.kind !== 'toOne')
    throw new CriteriaError(
      `${table.type.name}.${member.property} has no column. Name one of its properties.`,
    );
  const { table: holder, columns } = table.placeOf(member);
  const place = `${table.type.name}.${member.property}`;
  return columns.map((column) => ({ ...columnOperand(holder, member.property, column), table, place }));
}

export function operandAt(root: TableRef, path: unknown): Operand {
  const [operand, ...others] = operandsAt(root, path);
  if (others.length === 0) return operand;
  const member = membersAlong(root.type, path).at(-1)!;
  if (isPolymorphic(member)) throw twoColumnsError(member.polymorphism);
  throw new CriteriaError(`${operand.place} has several columns. Name one property of its key.`);
}

/** A user's fragment, with each `sql.property` turned into its column, and each query into its select. */
export function fragmentOn(table: TableRef, fragment: Sql): Expression {
  return Computation.valueIn(fragment)?.expression ?? partsOn(table, Sql.partsOf(fragment));
}

function partsOn(table: TableRef, given: readonly FragmentPart[]): Expression {
  const parts = given.map((part): FragmentPart => {
    if (part.kind === 'expression' && part.expression.kind === 'cast') {
      const { operand } = part.expression;
      if (operand.kind !== 'fragment') return part;
      return { ...part, expression: { ...part.expression, operand: partsOn(table, operand.parts) } };
    }
    if (part.kind === 'query') return partFor(table.scope, part.query, given.length === 1 ? 'value' : 'sql');
    if (part.kind !== 'property') return part;
    const named = table.computed?.get(part.name);
    if (named) return { kind: 'expression', expression: forArithmetic(named) };
    // The check keeps out paths, whose joins a subquery or an update could not take.
    const member = memberOf(table.type, part.name);
    // In SQL, a relation is its own column, whichever key that holds.
    if (member.kind === 'toOne' && refersToOtherKey(member)) {
      if (member.columns.length === 1)
        return { kind: 'expression', expression: table.column(member.columns[0]) };
      throw new CriteriaError(
        `${table.type.name}.${part.name} has several columns. Name each in sql by itself.`,
      );
    }
    return { kind: 'expression', expression: operandAt(table, part.name).expression };
  });
  return { kind: 'fragment', parts };
}

import { CriteriaError, describeValue } from '../errors.js';
import type { Codec } from '../mapping/codecs/codec.js';
import { type Column, type Field, mayBeNull, refersToOtherKey, type Relation } from '../mapping/model.js';
import { call } from '../sql/build.js';
import type { Sql } from '../sql/fragment.js';
import type { Expression, FragmentPart } from '../sql/tree.js';
import type { SqlType } from '../sql/types.js';
import { memberOf, membersAlong } from './keys.js';
import type { TableRef } from './table-ref.js';

/** A value that can be tested, sorted by or selected: a column, a part of one, or an aggregate. */
export interface Operand {
  /** The table whose properties `sql` beside it refers to. */
  readonly table: TableRef;
  readonly place: string;
  readonly expression: Expression;
  readonly type: SqlType;
  readonly codec: Codec;
  /** A key may be given as text, as it comes from a URL. */
  readonly isKey?: boolean;
  /** Known never to be NULL. */
  readonly isRequired?: boolean;
  /** A part of a JSON value, which may be of another JSON type in each row. */
  readonly isJsonPart?: boolean;
}

export function columnOperand(table: TableRef, property: string, column: Column): Operand {
  const { codec, inKey: isKey } = column;
  const place = `${table.type.name}.${property}`;
  // Plain `json` has no equality and no order.
  if (column.type.name === 'json' && !column.type.array) {
    const expression = call('comparableJson', table.column(column));
    return { table, place, expression, type: { name: 'jsonb' }, codec };
  }
  return { table, place, expression: table.column(column), type: column.type, codec, isKey };
}

export function operandOf(table: TableRef, field: Field): Operand {
  return { ...columnOperand(table, field.property, field.column), isRequired: !mayBeNull(field.column) };
}

/** The columns at the end of a path through to-one relations, such as `'album.artist.name'`. */
export function operandsAt(root: TableRef, path: unknown): Operand[] {
  if (typeof path !== 'string')
    throw new CriteriaError(
      `A property of ${root.type.name} must be named by a string, not ${describeValue(path)}.`,
    );
  const members = membersAlong(root.type, path);
  const member = members.pop()!;
  const table = members.reduce((from, relation) => from.joined(relation as Relation), root);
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
  throw new CriteriaError(`${operand.place} has several columns. Name one property of its key.`);
}

/** A user's fragment, with each `sql.property` turned into its column. */
export function fragmentOn(table: TableRef, fragment: Sql): Expression {
  const parts = fragment.parts.map((part): FragmentPart => {
    if (part.kind !== 'property') return part;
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

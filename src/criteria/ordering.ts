import { CriteriaError, describeValue, quote } from '../errors.js';
import { isPlainObject } from '../mapping/codecs/json.js';
import { documentAt } from '../mapping/documents/paths.js';
import { mayBeNull } from '../mapping/model-facts.js';
import { Sql } from '../sql/fragment.js';
import type { Expression, OrderTerm } from '../sql/tree.js';
import { DOUBLE, type SqlType } from '../sql/types.js';
import { forComparing } from './documents.js';
import { memberOf } from './keys.js';
import { type Meaning, OperatorNode } from './node.js';
import { columnOperand, fragmentOn, type Operand, operandNamed, operandOf } from './operands.js';
import type { TableRef } from './table-ref.js';
import { distanceTo, searchOn } from './search.js';

/** A term of an order, with what a page token needs to know of it. */
export interface SortKey extends OrderTerm {
  /** Tells one order from another. */
  readonly name: string;
  /** Unknown for `sql`. */
  readonly type: SqlType | undefined;
  readonly nullable: boolean;
  readonly isDistance?: boolean;
}

export function readDirection(place: string, direction: unknown): Pick<OrderTerm, 'descending' | 'nulls'> {
  const match = typeof direction === 'string' && /^(asc|desc)(?: nulls (first|last))?$/.exec(direction);
  if (match) return { descending: match[1] === 'desc', nulls: match[2] as OrderTerm['nulls'] };
  throw new CriteriaError(
    `The order of ${place} must be 'asc' or 'desc', and may go on with 'nulls first' or 'nulls last'.`,
  );
}

function ascending(expression: Expression, name: string, type: SqlType | undefined): SortKey {
  return { expression, descending: false, name, type, nullable: true };
}

function distanceKey(operand: Operand, name: string, nearest: Meaning & { kind: 'nearest' }): SortKey {
  return { ...ascending(distanceTo(operand, nearest), `${name} distance`, DOUBLE), isDistance: true };
}

function computedKey(operand: Operand, name: string, direction: unknown): SortKey {
  const meaning = OperatorNode.meaningOf(direction);
  if (meaning?.kind === 'nearest') return distanceKey(operand, name, meaning);
  const { expression, type, isRequired } = operand;
  const terms = readDirection(quote(name), direction);
  const isDistance = expression.kind === 'call' && expression.name.endsWith('Distance') && !terms.descending;
  return { expression, type, ...terms, name, nullable: !isRequired, isDistance };
}

function propertyKeys(table: TableRef, property: string, direction: unknown, path: string): SortKey[] {
  const named = operandNamed(table, property);
  if (named) return [computedKey(named, property, direction)];
  if (isPlainObject(direction) && (table.type.embeddings.has(property) || documentAt(table.type, property)))
    return Object.entries(direction).flatMap(([name, each]) =>
      propertyKeys(table, `${property}.${name}`, each, path),
    );
  const member = memberOf(table.type, property);
  const place = `${table.type.name}.${property}`;
  const name = path + property;
  const meaning = OperatorNode.meaningOf(direction);
  if (member.kind === 'field' && meaning?.kind === 'nearest')
    return [distanceKey(operandOf(table, member), name, meaning)];
  if (member.kind !== 'field' && (isPlainObject(direction) || member.kind !== 'toOne'))
    return sortKeys(table.joined(member), direction, `${name}.`);
  const terms = readDirection(place, direction);
  const { table: holder, columns } = table.placeOf(member);
  return columns.map((column) => {
    const { expression, type } = columnOperand(holder, property, column);
    return {
      expression: forComparing(expression),
      type,
      ...terms,
      name,
      nullable: mayBeNull(column) || path !== '' || holder !== table,
    };
  });
}

/** Reads what `orderBy` was given. */
export function sortKeys(table: TableRef, order: unknown, path = ''): SortKey[] {
  if (Array.isArray(order)) return order.flatMap((each) => sortKeys(table, each, path));
  if (order instanceof Sql) return [ascending(fragmentOn(table, order), 'sql', undefined)];
  const meaning = OperatorNode.meaningOf(order);
  if (meaning?.kind === 'search') {
    const expression: Expression = { kind: 'relevance', ...searchOn(table, meaning) };
    return [{ expression, descending: true, name: 'relevance', type: { name: 'real' }, nullable: false }];
  }
  if (!isPlainObject(order))
    throw new CriteriaError(
      `The order of ${table.type.name} must be an object such as { name: 'asc' }, not ${describeValue(order)}.`,
    );
  return Object.entries(order).flatMap(([property, direction]) =>
    propertyKeys(table, property, direction, path),
  );
}

/** Ends an order with the primary key, so that no two rows tie. Without an order, rows from a user's SQL keep its own. */
export function withKeyOrder(table: TableRef, keys: readonly SortKey[]): SortKey[] {
  if (keys.length === 0 && table.position)
    return [{ ...ascending(table.position.expression, 'sql', undefined), nullable: false }];
  const isThere = (name: string): boolean =>
    keys.some(
      ({ expression }) =>
        expression.kind === 'column' && expression.source === table.alias && expression.name === name,
    );
  const missing = table.type.key.filter(({ name }) => !isThere(name));
  return [
    ...keys,
    ...missing.map((column) => ({
      expression: table.column(column),
      descending: false,
      name: column.members[0].property,
      type: column.type,
      nullable: false,
    })),
  ];
}

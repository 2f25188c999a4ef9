import { CriteriaError, describeValue } from '../errors.js';
import { isPlainObject } from '../mapping/codecs/json.js';
import { columnsOf } from '../mapping/model.js';
import type { OrderTerm } from '../sql/tree.js';
import { memberOf } from './keys.js';
import type { Table } from './scope.js';

export function orderTerms(table: Table, order: unknown): OrderTerm[] {
  if (!isPlainObject(order))
    throw new CriteriaError(
      `orderBy() takes an object such as { name: 'asc' }, not ${describeValue(order)}.`,
    );
  return Object.entries(order).flatMap(([property, direction]) => {
    const member = memberOf(table.type, property);
    const place = `${table.type.name}.${property}`;
    if (member.kind !== 'field' && member.kind !== 'toOne')
      throw new CriteriaError(`${place} has no column to order by.`);
    if (direction !== 'asc' && direction !== 'desc')
      throw new CriteriaError(`The order of ${place} must be 'asc' or 'desc'.`);
    return columnsOf(member).map((column) => ({
      expression: table.column(column),
      descending: direction === 'desc',
    }));
  });
}

export function keyOrder(table: Table): OrderTerm[] {
  return table.type.key.map((column) => ({ expression: table.column(column), descending: false }));
}

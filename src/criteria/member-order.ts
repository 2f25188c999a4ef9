import { MappingError, SluiceError } from '../errors.js';
import { NO_CONTEXT } from '../mapping/context.js';
import type { Collection } from '../mapping/model.js';
import type { Model } from '../mapping/model-class.js';
import type { Expression, OrderTerm } from '../sql/tree.js';
import { NoSession } from './no-session.js';
import { sortKeys, withKeyOrder } from './ordering.js';
import { TableRef } from './table-ref.js';

/** The order of a collection's members in `table`: the one given or else its default, and then its own or the key's. */
export function memberOrder(
  table: TableRef,
  relation: Collection,
  given: unknown,
  position: Expression | undefined,
): OrderTerm[] {
  const chosen = sortKeys(table, given ?? relation.orderBy ?? []);
  if (!position) return withKeyOrder(table, chosen);
  const own = [...chosen, { expression: position, descending: false }];
  // Links may share a position.
  return relation.kind === 'keyArray' ? own : [...own, ...withKeyOrder(table, [])];
}

function problemOf({ owner, property, target, orderBy }: Collection): string[] {
  try {
    sortKeys(new TableRef(new NoSession(() => NO_CONTEXT), target), orderBy);
    return [];
  } catch (error) {
    if (!(error instanceof SluiceError)) throw error;
    return [`${owner.name}.${property}: its orderBy is wrong. ${error.message}`];
  }
}

/** Refuses default orders that no query could use. */
export function checkDefaultOrders({ entities }: Model): void {
  const problems = entities
    .flatMap(({ collections }) => collections.filter(({ orderBy }) => orderBy !== undefined))
    .flatMap(problemOf);
  if (problems.length > 0) throw new MappingError(problems);
}

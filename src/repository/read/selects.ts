import type { StatementContext } from '../../criteria/statement-context.js';
import { TableRef } from '../../criteria/table-ref.js';
import type { Column, Field, TableType, ToOne } from '../../mapping/model.js';
import { columnsAmong, outputsOf, TRUE } from '../../sql/build.js';
import type { Select } from '../../sql/tree.js';
import type { Stored } from '../../sql/types.js';
import { valuesOf } from '../../tracking/keys.js';
import type { EntityState } from '../../tracking/state.js';
import { contextOf, type View } from '../port.js';
import { computedOutputs, entityOutputs } from './computed.js';

export function keysOf(key: readonly Column[], states: readonly EntityState[]): Stored[][] {
  return states.map(({ row }) => valuesOf(key, row));
}

/** Without `keys`, it is the same select for all rows. */
export function selectByKeys(
  context: StatementContext,
  type: TableType,
  columns: readonly Column[],
  keys: readonly (readonly Stored[])[] | undefined,
  computed: readonly Field[] = [],
): Select {
  const table = new TableRef(context, type);
  const among = keys ? columnsAmong(table.alias, type.key, keys) : TRUE;
  const where = table.where(among);
  const outputs = outputsOf(table.alias, columns);
  if (computed.length > 0)
    return {
      kind: 'select',
      outputs: [...outputs, ...computedOutputs(table, computed)],
      source: table.source,
      where,
    };
  const isPlainLookup = where === among && where.kind === 'in' && columns === type.eagerColumns;
  const shape = isPlainLookup ? { key: `${type.id}|get`, lists: where.lists } : undefined;
  return { kind: 'select', shape, outputs, source: table.source, where };
}

/** Some columns, and then some computed properties, of the rows of stored entities, which are all of one type. */
export function selectRowsOf(
  view: View,
  states: readonly EntityState[],
  columns: readonly Column[],
  computed?: readonly Field[],
): Select {
  const [{ type }] = states;
  return selectByKeys(contextOf(view), type, columns, keysOf(type.key, states), computed);
}

/** The rows that a relation's foreign keys with these values lead to. */
export function selectReferred(
  view: View,
  { target, referredKey }: ToOne,
  keys: readonly Stored[][],
): Select {
  const table = new TableRef(contextOf(view), target);
  const where = table.where(columnsAmong(table.alias, referredKey, keys));
  return {
    kind: 'select',
    outputs: entityOutputs(table),
    source: table.source,
    where,
  };
}

/** The rows that refer to any of some parents, whether or not those have a collection of them. */
export function selectReferring(view: View, via: ToOne, parents: readonly EntityState[]): Select {
  const table = new TableRef(contextOf(view), via.owner);
  const where = table.where(table.leadsTo(via, keysOf(via.target.key, parents)));
  return {
    kind: 'select',
    outputs: entityOutputs(table),
    source: table.source,
    where,
  };
}

import { keyOrder } from '../criteria/ordering.js';
import { relatedRows, StatementContext, Table } from '../criteria/scope.js';
import type { Collection, Column, EntityType } from '../mapping/model.js';
import { columnsAmong, outputsOf } from '../sql/build.js';
import type { Select } from '../sql/tree.js';
import type { Stored } from '../sql/types.js';

export function selectByKeys(
  type: EntityType,
  columns: readonly Column[],
  keys: readonly (readonly Stored[])[],
): Select {
  const table = new Table(new StatementContext(), type);
  return {
    kind: 'select',
    outputs: outputsOf(table.alias, columns),
    source: table.source,
    where: table.where(columnsAmong(table.alias, type.key, keys)),
  };
}

/** The members of a collection for several owners. For a many-to-many, each row ends with its owner's key. */
export function selectMembers(relation: Collection, ownerKeys: readonly (readonly Stored[])[]): Select {
  const { table, joins, ownerAlias, ownerColumns } = relatedRows(new StatementContext(), relation);
  const outputs = outputsOf(table.alias, relation.target.eagerColumns);
  if (relation.kind === 'manyToMany') outputs.push(...outputsOf(ownerAlias, ownerColumns));
  const where = table.where(columnsAmong(ownerAlias, ownerColumns, ownerKeys));
  return { kind: 'select', outputs, source: table.source, joins, where, orderBy: keyOrder(table) };
}

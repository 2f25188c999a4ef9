import type { Column, ToOne } from '../../mapping/model.js';
import { ownColumns, refersToOtherKey } from '../../mapping/model-facts.js';
import { EntityState } from '../../tracking/state.js';
import type { Cell } from '../../writes/cells.js';
import { nullTargetError } from '../../writes/other-keys.js';
import { editedCell, type Parent, type Target } from '../change-set/entity-graph.js';
import type { KeyAssumptions } from '../change-set/key-assumptions.js';
import type { RowWrite } from '../change-set/row-write.js';

/** What the diff knows of the rows that it is making. */
export interface Targets {
  readonly assumptions: KeyAssumptions;
  creationOf(target: Target): RowWrite | undefined;
  newParentOf(target: Target, relation: ToOne): Parent | undefined;
  keyRowOf(target: Target): readonly Cell[];
}

/** A row with the values that `relation` refers to, as its target has them once the flush is written. */
export function referredRow(targets: Targets, relation: ToOne, target: Target): readonly Cell[] {
  if (!refersToOtherKey(relation)) return targets.keyRowOf(target);
  const row: Cell[] = [];
  for (const column of relation.referredKey) {
    row[column.index] = referredCell(targets, [relation], target, column);
    if (row[column.index] === null) throw nullTargetError(relation);
  }
  return row;
}

/** `way` are the relations that have led to `target`. */
function referredCell(targets: Targets, way: readonly ToOne[], target: Target, column: Column): Cell {
  if (column.inKey) return targets.keyRowOf(target)[column.index];
  const given = cellFromRelation(targets, way, target, column);
  if (target instanceof EntityState && target.status !== 'new')
    return given === undefined ? editedCell(target, column) : given;
  const creation = targets.creationOf(target);
  if (!creation) return undefined;
  if (creation.values[column.index] === undefined) creation.values[column.index] = given;
  // What comes back from the statement is kept beside the row's key, which is settled first.
  if (!creation.storesAsSent(column)) targets.keyRowOf(target);
  return creation.referredCell(way[0], column);
}

/** The value that one of the target's own relations gives a column. */
function cellFromRelation(targets: Targets, way: readonly ToOne[], target: Target, column: Column): Cell {
  for (const member of column.members) {
    // Relations that share a column may run in a circle.
    if (member.kind !== 'toOne' || way.includes(member)) continue;
    const parent = targets.newParentOf(target, member);
    if (!parent) {
      if (parent === null && ownColumns(member).includes(column)) return null;
      continue;
    }
    const referred = member.referredKey[member.columns.indexOf(column)];
    return referredCell(targets, [...way, member], parent, referred);
  }
  return undefined;
}

import type { Declared } from '../declarations.js';
import type { Column, MappedTable } from '../model.js';
import { columnsOf, refersToOtherKey } from '../model-facts.js';
import type { DraftColumn, DraftTable } from './draft.js';

// The final order of a model's tables, members and columns.

export function isLazy({ members }: Column): boolean {
  return members.some((member) => member.kind === 'field' && member.lazy);
}

/** Puts members and columns in the order of their declaration, and numbers the columns. */
export function arrange(type: DraftTable, declared: readonly Declared[]): void {
  const members = declared.flatMap(({ property }) => type.members.get(property) ?? []);
  type.members = new Map(members.map((member) => [member.property, member]));
  type.stored = members.filter((member) => member.kind === 'field' || member.kind === 'toOne');
  const inOrder = type.stored.flatMap(columnsOf);
  const columns = [...new Set([...inOrder, ...type.columns])];
  type.eagerColumns = columns.filter((column) => !isLazy(column));
  type.columns = [...type.eagerColumns, ...columns.filter(isLazy)];
  type.otherKeyToOnes = type.toOnes.filter(refersToOtherKey);
  type.cells = [...type.columns, ...type.otherKeyToOnes.flatMap(({ targetKey }) => targetKey)];
  type.cells.forEach((column, index) => ((column as DraftColumn).index = index));
}

export function freeze(type: MappedTable): void {
  for (const part of [...type.columns, ...type.uniques]) Object.freeze(part);
  // These may yet take the class and the functions of a twin.
  for (const part of [...type.members.values(), type]) Object.seal(part);
}

export function parentsFirst(types: readonly MappedTable[]): MappedTable[] {
  const seen = new Set<MappedTable>();
  const ordered: MappedTable[] = [];
  const visit = (type: MappedTable): void => {
    if (seen.has(type)) return;
    seen.add(type);
    for (const relation of type.toOnes) visit(relation.target);
    ordered.push(type);
  };
  types.forEach(visit);
  return ordered;
}

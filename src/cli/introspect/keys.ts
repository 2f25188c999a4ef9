import { NO_KEY_TYPES } from '../../mapping/build/fields.js';
import { columnNamed } from '../../schema/steps.js';
import {
  type Constraint,
  constraintsOf,
  type ForeignKeyDefinition,
  isSameSet,
  type TableDefinition,
  uniqueColumns,
} from '../../sql/definitions.js';
import { isSameName } from '../../sql/types.js';

/** What tells a table's rows apart. */
export interface RowKey {
  readonly columns: readonly string[];
  readonly constraint: Constraint;
}

/** The unique keys that hold at every moment, for every row. */
export function firmUniques({ constraints }: TableDefinition): RowKey[] {
  return constraints.flatMap((constraint) => {
    const columns = uniqueColumns(constraint);
    const isFirm =
      constraint.kind === 'index'
        ? !constraint.isInvalid
        : constraint.kind === 'unique' && !constraint.deferrable;
    return columns && isFirm ? [{ columns, constraint }] : [];
  });
}

/** The primary key, or else the shortest unique key on required columns. */
export function rowKeyOf(table: TableDefinition): RowKey | undefined {
  const [primary] = constraintsOf(table, 'primaryKey');
  if (primary) return { columns: primary.columns, constraint: primary };
  const canBeKey = (name: string): boolean => {
    const { nullable, computed, type } = columnNamed(table, name)!;
    return !nullable && !computed && !type.array && !NO_KEY_TYPES.includes(type.name);
  };
  return firmUniques(table)
    .filter(({ columns }) => columns.every(canBeKey))
    .sort((a, b) => a.columns.length - b.columns.length)[0];
}

/** Nothing but the keys of two other tables, which are its primary key, and nothing refers to it. */
export function isJoinTable(table: TableDefinition, all: readonly TableDefinition[]): boolean {
  const keys = constraintsOf(table, 'foreignKey');
  const names = table.columns.map(({ name }) => name);
  const leadsToEntity = ({ target, targetColumns }: ForeignKeyDefinition): boolean =>
    all.some(
      (other) => isSameName(other.table, target) && isSameSet(rowKeyOf(other)!.columns, targetColumns),
    );
  const refersHere = (other: TableDefinition): boolean =>
    constraintsOf(other, 'foreignKey').some(({ target }) => isSameName(target, table.table));
  return (
    keys.length === 2 &&
    isSameSet(
      keys.flatMap(({ columns }) => columns),
      names,
    ) &&
    isSameSet(constraintsOf(table, 'primaryKey')[0]?.columns ?? [], names) &&
    keys.every(leadsToEntity) &&
    !all.some(refersHere)
  );
}

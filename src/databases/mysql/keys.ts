import { primaryKeyOf } from '../../schema/comparison.js';
import {
  type ColumnDefinition,
  type Constraint,
  constraintsOf,
  type ForeignKeyDefinition,
  listedColumns,
  type TableDefinition,
} from '../../sql/definitions.js';
import { indexExtras, tableExtras } from './extras.js';

// What the server demands of a table's indexes, and what it does to them unasked.

/** Serves an `auto_increment` column that no other index starts with. */
export const NUMBERING_INDEX = 'sluice_numbering';

function startsWith(columns: readonly string[], start: readonly string[]): boolean {
  return start.every((name, i) => columns[i] === name);
}

export function leadsWith(constraint: Constraint, columns: readonly string[]): boolean {
  const serves =
    constraint.kind === 'index'
      ? !constraint.using && !constraint.lengths?.slice(0, columns.length).some(Boolean)
      : constraint.kind === 'primaryKey';
  return serves && startsWith(listedColumns(constraint), columns);
}

export function isIndexed({ constraints }: TableDefinition, columns: readonly string[]): boolean {
  return constraints.some((each) => leadsWith(each, columns));
}

export function indexNamed(table: TableDefinition, name: string): Constraint | undefined {
  return constraintsOf(table, 'index').find((each) => each.name.toLowerCase() === name.toLowerCase());
}

/** A column is numbered only while a key has it, so the two change together. */
export function isNumbered(table: TableDefinition, { name, identity }: ColumnDefinition): boolean {
  return identity !== false && (primaryKeyOf(table).includes(name) || isIndexed(table, [name]));
}

/** The indexes that the server needs and the table does not declare: each one's columns, by its name. */
export function standInsOf(table: TableDefinition): Map<string, readonly string[]> {
  // The other engines count within each value of the key's earlier columns.
  const needsIndex = !/^(?:MyISAM|Aria)$/.test(tableExtras(table)?.engine ?? '');
  const numbered = table.columns.filter((column) => needsIndex && isNumbered(table, column));
  const needs: Pick<ForeignKeyDefinition, 'name' | 'columns'>[] = [
    ...constraintsOf(table, 'foreignKey'),
    ...numbered.map(({ name }) => ({ name: NUMBERING_INDEX, columns: [name] })),
  ];
  return new Map(needs.flatMap(({ name, columns }) => (isIndexed(table, columns) ? [] : [[name, columns]])));
}

/** The indexes that the server may drop when a key on these columns is added. */
export function endangeredBy(table: TableDefinition, columns: readonly string[]): Constraint[] {
  return table.constraints.filter(
    (each) => indexExtras(each)?.mayBeImplicit && startsWith(columns, listedColumns(each)),
  );
}

/** The server sorts a table's keys into these groups, and keeps each in the order that they were added. */
function groupOf(constraint: Constraint): string | undefined {
  if (constraint.kind !== 'index') return constraint.kind === 'check' ? 'check' : undefined;
  return constraint.unique ? 'unique' : constraint.using === 'fulltext' ? 'fulltext' : 'plain';
}

/** What has to be added again after a constraint, for that to be in its place. */
export function followersOf({ constraints }: TableDefinition, constraint: Constraint): Constraint[] {
  const group = groupOf(constraint);
  const peers = constraints.filter((each) => group !== undefined && groupOf(each) === group);
  return peers.slice(peers.findIndex(({ name }) => name === constraint.name) + 1);
}

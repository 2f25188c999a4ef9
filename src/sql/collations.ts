import type { Collation } from './table-behaviour.js';
import type { SqlType } from './types.js';

/** How the database compares a mapped column that holds different texts equal. */
export interface ColumnCollation extends Collation {
  /** Whether it is that of the key which the column refers to, and not the column's own. */
  readonly isInherited: boolean;
}

// Each mapped column has a type object of its own, which every statement carries along.
const collations = new WeakMap<SqlType, ColumnCollation>();

export function collationOf(type: SqlType | undefined): ColumnCollation | undefined {
  return type?.name === 'text' || type?.name === 'varchar' ? collations.get(type) : undefined;
}

export function setCollation(type: SqlType, collation: ColumnCollation | undefined): void {
  if (collation) collations.set(type, collation);
  else collations.delete(type);
}

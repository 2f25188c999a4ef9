import { ForeignKeyViolationError } from '../errors.js';
import type { SessionContext } from '../mapping/context.js';
import type { Column, EntityType, KeyArray, Relation, ToOne } from '../mapping/model.js';
import { columnsOf } from '../mapping/model-facts.js';
import { tenantOf } from '../mapping/tenants.js';
import { listsOf, type ReadRows } from '../sql/row-writes.js';
import type { Stored } from '../sql/types.js';
import { keyOf, rowWith } from '../tracking/keys.js';
import { groupBy } from '../util/group-by.js';
import { type Cell, cellAfter, settled, type WrittenRow } from './cells.js';
import { factsOf } from './type-facts.js';

/** A row that something points at, and the tenant that it has to belong to. */
export interface Pointer {
  readonly relation: Relation;
  readonly target: EntityType;
  readonly referredKey: readonly Column[];
  readonly key: readonly Cell[];
  readonly tenant: Stored;
}

export function foreignTenantError({ owner, property }: Relation, cause?: unknown): ForeignKeyViolationError {
  // The same as for a row that does not exist, so that it tells nothing of other tenants.
  return new ForeignKeyViolationError(
    { entity: owner.name, properties: [property], table: owner.table.name, constraint: undefined },
    { cause },
  );
}

/** The rows with tenants that these rows point at. */
export function pointersOf(rows: readonly WrittenRow[], context: SessionContext): Pointer[] {
  const pointers: Pointer[] = [];
  const add = (row: WrittenRow, relation: ToOne | KeyArray, key: readonly Cell[]): void => {
    const { target, referredKey } = relation;
    const own = row.type.tenant && (cellAfter(row, row.type.tenant.column) as Stored | undefined);
    const tenant = tenantOf(target, context) ?? own;
    if (tenant !== undefined) pointers.push({ relation, target, referredKey, key, tenant });
  };
  for (const row of rows) {
    const { type, values } = row;
    for (const relation of type.toOnes) {
      const { target, columns } = relation;
      if (!target.tenant || columnsOf(relation).every(({ index }) => values[index] === undefined)) continue;
      const typeValue = relation.polymorphism && cellAfter(row, relation.polymorphism.typeColumn);
      if (typeValue !== undefined && typeValue !== relation.typeValue) continue;
      const key = columns.map((column) => cellAfter(row, column));
      // A set-based update of another relation repeats the tenant's column, and leaves this one alone.
      const isLeftAlone =
        key.includes(undefined) &&
        columnsOf(relation).every(
          (column) => column === type.tenant?.column || values[column.index] === undefined,
        );
      if (!key.includes(null) && !isLeftAlone) add(row, relation, key);
    }
    // An entity's arrays of keys change by links, which the flush checks as such.
    if (row.state) continue;
    for (const relation of factsOf(type).keyArrays) {
      const keys = (values[relation.column.index] ?? []) as Stored[];
      if (relation.target.tenant) for (const key of keys) add(row, relation, [key]);
    }
  }
  return pointers;
}

/** One statement for each relation, to run after the writes: it fails unless every row is there, with its tenant. */
export function tenantChecks(
  pointers: readonly Pointer[],
): { type: EntityType; statement: () => ReadRows }[] {
  const groups = [...groupBy(pointers, ({ relation }) => relation).values()].flatMap((own) => [
    ...groupBy(own, ({ target }) => target).values(),
  ]);
  return groups.map((group) => {
    const [{ relation, target, referredKey }] = group;
    const columns = [...referredKey, target.tenant!.column];
    const statement = (): ReadRows => {
      const rows = group.map(({ key, tenant }) => [...key.map(settled), tenant] as Stored[]);
      const distinct = [...new Map(rows.map((row) => [keyOf(columns, rowWith(columns, row)), row])).values()];
      return {
        kind: 'readRows',
        table: target.table,
        count: distinct.length,
        match: listsOf(columns, distinct),
        columns: [],
        onMiss: (cause) => foreignTenantError(relation, cause),
      };
    };
    return { type: target, statement };
  });
}

import { ForeignKeyViolationError, ValidationError, withRemedy } from '../errors.js';
import type { MappedTable, TableType, ToOne } from '../mapping/model.js';
import { branchNamed, isGuardedBranch, isOfType, typeValuesOf } from '../mapping/polymorphism.js';
import { allOf, columnsAmong, columnsEqual, negate, TRUE } from '../sql/build.js';
import type { Statement } from '../sql/dialect.js';
import { listsOf } from '../sql/row-writes.js';
import type { Join, Select } from '../sql/tree.js';
import type { Stored } from '../sql/types.js';
import { keyPart } from '../tracking/keys.js';
import type { Tracker } from '../tracking/tracker.js';
import { type Cell, cellAfter, isStored, type WrittenRow } from './cells.js';
import { acrossTenants } from './shared-rows.js';

// No foreign key guards a polymorphic relation, so these statements do as one would. A write locks the rows that it
// refers to and fails if one is missing; a delete, which waits for that lock, fails if a row is left referring to it.

/** A statement, and the table that it reads. */
export interface Guard {
  readonly type: MappedTable;
  readonly statement: Statement;
}

/** Cascades that run in a circle have no last step. They are followed this far, and rows beyond that are refused. */
const MAX_STEPS = 8;
const MAX_ROUTES = 64;

const REFERRED =
  'First remove or relink the rows that refer to it, or remove() it with cascadeRemove on the other side. To let them stay, set allowDangling.';
const TOO_DEEP = 'The cascade runs too deep to check what refers to its rows. Delete from the far end first.';

function violation({ owner, property }: ToOne, cause: unknown, remedy?: string): Error {
  const place = {
    entity: owner.name,
    properties: [property],
    table: owner.table.name,
    constraint: undefined,
  };
  const isDeleting = remedy !== undefined;
  return new ForeignKeyViolationError(isDeleting ? withRemedy(place, remedy) : place, { cause }, isDeleting);
}

/** The branch and the key that a row is given, as far as the write tells them. */
function pointerOf(row: WrittenRow, relation: ToOne): { branch: ToOne; key: Cell } | undefined {
  const polymorphism = relation.polymorphism!;
  const { columns } = relation;
  if (columns.every(({ index }) => row.values[index] === undefined)) return undefined;
  const [typeValue, key] = columns.map((column) => cellAfter(row, column));
  if (typeValue === undefined || typeValue === null) return undefined;
  const branch = branchNamed(polymorphism, typeValue);
  if (branch) return { branch, key };
  const path = polymorphism.typeColumn.members[0].property;
  throw new ValidationError([
    { entity: row.type.name, path, message: `must be one of ${typeValuesOf(polymorphism)}` },
  ]);
}

/** The statements to run after these rows are written. */
export function targetGuards(rows: readonly WrittenRow[]): Guard[] {
  const keys = new Map<ToOne, Map<unknown, Stored[]>>();
  for (const row of rows) {
    for (const relation of row.type.toOnes) {
      if (relation.polymorphism?.branches[0] !== relation) continue;
      const { branch, key } = pointerOf(row, relation.polymorphism.member) ?? {};
      // A pending key is that of a row which the same flush writes.
      if (!branch || !isGuardedBranch(branch) || !isStored(key) || key === undefined || key === null)
        continue;
      keys.set(branch, (keys.get(branch) ?? new Map()).set(keyPart(branch.referredKey[0], key), [key]));
    }
  }
  return [...keys].flatMap(([branch, distinct]) => {
    const { target: type } = branch;
    const values = [...distinct.values()];
    const lock: Statement = {
      kind: 'select',
      outputs: [],
      source: { from: type.table, alias: 't0' },
      where: columnsAmong('t0', type.key, values),
      lock: { mode: 'share', whenLocked: 'wait', isOptional: true, isOnKey: true },
    };
    const check: Statement = {
      kind: 'readRows',
      table: type.table,
      count: values.length,
      match: listsOf(type.key, values),
      columns: [],
      onMiss: (cause) => violation(branch, cause),
    };
    return [lock, check].map((statement) => ({ type, statement }));
  });
}

/** Whether a delete from this table may take a row that a polymorphic relation refers to. */
export function mayLeaveDangling({ cascades }: TableType): boolean {
  return cascades.reached.some(isGuardedBranch);
}

/** The rows that a route of relations leads to from the deleted ones, which are not among them. */
function rowsAlong(type: TableType, keys: readonly Stored[][], route: readonly ToOne[]): Select {
  const joins = route.map((relation, step): Join => {
    const [parent, child] = [`t${step}`, `t${step + 1}`];
    const link = columnsEqual(parent, relation.referredKey, child, relation.columns);
    return {
      type: 'inner',
      from: relation.target.table,
      alias: parent,
      on: allOf([link, isOfType(child, relation)]),
    };
  });
  const others = route.map(({ owner }, step) =>
    owner === type ? negate(columnsAmong(`t${step + 1}`, type.key, keys)) : TRUE,
  );
  return {
    kind: 'select',
    outputs: [],
    source: { from: (route.at(-1)?.owner ?? type).table, alias: `t${route.length}` },
    joins: joins.toReversed(),
    where: allOf([columnsAmong('t0', type.key, keys), ...others]),
  };
}

function requireNone(select: Select, relation: ToOne, remedy: string): Statement {
  return { kind: 'requireNone', select, onMiss: (cause) => violation(relation, cause, remedy) };
}

/** For the rows that the database's cascades take, which can be found only while they are there. */
function cascadeGuards(type: TableType, keys: readonly Stored[][]): Statement[] {
  const statements: Statement[] = [];
  const routes: (readonly ToOne[])[] = [[]];
  for (const route of routes) {
    statements.push({
      ...rowsAlong(type, keys, route),
      lock: { mode: 'update', whenLocked: 'wait', isOptional: true },
    });
    for (const relation of (route.at(-1)?.owner ?? type).referencedBy) {
      const next = [...route, relation];
      if (isGuardedBranch(relation) && route.length > 0)
        statements.push(requireNone(rowsAlong(type, keys, next), relation, REFERRED));
      if (relation.onDelete !== 'cascade' || !mayLeaveDangling(relation.owner)) continue;
      if (route.length < MAX_STEPS && routes.length < MAX_ROUTES) routes.push(next);
      else statements.push(requireNone(rowsAlong(type, keys, next), relation, TOO_DEEP));
    }
  }
  return routes.length > 1 ? statements : [];
}

/** What has to go, in one transaction, just before and just after the delete of these rows. */
export function danglingGuards(
  tracker: Tracker,
  type: TableType,
  keys: readonly Stored[][],
): Record<'before' | 'after', Statement[]> {
  const after = type.referencedBy.filter(isGuardedBranch).map((branch) => {
    const where = allOf([isOfType('t0', branch), columnsAmong('t0', branch.columns, keys)]);
    const source = { from: branch.owner.table, alias: 't0' };
    return requireNone({ kind: 'select', outputs: [], source, where }, branch, REFERRED);
  });
  return { before: acrossTenants(tracker, cascadeGuards(type, keys)), after: acrossTenants(tracker, after) };
}

import { saysEverything } from '../criteria/conditions.js';
import { fragmentOn } from '../criteria/operands.js';
import { StatementContext, TableRef } from '../criteria/scope.js';
import { CriteriaError } from '../errors.js';
import { type Column, columnsOf, type Field, type ToOne } from '../mapping/model.js';
import { automaticAssignments } from '../mapping/values.js';
import { allOf, columnsAmong, TRUE } from '../sql/build.js';
import type { Assignment, SetWrite } from '../sql/tree.js';
import { isFullyLoaded } from '../tracking/collections.js';
import { dropDeleted, takeInRows } from '../tracking/written.js';
import { keyOf, rowWith, valuesOf } from '../tracking/keys.js';
import { assignmentsFrom, columnsFor } from './assignments.js';
import type { Access } from './port.js';
import { conditionsOf, type QuerySpec } from './query-spec.js';
import { readCollection } from './loading.js';
import { rereadCascades } from './reread.js';

function setWrite(
  access: Access,
  spec: QuerySpec,
  table: TableRef,
  set: readonly Assignment[] | undefined,
  reported: readonly Column[],
): SetWrite {
  const { type } = spec;
  const verb = set ? 'update' : 'delete';
  if (spec.limit !== undefined || spec.offset > 0 || spec.lock || spec.distinctOn.length > 0) {
    throw new CriteriaError(
      `${verb}() takes criteria only, and no limit, offset, distinctOn or lock. Narrow the criteria, or load the entities and change those.`,
    );
  }
  const condition = allOf(conditionsOf(table, spec));
  if (condition === TRUE && !spec.criteria.some(saysEverything)) {
    throw new CriteriaError(
      `These criteria constrain nothing, so ${verb}() would reach every ${type.name}. If that is meant, use where(everything()).`,
    );
  }
  const tracked = Array.from(access.tracker.map.stored(type).values(), ({ row }) => valuesOf(type.key, row));
  const report =
    tracked.length > 0
      ? { columns: reported, only: columnsAmong(table.alias, type.key, tracked) }
      : undefined;
  return {
    kind: set ? 'updateWhere' : 'deleteWhere',
    table: type.table,
    alias: table.alias,
    set: set ?? [],
    where: table.where(condition),
    report,
  };
}

export async function updateWhere(access: Access, spec: QuerySpec, values: unknown): Promise<number> {
  const { type } = spec;
  const table = new TableRef(new StatementContext(), type);
  const assigned = assignmentsFrom(
    type,
    typeof values === 'function'
      ? (values as (row: object) => unknown)(columnsFor(type, table.alias))
      : values,
    (fragment) => fragmentOn(table, fragment),
  );
  if (assigned.length === 0)
    throw new CriteriaError(
      `update() of ${type.name} was given nothing to set. Pass at least one property with a value.`,
    );
  const set = [...assigned, ...automaticAssignments(type, assigned, table.alias)];
  const [{ rows, count }] = await access.write([setWrite(access, spec, table, set, type.columns)]);
  const assignedTo = (member: Field | ToOne): Assignment[] =>
    assigned.filter(({ column }) => columnsOf(member).includes(column as Column));
  takeInRows(access.tracker, type, rows, {
    raises: 1,
    replaces: (member) => assignedTo(member).some(({ value }) => value.kind === 'value'),
  });
  // Rows that the session does not track may have joined a collection that it has loaded.
  for (const relation of count > rows.length ? type.toOnes : []) {
    const { inverse, target } = relation;
    if (!inverse || assignedTo(relation).length === 0) continue;
    const owners = [...access.tracker.map.stored(target).values()].filter((owner) =>
      isFullyLoaded(owner, inverse),
    );
    if (owners.length > 0) await readCollection(access, owners, inverse);
  }
  return count;
}

export async function deleteWhere(access: Access, spec: QuerySpec): Promise<number> {
  const { type } = spec;
  const { tracker } = access;
  const statement = setWrite(access, spec, new TableRef(new StatementContext(), type), undefined, type.key);
  const cascades = rereadCascades(tracker, type);
  const [{ rows, count }, ...survivors] = await access.write([statement, ...cascades.statements]);
  dropDeleted(
    tracker,
    rows.flatMap((values) => tracker.map.find(type, keyOf(type.key, rowWith(type.key, values))) ?? []),
  );
  if (count > 0) cascades.accept(survivors);
  return count;
}

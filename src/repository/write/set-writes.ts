import { saysEverything } from '../../criteria/conditions.js';
import { fragmentOn } from '../../criteria/operands.js';
import { TableRef } from '../../criteria/table-ref.js';
import { checkOptionNames, CriteriaError, describeValue } from '../../errors.js';
import { startWrite, timeFor } from '../../mapping/context.js';
import type { Column, EntityType, StoredMember, TableType } from '../../mapping/model.js';
import { columnsOf } from '../../mapping/model-facts.js';
import { refuseViewWrite } from '../../mapping/views.js';
import { allOf, assignment, columnsAmong, compare, isNull, TRUE } from '../../sql/build.js';
import type { Result } from '../../sql/driver.js';
import { STORED_ROW } from '../../sql/row-writes.js';
import type { Assignment, Expression, SetWrite } from '../../sql/tree.js';
import type { Stored } from '../../sql/types.js';
import { followsWrites, isFullyLoaded } from '../../tracking/collections.js';
import { keyOf, rowWith, valuesOf } from '../../tracking/keys.js';
import type { Tracker } from '../../tracking/tracker.js';
import { dropDeleted, mergeWrittenRows, type OutsideWrite } from '../../tracking/written.js';
import { assignedRow, assignmentsFrom, automaticAssignments, columnsFor } from '../../writes/assignments.js';
import { checkRows } from '../../writes/checks.js';
import type { Access } from '../port.js';
import { loadEager } from '../read/eager-loading.js';
import { readCollection } from '../read/loading.js';
import { conditionsOf, contextFor, type QuerySpec } from '../read/query-spec.js';
import { rereadCascades } from '../read/reread.js';
import { followKeys } from '../read/target-keys.js';
import { type Rows, withRowCount } from '../rows.js';
import { guardDelete } from './guarded-deletes.js';
import { linkedBy, rereadLinks, unlinkedWith } from './loaded-links.js';
import { referredValuesIn } from './referred-values.js';
import { ReturnedValues } from './returning.js';
import { cascadeRoute } from './soft-deletes.js';

/** The condition of a query that is to write. */
function conditionOfWrite(spec: QuerySpec, table: TableRef, verb: string): Expression {
  refuseViewWrite(spec.type, `${verb}d`);
  if (spec.limit !== undefined || spec.offset > 0 || spec.lock || spec.distinctOn.length > 0) {
    throw new CriteriaError(
      `${verb}() takes criteria only, and no limit, offset, distinctOn or lock. Narrow the criteria, or load the entities and change those.`,
    );
  }
  const condition = allOf(conditionsOf(table, { ...spec, variant: undefined }));
  if (condition === TRUE && !spec.criteria.some(saysEverything)) {
    throw new CriteriaError(
      `These criteria constrain nothing, so ${verb}() would reach every ${spec.type.name}. If that is meant, use where(everything()).`,
    );
  }
  return allOf([condition, ...conditionsOf(table, { ...spec, criteria: [] })]);
}

/** The count of a write, or with `returning` its rows. */
type Outcome = number | Rows<object>;

/** The table of a write, and what its options want back. */
function startOf(
  spec: QuerySpec,
  verb: string,
  options: unknown,
): { table: TableRef; wanted?: ReturnedValues } {
  if (options !== undefined && (typeof options !== 'object' || options === null))
    throw new CriteriaError(
      `${verb}() takes options such as { returning: '*' }, not ${describeValue(options)}.`,
    );
  checkOptionNames(`${verb}()`, options ?? {}, ['returning']);
  const { returning } = (options ?? {}) as { returning?: unknown };
  if (returning === undefined) return { table: new TableRef(contextFor(spec), spec.type) };
  if (spec.includes.length > 0 || spec.order.length > 0) {
    throw new CriteriaError(
      `${verb}() gives back what returning names, in no order, so include() or orderBy() would be lost. Leave them out of this query.`,
    );
  }
  const table = new TableRef(contextFor(spec), spec.type, [], STORED_ROW);
  return { table, wanted: new ReturnedValues(table, returning) };
}

function outcomeOf({ count, written }: Result, wanted: ReturnedValues | undefined): Outcome {
  return wanted ? withRowCount(wanted.decode(written!), count) : count;
}

/** Takes in what a set-based update reports. An entity whose row cannot be found any more is dropped. */
function takeInReport(
  tracker: Tracker,
  type: TableType,
  { report }: SetWrite,
  { rows, vanished = [], returned }: Result,
  write: OutsideWrite,
): void {
  if (type.kind !== 'entity') return;
  const written = rows.map((values) => rowWith((returned ?? report!.columns) as readonly Column[], values));
  mergeWrittenRows(tracker, type, written, write);
  dropWithKeys(tracker, type, vanished);
}

function dropWithKeys(tracker: Tracker, type: EntityType, keys: readonly Stored[][]): void {
  const gone = keys.flatMap(
    (values) => tracker.map.find(type, keyOf(type.key, rowWith(type.key, values))) ?? [],
  );
  dropDeleted(tracker, gone);
}

/** With no `set`, it deletes. */
function setWrite(
  { tracker }: Access,
  table: TableRef,
  condition: Expression,
  wanted: ReturnedValues | undefined,
  set?: readonly Assignment[],
): SetWrite {
  const { type, alias } = table;
  let report: SetWrite['report'];
  if (type.kind === 'entity' && tracker.map.stored(type).size > 0) {
    const tracked = Array.from(tracker.map.stored(type).values(), ({ row }) => valuesOf(type.key, row));
    const held = tracker.map.columnsHeld(type);
    const only = columnsAmong(alias, type.key, tracked);
    report = { columns: set ? held : type.key, ofKept: set ? undefined : held, only };
  }
  return {
    kind: set ? 'updateWhere' : 'deleteWhere',
    table: type.table,
    alias,
    key: type.key,
    set: set ?? [],
    where: table.where(condition),
    report,
    returning: wanted?.columns,
  };
}

export async function updateWhere(
  access: Access,
  spec: QuerySpec,
  values: unknown,
  options: unknown,
): Promise<Outcome> {
  const { type } = spec;
  const { context } = access.tracker;
  const { table, wanted } = startOf(spec, 'update', options);
  const given: unknown = typeof values === 'function' ? values(columnsFor(type, table.alias)) : values;
  const foreignKeys =
    type.otherKeyToOnes.length > 0 ? await referredValuesIn(access, type, given) : undefined;
  const assigned = assignmentsFrom(type, given, (fragment) => fragmentOn(table, fragment), foreignKeys);
  if (assigned.length === 0)
    throw new CriteriaError(
      `update() of ${type.name} was given nothing to set. Pass at least one property with a value.`,
    );
  const set = [...assigned, ...automaticAssignments(type, assigned, table.alias, startWrite(context))];
  const statement = setWrite(access, table, conditionOfWrite(spec, table, 'update'), wanted, set);
  const checks = await checkRows([assignedRow(type, context, assigned)], context);
  const [result] = await access.write(
    [statement, ...checks],
    wanted?.check(([own]) => own.written!),
  );
  const { rows, count } = result;
  const assignedTo = (member: StoredMember): Assignment[] =>
    assigned.filter(({ column }) => columnsOf(member).includes(column as Column));
  takeInReport(access.tracker, type, statement, result, {
    raises: 1,
    replaces: (member) => assignedTo(member).some(({ value }) => value.kind === 'value'),
  });
  if (access.tracker.model.hasOtherKeys && type.kind === 'entity' && count > 0)
    await followKeys(access, [{ type, changed: set.map(({ column }) => column) }]);
  // Rows that the session does not track may have joined a collection that it has loaded.
  for (const relation of count > rows.length ? type.toOnes : []) {
    const { inverse, target } = relation;
    if (!inverse || assignedTo(relation).length === 0) continue;
    const owners = [...access.tracker.map.stored(target).values()].filter(
      (owner) => isFullyLoaded(owner, inverse) && followsWrites(owner, inverse),
    );
    if (owners.length > 0)
      await loadEager(access, inverse.target, await readCollection(access, owners, inverse));
  }
  if (count > 0) await rereadLinks(access, linkedBy(type));
  return outcomeOf(result, wanted);
}

/** Marks the rows, and then table by table those whose parents carry that very mark. */
export async function softDeleteWhere(access: Access, spec: QuerySpec, options: unknown): Promise<Outcome> {
  const { table: root, wanted } = startOf(spec, 'delete', options);
  const write = startWrite(access.tracker.context);
  const markFor = (type: TableType): Assignment => {
    const { column } = type.deletedAt!;
    return assignment(column, column.codec.encode(timeFor(column, write)));
  };
  const mark = (table: TableRef, condition: Expression): SetWrite => {
    const set = [markFor(table.type)];
    const isLive = isNull(table.column(set[0].column));
    set.push(...automaticAssignments(table.type, set, table.alias, write));
    return setWrite(access, table, allOf([condition, isLive]), table === root ? wanted : undefined, set);
  };
  const route = cascadeRoute(spec.type);
  const statements = route.map((via) => {
    const table = new TableRef(contextFor({ ...spec, withDeleted: true }), via.owner);
    const { column, value } = markFor(via.target);
    return mark(table, {
      kind: 'exists',
      select: table.correlated(via, (parent) => compare(parent.column(column), '=', value)),
    });
  });
  const all = [mark(root, conditionOfWrite(spec, root, 'delete')), ...statements];
  const results = await access.write(
    all,
    wanted?.check(([own]) => own.written!),
  );
  results.forEach((result, i) =>
    takeInReport(access.tracker, route[i - 1]?.owner ?? spec.type, all[i], result, { raises: 1 }),
  );
  const types = [spec.type, ...route.map(({ owner }) => owner)];
  if (access.tracker.model.hasOtherKeys)
    await followKeys(
      access,
      types.flatMap((type) => (type.kind === 'entity' ? [{ type, changed: [] }] : [])),
    );
  if (results[0].count > 0) await rereadLinks(access, types.flatMap(linkedBy));
  return outcomeOf(results[0], wanted);
}

export async function deleteWhere(
  access: Access,
  spec: QuerySpec,
  verb: string,
  options: unknown,
): Promise<Outcome> {
  const { type } = spec;
  const { tracker } = access;
  const { table, wanted } = startOf(spec, verb, options);
  const { guard, condition, check } = await guardDelete(access, table, conditionOfWrite(spec, table, verb));
  const statement = setWrite(access, table, condition, wanted);
  const cascades = rereadCascades(tracker, type);
  const results = await access.write(
    [...guard, statement, ...cascades.statements, ...check],
    wanted?.check((all) => all[guard.length].written!),
  );
  const [result, ...survivors] = results.slice(guard.length);
  const { rows, count, kept } = result;
  if (type.kind !== 'entity') return outcomeOf(result, wanted);
  dropWithKeys(tracker, type, rows);
  if (kept) {
    const changed = kept.rows.map((values) => rowWith(kept.columns as readonly Column[], values));
    mergeWrittenRows(tracker, type, changed, { raises: 0 });
  }
  if (count > 0) {
    cascades.accept(survivors);
    await rereadLinks(access, unlinkedWith(type));
  }
  return outcomeOf(result, wanted);
}

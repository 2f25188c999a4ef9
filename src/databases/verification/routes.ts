import { collationOf } from '../../sql/collations.js';
import type { Statement } from '../../sql/dialect.js';
import type { Result } from '../../sql/driver.js';
import {
  type ColumnValues,
  type DeleteRows,
  type InsertRows,
  type LockRows,
  MANY_ROWS,
  meetsAnyKey,
  mustWriteAll,
  unionOf,
  type UpdateRows,
} from '../../sql/row-writes.js';
import { mayRound } from '../../sql/rounding.js';
import { mayKeepRows, type Reaction, readableOf, type TableBehaviour } from '../../sql/table-behaviour.js';
import type { SetWrite, Shape } from '../../sql/tree.js';
import type { ColumnRef } from '../../sql/types.js';

export type Write = InsertRows | UpdateRows | DeleteRows | SetWrite | LockRows;

export function isWrite(statement: Statement): statement is Write {
  switch (statement.kind) {
    case 'insertRows':
    case 'updateRows':
    case 'deleteRows':
    case 'updateWhere':
    case 'deleteWhere':
    case 'lockRows':
      return true;
    default:
      return false;
  }
}

/**
 * How a write goes to its table.
 *
 * - `direct`: as one statement, whose failure is final.
 * - `tentative`: the same, but if its guard trips it is undone, and done again the careful way.
 * - `careful`: in plain statements, with the table read around them.
 * - `omitted`: not at all.
 */
export interface Route {
  readonly way: 'direct' | 'tentative' | 'careful' | 'omitted';
  /** The write, fitted to its table. */
  readonly write: Write;
  /** A read that travels with it, to see what triggers did afterwards. */
  readonly followUp?: Statement | undefined;
  /** The columns that come back, where they are not those that were asked for. */
  readonly returned?: readonly ColumnRef[] | undefined;
}

const BY_REACH: readonly Reaction[] = ['none', 'before', 'after', 'instead'];

function furthest(a: Reaction, b: Reaction): Reaction {
  return BY_REACH.indexOf(a) < BY_REACH.indexOf(b) ? b : a;
}

export function isReadable(behaviour: TableBehaviour, columns: readonly ColumnRef[]): boolean {
  return readableOf(behaviour, columns).length === columns.length;
}

/** The columns that the table may hold otherwise than is sent, without any trigger. */
function respeltColumns(node: InsertRows | UpdateRows, { roundings }: TableBehaviour): ColumnRef[] {
  const respelt: ColumnRef[] = [];
  if (roundings) {
    for (const list of node.kind === 'insertRows' ? node.columns : node.set) {
      const rounding = roundings.get(list.name);
      if (rounding && mayRound(rounding, list.type, list.values)) respelt.push(list);
    }
  }
  if (node.kind === 'insertRows' && node.conflict)
    respelt.push(...node.conflict.on.filter(({ type }) => collationOf(type)));
  return respelt;
}

/** A caller that keeps a copy of the row gets all that may have changed, and does without what the role may not read. */
function columnsToReturn(
  node: InsertRows | UpdateRows,
  behaviour: TableBehaviour,
  mayRewrite: 'any' | 'respelt',
): readonly ColumnRef[] {
  const { returning, tracked } = node;
  if (!tracked) return returning;
  const respelt = respeltColumns(node, behaviour);
  const doubtful = tracked().filter(
    ({ name }) => mayRewrite === 'any' || respelt.some((each) => each.name === name),
  );
  return readableOf(behaviour, unionOf(returning, doubtful));
}

/** Plain SQL would not name a column that it has no value for, and so would need no privilege on it. */
function columnsToSend({ columns }: InsertRows, { insertable }: TableBehaviour): readonly ColumnValues[] {
  if (!insertable) return columns;
  return columns.filter(
    ({ name, values, expressions }) =>
      insertable.has(name) || expressions || values.some((value) => value !== null),
  );
}

export function sentOf({ columns }: InsertRows, some: readonly ColumnRef[]): ColumnValues[] {
  return some.flatMap(({ name }) => columns.find((list) => list.name === name) ?? []);
}

/** A checked statement has another text, and so has one of many rows. */
function shapeOf({ shape, checksBehaviour, count }: InsertRows | UpdateRows | DeleteRows): Shape | undefined {
  if (!shape || !checksBehaviour) return shape;
  return { key: `${shape.key}${count < MANY_ROWS ? '|checked' : '|many'}`, lists: shape.lists };
}

/** A dialect that is told nothing of a table spells for one that is ordinary, so most writes need no copy. */
function onOrdinaryTable<T extends InsertRows | UpdateRows>(node: T, behaviour: TableBehaviour): T {
  if (!node.checksBehaviour && !behaviour.isPartitioned && !behaviour.lacksPrimaryKey) return node;
  return { ...node, behaviour, keeps: undefined, shape: shapeOf(node) };
}

function routeInsert(node: InsertRows, behaviour: TableBehaviour): Route {
  const { conflict, key, mustStore } = node;
  const { insert, update } = behaviour.reactions;
  const reaction = conflict?.set.length ? furthest(insert, update) : insert;
  // An upsert that leaves rows alone is followed by a read, which finds them by the values that were sent.
  const isReadBySent = mustStore && conflict && !mustWriteAll(node);
  // On an index, that read needs their keys. And a statement fails if two of its rows turn out to be one.
  const needsKeys = isReadBySent && conflict.index !== undefined;
  const mayRepeatRow = conflict?.index !== undefined && conflict.set.length > 0 && node.count > 1;
  const takesConflict = !conflict || (behaviour.takesUpserts && !needsKeys);
  if (reaction === 'none' && storesAsSent(node, behaviour) && takesConflict && !mayRepeatRow)
    return { way: 'direct', write: onOrdinaryTable(node, behaviour) };

  const columns = columnsToSend(node, behaviour);
  const isKeyReadable = isReadable(behaviour, key);
  const isNumbered = !isKeyReadable && behaviour.tellsNumbers === true && reaction === 'none' && !conflict;
  const mayRewrite = reaction !== 'none' || columns.length < node.columns.length ? 'any' : 'respelt';
  const returning = isNumbered && mustStore ? key : columnsToReturn(node, behaviour, mayRewrite);
  const relied = isReadBySent ? sentOf(node, unionOf(conflict.on, node.keeps ?? [])) : node.keeps;
  const keeps = reaction !== 'none' && isKeyReadable ? relied : undefined;
  const write: InsertRows = { ...node, shape: undefined, behaviour, columns, returning, keeps };
  const lacksKey = mustStore && !isKeyReadable && !isNumbered && sentOf(node, key).length < key.length;
  if (reaction === 'instead' || lacksKey || !takesConflict)
    return { way: 'careful', write, returned: returning };

  const mayBeDiverted = (mustStore || conflict) && (reaction !== 'none' || behaviour.hasPolicies);
  const way = mayBeDiverted || mayRepeatRow ? 'tentative' : 'direct';
  const { table, count } = node;
  if (mustStore && conflict && meetsAnyKey(conflict) && reaction !== 'none' && isKeyReadable) {
    const match = sentOf(node, key);
    return { way, write, followUp: { kind: 'readRows', table, count, match, columns: [] } };
  }
  if (reaction !== 'after' || returning.length === 0 || key.length === 0 || !isKeyReadable || isReadBySent)
    return { way, write, returned: returning };
  const expectsAll = !behaviour.filtersRows;
  const followUp: Statement = { kind: 'rereadRows', table, key, columns: returning, expectsAll };
  return { way: 'tentative', write: { ...write, isReread: true }, followUp, returned: returning };
}

function mayBeDenied(
  { isImplied }: UpdateRows | DeleteRows | SetWrite,
  { mayChangeRows }: TableBehaviour,
): boolean {
  return isImplied === true && !mayChangeRows;
}

function routeUpdate(node: UpdateRows, behaviour: TableBehaviour): Route {
  const reaction = behaviour.reactions.update;
  const way =
    reaction !== 'none' || behaviour.hasPolicies || mayBeDenied(node, behaviour) ? 'tentative' : 'direct';
  if (reaction === 'none' && storesAsSent(node, behaviour)) {
    if (way === 'direct') return { way, write: onOrdinaryTable(node, behaviour) };
    return { way, write: { ...node, behaviour, shape: shapeOf(node) } };
  }

  const returning = columnsToReturn(node, behaviour, reaction === 'none' ? 'respelt' : 'any');
  const write: UpdateRows = { ...node, shape: undefined, behaviour, returning };
  if (reaction === 'instead') return { way: 'careful', write, returned: returning };
  const where = reaction === 'none' || behaviour.filtersRows ? undefined : node.isDeleted;
  if (reaction !== 'after' && !where) return { way, write, returned: returning };
  const { table, count } = node;
  const match = node.match.slice(0, node.keyLength);
  // An update may take a row out of a view.
  const kind = behaviour.filtersRows ? 'findRows' : 'readRows';
  const followUp: Statement = { kind, table, count, match, where, columns: returning };
  return { way, write, followUp, returned: returning };
}

function routeDelete(node: DeleteRows, behaviour: TableBehaviour): Route {
  const { table, count, mustMatch } = node;
  const reaction = behaviour.reactions.delete;
  // A count alone is trusted only from a table that the statement has checked, and only many rows are worth that.
  const isCountTrusted = node.checksBehaviour && count >= MANY_ROWS;
  const tellsGone = node.tellsGone === 'count' && !isCountTrusted ? 'rows' : node.tellsGone;
  const write: DeleteRows = {
    ...node,
    behaviour,
    tellsGone,
    shape: tellsGone === 'count' ? undefined : shapeOf(node),
  };
  if (reaction === 'instead') return { way: 'careful', write };
  const mayKeep = mayKeepRows(behaviour);
  const way = mayKeep || node.forgivesGone || mayBeDenied(node, behaviour) ? 'tentative' : 'direct';
  const isCountEnough = (mustMatch || tellsGone) && reaction !== 'after';
  if (!mayKeep || isCountEnough) return { way, write };
  const match = node.match.slice(0, node.keyLength);
  return { way, write, followUp: { kind: 'findRows', table, count, match, columns: [], expectsNone: true } };
}

/** A trigger in place of a write may count rows that it left alone. */
export function isCountWrong(
  { kind, key }: SetWrite,
  { reactions, isView, countsBlindly }: TableBehaviour,
): boolean {
  if (key.length === 0) return false;
  return kind === 'deleteWhere' ? reactions.delete === 'instead' : isView && countsBlindly === true;
}

/** What the rows that a set-based write gives back may be wrong in: their latest values, or which rows they are. */
export function returningDoubt(
  { kind, key }: SetWrite,
  behaviour: TableBehaviour,
): 'none' | 'values' | 'rows' {
  const reaction = behaviour.reactions[kind === 'updateWhere' ? 'update' : 'delete'];
  // Without a key, nothing tells more than the statement does.
  if (key.length === 0 || !isReadable(behaviour, key)) return 'none';
  if (reaction === 'instead') return 'rows';
  return reaction === 'after' && kind === 'updateWhere' ? 'values' : 'none';
}

function routeSetWrite(node: SetWrite, behaviour: TableBehaviour): Route {
  const reaction = behaviour.reactions[node.kind === 'updateWhere' ? 'update' : 'delete'];
  const report = node.report && { ...node.report, columns: readableOf(behaviour, node.report.columns) };
  const write = { ...node, behaviour, report: isReadable(behaviour, node.key) ? report : undefined };
  if (mayBeDenied(node, behaviour)) return { way: 'tentative', write };
  // RETURNING shows a row that a trigger has rewritten beforehand, but not one that it has kept from a delete.
  const isShown = reaction === 'none' || (reaction === 'before' && node.kind === 'updateWhere');
  const isReportWrong = report !== undefined && (behaviour.isView || !isShown);
  const isReturningWrong = node.returning !== undefined && returningDoubt(node, behaviour) !== 'none';
  return {
    way: isReportWrong || isReturningWrong || isCountWrong(node, behaviour) ? 'careful' : 'direct',
    write,
    returned: report?.columns,
  };
}

/** Whether, triggers aside, the table stores and shows every row and column as it is sent. */
function storesAsSent(node: InsertRows | UpdateRows, behaviour: TableBehaviour): boolean {
  const { hasPolicies, readable, insertable } = behaviour;
  return !hasPolicies && !readable && !insertable && respeltColumns(node, behaviour).length === 0;
}

/** The cheapest way on which a write can still be verified. */
export function routeOf(write: Write, behaviour: TableBehaviour): Route {
  switch (write.kind) {
    case 'insertRows':
      return routeInsert(write, behaviour);
    case 'updateRows':
      return routeUpdate(write, behaviour);
    case 'deleteRows':
      return routeDelete(write, behaviour);
    case 'lockRows':
      // The locks only put the writes in order, and a delete must not need the privilege to update.
      return { way: behaviour.mayLock ? 'direct' : 'omitted', write };
    default:
      return routeSetWrite(write, behaviour);
  }
}

/** The result of a write, from those of its statement and its follow-up. */
export function resultOn({ returned, followUp }: Route, result: Result, later: Result | undefined): Result {
  if (!returned) return result;
  if (followUp?.kind === 'readRows') return { ...result, rows: later!.rows, returned };
  for (const [position, ...values] of later?.rows ?? [])
    result.rows[position as number].splice(0, values.length, ...values);
  return { ...result, returned };
}

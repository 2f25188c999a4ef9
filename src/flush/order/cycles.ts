import { FlushOrderError } from '../../errors.js';
import { defineUnprinted } from '../../errors/redaction.js';
import type { Column, UniqueKey } from '../../mapping/model.js';
import type { TemporaryNull } from '../../sql/row-writes.js';
import type { Stored } from '../../sql/types.js';
import { labelWithKey } from '../../tracking/keys.js';
import { groupBy } from '../../util/group-by.js';
import { cellAfter, isStored } from '../../writes/cells.js';
import type { KeyAssumptions } from '../change-set/key-assumptions.js';
import { NO_COLUMNS, RowWrite } from '../change-set/row-write.js';
import type { Dependency, Reason } from './reasons.js';

type Refusal = TemporaryNull['refusal'];

function patchFor(write: RowWrite, before: RowWrite['before']): RowWrite {
  const patch = new RowWrite('update', write.type, write.state, before);
  patch.partOf = write;
  return patch;
}

/** Sets a column to NULL ahead of `write`, which frees whatever its value held on to. */
function releaseEarly(write: RowWrite, column: Column, refusal: Refusal): RowWrite {
  const { index } = column;
  const patch = patchFor(write, write.before);
  patch.temporaryNulls = [{ column, refusal }];
  patch.values[index] = null;
  patch.expects = write.expects;
  write.expects = NO_COLUMNS;
  if (write.kind === 'update' && write.values[index] === undefined) write.values[index] = write.before[index];
  // The row of a reference may end before this column.
  write.before = Object.assign(write.before.slice(), { [index]: null });
  patch.previousPart = write.previousPart;
  write.previousPart = patch;
  return patch;
}

/** Has `write` leave a column NULL, and sets it afterwards. */
function acquireLate(
  write: RowWrite,
  column: Column,
  assumptions: KeyAssumptions,
  refusal: Refusal,
): RowWrite {
  if (write.kind === 'update' && write.before[column.index] !== null)
    (write.temporaryNulls ??= []).push({ column, refusal });
  return setLate(write, column, null, assumptions);
}

/** Has `write` give a column another value for now, and its own afterwards. */
function setLate(write: RowWrite, column: Column, forNow: Stored, assumptions: KeyAssumptions): RowWrite {
  const keyRow = write.keyRow(assumptions);
  const cell = cellAfter(write, column);
  write.values[column.index] = forNow;
  const before = write.type.columns.map((each) => (each.inKey ? keyRow[each.index] : cellAfter(write, each)));
  const patch = patchFor(write, before);
  patch.values[column.index] = cell;
  patch.previousPart = write;
  if (write.extraUpdate) write.extraUpdate.previousPart = patch;
  write.extraUpdate = patch;
  return patch;
}

/** An array that waits for several rows is split off once. */
function listLate(write: RowWrite, column: Column, assumptions: KeyAssumptions): RowWrite | undefined {
  return isStored(write.values[column.index]) ? undefined : setLate(write, column, [], assumptions);
}

/** The columns in which a NULL would free a write's unique value, and which can be given their values again. */
function freedByNull({ columns, indexed, nullsNotDistinct }: UniqueKey, write: RowWrite): readonly Column[] {
  // In a range, NULL is no bound at all.
  if (nullsNotDistinct || indexed?.target.operators) return [];
  if (!indexed) return columns;
  return indexed.termColumns.filter(
    (column) =>
      write.before[column.index] !== null &&
      (write.kind === 'delete' || cellAfter(write, column) !== undefined),
  );
}

/** The way to undo a dependency, if there is one. It returns the write that it splits off. */
function cutFor(
  { first, second, reason }: Dependency,
  assumptions: KeyAssumptions,
): ((refusal: Refusal) => RowWrite | undefined) | undefined {
  if (reason.kind === 'sameRow') return undefined;
  if (reason.kind === 'lists')
    return second.partOf ? undefined : () => listLate(second, reason.relation.column, assumptions);
  const write = reason.kind === 'refers' ? second : first;
  const columns = reason.kind === 'takesOver' ? freedByNull(reason.key, write) : reason.relation.columns;
  if (!write.state || write.partOf) return undefined;
  // The database would pass a NULL on to the rows that refer to the column, and nothing would bring their values back.
  // Foreign keys that no entity maps are looked for when the write is sent.
  const isReferred = (column: Column): boolean =>
    write.type.referencedBy.some(({ referredKey }) => referredKey.includes(column));
  const nullable = columns.filter((column) => column.nullable && !column.computed && !isReferred(column));
  const column = nullable.find(({ members }) => members.length === 1) ?? nullable[0];
  if (column && reason.kind === 'refers')
    return (refusal) => acquireLate(write, column, assumptions, refusal);
  if (column)
    return (refusal) =>
      write.before[column.index] === null ? undefined : releaseEarly(write, column, refusal);
  if (reason.kind !== 'letsGo' || reason.relation.onDelete !== 'cascade') return undefined;
  if (write.kind !== 'delete' || second.kind !== 'delete') return undefined;
  return () => {
    (write.cascadesAlong ??= []).push(reason.relation);
    write.version = undefined;
    write.expects = NO_COLUMNS;
    return undefined;
  };
}

export function canBreak(cycle: readonly Dependency[], assumptions: KeyAssumptions): boolean {
  return cycle.some((dependency) => cutFor(dependency, assumptions) !== undefined);
}

function describe(reason: Reason, { type }: RowWrite): string[] {
  if (reason.kind === 'sameRow' || reason.kind === 'lists') return [];
  if (reason.kind !== 'takesOver')
    return [`the foreign key ${reason.relation.owner.name}.${reason.relation.property}`];
  const { properties, name } = reason.key;
  if (reason.key.indexed?.target.operators) return [`the exclusion constraint ${name}`];
  if (properties.length === 0) return [`the unique index ${name}`];
  const which = properties.length > 1 ? ` (${properties.join(', ')})` : `.${properties[0]}`;
  return [`the unique ${type.name}${which}`];
}

function orderError(cycle: readonly Dependency[], follower?: string): FlushOrderError {
  const writes = [...new Set(cycle.map(({ first }) => first.partOf ?? first))];
  const labels = writes.map((write) => write.label());
  const constraints = new Set(cycle.flatMap(({ reason, first }) => describe(reason, first)));
  const error = new FlushOrderError(labels, [...constraints], follower);
  const rows = writes.map((write) => write.label(labelWithKey));
  if (rows.some((row, i) => row !== labels[i])) defineUnprinted(error, 'rows', rows);
  return error;
}

/**
 * Loosens a set of dependencies that runs in circles, by cutting those of one constraint. Cutting them all keeps
 * the rows in the same shape, and so in few statements. Returns the writes that it split off.
 */
export function breakCycle(cycle: readonly Dependency[], assumptions: KeyAssumptions): RowWrite[] {
  const refusal: Refusal = (follower) => orderError(cycle, follower);
  const strongFirst = cycle.toSorted((a, b) => Number(a.isWeak) - Number(b.isWeak));
  for (const dependencies of groupBy(strongFirst, ({ reason }) => reason).values()) {
    const cuts = dependencies.flatMap((dependency) => cutFor(dependency, assumptions) ?? []);
    if (cuts.length > 0) return cuts.flatMap((cut) => cut(refusal) ?? []);
  }
  throw orderError(cycle);
}

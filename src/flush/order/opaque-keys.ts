import type { UniqueKey } from '../../mapping/model.js';
import type { Key } from '../../tracking/state.js';
import { groupBy } from '../../util/group-by.js';
import type { RowWrite } from '../change-set/row-write.js';
import type { Batch } from './batches.js';

// Of an index on expressions, or with a predicate, only the database knows which rows hold the same value. A flush
// first puts whatever may free a value ahead of whatever may take one. Where that leaves doubt and the index objects,
// the database is asked who holds each value, and the flush is planned again.

/** For each index, and each entity or upsert that takes a value of it: the keys of the rows that hold that value now. */
export type Holders = ReadonlyMap<UniqueKey, ReadonlyMap<object, readonly Key[]>>;

/** What an order leaves open: nothing, what a violation would show, or what an upsert would pass over in silence. */
export type Doubt = 'none' | 'untilRefused' | 'now';

export function mayFree(write: RowWrite, { indexed }: UniqueKey): boolean {
  return write.kind === 'delete' || (write.kind === 'update' && write.writesAny(indexed!.reads));
}

export function mayTake(write: RowWrite, { indexed }: UniqueKey): boolean {
  return write.kind === 'update' ? write.writesAny(indexed!.reads) : write.kind !== 'delete';
}

/** What stays the same of a write when its flush is planned again. */
export function originOf({ state, upsert }: RowWrite): object {
  return state?.entity ?? upsert!;
}

/** Whether one batch had better go before another. Between updates there is no telling. */
export function mayHandOver(giver: Batch, taker: Batch): boolean {
  if (giver.type !== taker.type || giver.kind === taker.kind) return false;
  return giver.type.opaqueKeys.some((key) => mayFree(giver.writes[0], key) && mayTake(taker.writes[0], key));
}

function doubtAbout(key: UniqueKey, batches: readonly Batch[]): Doubt {
  const lastGiver = batches.findLastIndex(({ writes }) => mayFree(writes[0], key));
  const early = batches.filter(
    ({ writes }, i) => mayTake(writes[0], key) && (i < lastGiver || (i === lastGiver && writes.length > 1)),
  );
  if (early.length === 0) return 'none';
  return early.some(({ writes }) => writes[0].upsert?.rule.on === key) ? 'now' : 'untilRefused';
}

/** Whether batches, in this order, may take a value before it is free. */
export function doubtOf(batches: readonly Batch[]): Doubt {
  if (batches.every(({ type }) => type.opaqueKeys.length === 0)) return 'none';
  const doubts = [...groupBy(batches, ({ type }) => type)].flatMap(([type, own]) =>
    type.opaqueKeys.map((key) => doubtAbout(key, own)),
  );
  return doubts.includes('now') ? 'now' : doubts.includes('untilRefused') ? 'untilRefused' : 'none';
}

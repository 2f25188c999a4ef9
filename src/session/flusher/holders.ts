import type { RowWrite } from '../../flush/change-set/row-write.js';
import { type Holders, mayFree, mayTake, originOf } from '../../flush/order/opaque-keys.js';
import type { MappedTable, UniqueKey } from '../../mapping/model.js';
import { listsOf } from '../../sql/row-writes.js';
import type { Stored } from '../../sql/types.js';
import { keyOf, rowWith, valuesOf } from '../../tracking/keys.js';
import type { Key, Row } from '../../tracking/state.js';
import { groupBy } from '../../util/group-by.js';
import { cellAfter, isStored } from '../../writes/cells.js';
import type { SessionAccess } from '../context/access.js';

interface Taker {
  readonly write: RowWrite;
  /** What the index reads of the row after the write, as far as that is known. */
  readonly row: (Stored | undefined)[];
}

/** A row that gets a key which is yet to be drawn takes a value that nobody holds. */
function takersOf(writes: readonly RowWrite[], key: UniqueKey): Taker[] {
  const { termColumns, reads } = key.indexed!;
  return writes.flatMap((write) => {
    if (!mayTake(write, key) || !termColumns.every((column) => isStored(cellAfter(write, column)))) return [];
    const row: Taker['row'] = [];
    for (const column of reads) {
      const cell = cellAfter(write, column);
      if (!column.computed && isStored(cell)) row[column.index] = cell as Stored | undefined;
    }
    return [{ write, row }];
  });
}

/** A reference, or an entity with a lazy column, does not know all that its row keeps. */
async function readUnknown(
  access: SessionAccess,
  type: MappedTable,
  key: UniqueKey,
  takers: readonly Taker[],
): Promise<void> {
  const columns = key.indexed!.reads.filter(({ computed }) => !computed);
  const lacking = takers.filter(
    ({ write }) =>
      write.kind === 'update' && columns.some((column) => cellAfter(write, column) === undefined),
  );
  if (lacking.length === 0) return;
  const match = listsOf(
    type.key,
    lacking.map(({ write }) => valuesOf(type.key, write.before as Row)),
  );
  const { rows } = await access.read({
    kind: 'findRows',
    table: type.table,
    count: lacking.length,
    match,
    columns,
  });
  for (const [position, ...values] of rows) {
    const { write, row } = lacking[position as number];
    columns.forEach((column, i) => {
      if (cellAfter(write, column) === undefined) row[column.index] = values[i];
    });
  }
}

async function holdersIn(
  access: SessionAccess,
  type: MappedTable,
  key: UniqueKey,
  writes: readonly RowWrite[],
): Promise<Map<object, Key[]>> {
  const { reads, target } = key.indexed!;
  const holders = new Map<object, Key[]>();
  const givers = new Map(
    writes.filter((write) => mayFree(write, key)).map((write) => [write.state!.key, write]),
  );
  const takers = givers.size > 0 ? takersOf(writes, key) : [];
  await readUnknown(access, type, key, takers);
  const knownOf = ({ row }: Taker): typeof reads => reads.filter(({ index }) => row[index] !== undefined);
  for (const alike of groupBy(takers, (taker) =>
    knownOf(taker)
      .map(({ index }) => index)
      .join(),
  ).values()) {
    const known = knownOf(alike[0]);
    if (known.length === 0) continue;
    const { rows } = await access.read({
      kind: 'findRows',
      table: type.table,
      count: alike.length,
      match: listsOf(
        known,
        alike.map(({ row }) => valuesOf(known, row)),
      ),
      index: target,
      columns: type.key,
    });
    for (const [position, ...values] of rows) {
      const { write } = alike[position as number];
      const holder = keyOf(type.key, rowWith(type.key, values))!;
      if ((givers.get(holder) ?? write) === write) continue;
      holders.set(originOf(write), [...(holders.get(originOf(write)) ?? []), holder]);
    }
  }
  return holders;
}

/** Asks the database which rows of a flush hold the values that its other rows take. */
export async function findHolders(access: SessionAccess, writes: readonly RowWrite[]): Promise<Holders> {
  const holders = new Map<UniqueKey, Map<object, Key[]>>();
  for (const [type, own] of groupBy(writes, (write) => write.type)) {
    for (const key of type.opaqueKeys) {
      const found = await holdersIn(access, type, key, own);
      if (found.size > 0) holders.set(key, found);
    }
  }
  return holders;
}

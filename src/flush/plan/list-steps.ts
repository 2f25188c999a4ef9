import { StaleEntityError } from '../../errors.js';
import type { SessionContext } from '../../mapping/context.js';
import type { Ordered } from '../../mapping/links.js';
import { allOf, columnsAmong, negate } from '../../sql/build.js';
import { identify, rowWith, valuesOf } from '../../tracking/keys.js';
import type { EntityState } from '../../tracking/state.js';
import { groupBy } from '../../util/group-by.js';
import { columnValues } from '../../writes/statements.js';
import { NO_COLUMNS, RowWrite } from '../change-set/row-write.js';
import { listRows } from '../links/list-rows.js';
import type { ListPlan } from '../links/lists.js';
import type { Batch } from '../order/batches.js';
import type { Step } from './steps.js';

// Positions are chosen among rows that were read before the flush. So it locks their owners, and fails unless the
// lists are as they were read. It then starts again.

/** Stands for the rows that have to be locked first. */
export function listOwners(lists: readonly ListPlan[]): Batch[] {
  return lists
    .filter(({ owner }) => !owner.type.view)
    .map(({ owner }) => {
      const { type, row } = owner as EntityState;
      const writes = [new RowWrite('update', type, owner as EntityState, row)];
      return { kind: 'update', type, columns: NO_COLUMNS, shapeKey: '', writes };
    });
}

function stepsFor(relation: Ordered, lists: readonly ListPlan[], context: SessionContext): Step[] {
  const { near, position, property } = relation;
  const type = near.owner;
  const owners = lists.map(({ owner }) => owner as EntityState);
  const columns = [...type.key, position];
  const onMiss = (cause: unknown): Error =>
    new StaleEntityError(
      identify(owners[0].type, owners[0].row),
      `had its ${property} changed by someone else during the flush`,
      { cause },
    );
  const check: Step = {
    operation: 'read',
    type,
    writes: [],
    checksList: true,
    statement() {
      const { table, where } = listRows(relation, owners, lists[0].reliesOn!.isTail, context);
      const read = lists.flatMap(({ reliesOn }) => reliesOn!.places.map(({ row }) => valuesOf(columns, row)));
      const isOther = allOf([where, negate(columnsAmong(table.alias, columns, read))]);
      const { source, joins } = table;
      return {
        kind: 'requireNone',
        select: { kind: 'select', outputs: [], source, joins, where: isOther },
        onMiss,
      };
    },
  };
  const writes = lists.flatMap(({ moves }) =>
    moves.map(
      (move) =>
        new RowWrite('update', type, undefined, move.place.row, [...rowWith([position], [move.position])]),
    ),
  );
  if (writes.length === 0) return [check];
  const update: Step = {
    operation: 'update',
    type,
    writes,
    checksList: true,
    statement: () => ({
      kind: 'updateRows',
      table: type.table,
      count: writes.length,
      set: columnValues([position], writes, 'values'),
      match: columnValues(type.key, writes, 'before'),
      keyLength: type.key.length,
      returning: [],
      onMiss,
    }),
  };
  return [check, update];
}

/** What goes between the locks of a flush and its other writes. Each of the lists has its `reliesOn`. */
export function listSteps(lists: readonly ListPlan[], context: SessionContext): Step[] {
  return [...groupBy(lists, ({ relation }) => relation)].flatMap(([relation, own]) =>
    [...groupBy(own, ({ reliesOn }) => reliesOn!.isTail).values()].flatMap((alike) =>
      stepsFor(relation, alike, context),
    ),
  );
}

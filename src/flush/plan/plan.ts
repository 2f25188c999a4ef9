import type { SessionContext } from '../../mapping/context.js';
import type { Column, MappedTable } from '../../mapping/model.js';
import type { Capabilities } from '../../sql/dialect.js';
import type { ColumnValues } from '../../sql/row-writes.js';
import { displayName } from '../../sql/types.js';
import { groupBy } from '../../util/group-by.js';
import { isStored } from '../../writes/cells.js';
import { columnValues, visibleRows } from '../../writes/statements.js';
import type { KeyAssumptions } from '../change-set/key-assumptions.js';
import { NO_COLUMNS, PendingKey, type RowWrite } from '../change-set/row-write.js';
import type { Collected } from '../collect/collect.js';
import type { Diff } from '../diff/diff.js';
import { type Batch, writesOf } from '../order/batches.js';
import { type Doubt, doubtOf, type Holders } from '../order/opaque-keys.js';
import { order } from '../order/order.js';
import {
  clearingSteps,
  guardSteps,
  polymorphicSteps,
  tenantSteps,
  unseenEndSteps,
  withDanglingSteps,
} from './guard-steps.js';
import { ImpliedWrites } from './implied-writes.js';
import { listOwners, listSteps } from './list-steps.js';
import { OpenLinks } from './open-links.js';
import { deleteSteps, insertSteps, type Returned, type Step, updateSteps } from './steps.js';
import { targetSteps } from './target-steps.js';
import { upsertSteps } from './upsert-steps.js';
import { WrongPlan } from './wrong-plan.js';

export interface FlushPlan {
  readonly collected: Collected;
  readonly idle: readonly RowWrite[];
  /** Draws the sequence keys that other new rows need. It writes nothing, so it needs no transaction. */
  readonly reservations: readonly Step[];
  /** The statements of each round trip. */
  readonly rounds: readonly (readonly Step[])[];
  /** In the order of execution; filled in as the steps accept their results. */
  readonly returned: readonly Returned[];
  /** Whether its order may be wrong for a unique index whose values only the database knows. */
  readonly doubt: Doubt;
}

/** The statements that write a batch. They leave what comes back in its `Returned`. */
const STEPS = { insert: insertSteps, update: updateSteps, delete: deleteSteps, upsert: upsertSteps };

function reserveStep(type: MappedTable, column: Column, keys: readonly PendingKey[]): Step {
  return {
    operation: 'reserve',
    type,
    writes: keys.map((key) => key.write),
    statement: () => ({ kind: 'reserveKeys', table: type.table, column, count: keys.length }),
    accept({ rows }) {
      if (rows[0][0] === null) throw new WrongPlan({ assumption: 'draws', columns: [column] });
      keys.forEach((key, i) => (key.value = rows[i][0]));
    },
  };
}

function reserveSteps(batches: readonly Batch[]): Step[] {
  const keys: PendingKey[] = [];
  for (const { kind, columns, writes } of batches) {
    for (const { index } of kind === 'insert' ? columns.filter((column) => column.identity) : []) {
      for (const write of writes) {
        const cell = write.values[index];
        if (cell instanceof PendingKey && cell.write === write) keys.push(cell);
      }
    }
  }
  if (keys.length === 0) return [];
  return [...groupBy(keys, (key) => key.column)].map(([column, own]) =>
    reserveStep(own[0].write.type, column, own),
  );
}

/** The rows of one table that may exist already, by the columns that find them. */
function existingRows(batches: readonly Batch[]): { writes: RowWrite[]; match: () => ColumnValues[] }[] {
  const whole = batches.filter(({ writes }) => !writes[0].partOf && !writes[0].upsert?.rule.on.indexed);
  return [...groupBy(whole, ({ writes }) => writes[0].upsert?.rule.on)].flatMap(([on, own]) => {
    const all = writesOf(own);
    const columns = on?.columns ?? all[0].type.key;
    const side = on ? 'values' : 'before';
    let known = all;
    for (const { index } of columns)
      known = known.filter((write) => write[side][index] !== undefined && isStored(write[side][index]));
    return known.length > 0 ? [{ writes: known, match: () => columnValues(columns, known, side) }] : [];
  });
}

/**
 * A statement locks rows in whatever order its plan meets them. So that flushes cannot deadlock over the rows they
 * change, each first locks these in one fixed order: by table name, then by key.
 */
function lockSteps(batches: readonly Batch[], context: SessionContext, held?: readonly Batch[]): Step[] {
  const mayWait = batches.filter(({ kind, writes }) => kind !== 'insert' && !isIgnoring(writes[0]));
  if (held) mayWait.push(...held);
  else if (mayWait.length === 0 || (mayWait.length === 1 && mayWait[0].writes.length === 1)) return [];
  const steps = [...groupBy(mayWait, (batch) => batch.type)]
    .sort(([a], [b]) => (displayName(a.table) < displayName(b.table) ? -1 : 1))
    .flatMap(([type, own]): Step[] => {
      const found = existingRows(own);
      const statement: Step['statement'] = () => ({
        kind: 'lockRows',
        table: type.table,
        key: type.key,
        matches: found.map(({ match }) => match()),
        where: visibleRows(type, context, 'withDeleted'),
      });
      return found.length > 0 ? [{ operation: 'lock', type, writes: writesOf(found), statement }] : [];
    });
  // The row that comes last in the order can be left to its own statement.
  if (!held && steps.at(-1)?.writes.length === 1) steps.pop();
  return steps;
}

function isIgnoring({ upsert }: RowWrite): boolean {
  return upsert !== undefined && upsert.rule.overwrites.length + upsert.rule.expressions.length === 0;
}

export interface PlanOptions {
  readonly capabilities: Capabilities;
  readonly assumptions: KeyAssumptions;
  /** Whether a hook may have to be told which rows were written. */
  readonly hasListeners: boolean;
  /** Set once the database has been asked. */
  readonly holders: Holders | undefined;
}

/** Decides every statement of a flush. It sends nothing, and changes no entity. */
export function planFlush(
  collected: Collected,
  { writes, idle, openLinks }: Diff,
  { capabilities, assumptions, hasListeners, holders }: PlanOptions,
): FlushPlan {
  const { model, context } = collected.graph.tracker;
  const lists = collected.settled?.lists.filter(({ reliesOn }) => reliesOn);
  const first = model.hasTenants && collected.links.all.length > 0 ? unseenEndSteps(collected) : undefined;
  if (writes.length === 0 && !lists?.length) {
    const rounds = first?.length ? [first] : [];
    return { collected, idle, reservations: [], rounds, returned: [], doubt: 'none' };
  }
  // Before ordering, which may split a write.
  const checks = model.hasTenants ? tenantSteps(collected, writes) : [];
  if (model.hasOtherKeys) checks.push(...targetSteps(writes));
  if (model.hasPolymorphism) checks.push(...polymorphicSteps(writes));
  const open = openLinks && new OpenLinks(openLinks);
  const inOrder = (some: readonly RowWrite[]): Batch[][] =>
    order(some, model, capabilities, assumptions, holders);
  const batchRounds = inOrder(open ? writes.filter((write) => !open.has(write)) : writes);
  open?.append(batchRounds, inOrder(writes.filter((write) => open.has(write))).flat());
  const batches: Batch[] = [];
  const returned: Returned[] = [];
  const implied = new ImpliedWrites(collected, batches, hasListeners ? 'rows' : 'count');
  const rounds = batchRounds.map((round) => {
    const steps: Step[] = [];
    for (const batch of round) {
      batches.push(batch);
      returned.push({ batch, columns: NO_COLUMNS, rows: [], mayDiffer: false, outcomes: undefined });
      if (model.hasTenants) steps.push(...guardSteps(collected.graph.tracker, batch));
      steps.push(...clearingSteps(batch));
      const planning = { context, implied, batches };
      if (open?.has(batch.writes[0])) steps.push(open.step(returned.at(-1)!, planning));
      else {
        const own = STEPS[batch.kind](returned.at(-1)!, planning);
        steps.push(...withDanglingSteps(collected.graph.tracker, batch, own));
      }
    }
    return steps;
  });
  if (lists?.length)
    (rounds[0] ??= []).unshift(
      ...lockSteps(batches, context, listOwners(lists)),
      ...listSteps(lists, context),
    );
  else rounds[0].unshift(...lockSteps(batches, context));
  if (first) rounds[0].unshift(...first);
  rounds.at(-1)!.push(...checks);
  const doubt = holders ? 'none' : doubtOf(batches);
  return { collected, idle, reservations: reserveSteps(batches), rounds, returned, doubt };
}

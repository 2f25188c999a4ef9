import { CriteriaError, describeSetting } from '../errors.js';
import type { Column, Member, TableType, ToOne } from '../mapping/model.js';
import {
  allOf,
  call,
  column,
  columnsEqual,
  compare,
  FALSE,
  negate,
  outputsOf,
  TRUE,
  value,
} from '../sql/build.js';
import type { Expression, Output, Select } from '../sql/tree.js';
import { BIGINT, INTEGER, type SqlType } from '../sql/types.js';
import { amongSelected } from './subqueries.js';
import { TableRef } from './table-ref.js';

/** A way through the rows of one table, along a foreign key to that same table. */
export interface Walk {
  readonly parent: ToOne;
  readonly direction: 'down' | 'up';
  /** The most steps to take, or Infinity. */
  readonly depth: number;
  /** Tells the rows to start from. */
  readonly starts: (table: TableRef) => Expression;
  /** Whether the starts are its first step, and so in the result. */
  readonly countsStarts?: boolean;
  /** Tells the rows that it may step on, of those that are visible. */
  readonly where?: ((table: TableRef) => Expression) | undefined;
}

const DEPTH = { name: 'depth', type: INTEGER };
/** Up to this depth, going round a cycle is cheaper than asking how long one can be. */
const SHALLOW = 1000;

/** The foreign key of a tree, from either side of its relation. */
export function parentRelation(type: TableType, member: Member): ToOne {
  const parent = member.kind === 'children' ? member.via : member;
  if (parent.kind === 'toOne' && !parent.polymorphism && parent.owner === parent.target) return parent;
  throw new CriteriaError(
    `${type.name}.${member.property} forms no tree. That takes a to-one relation from ${type.name} to ${type.name}, or its other side.`,
  );
}

export function checkDepth(call: string, depth: unknown): number {
  if (depth === Infinity || (Number.isSafeInteger(depth) && (depth as number) >= 1)) return depth as number;
  throw new CriteriaError(
    `The depth of ${call} must be a whole number from 1 up, or Infinity, not ${describeSetting(depth)}.`,
  );
}

/**
 * The row of `table` is at least one step into the walk. Without a depth, a cycle ends because a union takes no row
 * twice. With one, the depth makes each round's rows new, so `goesOn` has to end it.
 */
export function reachedBy(table: TableRef, walk: Walk): Expression {
  const { scope, type } = table;
  const { parent, direction, depth, starts, where } = walk;
  const [from, to] =
    direction === 'down' ? [parent.referredKey, parent.columns] : [parent.columns, parent.referredKey];
  const carried = [...new Set([...type.key, ...from])];
  const name = `sluice_tree_${scope.nextAlias()}`;
  const carriedAs = (each: Column) => ({ name: `c${carried.indexOf(each)}`, type: each.type });
  const reached = () => ({ from: { kind: 'commonTable', name } as const, alias: scope.nextAlias() });
  const outputsAfter = ({ alias }: TableRef, before: Expression): Output[] => [
    ...outputsOf(alias, carried),
    ...(depth < Infinity ? [{ expression: call('increment', before), type: INTEGER }] : []),
  ];
  const step = (source: Select['source'], link: Link, before: Expression): Select => {
    const next = new TableRef(scope, type);
    return {
      kind: 'select',
      outputs: outputsAfter(next, before),
      source,
      where: next.where(link.condition, where?.(next) ?? TRUE),
      joins: [
        { type: 'inner', ...next.source, on: columnsEqual(next.alias, to, source.alias, link.columns) },
        ...next.joins,
      ],
    };
  };

  const start = new TableRef(scope, type);
  // A soft-deleted row still has its place in the tree, for whoever holds it.
  const isStart = walk.countsStarts
    ? start.where(starts(start))
    : allOf([starts(start), scope.permittedRows(start)]);
  if (isStart === FALSE) return FALSE;
  const none = value(0, INTEGER);
  const first: Select = walk.countsStarts
    ? { kind: 'select', outputs: outputsAfter(start, none), source: start.source, where: isStart }
    : step(start.source, { columns: from, condition: isStart }, none);
  const last = reached();
  const steps = column(last.alias, DEPTH);
  const condition = goesOn(table, walk, steps, type.key.map(carriedAs), last.alias);
  const further = step(last, { columns: from.map(carriedAs), condition }, steps);
  const columns = [...carried.map((each) => carriedAs(each).name), ...(depth < Infinity ? [DEPTH.name] : [])];
  const source = reached();
  return amongSelected(
    type.key.map((each) => table.column(each)),
    {
      kind: 'select',
      with: [{ name, columns, selects: [first, further], isDistinct: true, isRecursive: true }],
      outputs: outputsOf(source.alias, type.key.map(carriedAs)),
      source,
    },
  );
}

interface Link {
  readonly columns: readonly { name: string; type: SqlType }[];
  readonly condition: Expression;
}

/** Whether to step on from a row that was reached after `steps`. */
function goesOn(
  { scope, type }: TableRef,
  { depth, direction, starts }: Walk,
  steps: Expression,
  key: Link['columns'],
  alias: string,
): Expression {
  if (depth === Infinity) return TRUE;
  const isWithin = compare(steps, '<', value(Math.min(depth, 2 ** 31 - 1), INTEGER));
  const other = new TableRef(scope, type);
  if (direction === 'down') {
    // A row has one parent, so the only way down to a row for a second time is through a start.
    const where = allOf([columnsEqual(other.alias, type.key, alias, key), starts(other)]);
    const select: Select = { kind: 'select', outputs: [], source: other.source, where };
    return allOf([isWithin, negate({ kind: 'exists', select })]);
  }
  if (depth <= SHALLOW) return isWithin;
  const outputs = [{ expression: call('countRows'), type: BIGINT }];
  const rowCount: Expression = {
    kind: 'subquery',
    select: { kind: 'select', outputs, source: other.source },
  };
  return allOf([isWithin, compare(steps, '<', rowCount)]);
}

import { type SessionContext, startWrite } from '../mapping/context.js';
import type { Column, TableType } from '../mapping/model.js';
import { conditionOf } from '../mapping/model-facts.js';
import { allOf, column as columnNode, columnsEqual, TRUE } from '../sql/build.js';
import { type Conflict, INCOMING_ROW, STORED_ROW } from '../sql/row-writes.js';
import type { Assignment } from '../sql/tree.js';
import type { UpsertRule } from '../tracking/upsert.js';
import { automaticAssignments } from './assignments.js';
import { visibleRows } from './statements.js';

/** Leaves a row alone whichever unique key it meets. */
export const IGNORE_ANY_CONFLICT: Conflict = { on: [], set: [] };

/** The tenant and the variant: a row that differs in these is another's, whatever its key. */
export function ownershipOf({ tenant, discriminator }: TableType): Column[] {
  return [tenant, discriminator].flatMap((field) => field?.column ?? []);
}

/** Whether the row that an upsert meets may be one that it must leave alone. */
export function mayMeetHidden({ type, on }: UpsertRule): boolean {
  return (
    type.filters.length > 0 ||
    ownershipOf(type).some((column) => !on.columns.includes(column)) ||
    (type.deletedAt !== undefined && on.where.length === 0)
  );
}

/** The columns that an upsert need not update to agree with the rest. After an update function, none is known to. */
export function matchedBy({ on, expressions }: Pick<UpsertRule, 'on' | 'expressions'>): readonly Column[] {
  return expressions.length > 0 ? [] : on.columns;
}

export function conflictOf(rule: UpsertRule, context: SessionContext): Conflict {
  const { type, on, overwrites, expressions } = rule;
  const set: Assignment[] = [
    ...overwrites.map((column) => ({ column, value: columnNode(INCOMING_ROW, column) })),
    ...expressions,
  ];
  if (set.length > 0)
    set.push(...automaticAssignments(type, set, STORED_ROW, startWrite(context), matchedBy(rule)));
  const isOwn = mayMeetHidden(rule)
    ? [
        visibleRows(type, context, 'live'),
        columnsEqual(STORED_ROW, ownershipOf(type), INCOMING_ROW, ownershipOf(type)),
      ]
    : [];
  const where = allOf([rule.where ?? TRUE, ...isOwn]);
  const index = on.indexed?.target;
  return {
    on: on.columns,
    index,
    onWhere: index ? undefined : conditionOf(on),
    set,
    where: where === TRUE ? undefined : where,
  };
}

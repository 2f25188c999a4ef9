import { StaleEntityError } from '../../errors.js';
import type { ToOne } from '../../mapping/model.js';
import { propertiesOf } from '../../mapping/model-facts.js';
import { listsOf } from '../../sql/row-writes.js';
import type { Stored } from '../../sql/types.js';
import { identify, valuesOf } from '../../tracking/keys.js';
import { EntityState } from '../../tracking/state.js';
import { type Cell, cellAfter, settled } from '../../writes/cells.js';
import type { RowWrite } from '../change-set/row-write.js';
import type { Step } from './steps.js';

function targetStep({ target, referredKey }: ToOne, foreignKeys: ReadonlyMap<EntityState, Cell[]>): Step {
  const states = [...foreignKeys.keys()];
  const isExtra = (_: unknown, i: number): boolean => !referredKey[i].inKey;
  const columns = [...target.key, ...referredKey.filter(isExtra)];
  const rowOf = (state: EntityState): Stored[] => [
    ...valuesOf(target.key, state.row),
    ...(foreignKeys.get(state)!.filter(isExtra).map(settled) as Stored[]),
  ];
  const what = `${states.length > 1 ? `or another ${target.name} that the flush refers to ` : ''}was deleted, or given another ${propertiesOf(referredKey).join(' or ')}, since it was read`;
  return {
    operation: 'read',
    type: target,
    writes: [],
    statement: () => ({
      kind: 'readRows',
      table: target.table,
      count: states.length,
      match: listsOf(columns, states.map(rowOf)),
      columns: [],
      onMiss: (cause) => new StaleEntityError(identify(target, states[0].row), what, { cause }),
    }),
  };
}

/**
 * Unlike a primary key, another key may have passed to another row since it was read. These statements, run after the
 * writes, fail unless each foreign key leads to the entity that was meant.
 */
export function targetSteps(writes: readonly RowWrite[]): Step[] {
  const byRelation = new Map<ToOne, Map<EntityState, Cell[]>>();
  for (const write of writes) {
    for (const [relation, parent] of write.targets ?? []) {
      if (!(parent instanceof EntityState) || parent.status === 'new') continue;
      if (!byRelation.has(relation)) byRelation.set(relation, new Map());
      byRelation.get(relation)!.set(
        parent,
        relation.columns.map((column) => cellAfter(write, column)),
      );
    }
  }
  return Array.from(byRelation, ([relation, foreignKeys]) => targetStep(relation, foreignKeys));
}

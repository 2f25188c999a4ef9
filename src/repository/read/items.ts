import type { TableRef } from '../../criteria/table-ref.js';
import type { Select } from '../../sql/tree.js';
import type { Stored } from '../../sql/types.js';
import { computedOutputs, ComputedResults } from './computed-results.js';
import { entityOutputs } from './computed.js';
import { ENTITY, NamedOutputs } from './outputs.js';
import type { ReadOptions } from './plan.js';
import { orderedRows, type QuerySpec } from './query-spec.js';
import { readResults } from './results.js';

const COMPUTED = Symbol('computed');

/** What the rows of a query become: entities, or plain objects of chosen columns. */
export interface Items {
  /** A caller may add its own, and take them from the rows in `pick`. */
  readonly outputs: NamedOutputs;
  /** `rows` is the query's select, which is given the outputs. */
  read(rows: Select, options?: ReadOptions): Promise<object[]>;
}

export function entityItems(spec: QuerySpec, table: TableRef): Items {
  const { type, lock } = spec;
  const outputs = new NamedOutputs().add(
    ENTITY,
    entityOutputs(table, lock ? type.columns : type.eagerColumns),
  );
  const items: Items = {
    outputs,
    read(rows, options) {
      const pick = (found: Stored[][]): Stored[][] => outputs.trimToEntity(options?.pick?.(found) ?? found);
      return readResults(spec, { ...rows, outputs: outputs.list }, { ...options, pick });
    },
  };
  return table.computed ? withComputed(items, table) : items;
}

/** Each entity beside its computed values. */
function withComputed(items: Items, table: TableRef): Items {
  const start = items.outputs.add(COMPUTED, computedOutputs(table)).indexOf(COMPUTED);
  return {
    ...items,
    async read(rows, options) {
      const results = new ComputedResults(table, start);
      const pick = (found: Stored[][]): Stored[][] => results.take(options?.pick?.(found) ?? found);
      return results.beside(await items.read(rows, { ...options, pick }));
    },
  };
}

export function readEntities(spec: QuerySpec, options?: ReadOptions): Promise<object[]> {
  const { table, select } = orderedRows(spec);
  return entityItems(spec, table).read(select, options);
}

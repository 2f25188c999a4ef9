import type { TableRef } from '../../criteria/table-ref.js';
import type { Output } from '../../sql/tree.js';
import type { Stored } from '../../sql/types.js';
import { decodeAs } from '../../tracking/hydration.js';

/** What `compute` has named, as outputs. */
export function computedOutputs({ computed }: TableRef): Output[] {
  return (computed?.names() ?? []).map((name) => {
    const { expression, type } = computed!.get(name)!;
    return { expression, type };
  });
}

/** Puts each entity beside the computed values of its row. */
export class ComputedResults {
  readonly #table: TableRef;
  readonly #start: number;
  #values: Stored[][] = [];

  /** `start` is where a row has the first of `computedOutputs`. */
  constructor(table: TableRef, start: number) {
    this.#table = table;
    this.#start = start;
  }

  /** Cuts the values, and whatever follows them, off the rows. */
  take(rows: Stored[][]): Stored[][] {
    this.#values = rows.map((row) => row.splice(this.#start));
    return rows;
  }

  /** `entities` are those of the rows that were taken last. */
  beside(entities: readonly object[]): object[] {
    const { computed, type } = this.#table;
    const codecs = computed!.names().map((name) => [name, computed!.get(name)!.codec] as const);
    return entities.map((entity, row) => {
      const result: Record<string, unknown> = { entity };
      codecs.forEach(
        ([name, codec], i) => (result[name] = decodeAs(type.name, name, codec, this.#values[row][i])),
      );
      return result;
    });
  }
}

import { MOST_SHARING, runsOf, sizeOf } from '../../sql/sizes.js';
import type { Expression, Select, ValueList } from '../../sql/tree.js';
import { INTEGER, type SqlType, type Stored } from '../../sql/types.js';
import { groupBy } from '../../util/group-by.js';
import { formatIntegers, formatTexts } from './array-text.js';
import { resultSelect } from './conversions.js';
import { ALL_VALUES, type Origin, QueryWriter } from './query-writer.js';

/** A longer list is worth a plan of its own: the server hashes only a list that is the same for a whole statement. */
const LONGEST_LIST = 100;

/** Writes one select, and notes what its parameters are. `cells` stand in for those that differ between callers. */
class NotingWriter extends QueryWriter {
  /** For each parameter that is an array, how many items it has. */
  readonly lengths: (number | undefined)[] = [];
  /** The values that only callers who agree on them can share a statement for. */
  readonly fixed: string[] = [];
  readonly #cells: readonly (string | undefined)[];

  constructor(cells: readonly (string | undefined)[] = []) {
    super();
    this.#cells = cells;
  }

  override bind(text: string | null): string {
    const cell = this.#cells[this.parameters.length];
    const own = super.bind(text);
    return cell ?? own;
  }

  override value(stored: Stored, type: SqlType): string {
    const text = super.value(stored, type);
    if (type.array) this.#noteArray(stored as Stored[] | null, type);
    return text;
  }

  override bindFrom(list: ValueList, write: Origin['write']): string {
    const text = super.bindFrom(list, write);
    if (write === ALL_VALUES) this.#noteArray(list.values, list.type);
    else if (list.type.array) this.#noteArray(list.values[0] as Stored[] | null, list.type);
    return text;
  }

  override expression(node: Expression): string {
    // An index serves a prefix only if the planner sees it.
    if (node.kind === 'like' && !node.ignoreCase && !/^[%_]/.test(node.pattern))
      this.fixed.push(node.pattern);
    return super.expression(node);
  }

  #noteArray(items: readonly Stored[] | null, type: SqlType): void {
    const at = this.parameters.length - 1;
    const isFlat = type.name === 'vector' || !items?.some((item) => Array.isArray(item));
    if (items && items.length <= LONGEST_LIST && isFlat) this.lengths[at] = items.length;
    else this.fixed.push(`${at} ${this.parameters[at]}`);
  }
}

function written(select: Select): { writer: NotingWriter; text: string } {
  const writer = new NotingWriter();
  return { writer, text: resultSelect(writer, select) };
}

/** Selects share a statement if they have the same text. */
export function sharingRuns<T extends { readonly select: Select }>(reads: readonly T[]): T[][] {
  const all = reads.map((read) => ({ read, ...written(read.select) }));
  return [...groupBy(all, ({ text, writer }) => [text, ...writer.fixed].join('\0')).values()]
    .flatMap((same) => runsOf(same, ({ writer }) => sizeOf(writer.parameters), { maxCount: MOST_SHARING }))
    .map((run) => run.map(({ read }) => read));
}

/**
 * Runs the text of one select for each caller's row of parameters. A lateral join keeps the order of its inner rows.
 *
 * A cast to the mapped type could compare otherwise than the column does, as with citext or char(n). So the select comes
 * first as a common table that nothing reads: there the server infers the type of each parameter, as it would alone,
 * and `coalesce` hands that type on to the array of all callers' values.
 */
export function sharedSelect(writer: QueryWriter, selects: readonly Select[]): [string, SqlType[]] {
  const [first] = selects;
  const callers = selects.map((select) => written(select).writer);
  const typed = resultSelect(writer, first);
  const arrays: string[] = [];
  const unnested = (array: string): string => `v.c${arrays.push(array)}`;
  const integers = (values: number[]): string =>
    unnested(`${writer.bind(formatIntegers(values))}::integer[]`);

  const outputs = [`${integers(selects.map((_, i) => i))} as sluice_caller`];
  const cells = callers[0].parameters.map((own, at) => {
    const values = callers.map(({ parameters }) => parameters[at]);
    if (values.every((each) => each === own)) return undefined;
    let cell: string;
    if (callers[0].lengths[at] === undefined)
      cell = unnested(`coalesce(${writer.bind(formatTexts(values))}, array[$${at + 1}])`);
    else {
      // There are no arrays of arrays, so each caller has a slice of one.
      const items = values.map((array) => array!.slice(1, -1)).filter((each) => each !== '');
      let end = 0;
      const ends = callers.map(({ lengths }) => (end += lengths[at]!));
      const starts = ends.map((_, i) => (ends[i - 1] ?? 0) + 1);
      cell = `(coalesce(${writer.bind(`{${items.join()}}`)}, $${at + 1}))[${integers(starts)}:${integers(ends)}]`;
    }
    outputs.push(`${cell} as sluice_${at + 1}`);
    return `sluice_asked.sluice_${at + 1}`;
  });

  // `offset 0` has a slice cut once for each caller, and not for each row.
  const asked = `select ${outputs.join(', ')} from unnest(${arrays.join(', ')}) as v(${arrays.map((_, i) => `c${i + 1}`).join(', ')}) offset 0`;
  const types = first.outputs.length > 0 ? first.outputs.map(({ type }) => type) : [INTEGER];
  return [
    `with sluice_typed as (${typed}) select sluice_found.*, sluice_asked.sluice_caller from (${asked}) as sluice_asked ` +
      `cross join lateral (${resultSelect(new NotingWriter(cells), first)}) as sluice_found`,
    [...types, INTEGER],
  ];
}

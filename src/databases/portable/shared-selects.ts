import { MOST_SHARING, runsOf, sizeOf } from '../../sql/sizes.js';
import type { Output, Select } from '../../sql/tree.js';
import { INTEGER } from '../../sql/types.js';
import { outermost } from './conversions.js';
import { decoded, type Program, type Traits } from './programs.js';

/** SQLite takes 32,766. */
const MOST_PARAMETERS = 30_000;
const LARGEST_UNION = 2 ** 22;

/** As many selects as one query has room for share it. */
export function sharingRuns<T extends { readonly select: Select }>(
  reads: readonly T[],
  { newWriter, maxQueryBytes = Infinity }: Traits,
): T[][] {
  // A character takes up to three bytes.
  const largest = Math.min(LARGEST_UNION, maxQueryBytes / 4);
  const shareOf = ({ select }: T): number => {
    const writer = newWriter();
    const { text, parameters } = writer.finish(writer.select(outermost(select)));
    return Math.max(parameters.length / MOST_PARAMETERS, (text.length + sizeOf(parameters)) / largest);
  };
  return runsOf(reads, shareOf, { maxSize: 1, maxCount: MOST_SHARING });
}

function numbered(select: Select, number: number): Select {
  const caller: Output = {
    expression: { kind: 'fragment', parts: [{ kind: 'text', text: String(number) }] },
    type: INTEGER,
  };
  // In a union, an order without a limit is dropped.
  const limit =
    select.limit ?? (select.orderBy?.length || select.offset ? Number.MAX_SAFE_INTEGER : undefined);
  return { ...select, outputs: [...select.outputs, caller], limit };
}

/** One `union all`, in which each select is spelt and planned as it would be alone. */
export function* sharedSelect(selects: readonly Select[], { newWriter, unite, read }: Traits): Program {
  const writer = newWriter();
  const branches = selects.map(outermost).map(numbered);
  const { rows } = yield { ...writer.finish(unite!(branches, writer)), isRunOnce: true };
  return { rows: decoded(rows, branches[0].outputs, read), count: rows.length };
}

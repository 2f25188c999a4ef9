import { verbatim } from '../../sql/definitions.js';
import type { Select } from '../../sql/tree.js';
import { isConvertedOut, outermost, outgoing } from '../portable/conversions.js';
import type { QueryWriter } from './query-writer.js';

/** Spells the select whose rows go to the client. */
export function resultSelect(writer: QueryWriter, select: Select): string {
  if (!select.isStack || !select.outputs.some(isConvertedOut)) return writer.select(outermost(select));
  // The parts of a stack read each other, so their values are converted after the union.
  const names = select.outputs.map((_, i) => `c${i}`);
  const cells = select.outputs.map(({ type }, i) => writer.expression(outgoing(verbatim(names[i]), type)));
  return `select ${cells.join(', ')} from (${writer.select(select)}) as stacked (${names.join(', ')})`;
}

import type { Compiled } from '../../sql/dialect.js';

const MAX_TEXTS = 1000;
const known = new Map<string, TemplateStringsArray | false>();

/** Joined again, the pieces give the same text, whatever else in it looks like a parameter. */
function split({ text, parameters }: Compiled): TemplateStringsArray | false {
  const numbers = Array.from(text.matchAll(/\$(\d+)/g), ([, number]) => number);
  if (numbers.length !== parameters.length || numbers.some((number, i) => number !== String(i + 1)))
    return false;
  const pieces = text.split(/\$\d+/);
  return Object.assign(pieces, { raw: pieces });
}

/**
 * A recurring statement's text as a tag would be given it. The driver finds such a statement by the array, where it
 * would hash the whole of a plain text each time.
 */
export function taggedText(statement: Compiled): TemplateStringsArray | undefined {
  const { source, text } = statement;
  if (!source || !('shape' in source) || !source.shape) return undefined;
  let pieces = known.get(text);
  if (pieces === undefined) {
    if (known.size >= MAX_TEXTS) known.clear();
    known.set(text, (pieces = split(statement)));
  }
  return pieces || undefined;
}

import type { Stored } from '../../sql/types.js';

const NEEDS_ESCAPE = /["\\]/;

export function quoteItem(text: string): string {
  return `"${NEEDS_ESCAPE.test(text) ? text.replace(/["\\]/g, '\\$&') : text}"`;
}

/** Writes an array literal from items that `format` spells ready to stand in one. */
export function formatArray<T>(items: readonly (T | null)[], format: (item: T) => string): string {
  return `{${items.map((item) => (item === null ? 'NULL' : format(item))).join()}}`;
}

// The next two leave the work to `join`, which makes no string for each item.

export function formatTexts(items: readonly (string | null)[]): string {
  const isPlain = items.length > 0 && !items.includes(null) && !NEEDS_ESCAPE.test(items.join(''));
  return isPlain ? `{"${items.join('","')}"}` : formatArray(items, quoteItem);
}

export function formatIntegers(items: readonly (number | null)[]): string {
  return items.includes(null) ? formatArray(items, String) : `{${items.join()}}`;
}

export function parseArray(text: string, parseItem: (text: string) => Stored): Stored {
  // Bounds such as `[0:2]=` may come first.
  let at = text.indexOf('{');
  if (at < 0) return text;

  const readQuoted = (): string => {
    let item = '';
    let from = ++at;
    for (; at < text.length && text[at] !== '"'; at++) {
      if (text[at] !== '\\') continue;
      item += text.slice(from, at);
      from = ++at;
    }
    return item + text.slice(from, at++);
  };
  const readBare = (): Stored => {
    const from = at;
    while (at < text.length && text[at] !== ',' && text[at] !== '}') at++;
    const item = text.slice(from, at);
    return item === 'NULL' ? null : parseItem(item);
  };
  const readList = (): Stored[] => {
    const items: Stored[] = [];
    at++;
    while (at < text.length && text[at] !== '}') {
      items.push(text[at] === '{' ? readList() : text[at] === '"' ? parseItem(readQuoted()) : readBare());
      if (text[at] === ',') at++;
    }
    at++;
    return items;
  };
  return readList();
}

import type { Stored } from '../../sql/types.js';

const NEEDS_ESCAPE = /["\\]/;

export function quoteItem(text: string): string {
  return `"${NEEDS_ESCAPE.test(text) ? text.replace(/["\\]/g, '\\$&') : text}"`;
}

/** Writes an array literal from items that `format` spells ready to stand in one. */
export function formatArray<T>(items: readonly (T | null)[], format: (item: T) => string): string {
  let text = '{';
  for (let i = 0; i < items.length; i++) {
    const item = items[i];
    if (i > 0) text += ',';
    text += item === null ? 'NULL' : format(item);
  }
  return `${text}}`;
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

import { isOfOtherCopy, OTHER_COPY } from './copies.js';

const QUOTED_LENGTH = 80;
const LISTED_LINES = 100;

/** What ends a line, moves a terminal's cursor, or turns the direction of what follows. */
const UNPRINTABLE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

/** Text that stays on its line of a log. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function shortened(text: string, length = QUOTED_LENGTH): string {
  return text.length > length ? `${text.slice(0, length).toWellFormed()}…` : text;
}

/** A name or a path that may come from a request, made safe for one line of a log. It is not for values. */
export function quote(text: string): string {
  return printable(JSON.stringify(shortened(text)));
}

export function listing(lead: string, noun: string, lines: readonly string[]): string {
  if (lines.length === 1) return lines[0];
  // One bad value in a bulk write repeats thousands of times.
  const distinct = [...new Set(lines)];
  const shown = distinct.slice(0, LISTED_LINES).map((line) => `\n  - ${line}`);
  return `${lead} ${lines.length} ${noun}s:${shown.join('')}${distinct.length > shown.length ? '\n  - …' : ''}`;
}

function describeNumber(number: number): string {
  if (!Number.isFinite(number)) return String(number);
  if (!Number.isInteger(number)) return 'a number with decimals';
  return Number.isSafeInteger(number) ? 'a number' : 'a number too large to be exact';
}

/** Says what kind of value this is, and never which. */
export function describeValue(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (typeof value === 'number') return describeNumber(value);
  if (Array.isArray(value)) return 'an array';
  if (typeof value !== 'object') return `a ${typeof value}`;
  if (isOfOtherCopy(value)) return `an object from ${OTHER_COPY}`;
  const name: unknown = (Object.getPrototypeOf(value) as object | null)?.constructor?.name;
  if (typeof name !== 'string' || name === 'Object') return 'a plain object';
  return `an instance of ${printable(shortened(name))}`;
}

/** As `describeValue`, for a setting such as a limit, whose number is no one's data. */
export function describeSetting(value: unknown): string {
  return typeof value === 'number' ? `the number ${value}` : describeValue(value);
}

/** Ends a text with a full stop, unless it ends in a question, as one from `suggest` may. */
export function sentence(text: string): string {
  return text.endsWith('?') ? text : `${text}.`;
}

/** The remedy for a name that is not among `known`. */
export function suggest(name: string, known: Iterable<string>): string {
  const names = [...new Set(known)];
  const letters = (text: string): string => text.toLowerCase().replaceAll('_', '').split('').sort().join('');
  const wanted = letters(name.slice(0, QUOTED_LENGTH));
  const near = names.find((candidate) => letters(candidate) === wanted);
  if (near !== undefined) return `Did you mean ${quote(near)}?`;
  return names.length > 0 ? `Choose from: ${printable(names.join(', '))}.` : 'There are none to choose from.';
}

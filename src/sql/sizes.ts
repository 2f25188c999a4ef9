import { CriteriaError } from '../errors.js';
import { isErrorOf } from '../util/built-ins.js';

/**
 * How much of a write travels in one round trip. Escaped and in UTF-8 it may grow several times over, and must still fit
 * a string, a driver's buffer and a server's message.
 */
export const MAX_ROUND_SIZE = 2 ** 26;

/** How many selects one statement stands for at most. */
export const MOST_SHARING = 1000;

/** What any value takes, beside the characters of a text. */
const OVERHEAD = 8;

/** About how many characters some stored values take on their way to the database. */
export function sizeOf(values: readonly unknown[]): number {
  let size = values.length * OVERHEAD;
  for (let i = 0; i < values.length; i++) {
    const value = values[i];
    if (typeof value === 'string') size += value.length;
    else if (Array.isArray(value)) size += sizeOf(value);
  }
  return size;
}

/** The items in their order, in as few runs as keep to the limits. An item past `maxSize` has a run to itself. */
export function runsOf<T>(
  items: Iterable<T>,
  measure: (item: T) => number,
  { maxSize = MAX_ROUND_SIZE, maxCount = Infinity } = {},
): T[][] {
  const runs: T[][] = [];
  let run: T[] | undefined;
  let total = 0;
  for (const item of items) {
    const size = measure(item);
    if (!run || run.length >= maxCount || total + size > maxSize) {
      run = [];
      total = 0;
      runs.push(run);
    }
    run.push(item);
    total += size;
  }
  return runs;
}

/** Whether the error is Node's refusal to make a string of more than 512 MB. */
export function isStringTooLong(error: unknown): boolean {
  if (isErrorOf(error, RangeError) && error.message === 'Invalid string length') return true;
  return (error as { code?: unknown } | undefined)?.code === 'ERR_STRING_TOO_LONG';
}

/** `limit` continues "larger than". */
export function statementTooLarge(limit: string): CriteriaError {
  return new CriteriaError(
    `A statement is larger than ${limit}. Store so large a value in several rows, or pass so long a list in parts.`,
  );
}

import { inspect, isDeepStrictEqual } from 'node:util';

/** Sluice and plain SQL disagree. */
export class Mismatch extends Error {
  constructor(
    /** The same for every case of one fault. */
    readonly kind: string,
    detail: string,
  ) {
    super(`${kind}: ${detail}`);
  }
}

export const show = (value: unknown) => inspect(value, { breakLength: Infinity, compact: true, depth: 3 });

export function requireEqual(kind: string, subject: string, actual: unknown, expected: unknown) {
  if (!isDeepStrictEqual(actual, expected))
    throw new Mismatch(kind, `${subject} is ${show(actual)}, and by plain SQL ${show(expected)}`);
}

export const sorted = (markers: Iterable<number>) => [...markers].sort((a, b) => a - b);

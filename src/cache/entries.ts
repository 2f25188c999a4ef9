import type { Stored } from '../sql/types.js';

// Format 1: the JSON array [stamp, rows]. What JSON has no form for is { "b": digits } or { "n": text }.

function replacer(_: string, value: unknown): unknown {
  if (typeof value === 'bigint') return { b: String(value) };
  if (Object.is(value, -0)) return { n: '-0' };
  return typeof value === 'number' && !Number.isFinite(value) ? { n: String(value) } : value;
}

function revive(value: unknown): Stored {
  if (typeof value !== 'object' || value === null) return value as Stored;
  if (Array.isArray(value)) return value.map(revive);
  const { b, n } = value as { b?: string; n?: string };
  return b === undefined ? Number(n) : BigInt(b);
}

export function writeEntry(stamp: string, rows: readonly (readonly Stored[])[]): string {
  return JSON.stringify([stamp, rows], replacer);
}

/** Gives nothing for an entry that is from before a write, or is no entry. */
export function readEntry(text: string | undefined, stamp: string): Stored[][] | undefined {
  if (!text?.startsWith(`[${JSON.stringify(stamp)},`)) return undefined;
  try {
    return revive((JSON.parse(text) as unknown[])[1]) as Stored[][];
  } catch {
    return undefined;
  }
}

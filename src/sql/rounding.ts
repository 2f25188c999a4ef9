import type { SqlType, Stored } from './types.js';

/** How a column's real type may change a value that it takes. */
export type Rounding =
  /** It keeps this many digits after the point, of a number or of a second. */
  | { readonly kind: 'digits'; readonly digits: number }
  /** It holds the value as this type, whatever was sent. */
  | { readonly kind: 'real' | 'date' }
  /** It pads or trims text, or makes a number of it. */
  | { readonly kind: 'text' }
  /** It takes text of this length whole. Longer text it refuses, unless only spaces are too many, which it cuts. */
  | { readonly kind: 'length'; readonly length: number };

/** Sluice's own numeric without a scale has this many on MariaDB, and takes no more. */
const MOST_DIGITS = 30;

function endsInSpacePast(length: number, value: Stored): boolean {
  return typeof value === 'string' && value.length > length && /\s/.test(value.at(-1)!);
}

/** Whether any of these values, which the mapping has let through, may be stored as another. */
export function mayRound(
  rounding: Rounding,
  { name, precision, scale }: SqlType,
  values: readonly Stored[],
): boolean {
  if (rounding.kind === 'length') return values.some((value) => endsInSpacePast(rounding.length, value));
  if (rounding.kind === 'text') return name === 'text' || name === 'varchar';
  if (rounding.kind !== 'digits') return name !== rounding.kind;
  if (name === 'numeric') return (scale ?? (precision === undefined ? MOST_DIGITS : 0)) > rounding.digits;
  if (name === 'double' || name === 'real') return true;
  return name.startsWith('time') && (precision ?? 6) > rounding.digits;
}

/** From a type as PostgreSQL or MySQL spells it. `defaultDigits` are those of a time that names none. */
export function roundingOf(declared: string, defaultDigits: number): Rounding | undefined {
  const [, name = '', first, second] =
    /^([a-z ]+?)(?:\((\d+)(?:,(-?\d+))?\)|$| with| unsigned)/.exec(declared) ?? [];
  if (name === 'char' || name === 'character') return { kind: 'text' };
  if (/^(?:varchar|character varying)$/.test(name) && first) return { kind: 'length', length: Number(first) };
  if (name === 'real' || name === 'float') return { kind: 'real' };
  if (name === 'date') return { kind: 'date' };
  if (/^(?:numeric|decimal|double)$/.test(name) && first)
    return { kind: 'digits', digits: Number(second ?? 0) };
  const digits = Number(first ?? defaultDigits);
  return /^(?:time|timestamp|datetime)$/.test(name) && digits < 6 ? { kind: 'digits', digits } : undefined;
}

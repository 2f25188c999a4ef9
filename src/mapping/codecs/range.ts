import { quote } from '../../errors.js';
import { BOUNDS, type Bounds, EMPTY_RANGE, type StoredRange } from '../../sql/ranges.js';
import type { Stored, TypeName } from '../../sql/types.js';
import { badStored, BadValue, type Codec, decodeWith, expected, holds, sameStored } from './codec.js';
import { isPlainObject } from './json.js';
import { compareEnds, endAfter } from './range-ends.js';

/**
 * The value of a column with `range: true`: all that lies between two ends.
 *
 * @example
 * ```ts
 * const teens: ValueRange<number> = { lower: 13, upper: 19, bounds: '[]' };
 * const adults: ValueRange<number> = { lower: 18, upper: null };
 * ```
 */
export interface ValueRange<T> {
  /** `null` is no bound. */
  lower: T | null;
  upper: T | null;
  /**
   * A square bracket includes its end, and a round one leaves it out. The default is `'[)'`. An `'empty'` range holds
   * nothing, and both its ends are `null`.
   */
  bounds?: '[)' | '[]' | '(]' | '()' | 'empty';
}

const SIDES = ['lower', 'upper'] as const;

/** Checks the shape of a range, and gives its ends as `read` makes them. */
export function mapEnds<T>(given: unknown, read: (end: unknown) => T): [T | null, T | null, Bounds] {
  if (!isPlainObject(given)) throw expected('a range, as in { lower, upper }', given);
  if (Object.keys(given).some((key) => key !== 'lower' && key !== 'upper' && key !== 'bounds'))
    throw new BadValue('must have no other properties than lower, upper and bounds');
  const { bounds = '[)' } = given as { bounds?: Bounds };
  if (!BOUNDS.includes(bounds))
    throw new BadValue(`must have one of the bounds ${BOUNDS.map((each) => `'${each}'`).join(', ')}`);
  const [lower, upper] = SIDES.map((side) => {
    if (given[side] === null) return null;
    if (given[side] === undefined) throw new BadValue(`lacks its ${side} end; use null for no bound`);
    if (bounds === 'empty') throw new BadValue('is empty, so both its ends must be null');
    return atSide(side, () => read(given[side]));
  });
  return [lower, upper, bounds];
}

function atSide<T>(side: string, run: () => T): T {
  try {
    return run();
  } catch (error) {
    throw error instanceof BadValue ? new BadValue(`at its ${side} end ${error.message}`) : error;
  }
}

/** The form in which PostgreSQL keeps a range. A discrete one includes its lower end, and leaves out its upper. */
function canonical(name: TypeName, [lower, upper, bounds]: StoredRange): StoredRange {
  if (bounds === 'empty') return EMPTY_RANGE;
  let [hasLower, hasUpper] = [lower !== null && bounds[0] === '[', upper !== null && bounds[1] === ']'];
  const isEmpty = (): boolean => {
    const order = lower === null || upper === null ? -1 : compareEnds(name, lower, upper);
    if (order > 0) throw new BadValue('has its lower end above its upper; swap them');
    return order === 0 && !(hasLower && hasUpper);
  };
  if (isEmpty()) return EMPTY_RANGE;
  const first = lower === null || hasLower ? undefined : endAfter(name, lower);
  if (first !== undefined) [lower, hasLower] = [first, true];
  const past = hasUpper ? endAfter(name, upper) : undefined;
  if (past !== undefined) [upper, hasUpper] = [past, false];
  return isEmpty() ? EMPTY_RANGE : [lower, upper, `${hasLower ? '[' : '('}${hasUpper ? ']' : ')'}`];
}

export function rangeCodec(name: TypeName, end: Codec): Codec {
  const encode = (value: unknown): StoredRange =>
    canonical(
      name,
      mapEnds(value, (each) => end.encode(each)),
    );
  /** Whether the value spells its ends and bounds as the row does. */
  const isSpeltAs = (value: unknown, stored: Stored): boolean => {
    const [lower, upper, bounds] = mapEnds(value, (each) => each);
    const range = stored as StoredRange;
    return bounds === range[2] && holds(end, lower, range[0]) && holds(end, upper, range[1]);
  };
  return {
    end,
    encode,
    decode(stored): ValueRange<unknown> {
      if (typeof stored === 'string')
        throw badStored(quote(stored), 'which is no range; map it without { range: true }');
      const [lower, upper, bounds] = stored as StoredRange;
      return { lower: decodeWith(end, lower), upper: decodeWith(end, upper), bounds };
    },
    checkFit:
      end.checkFit &&
      ((stored) =>
        SIDES.forEach((side, i) => {
          const each = (stored as StoredRange)[i];
          if (each !== null) atSide(side, () => end.checkFit!(each));
        })),
    same(value, stored) {
      try {
        return isSpeltAs(value, stored) || sameStored(encode(value), stored);
      } catch {
        return false;
      }
    },
    // A range in another form gives way to the row's.
    remember: (value, stored) =>
      (value as ValueRange<unknown>).bounds !== undefined && isSpeltAs(value, stored),
    mutable: true,
  };
}

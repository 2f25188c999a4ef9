import { ValidationError } from '../../errors.js';
import type { Ordered } from '../../mapping/links.js';
import { everyUniqueKey } from '../../mapping/model-facts.js';

/** The least distance that renumbering leaves, so that the next insertions there need none. */
const ROOMY = 16;

function rangeOf({ position }: Ordered): { lowest: number; highest: number; gap: number } {
  const [field] = position.members;
  const { min = 1, max = Infinity } = field?.kind === 'field' ? field.options : {};
  const isSmall = position.type.name === 'smallint';
  return {
    lowest: Math.max(1, Math.ceil(Number(min))),
    highest: Math.min(isSmall ? 2 ** 15 - 1 : 2 ** 31 - 1, Math.floor(Number(max))),
    gap: isSmall ? ROOMY : 1024,
  };
}

/** Whether as many members fit after a position, with no other moved. */
export function hasRoomAfter(relation: Ordered, last: number, count: number): boolean {
  const { lowest, highest, gap } = rangeOf(relation);
  return Math.max(last, lowest) + count * gap <= highest;
}

/**
 * Gives a position to each place of a list that has none, between those of its neighbours. Where these leave no room,
 * they get new ones too. Under a unique key no position is one of `stored`, so the writes work in any order.
 */
export function numbered(
  relation: Ordered,
  places: readonly (number | undefined)[],
  stored: readonly number[],
): number[] {
  const { lowest, highest, gap } = rangeOf(relation);
  const { near, position } = relation;
  const isUnique = everyUniqueKey(near.owner).some(({ columns }) => columns.includes(position));
  const taken = new Set(isUnique ? stored : []);
  const positions = places.slice();
  const { length } = positions;

  const fill = (start: number, end: number, leastStep: number): boolean => {
    const low = Math.max(positions[start - 1] ?? 0, lowest - 1);
    const high = Math.min(positions[end] ?? Infinity, highest + 1);
    const step = Math.min(gap, Math.floor((high - low) / (end - start + 1)));
    if (step < leastStep) return false;
    let last = low;
    for (let at = start; at < end; at++) {
      last = Math.max(last + 1, low + step * (at - start + 1));
      while (taken.has(last)) last++;
      positions[at] = last;
    }
    return last < high;
  };

  for (let start = 0; start < length; start++) {
    if (positions[start] !== undefined) continue;
    let end = start;
    for (let leastStep = 1; ; leastStep = ROOMY) {
      while (end < length && places[end] === undefined) end++;
      const isWhole = start === 0 && end === length;
      if (fill(start, end, isWhole ? 1 : leastStep)) break;
      if (isWhole) throw noRoom(relation);
      if (end < length) end++;
      else start--;
    }
    start = end - 1;
  }
  return positions as number[];
}

function noRoom({ owner, property, position }: Ordered): ValidationError {
  const message = `has more members than the column ${position.name} has free positions for; widen its type or its max`;
  return new ValidationError([{ entity: owner.name, path: property, message }]);
}

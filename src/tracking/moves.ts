// What a user did to an ordered list, told as moves that can be made in a longer or newer copy of it.

/** The most members of `now` that still stand in the order of `before`. */
function unmoved<T>(before: readonly T[], now: readonly T[]): Set<T> {
  const ranks = new Map(before.map((member, rank) => [member, rank]));
  const known = now.filter((member) => ranks.has(member));
  // For each length, the last member of the rising run of that length that ends lowest.
  const ends: T[] = [];
  const previous = new Map<T, T | undefined>();
  for (const member of known) {
    let [low, high] = [0, ends.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (ranks.get(ends[middle])! < ranks.get(member)!) low = middle + 1;
      else high = middle;
    }
    previous.set(member, ends[low - 1]);
    ends[low] = member;
  }
  const run = new Set<T>();
  for (let member = ends.at(-1); member !== undefined; member = previous.get(member)) run.add(member);
  return run;
}

/** The fewest members of `now` that must have been added or moved. Neither list has a member twice. */
export function movedIn<T>(before: readonly T[], now: readonly T[]): Set<T> {
  const stayed = unmoved(before, now);
  return new Set(now.filter((member) => !stayed.has(member)));
}

/** Whether the members that two lists share stand in the same order in both. */
export function agreeInOrder<T>(first: readonly T[], second: readonly T[]): boolean {
  const [inFirst, inSecond] = [new Set(first), new Set(second)];
  const shared = first.filter((member) => inSecond.has(member));
  return second.filter((member) => inFirst.has(member)).every((member, i) => member === shared[i]);
}

/**
 * Makes in `list` the additions and moves that led from `before` to `now`. Each such member follows the one that it
 * follows in `now`, and those added at the end go to the very end. One that was moved, but that `list` lacks, stays out.
 */
export function withMoves<T>(list: readonly T[], before: readonly T[], now: readonly T[]): T[] {
  const moved = movedIn(before, now);
  const [listed, known] = [new Set(list), new Set(before)];
  const appendedFrom = now.findLastIndex((member) => known.has(member)) + 1;
  const leading: T[] = [];
  const followers = new Map<T, T[]>();
  let run = leading;
  for (const member of now.slice(0, appendedFrom)) {
    if (!moved.has(member)) {
      if (listed.has(member)) followers.set(member, (run = []));
    } else if (listed.has(member) || !known.has(member)) run.push(member);
  }
  const [first] = followers.keys();
  const merged = list.flatMap((member) =>
    moved.has(member) ? [] : [...(member === first ? leading : []), member, ...(followers.get(member) ?? [])],
  );
  return merged.concat(followers.size === 0 ? leading : [], now.slice(appendedFrom));
}

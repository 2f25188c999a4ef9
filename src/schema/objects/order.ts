import type { StoredObject } from '../../sql/objects.js';
import { type Edge, groupByComponent } from '../../util/components.js';

/** Each after those that it needs. Items that need nothing of each other, or do so in a circle, keep their order. */
export function inOrder<T>(items: readonly T[], needsOf: (item: T) => readonly T[]): T[] {
  const edges = items.flatMap((item) => needsOf(item).map((needed): Edge<T> => [item, needed]));
  return [...groupByComponent(items, edges)].sort(([a], [b]) => a - b).flatMap(([, group]) => group);
}

/** Those of `all` that are among `roots` or depend on them, in an order in which they can be made. */
export function withDependents(roots: Iterable<StoredObject>, all: readonly StoredObject[]): StoredObject[] {
  const found = new Map(Array.from(roots, (root) => [root.id, root]));
  for (const id of found.keys())
    for (const each of all) if (each.needs.includes(id)) found.set(each.id, each);
  return inOrder(
    all.filter(({ id }) => found.has(id)),
    ({ needs }) => needs.flatMap((id) => found.get(id) ?? []),
  );
}

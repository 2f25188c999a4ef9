import { NotLoadedError, quote } from '../../errors.js';
import { dataFor } from '../../mapping/data.js';
import type { Collection, EntityType } from '../../mapping/model.js';
import type { Properties } from '../../tracking/state.js';
import type { Level } from './references.js';

/** `lines.product` for the place `lines.0.product` in nested data. */
export function relationPath(path: string): string {
  return path.replace(/\.\d+(?=\.|$)/g, '');
}

/** The relation paths at which some data, and the data in it, has primary keys. */
function keyedPaths(type: EntityType, data: Properties, path: string, seen: Set<unknown>): string[] {
  const paths = type.keyMembers.every(({ property }) => data[property] !== undefined) ? [path] : [];
  for (const { property, target } of [...type.toOnes, ...type.collections]) {
    for (const given of [data[property]].flat()) {
      const inner = seen.has(given) ? undefined : dataFor(target, given);
      if (inner) paths.push(...keyedPaths(target, inner, `${path}.${property}`, seen.add(given)));
    }
  }
  return [...new Set(paths)];
}

/** For a collection in nested data whose key has made it a reference, which its author may not have meant. */
export function nestedKeyError({ property }: Collection, level: Level): NotLoadedError {
  const place = level.path.slice(0, -1);
  const seen = new Set<unknown>();
  for (let each: Level | undefined = level; each; each = each.outer) seen.add(each.given);
  const paths = new Set([
    relationPath(place),
    ...keyedPaths(level.type, level.data, relationPath(place), seen),
  ]);
  const option = [...paths].map((path) => `${quote(path)}: true`).join(', ');
  return new NotLoadedError(
    level.type.name,
    property,
    `The data at ${quote(place)} has a key, and so stands for a row that exists. If it may be new, pass { createIfAbsent: { ${option} } }. Otherwise load that row with include('${property}') first.`,
  );
}

import type { Field, Member } from '../../mapping/model.js';
import { put } from '../../mapping/plain.js';
import type { MemberTree } from './member-tree.js';

// A path into a value object in JSON reads the whole document, and picks from that.

function stepsOf(members: readonly Member[]): readonly Field[] | undefined {
  const last = members.at(-1)!;
  return last.kind === 'field' ? last.column.derivation?.inDocument?.steps : undefined;
}

/** A path that leads into a document, cut at the property that holds it. */
export function upToDocument(members: Member[]): Member[] {
  const steps = stepsOf(members);
  return steps ? [...members.slice(0, -1), steps[0]] : members;
}

/** Gives each step within a document a member of its own, and drops the paths into what another path names whole. */
export function withDocumentSteps(paths: readonly Member[][]): Member[][] {
  const unfolded = paths.map((members) => {
    const steps = stepsOf(members);
    return steps ? [...members.slice(0, -1), ...steps] : members;
  });
  return unfolded.filter(
    (path) =>
      !unfolded.some((other) => other.length < path.length && other.every((member, i) => member === path[i])),
  );
}

/** What `tree` names of a value object, or of each in an array. */
export function pickFrom(value: unknown, tree: MemberTree): unknown {
  if (tree.size === 0 || value === null || value === undefined) return value;
  if (Array.isArray(value)) return value.map((item) => pickFrom(item, tree));
  const picked = {};
  for (const [{ property }, { below }] of tree)
    put(picked, property, pickFrom(Reflect.get(value, property), below));
  return picked;
}

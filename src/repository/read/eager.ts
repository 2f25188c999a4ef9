import type { Member, Relation, TableType } from '../../mapping/model.js';
import type { MemberChoice, MemberTree } from './member-tree.js';

/** Among entities that all lead to each other, the paths without a repeat are too many for one statement. */
const MOST_EAGER_NODES = 50;

interface EagerOptions {
  /** The choice for the nodes that are added. */
  readonly usual?: MemberChoice | undefined;
  /** Whether the entities that the tree starts from need none of their own. */
  readonly skipsRoots?: boolean;
}

/** The members that the caller has given options for. */
function chosenIn(tree: MemberTree, usual: MemberChoice | undefined): Member[] {
  return [...tree].flatMap(([member, { choice, below }]) => [
    ...(choice === undefined || choice === usual ? [] : [member]),
    ...chosenIn(below, usual),
  ]);
}

/** Whether a relation would go round a circle, or straight back to the parent that its owner was reached from. */
function turnsBack(path: readonly Relation[], relation: Relation): boolean {
  const last = path.at(-1);
  return path.includes(relation) || (last?.kind === 'children' && last.via === relation);
}

/**
 * Adds to a tree the eager relations of every entity in it. Some are `deferred` instead, since only the rows tell which
 * entities still lack them: those that close a circle, and those that have options elsewhere in the tree.
 */
export function withEager(
  rootType: TableType,
  root: MemberTree,
  { usual, skipsRoots = false }: EagerOptions = {},
): MemberTree {
  let chosen: Member[] | undefined;
  let room = MOST_EAGER_NODES;
  const levels = [{ type: rootType, tree: root, path: [] as Relation[] }];
  for (const { type, tree, path } of levels) {
    for (const relation of skipsRoots && tree === root ? [] : type.eagerRelations) {
      if (tree.has(relation)) continue;
      chosen ??= chosenIn(root, usual);
      if (turnsBack(path, relation) || chosen.includes(relation) || room-- <= 0)
        (tree.deferred ??= []).push(relation);
      else tree.set(relation, { choice: usual, below: new Map(), isEager: true });
    }
    for (const [member, { below }] of tree)
      if (member.kind !== 'field') levels.push({ type: member.target, tree: below, path: [...path, member] });
  }
  return root;
}

export function hasDeferred(tree: MemberTree): boolean {
  if (tree.deferred) return true;
  for (const { below } of tree.values()) if (hasDeferred(below)) return true;
  return false;
}

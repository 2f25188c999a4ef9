import type { Member, Relation, ToOne } from '../../mapping/model.js';
import type { Part } from './stack.js';

/** Which members of a collection to load for each owner. */
export interface MemberChoice {
  readonly where?: unknown;
  readonly orderBy?: unknown;
  readonly limit?: number | undefined;
  /** For a relation that forms a tree: how many levels to load. */
  readonly depth?: number | undefined;
}

export interface MemberNode {
  choice: MemberChoice | undefined;
  readonly below: MemberTree;
  /** Set if nobody asked for it by name. */
  readonly isEager?: true;
  /** For a collection or a lazy column: its rows, if they come with an earlier statement. */
  readonly part?: Part | undefined;
}

/** What an earlier statement brings of the entities that a tree is loaded for. */
interface OwnParts {
  /** Their rows, by their keys. */
  readonly own?: Part;
  /** For the relations that refer to another key: each target's primary key, and then that key. */
  readonly targetKeys: ReadonlyMap<ToOne, Part | undefined>;
}

/** The paths of `include` or `select`, with their common beginnings merged. */
export type MemberTree = Map<Member, MemberNode> & {
  parts?: OwnParts | undefined;
  /** Eager relations that have no node here, and are loaded after all that have. */
  deferred?: Relation[];
};

/** Gives the path's last node. Nodes that are new get `choice`. */
export function addPath(
  tree: MemberTree,
  [member, ...rest]: readonly Member[],
  choice?: MemberChoice,
): MemberNode {
  const node = tree.get(member) ?? { choice, below: new Map() };
  tree.set(member, node);
  return rest.length === 0 ? node : addPath(node.below, rest, choice);
}

export function treeOf(paths: readonly (readonly Member[])[]): MemberTree {
  const tree: MemberTree = new Map();
  for (const path of paths) addPath(tree, path);
  return tree;
}

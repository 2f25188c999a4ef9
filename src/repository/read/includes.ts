import { routesAlong } from '../../criteria/keys.js';
import type { StatementContext } from '../../criteria/statement-context.js';
import { checkDepth, parentRelation } from '../../criteria/trees.js';
import { checkOptionNames, CriteriaError, describeValue } from '../../errors.js';
import { isPlainObject } from '../../mapping/codecs/json.js';
import type { Member, Relation, TableType } from '../../mapping/model.js';
import { branchesOf, wholeOf } from '../../mapping/polymorphism.js';
import { CollectionLoader } from './collections.js';
import { upToDocument } from './document-paths.js';
import { withEager } from './eager.js';
import { addPath, type MemberChoice, type MemberTree } from './member-tree.js';
import { checkCount, contextFor, type QuerySpec } from './query-spec.js';
import { listedKeys } from './stack.js';

const ALL_MEMBERS: MemberChoice = {};

/** Who asks for a tree of members. */
export interface Asker {
  readonly method: 'include()' | 'load()';
  readonly type: TableType;
  readonly context: () => StatementContext;
}

function checkChoice(
  { method, type, context }: Asker,
  path: readonly Member[],
  choice: unknown,
): MemberChoice {
  if (!isPlainObject(choice)) {
    throw new CriteriaError(
      `After its path, ${method} takes { where, orderBy, limit, depth }, not ${describeValue(choice)}. Pass several paths as an array.`,
    );
  }
  checkOptionNames(method, choice, ['where', 'orderBy', 'limit', 'depth']);
  const member = path.at(-1)!;
  const owner = (path.at(-2) as Relation | undefined)?.target ?? type;
  if ('depth' in choice) parentRelation(owner, member);
  if (choice.depth !== undefined) checkDepth(method, choice.depth);
  if (member.kind === 'field' || member.kind === 'toOne' || member.single) {
    if (Object.keys(choice).join() === 'depth') return choice;
    throw new CriteriaError(
      `${owner.name}.${member.property} is no collection, so it takes no where, orderBy or limit.`,
    );
  }
  if (choice.limit !== undefined) checkCount(`The limit of ${method}`, choice.limit);
  // Bad criteria are refused even when the query finds no owner to load for.
  new CollectionLoader(context(), member).select(listedKeys([]), choice);
  return choice;
}

/** The options go for each of the paths. */
export function includesOf(paths: unknown, choice: unknown): QuerySpec['includes'] {
  return (Array.isArray(paths) ? paths : [paths]).map((path: unknown) => ({ path, choice }));
}

/** Reads and checks what `include` or `load` was given. Nodes without options get `usual`. */
export function memberTree(asker: Asker, includes: QuerySpec['includes'], usual?: MemberChoice): MemberTree {
  const root: MemberTree = new Map();
  for (const { path, choice } of includes) {
    for (const members of routesAlong(asker.type, path).map(upToDocument)) {
      const node = addPath(root, members, usual);
      if (choice !== undefined) node.choice = checkChoice(asker, members, choice);
      // A path past a polymorphic relation also loads the targets that lack the rest of it.
      for (const [i, member] of members.entries())
        for (const branch of branchesOf(wholeOf(member)))
          addPath(root, [...members.slice(0, i), branch], usual);
    }
  }
  if (includes.some(({ choice }) => choice !== undefined)) checkChoicesAgree(root, new Map());
  return root;
}

/** Under a lock, even a collection that is loaded is read anew. */
export function usualChoice({ lock }: QuerySpec): MemberChoice | undefined {
  return lock && ALL_MEMBERS;
}

/** Only the database can sort, and a loaded collection may have lost its default order to a write or to an include. */
function readSortedAnew(tree: MemberTree): MemberTree {
  for (const [member, node] of tree) {
    if (member.kind !== 'field' && member.orderBy !== undefined) node.choice ??= ALL_MEMBERS;
    readSortedAnew(node.below);
  }
  return tree;
}

/** What a query loads beside its own rows. */
export function includeTree(spec: QuerySpec): MemberTree {
  const { type, includes } = spec;
  if (includes.length === 0 && type.eagerRelations.length === 0) return new Map();
  const usual = usualChoice(spec);
  const named = memberTree({ method: 'include()', type, context: () => contextFor(spec) }, includes, usual);
  return readSortedAnew(withEager(type, named, { usual }));
}

/** An entity may be met on two paths, and its collection can show only one thing. */
function checkChoicesAgree(tree: MemberTree, seen: Map<Member, MemberChoice | undefined>): void {
  for (const [member, { choice, below }] of tree) {
    if (member.kind !== 'field' && seen.has(member) && seen.get(member) !== choice) {
      throw new CriteriaError(
        `${member.owner.name}.${member.property} is included on two paths with different options. Pass the same options object for both, or none.`,
      );
    }
    checkChoicesAgree(below, seen.set(member, choice));
  }
}

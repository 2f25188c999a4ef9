import { membersAlong } from '../../criteria/keys.js';
import { checkOptionNames, CriteriaError, describeValue } from '../../errors.js';
import { isPlainObject } from '../../mapping/codecs/json.js';
import type { Member, Relation } from '../../mapping/model.js';
import { CollectionLoader } from './collections.js';
import { addPath, type MemberChoice, type MemberTree } from './member-tree.js';
import { checkCount, contextFor, type QuerySpec } from './query-spec.js';

const ALL_MEMBERS: MemberChoice = {};

function checkChoice(spec: QuerySpec, path: readonly Member[], choice: unknown): MemberChoice {
  if (!isPlainObject(choice)) {
    throw new CriteriaError(
      `After its path, include() takes { where, orderBy, limit }, not ${describeValue(choice)}. Call it once for each path.`,
    );
  }
  checkOptionNames('include()', choice, ['where', 'orderBy', 'limit']);
  const member = path.at(-1)!;
  if (member.kind === 'field' || member.kind === 'toOne' || member.single) {
    const type = (path.at(-2) as Relation | undefined)?.target ?? spec.type;
    throw new CriteriaError(
      `${type.name}.${member.property} is no collection, so it takes no where, orderBy or limit.`,
    );
  }
  if (choice.limit !== undefined) checkCount('The limit of include()', choice.limit);
  // Bad criteria are refused even when the query finds no owner to load for.
  new CollectionLoader(contextFor(spec), member).select([], choice);
  return choice;
}

/** The options go for each of the paths. */
export function includesOf(paths: unknown, choice: unknown): QuerySpec['includes'] {
  return (Array.isArray(paths) ? paths : [paths]).map((path: unknown) => ({ path, choice }));
}

/** Reads and checks what `include` was given. */
export function includeTree(spec: QuerySpec): MemberTree {
  const { type, includes, lock } = spec;
  const root: MemberTree = new Map();
  for (const { path, choice } of includes) {
    const members = membersAlong(type, path);
    // Under a lock, even a collection that is loaded is read anew.
    const node = addPath(root, members, lock && ALL_MEMBERS);
    if (choice !== undefined) node.choice = checkChoice(spec, members, choice);
  }
  if (includes.some(({ choice }) => choice !== undefined)) checkChoicesAgree(root, new Map());
  return root;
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

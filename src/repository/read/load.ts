import { CriteriaError, NotFoundError } from '../../errors.js';
import type { Member, ToOne } from '../../mapping/model.js';
import { isPolymorphic, wholeOf } from '../../mapping/polymorphism.js';
import { isFullyLoaded } from '../../tracking/collections.js';
import { isComputedDue, isRowDue } from '../../tracking/computed.js';
import { label } from '../../tracking/keys.js';
import { type EntityState, peek, stateOf } from '../../tracking/state.js';
import { lacksTargetKey } from '../../tracking/target-keys.js';
import { type Access, contextOf, type SessionPort } from '../port.js';
import { loadDeferred } from './eager-loading.js';
import { withEager } from './eager.js';
import { type Lacking, readAhead } from './include-parts.js';
import { includesOf, memberTree } from './includes.js';
import { checkFound, loadingSteps } from './loading.js';
import { loaderFor } from './lookups.js';
import type { MemberTree } from './member-tree.js';
import { runPlan } from './plan.js';
import { targetsAt, targetsOf } from './targets.js';

/** The most entities that one `load` fetches for without being asked. */
const MAX_PREFETCH = 10_000;

function lacks(access: Access, state: EntityState, member: Member): boolean {
  if (member.kind === 'field' && member.column.derivation)
    return isComputedDue(access.tracker, state, member);
  if (!state.variant.members.has(wholeOf(member))) return false;
  const value = peek(state.entity, member.property);
  if (member.kind === 'field') return value === undefined && state.status !== 'new';
  const isDue = (target: EntityState | undefined): boolean =>
    target !== undefined && isRowDue(access.tracker, target);
  if (isPolymorphic(member) && value !== undefined && stateOf(value)?.type !== member.target) return false;
  if (member.kind === 'toOne') return value === undefined ? state.status !== 'new' : isDue(stateOf(value));
  return (
    value === undefined || !isFullyLoaded(state, member) || targetsOf(access, [state], member).some(isDue)
  );
}

/** A loop that loads for one entity of a result will ask for the others next. */
function withSiblings(access: Access, asked: readonly EntityState[], member: Member): EntityState[] {
  const states = new Set(asked);
  const limit = states.size + MAX_PREFETCH;
  for (const siblings of new Set(asked.map((state) => state.siblings))) {
    for (const sibling of siblings ?? []) {
      if (states.size >= limit) break;
      // A collection that was included with criteria is left as it was asked for.
      const isChosen = 'slot' in member && sibling.collections?.[member.slot] !== undefined;
      if (sibling.map === access.tracker.map && !isChosen && lacks(access, sibling, member))
        states.add(sibling);
    }
  }
  return [...states];
}

/** A foreign key that the database does not enforce may hold a value that no row has. */
function checkLeadSomewhere(states: readonly EntityState[], relation: ToOne): void {
  const { property, target } = relation;
  const stray = states.find(
    ({ row, entity }) => lacksTargetKey(relation, row) && peek(entity, property) === undefined,
  );
  if (stray)
    throw new NotFoundError(
      target.name,
      `The ${property} of ${label(stray)} does not exist, so it cannot be loaded.`,
    );
}

/** One member of a tree, without what is below it, but with the rows that were read ahead. */
function firstLevel(tree: MemberTree, member: Member): MemberTree {
  const node = tree.get(member)!;
  const below: MemberTree = Object.assign(new Map(), { parts: node.below.parts });
  return Object.assign(new Map([[member, { ...node, below }]]), { parts: tree.parts });
}

interface Request {
  readonly states: readonly EntityState[];
  readonly tree: MemberTree;
}

async function loadMember(access: Access, { states, tree }: Request, member: Member): Promise<void> {
  const run = (owners: readonly EntityState[], from: MemberTree): Promise<void> =>
    runPlan(access, loadingSteps(access, owners[0].type, owners, firstLevel(from, member)));
  // Options are for the entities that were named.
  if (tree.get(member)!.choice) return run(states, tree);
  const lacking = states.filter((state) => lacks(access, state, member));
  if (lacking.length === 0) return;
  const batch = async (requests: readonly Request[]): Promise<undefined[]> => {
    const asked = requests.flatMap((request) => request.states);
    await run(withSiblings(access, asked, member), requests[0].tree);
    return requests.map(() => undefined);
  };
  await loaderFor(access, member, batch).load({ states: lacking, tree });
  if (tree.get(member)!.isEager) return;
  if (member.kind === 'field' || member.kind === 'toOne') checkFound(lacking);
  if (member.kind === 'toOne') checkLeadSomewhere(lacking, member);
}

async function loadTree(access: Access, all: readonly EntityState[], tree: MemberTree): Promise<void> {
  if (all.length === 0) return;
  for (const [member, node] of tree) {
    // Nobody asked for an eager relation, so a row that the session may not see is no error there.
    const states = node.isEager ? all.filter(({ status }) => status !== 'reference') : all;
    await loadMember(access, { states, tree }, member);
    if (member.kind === 'field') continue;
    const targets = targetsOf(access, states, member);
    if (!node.isEager) checkFound(targets);
    // Further up a tree, a row that the session may not see ends the way.
    const reached = node.choice?.depth
      ? targetsAt(access, states, member, node).filter(({ status }) => status !== 'reference')
      : targets;
    await loadTree(access, reached, node.below);
  }
}

function readAheadFor(access: Access, states: readonly EntityState[], tree: MemberTree): Promise<MemberTree> {
  const lacking: Lacking = (owners, member, { choice }) =>
    choice
      ? [...owners]
      : withSiblings(
          access,
          owners.filter((state) => lacks(access, state, member)),
          member,
        );
  return readAhead(access, states[0].type, states, tree, lacking);
}

/** Calls of one tick that have the same `likeness` share the statement. */
function readAheadTogether(
  access: Access,
  states: readonly EntityState[],
  tree: MemberTree,
  likeness: string,
): Promise<MemberTree> {
  const batch = async (requests: readonly (readonly EntityState[])[]): Promise<MemberTree[]> => {
    const planned = await readAheadFor(access, requests.flat(), tree);
    return requests.map(() => planned);
  };
  return loaderFor(access, likeness, batch).load(states);
}

/** Whether it may take several selects. */
function isWorthStacking(tree: MemberTree): boolean {
  return (
    tree.size > 1 ||
    [...tree].some(
      ([member, { below }]) =>
        below.size > 0 || (member.kind !== 'field' && member.target.otherKeyToOnes.length > 0),
    )
  );
}

export function loadPaths(
  session: SessionPort,
  entities: readonly unknown[],
  paths: unknown,
  options: unknown,
): Promise<void> {
  return session.access(async (access) => {
    const states = entities.map((entity) => access.tracker.own(entity, 'load()'));
    if (states.length === 0) return;
    const { type } = states[0];
    if (states.some((state) => state.type !== type))
      throw new CriteriaError('load() takes entities of one class. Call it once for each.');
    const named = memberTree(
      { method: 'load()', type, context: () => contextOf(access) },
      includesOf(paths, options),
    );
    // Entities that are loaded already are not read, so what an include has chosen for them stays.
    const skipsRoots =
      type.eagerRelations.length === 0 || states.every(({ status }) => status !== 'reference');
    const tree = withEager(type, named, { skipsRoots });
    let planned = tree;
    if (access.capabilities.maxStackedOutputs && isWorthStacking(tree)) {
      planned = await (options === undefined
        ? readAheadTogether(access, states, tree, JSON.stringify([type.id, paths, skipsRoots]))
        : readAheadFor(access, states, tree));
    }
    await loadTree(access, states, planned);
    await loadDeferred(access, states, tree);
  });
}

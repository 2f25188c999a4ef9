import { NotFoundError } from '../../errors.js';
import { isOrdered, isThrough } from '../../mapping/links.js';
import type { Collection, Column, EntityType, Field, Member, ToOne } from '../../mapping/model.js';
import { isSoftDeleted, refersToOtherKey } from '../../mapping/model-facts.js';
import { wholeOf } from '../../mapping/polymorphism.js';
import type { Stored } from '../../sql/types.js';
import { additionsTo } from '../../tracking/additions.js';
import { isFullyLoaded, loadCollection, showMembers } from '../../tracking/collections.js';
import { isRowDue, showComputed } from '../../tracking/computed.js';
import { isRearranged } from '../../tracking/diff.js';
import { mergeRow } from '../../tracking/hydration.js';
import { keyOf, label, rowWith } from '../../tracking/keys.js';
import { type EntityState, type Key, peek } from '../../tracking/state.js';
import { lacksTargetKey } from '../../tracking/target-keys.js';
import { contextOf, type Reader } from '../port.js';
import { CollectionLoader } from './collections.js';
import { entityOutputs } from './computed.js';
import { hydrateRows } from './hydrating.js';
import type { MemberChoice, MemberNode, MemberTree } from './member-tree.js';
import { ENTITY } from './outputs.js';
import { type AskedKeys, keyOfValues, type Read, runRead, type Step, type StepWork } from './plan.js';
import { keysOf, selectReferring, selectRowsOf } from './selects.js';
import { listedKeys, type Part } from './stack.js';
import { rereadRelations } from './target-keys.js';
import { targetsAt, targetsOf } from './targets.js';
import { ancestorsStep, everyLevel, walkDown } from './tree-loading.js';

/** Reads the rows that refer to some stored entities. */
export async function readReferring(
  reader: Reader,
  via: ToOne<EntityType>,
  parents: readonly EntityState[],
): Promise<EntityState[]> {
  const { rows } = await reader.read(selectReferring(reader, via, parents));
  return hydrateRows(reader, via.owner, rows);
}

/** Reads the rows of those that are references. One whose row is gone stays a reference. */
function referencesRead(
  reader: Reader,
  type: EntityType,
  states: readonly EntityState[],
  next?: MemberTree,
): Read | undefined {
  return rowsRead(
    reader,
    type,
    states.filter((state) => isRowDue(reader.tracker, state)),
    next,
  );
}

function rowsRead(
  reader: Reader,
  type: EntityType,
  references: readonly EntityState[],
  next?: MemberTree,
): Read | undefined {
  if (references.length === 0) return undefined;
  const keys = keysOf(type.key, references);
  return {
    request: { kind: 'byKeys', type, keys, withDeleted: reader.withDeleted },
    asked: { type, keys, compared: type.key, keyIn: (row) => keyOf(type.key, row) },
    part: next?.parts?.own,
    accept: (rows) => hydrateRows(reader, type, rows, next),
  };
}

export function checkFound(states: readonly EntityState[]): void {
  const missing = states.find(({ status }) => status === 'reference');
  if (missing)
    throw new NotFoundError(
      missing.type.name,
      `${label(missing)} does not exist, so it cannot be loaded. Check its key with get().`,
    );
}

export async function requireLoaded(
  reader: Reader,
  type: EntityType,
  states: readonly EntityState[],
): Promise<void> {
  const read = referencesRead(reader, type, states);
  if (read) await runRead(reader, read);
  checkFound(states);
}

/** For rows that start with the key of one of `states`. */
function askedFor(type: EntityType, states: readonly EntityState[]): AskedKeys {
  const keyIn: AskedKeys['keyIn'] = (row) => keyOfValues(type, row);
  return { type, keys: keysOf(type.key, states), compared: [], keyIn };
}

function lazyColumnRead(
  { tracker }: Reader,
  type: EntityType,
  states: readonly EntityState[],
  column: Column,
  part: Part | undefined,
): Read | undefined {
  const lacking = states.filter(({ status, row }) => status === 'loaded' && row[column.index] === undefined);
  if (lacking.length === 0) return undefined;
  const columns = [...type.key, column];
  return {
    request: selectRowsOf({ tracker, withDeleted: true }, lacking, columns),
    asked: part && askedFor(type, lacking),
    part,
    accept(rows) {
      for (const values of rows) {
        const row = rowWith(columns, values);
        const state = tracker.map.find(type, keyOf(type.key, row));
        if (state && state.row[column.index] === undefined) mergeRow(tracker.map, state, row);
      }
    },
  };
}

/** Unlike a lazy column, a computed property is read anew each time that it is included. */
function computedRead(
  { tracker }: Reader,
  type: EntityType,
  states: readonly EntityState[],
  field: Field,
  part: Part | undefined,
): Read | undefined {
  const owners = states.filter(
    ({ status, variant }) => status === 'loaded' && variant.computed.includes(field),
  );
  if (owners.length === 0) return undefined;
  return {
    request: selectRowsOf({ tracker, withDeleted: true }, owners, type.key, [field]),
    asked: part && askedFor(type, owners),
    part,
    accept(rows) {
      for (const values of rows) {
        const state = tracker.map.find(type, keyOf(type.key, rowWith(type.key, values)));
        if (state) showComputed(tracker, state, field, values[type.key.length]);
      }
    },
  };
}

interface CollectionOptions {
  readonly choice?: MemberChoice | undefined;
  readonly discardsEdits?: boolean;
  readonly next?: MemberTree;
  readonly part?: Part | undefined;
}

function collectionRead(
  reader: Reader,
  owners: readonly EntityState[],
  relation: Collection,
  { choice = {}, discardsEdits = false, next, part }: CollectionOptions,
): Read<EntityState[]> {
  const { target } = relation;
  // An array of keys that is shown in another order must not be stored in it.
  const partial =
    (reader.withDeleted === true && target.deletedAt !== undefined) ||
    (reader.withDeleted === true && isThrough(relation) && relation.near.owner.deletedAt !== undefined) ||
    'where' in choice ||
    choice.limit !== undefined ||
    ((relation.kind === 'keyArray' || isOrdered(relation)) && choice.orderBy !== undefined);
  const loader = new CollectionLoader(contextOf(reader), relation);
  loader.outputs.add(ENTITY, entityOutputs(loader.table));
  const keys = keysOf(relation.owner.key, owners);
  const { depth } = choice;
  const accept = async (all: Stored[][], allOwnerKeys: (Key | undefined)[]): Promise<EntityState[]> => {
    const walked = depth ? walkDown(relation, owners, depth, all, allOwnerKeys) : undefined;
    const ownerKeys = walked?.ownerKeys ?? allOwnerKeys;
    const states = await hydrateRows(reader, target, loader.entityRows(walked?.rows ?? all), next);
    const filled = walked
      ? [...new Set([...owners, ...states.filter(({ key }) => walked.filled.has(key))])]
      : owners;
    const found = new Map<Key | undefined, object[]>(filled.map(({ key }) => [key, []]));
    states.forEach((state, i) => {
      const members = found.get(ownerKeys[i]);
      if (!members) return;
      if (!relation.single || members.length === 0) members.push(state.entity);
      // Beside the live child of a one-to-one, there may be soft-deleted ones.
      else if (!isSoftDeleted(target, state.row)) members[0] = state.entity;
    });
    const additions = additionsTo(reader.tracker.queue, relation);
    for (const owner of filled)
      loadCollection(
        owner,
        relation,
        found.get(owner.key)!,
        { partial, discardsEdits },
        additions?.get(owner),
      );
    return states;
  };
  const read = loader.read(keys, choice, accept, part);
  if (!depth) return read;
  const request = loader.select(everyLevel(loader.table, relation, listedKeys(keys), choice), choice);
  // The rows of deeper levels belong to none of the keys that were asked for.
  return { ...read, request, asked: { ...read.asked!, compared: [], keyIn: () => undefined } };
}

/** Reads a collection anew for each of `owners`, and returns the members that it found. */
export function readCollection(
  reader: Reader,
  owners: readonly EntityState[],
  relation: Collection,
  options: CollectionOptions = {},
): Promise<EntityState[]> {
  return runRead(reader, collectionRead(reader, owners, relation, options));
}

/** The steps that load a tree of members for entities of one type. */
export function loadingSteps(
  reader: Reader,
  type: EntityType,
  states: readonly EntityState[],
  tree: MemberTree,
): Step[] {
  return [...tree.keys()].map((member) => () => memberWork(reader, type, states, member, tree));
}

async function findUnknownTargets(
  reader: Reader,
  type: EntityType,
  states: readonly EntityState[],
  relation: ToOne,
): Promise<void> {
  const lacking = states.filter(({ row }) => lacksTargetKey(relation, row));
  if (lacking.length > 0 && type.key.length > 0) await rereadRelations(reader, type, [relation], lacking);
}

/** Those of some entities for which an include reads a member, or their own rows on the way to it. */
export function statesLacking(
  reader: Reader,
  states: readonly EntityState[],
  member: Member,
  { choice }: MemberNode,
): EntityState[] {
  const stored = states.filter(({ status }) => status !== 'new');
  if (member.kind === 'toOne') return stored;
  if (member.kind === 'field') return stored.filter(({ row }) => row[member.column.index] === undefined);
  const isReadAnew =
    choice !== undefined || reader.withDeleted || member.target.view || reader.tracker.readsAnew;
  return isReadAnew ? stored : stored.filter((state) => !isFullyLoaded(state, member));
}

/** Loads one member, with one statement at most for each table, and then those below it. */
function memberWork(
  reader: Reader,
  type: EntityType,
  all: readonly EntityState[],
  member: Member,
  tree: MemberTree,
): StepWork {
  const node = tree.get(member)!;
  const ownRead = (some: readonly EntityState[]): Read | undefined =>
    referencesRead(reader, type, some, tree.parts && tree);
  if (member.kind === 'field' && member.column.derivation) {
    const compute: Step = () => ({ read: computedRead(reader, type, all, member, node.part) });
    return { read: ownRead(all), dependents: [compute] };
  }
  const states = type.discriminator ? all.filter(({ variant }) => variant.members.has(wholeOf(member))) : all;
  if (member.kind === 'field') {
    const loadColumn: Step = () => ({ read: lazyColumnRead(reader, type, states, member.column, node.part) });
    return { read: ownRead(states), dependents: [loadColumn] };
  }
  const loadBelow: Step = () => ({
    dependents: loadingSteps(reader, member.target, targetsAt(reader, all, member, node), node.below),
  });
  const below = node.below.size > 0 ? [loadBelow] : [];
  const loadTargets: Step = () => ({
    read: (member.target.view ? rowsRead : referencesRead)(
      reader,
      member.target,
      targetsOf(reader, states, member),
      node.below,
    ),
    dependents: below,
  });
  if (member.kind === 'toOne') {
    const findTargets: Step = () => ({ work: findUnknownTargets(reader, type, states, member) });
    const hydrate = (rows: Stored[][]): unknown => hydrateRows(reader, member.target, rows, node.below);
    const loading = node.choice?.depth
      ? [ancestorsStep(reader, states, member, node, hydrate), ...below]
      : [loadTargets];
    const dependents = refersToOtherKey(member) ? [findTargets, ...loading] : loading;
    return { read: ownRead(states), dependents };
  }

  for (const { status, entity } of states)
    if (status === 'new' && peek(entity, member.property) === undefined) showMembers(entity, member, []);
  const lacking = statesLacking(reader, states, member, node);
  return {
    read:
      lacking.length > 0 ? collectionRead(reader, lacking, member, { ...node, next: node.below }) : undefined,
    // A collection that is not read anew may hold references, and so may one with unflushed members.
    dependents:
      lacking.length < states.length ||
      lacking.some((state) => isRearranged(state, member)) ||
      additionsTo(reader.tracker.queue, member)
        ? [loadTargets]
        : below,
  };
}

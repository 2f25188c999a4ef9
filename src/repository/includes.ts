import { memberOf } from '../criteria/keys.js';
import { CriteriaError, describeValue } from '../errors.js';
import type { Collection, EntityType, Field, Member } from '../mapping/model.js';
import { isFullyLoaded, loadCollection, showMembers } from '../tracking/collections.js';
import { membersIn } from '../tracking/diff.js';
import { absorb, hydrate } from '../tracking/hydration.js';
import { type Key, keyOf, rowWith, valuesOf } from '../tracking/keys.js';
import { type EntityState, peek, stateOf } from '../tracking/state.js';
import type { Access } from './port.js';
import { selectByKeys, selectMembers } from './selects.js';

/** What to load, and below each member what to load from there. */
export type IncludeTree = Map<Member, IncludeTree>;

export function membersAlong(root: EntityType, path: unknown): Member[] {
  if (typeof path !== 'string')
    throw new CriteriaError(
      `A path to load must be a string such as 'books.tags', not ${describeValue(path)}.`,
    );
  let type: EntityType | undefined = root;
  return path.split('.').map((property) => {
    if (!type)
      throw new CriteriaError(
        `The path to load from ${root.name} goes on past a column. Only relations lead further.`,
      );
    const member: Member = memberOf(type, property);
    type = member.kind === 'field' ? undefined : member.target;
    return member;
  });
}

export function includeTree(type: EntityType, paths: readonly unknown[]): IncludeTree {
  const root: IncludeTree = new Map();
  for (const path of paths) {
    let tree = root;
    for (const member of membersAlong(type, path)) {
      if (!tree.has(member)) tree.set(member, new Map());
      tree = tree.get(member)!;
    }
  }
  return root;
}

function keysOf(type: EntityType, states: readonly EntityState[]): ReturnType<typeof valuesOf>[] {
  return states.map(({ row }) => valuesOf(type.key, row));
}

/** Reads the rows of those that are references. One whose row is gone stays a reference. */
export async function loadReferences(
  access: Access,
  type: EntityType,
  states: readonly EntityState[],
): Promise<void> {
  const references = states.filter(({ status }) => status === 'reference');
  if (references.length === 0) return;
  const { rows } = await access.read(selectByKeys(type, type.eagerColumns, keysOf(type, references)));
  for (const row of rows) hydrate(access.tracker.map, type, row);
}

async function loadField(
  access: Access,
  type: EntityType,
  states: readonly EntityState[],
  { column }: Field,
): Promise<void> {
  const lacking = states.filter(({ status, row }) => status === 'loaded' && row[column.index] === undefined);
  if (lacking.length === 0) return;
  const columns = [...type.key, column];
  const { map } = access.tracker;
  for (const values of (await access.read(selectByKeys(type, columns, keysOf(type, lacking)))).rows) {
    const row = rowWith(columns, values);
    const state = map.find(type, keyOf(type.key, row));
    if (state && state.row[column.index] === undefined) absorb(map, state, row, () => true);
  }
}

/** Reads a collection anew for each of `owners`, and returns the members that it found. */
export async function readCollection(
  access: Access,
  owners: readonly EntityState[],
  relation: Collection,
  discardsEdits = false,
): Promise<EntityState[]> {
  const { owner: type, target } = relation;
  const { rows } = await access.read(selectMembers(relation, keysOf(type, owners)));
  const found = new Map<Key | undefined, object[]>(owners.map(({ key }) => [key, []]));
  const width = target.eagerColumns.length;
  const states = rows.map((row) => {
    const ownerKey =
      relation.kind === 'children'
        ? keyOf(relation.via.columns, row)
        : keyOf(type.key, rowWith(type.key, row.splice(width)));
    const state = hydrate(access.tracker.map, target, row);
    found.get(ownerKey)?.push(state.entity);
    return state;
  });
  for (const owner of owners)
    loadCollection(owner, relation, found.get(owner.key)!, { partial: false, discardsEdits });
  return states;
}

/** The tracked entities that a loaded relation of `states` leads to, each once. */
function targetsOf(
  access: Access,
  states: readonly EntityState[],
  relation: Exclude<Member, Field>,
): EntityState[] {
  const targets = new Set<EntityState>();
  for (const { entity } of states) {
    const value = peek(entity, relation.property);
    for (const each of (relation.kind === 'toOne' ? [value] : membersIn(relation, value)) ?? []) {
      const state = stateOf(each);
      if (state?.map === access.tracker.map && state.type === relation.target) targets.add(state);
    }
  }
  return [...targets];
}

/** Loads one member for entities of one type, with one statement at most for each table. */
export async function loadMember(
  access: Access,
  type: EntityType,
  states: readonly EntityState[],
  member: Member,
): Promise<void> {
  if (member.kind === 'field' || member.kind === 'toOne') {
    await loadReferences(access, type, states);
    if (member.kind === 'field') await loadField(access, type, states, member);
    else await loadReferences(access, member.target, targetsOf(access, states, member));
    return;
  }
  for (const { status, entity } of states)
    if (status === 'new' && peek(entity, member.property) === undefined) showMembers(entity, member, []);
  const lacking = states.filter((state) => !isFullyLoaded(state, member));
  if (lacking.length > 0) await readCollection(access, lacking, member);
  if (lacking.length < states.length)
    await loadReferences(access, member.target, targetsOf(access, states, member));
}

export async function loadIncludes(
  access: Access,
  type: EntityType,
  states: readonly EntityState[],
  tree: IncludeTree,
): Promise<void> {
  for (const [member, below] of tree) {
    await loadMember(access, type, states, member);
    if (member.kind !== 'field' && below.size > 0)
      await loadIncludes(access, member.target, targetsOf(access, states, member), below);
  }
}

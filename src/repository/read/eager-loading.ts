import type { EntityType, Relation } from '../../mapping/model.js';
import type { Stored } from '../../sql/types.js';
import type { EntityState } from '../../tracking/state.js';
import { contextOf, type Reader } from '../port.js';
import { hasDeferred, withEager } from './eager.js';
import { hydrateRows } from './hydrating.js';
import { IncludeParts, readAhead } from './include-parts.js';
import { loadingSteps, statesLacking } from './loading.js';
import type { MemberChoice, MemberTree } from './member-tree.js';
import { runPlan } from './plan.js';
import { listedKeys, Stack } from './stack.js';
import { targetsAt } from './targets.js';

/** Which entities have had their turn for each relation, and which are waiting for it. */
class Turns {
  readonly #had = new Map<Relation, Set<EntityState>>();
  #waiting = new Map<Relation, Set<EntityState>>();
  readonly #reader: Reader;

  constructor(reader: Reader) {
    this.#reader = reader;
  }

  /** Takes note of a tree that has been loaded. */
  note(states: readonly EntityState[], tree: MemberTree): void {
    // What is still a reference is gone, or not for this session to see.
    const owners = states.filter(({ status }) => status !== 'reference');
    for (const relation of tree.deferred ?? []) addAll(this.#waiting, relation, owners);
    for (const [member, node] of tree) {
      if (member.kind === 'field') continue;
      const targets = targetsAt(this.#reader, states, member, node);
      addAll(this.#had, member, node.isEager ? owners : states);
      if (node.choice?.depth) addAll(this.#had, member, targets);
      this.note(targets, node.below);
    }
  }

  next(): [Relation, EntityState[]][] {
    const due = Array.from(this.#waiting, ([relation, states]): [Relation, EntityState[]] => [
      relation,
      [...states].filter((state) => !this.#had.get(relation)?.has(state)),
    ]);
    this.#waiting = new Map();
    return due.filter(([, states]) => states.length > 0);
  }
}

function addAll(
  sets: Map<Relation, Set<EntityState>>,
  relation: Relation,
  states: readonly EntityState[],
): void {
  const set = sets.get(relation) ?? new Set();
  for (const state of states) set.add(state);
  sets.set(relation, set);
}

/**
 * After a tree has been loaded, follows its deferred relations level by level. An entity has one turn for each
 * relation, so every circle ends.
 */
export async function loadDeferred(
  reader: Reader,
  roots: readonly EntityState[],
  tree: MemberTree,
  choice?: MemberChoice,
): Promise<void> {
  if (!hasDeferred(tree)) return;
  const turns = new Turns(reader);
  turns.note(roots, tree);
  for (let due = turns.next(); due.length > 0; due = turns.next()) {
    for (const [relation, states] of due) {
      const below = Object.assign(new Map(), { deferred: [...relation.target.eagerRelations] });
      const level: MemberTree = new Map([[relation, { choice, below }]]);
      await runPlan(reader, loadingSteps(reader, states[0].type, states, level));
      turns.note(states, level);
    }
  }
}

/** Loads whatever entities of one type lack of their eager relations. */
export async function loadEager(
  reader: Reader,
  type: EntityType,
  states: readonly EntityState[],
): Promise<void> {
  if (type.eagerRelations.length === 0 || states.length === 0) return;
  const tree = withEager(type, new Map());
  const planned = await readAhead(reader, type, states, tree, (...asked) => statesLacking(reader, ...asked));
  await runPlan(reader, loadingSteps(reader, type, states, planned));
  await loadDeferred(reader, states, tree);
}

/** Reads entities by their keys together with their eager relations, in one statement where the database can. */
export async function readEagerly(
  reader: Reader,
  type: EntityType,
  keys: readonly Stored[][],
): Promise<EntityState[]> {
  const { tracker, capabilities } = reader;
  const tree = withEager(type, new Map());
  const stack = new Stack(capabilities);
  const parts = new IncludeParts(stack, (withDeleted) =>
    contextOf({ tracker, withDeleted: withDeleted ?? reader.withDeleted }),
  );
  // The cache answers key by key, which it cannot do for a stack.
  const planned = type.cache ? tree : parts.byKeys(listedKeys(keys), type, tree);
  await stack.read(reader);
  const rows = planned.parts?.own?.rows;
  if (!rows) {
    const found = await reader.readByKeys(type, keys, reader.withDeleted);
    const states = await hydrateRows(reader, type, found, tree);
    await loadEager(reader, type, states);
    return states;
  }
  const states = await hydrateRows(reader, type, rows, planned);
  await runPlan(reader, loadingSteps(reader, type, states, planned));
  await loadDeferred(reader, states, tree);
  return states;
}

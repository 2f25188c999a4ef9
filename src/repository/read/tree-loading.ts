import { conditionFor } from '../../criteria/conditions.js';
import { TableRef } from '../../criteria/table-ref.js';
import { parentRelation, reachedBy } from '../../criteria/trees.js';
import type { Collection, ToOne } from '../../mapping/model.js';
import { refersToOtherKey } from '../../mapping/model-facts.js';
import type { Expression, Select } from '../../sql/tree.js';
import type { Stored } from '../../sql/types.js';
import { isRowDue } from '../../tracking/computed.js';
import { keyOf } from '../../tracking/keys.js';
import type { EntityState, Key } from '../../tracking/state.js';
import { groupBy } from '../../util/group-by.js';
import { contextOf, type Reader } from '../port.js';
import { entityOutputs } from './computed.js';
import type { MemberChoice, MemberNode } from './member-tree.js';
import { keyOfValues, type Step } from './plan.js';
import { keysOf } from './selects.js';
import { type Keys, listedKeys } from './stack.js';
import { levelsOf } from './targets.js';

/** Stands in for the `owners` of a collection that has a depth. It finds the members of every level in `table`. */
export function everyLevel(table: TableRef, relation: Collection, owners: Keys, choice: MemberChoice): Keys {
  const { depth } = choice;
  if (!depth) return owners;
  const among = (): Expression =>
    reachedBy(table, {
      parent: parentRelation(relation.owner, relation),
      direction: 'down',
      depth,
      starts: ({ alias, type }) => owners.among(alias, type.key),
      where: 'where' in choice ? (row) => conditionFor(row, choice.where) : undefined,
    });
  return { ...owners, isSingle: false, among };
}

/**
 * Sorts out the rows of `everyLevel`, of which some may hang under a member that a limit has cut off. It gives those that
 * remain with their owners' keys, and the keys of those whose own collections they fill.
 */
export function walkDown(
  { target }: Collection,
  owners: readonly EntityState[],
  depth: number,
  rows: readonly Stored[][],
  ownerKeys: readonly (Key | undefined)[],
): { rows: Stored[][]; ownerKeys: (Key | undefined)[]; filled: Set<Key | undefined> } {
  const byOwner = groupBy([...rows.keys()], (i) => ownerKeys[i]);
  const filled = new Set<Key | undefined>();
  let keys: (Key | undefined)[] = owners.map(({ key }) => key);
  for (let level = 0; level < depth && keys.length > 0; level++) {
    for (const key of keys) filled.add(key);
    keys = keys
      .flatMap((key) => byOwner.get(key) ?? [])
      .map((i) => keyOf(target.key, rows[i]))
      .filter((key) => !filled.has(key));
  }
  const remains = (_: unknown, i: number): boolean => filled.has(ownerKeys[i]);
  return { rows: rows.filter(remains), ownerKeys: ownerKeys.filter(remains), filled };
}

/** The rows with these keys and those above them, `depth` levels in all. */
export function selectUpwards(table: TableRef, parent: ToOne, keys: Keys, depth: number): Select {
  const where = reachedBy(table, {
    parent,
    direction: 'up',
    depth,
    starts: ({ alias, type }) => keys.among(alias, type.key),
    countsStarts: true,
  });
  return { kind: 'select', outputs: entityOutputs(table), source: table.source, where };
}

/**
 * Loads the parents of `states`, and theirs. It follows what the entities show, which may not be what the database has
 * by now, so it reads again for as long as that leads to a reference.
 */
export function ancestorsStep(
  reader: Reader,
  states: readonly EntityState[],
  parent: ToOne,
  { choice, below }: MemberNode,
  hydrate: (rows: Stored[][]) => unknown,
): Step {
  const { target } = parent;
  const depth = choice!.depth!;
  const asked = new Set<Key | undefined>();
  const accept = (keys: Keys, rows: Stored[][]): unknown => {
    for (const key of keys.values()) asked.add(keyOfValues(target, key));
    for (const row of rows) {
      asked.add(keyOf(target.key, row));
      if (depth === Infinity && !refersToOtherKey(parent)) asked.add(keyOf(parent.columns, row));
    }
    return hydrate(rows);
  };
  const readRest: Step = () => {
    const due = [...levelsOf(reader, states, parent, depth)].filter(
      ([state]) =>
        !asked.has(state.key) && state.status !== 'new' && (target.view || isRowDue(reader.tracker, state)),
    );
    if (due.length === 0) return {};
    const keys = listedKeys(
      keysOf(
        target.key,
        due.map(([state]) => state),
      ),
    );
    const [[, lowest]] = due;
    const request = selectUpwards(new TableRef(contextOf(reader), target), parent, keys, depth - lowest + 1);
    return { read: { request, accept: (rows) => accept(keys, rows) }, dependents: [readRest] };
  };
  return () => {
    const part = below.parts?.own;
    if (!part?.rows) return readRest();
    const request = { kind: 'fetched', rows: part.rows } as const;
    return { read: { request, accept: (rows) => accept(part.options.keys!, rows) }, dependents: [readRest] };
  };
}

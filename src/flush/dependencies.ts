import { sameStored } from '../mapping/codecs/codec.js';
import type { Column, EntityType, ToOne, UniqueKey } from '../mapping/model.js';
import type { Capabilities } from '../sql/dialect.js';
import { NO_ROW } from '../tracking/state.js';
import { groupBy } from './components.js';
import type { Batch } from './groups.js';
import { awaitsStatement, type Cell, isStored, type RowWrite, type Token, tokenOf } from './writes.js';

/** Why one write must come before another. */
export type Reason =
  /** The second refers to the row that the first makes. */
  | { readonly kind: 'refers'; readonly relation: ToOne }
  /** The first stops referring to the row that the second deletes. */
  | { readonly kind: 'letsGo'; readonly relation: ToOne }
  /** The second takes a unique value that the first gives up. */
  | { readonly kind: 'takesOver'; readonly key: UniqueKey }
  /** Both write the same row. */
  | { readonly kind: 'sameRow' };

export interface Dependency {
  readonly first: RowWrite;
  readonly second: RowWrite;
  readonly reason: Reason;
  /** Whether being in the same statement is enough. */
  readonly weak: boolean;
}

const SAME_ROW: Reason = { kind: 'sameRow' };

/** Every column on which it depends whether a row holds a unique value. */
export function columnsBehind(key: UniqueKey): readonly Column[] {
  return [...key.columns, ...key.where.map(({ column }) => column)];
}

function uniqueToken(
  key: UniqueKey,
  row: readonly Cell[],
  over: readonly Cell[] = NO_ROW,
): Token | undefined {
  for (const { column, value } of key.where) {
    const cell = over[column.index] === undefined ? row[column.index] : over[column.index];
    if (!isStored(cell) || (cell !== undefined && !sameStored(cell, value))) return undefined;
  }
  return tokenOf(key.columns, row, over);
}

function indexBy(
  groups: readonly Batch[],
  tokenFor: (write: RowWrite) => Token | undefined,
): Map<Token | undefined, RowWrite[]> {
  const index = groupBy(
    groups.flatMap((group) => group.writes),
    tokenFor,
  );
  index.delete(undefined);
  return index;
}

class DependencyFinder {
  readonly found: Dependency[] = [];
  readonly #byType: Map<EntityType, Batch[]>;
  readonly #capabilities: Capabilities;

  constructor(groups: readonly Batch[], capabilities: Capabilities) {
    this.#byType = groupBy(groups, (group) => group.type);
    this.#capabilities = capabilities;
  }

  run(): void {
    for (const [type, groups] of this.#byType) {
      for (const relation of type.toOnes) {
        this.#parentsFirst(relation, groups);
        this.#childrenFirst(relation, groups);
      }
      for (const key of type.uniques) {
        if (!key.deferrable) this.#handOvers(key, groups);
        this.#upsertsLast(key, groups);
      }
      for (const { writes } of groups) {
        for (const write of writes) if (write.follows) this.#add(write.follows, write, SAME_ROW, false);
      }
    }
  }

  #add(first: RowWrite, second: RowWrite, reason: Reason, mayShareStatement: boolean): void {
    const weak =
      mayShareStatement && first.group === second.group && this.#capabilities.checksKeysPerStatement;
    this.found.push({ first, second, reason, weak });
  }

  #groupsOf(type: EntityType, ...kinds: Batch['kind'][]): Batch[] {
    return this.#byType.get(type)?.filter((group) => kinds.includes(group.kind)) ?? [];
  }

  #parentsFirst(relation: ToOne, groups: readonly Batch[]): void {
    const { columns, target } = relation;
    const children = groups.filter((group) => group.kind !== 'delete' && group.writes[0].writesAny(columns));
    const makers = children.length > 0 ? this.#groupsOf(target, 'insert', 'upsert') : [];
    if (makers.length === 0) return;
    const parents = indexBy(makers, (write) => tokenOf(target.key, write.returnedKey ?? write.values));
    const reason: Reason = { kind: 'refers', relation };
    for (const { writes } of children) {
      for (const child of writes) {
        const parent = parents.get(tokenOf(columns, child.before, child.values))?.[0];
        if (!parent) continue;
        const awaitsKey = columns.some(({ index }) => awaitsStatement(child.values[index]));
        if (awaitsKey || !relation.deferrable) this.#add(parent, child, reason, !awaitsKey);
      }
    }
  }

  #childrenFirst(relation: ToOne, groups: readonly Batch[]): void {
    const { columns, target } = relation;
    if (relation.deferrable && relation.onDelete === 'no action') return;
    const children = groups.filter(
      ({ kind, writes }) => kind === 'delete' || (kind === 'update' && writes[0].writesAny(columns)),
    );
    const deletes = children.length > 0 ? this.#groupsOf(target, 'delete') : [];
    if (deletes.length === 0) return;
    const parents = indexBy(deletes, (write) => tokenOf(target.key, write.before));
    const reason: Reason = { kind: 'letsGo', relation };
    for (const { writes } of children) {
      for (const child of writes) {
        const parent = parents.get(tokenOf(columns, child.before))?.[0];
        if (parent && parent !== child && !child.cascadesAlong?.includes(relation))
          this.#add(child, parent, reason, true);
      }
    }
  }

  #handOvers(key: UniqueKey, groups: readonly Batch[]): void {
    const behind = columnsBehind(key);
    const touches = ({ writes }: Batch): boolean => writes[0].writesAny(behind);
    const givers = groups.filter(
      (group) => group.kind === 'delete' || (group.kind === 'update' && touches(group)),
    );
    const takers =
      givers.length > 0 ? groups.filter((group) => group.kind !== 'delete' && touches(group)) : [];
    if (takers.length === 0) return;
    const givenUp = indexBy(givers, (write) => {
      const token = uniqueToken(key, write.before);
      return write.kind === 'update' && token === uniqueToken(key, write.before, write.values)
        ? undefined
        : token;
    });
    const reason: Reason = { kind: 'takesOver', key };
    for (const { writes } of takers) {
      for (const taker of writes) {
        for (const giver of givenUp.get(uniqueToken(key, taker.before, taker.values)) ?? [])
          this.#add(giver, taker, reason, false);
      }
    }
  }

  /** An upsert meets a row as the flush's other writes, and the upserts queued before it, have left it. */
  #upsertsLast(key: UniqueKey, groups: readonly Batch[]): void {
    const upserts = groups.filter((group) => group.kind === 'upsert');
    if (!upserts.some(({ writes }) => writes[0].upsert!.rule.on === key)) return;
    const others = groups.filter(({ kind }) => kind === 'insert' || kind === 'update');
    const holders = indexBy(others, (write) => uniqueToken(key, write.before, write.values));
    const inOrder = upserts.flatMap((group) => group.writes);
    if (upserts.length > 1) inOrder.sort((a, b) => a.upsert!.position - b.upsert!.position);
    for (const write of inOrder) {
      const token = uniqueToken(key, write.values);
      if (token === undefined) continue;
      for (const earlier of holders.get(token) ?? []) this.#add(earlier, write, SAME_ROW, false);
      holders.set(token, [write]);
    }
  }
}

/** Every pair of writes whose order the foreign keys and unique values dictate, as far as the values are known. */
export function findDependencies(groups: readonly Batch[], capabilities: Capabilities): Dependency[] {
  const finder = new DependencyFinder(groups, capabilities);
  finder.run();
  return finder.found;
}

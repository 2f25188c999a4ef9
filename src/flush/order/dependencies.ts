import { sameStored } from '../../mapping/codecs/codec.js';
import type { Column, KeyArray, MappedTable, ToOne, UniqueKey } from '../../mapping/model.js';
import { columnsOf, everyUniqueKey } from '../../mapping/model-facts.js';
import { isOfOtherType } from '../../mapping/polymorphism.js';
import type { Capabilities } from '../../sql/dialect.js';
import { type Key, NO_ROW } from '../../tracking/state.js';
import { groupBy } from '../../util/group-by.js';
import { type Cell, isStored } from '../../writes/cells.js';
import { factsOf } from '../../writes/type-facts.js';
import {
  awaitedBy,
  awaitsStatement,
  type RowWrite,
  type CellKey,
  cellKeyOf,
} from '../change-set/row-write.js';
import { type Batch, writesOf } from './batches.js';
import { type Holders, mayFree, mayTake, originOf } from './opaque-keys.js';
import { type Dependency, type Reason, SAME_ROW } from './reasons.js';
import { upsertsAfterAll } from './upsert-order.js';

/** Every column on which it depends whether a row holds a unique value. */
export function columnsBehind(key: UniqueKey): readonly Column[] {
  if (key.indexed) return key.indexed.reads;
  return key.where.length === 0 ? key.columns : [...key.columns, ...key.where.map(({ column }) => column)];
}

function uniqueValueOf(
  key: UniqueKey,
  row: readonly Cell[],
  over: readonly Cell[] = NO_ROW,
): CellKey | undefined {
  for (const { column, value } of key.where) {
    const cell = over[column.index] === undefined ? row[column.index] : over[column.index];
    if (!isStored(cell) || (cell !== undefined && !sameStored(cell, value))) return undefined;
  }
  if (!key.nullsNotDistinct) return cellKeyOf(key.columns, row, over);
  const isNull = key.columns.map(
    ({ index }) => (over[index] === undefined ? row[index] : over[index]) === null,
  );
  const others = key.columns.filter((_, i) => !isNull[i]);
  const value = others.length > 0 ? cellKeyOf(others, row, over) : '';
  if (value === undefined || others.length === key.columns.length) return value;
  return `\0${isNull.join()}\0${typeof value === 'object' ? `\0${value.id}` : value}`;
}

function indexBy(
  batches: readonly Batch[],
  keyFor: (write: RowWrite) => CellKey | undefined,
): Map<CellKey | undefined, RowWrite[]> {
  const index = groupBy(writesOf(batches), keyFor);
  index.delete(undefined);
  return index;
}

/** Finds which writes must come before which. It looks at whole batches first, and at their rows only when asked. */
export class DependencyFinder {
  /** Whether the batches work in the order given, whatever their rows hold. */
  areMet = true;
  readonly #found: Dependency[] = [];
  readonly #byType: Map<MappedTable, Batch[]>;
  readonly #capabilities: Capabilities;
  /** One for each constraint that ties some batches. */
  readonly #rowSearches: (() => void)[] = [];
  /** The batches of each table in which it cannot be told which rows the upserts meet. */
  readonly #upsertedOnIndex: Batch[][] = [];

  constructor(all: readonly Batch[], capabilities: Capabilities, holders: Holders | undefined) {
    this.#byType = groupBy(all, (batch) => batch.type);
    this.#capabilities = capabilities;
    for (const [type, batches] of this.#byType) {
      const hasUpserts = batches.some(({ kind }) => kind === 'upsert');
      const mayGiveUp = batches.some(({ kind }) => kind === 'update' || kind === 'delete');
      for (const relation of type.toOnes) {
        if (!this.#byType.has(relation.target)) continue;
        this.#parentsFirst(relation, batches);
        this.#childrenFirst(relation, batches);
        this.#leaversFirst(relation, batches);
      }
      for (const relation of factsOf(type).keyArrays) this.#membersFirst(relation, batches);
      for (const key of type.opaqueKeys)
        if (holders?.has(key)) this.#handOversAsTold(key, batches, holders.get(key)!);
      for (const key of everyUniqueKey(type)) {
        if (mayGiveUp && !key.deferrable && !key.indexed?.isOpaque) this.#handOvers(key, batches);
        if (hasUpserts && !key.indexed) this.#upsertsLast(key, batches);
      }
      if (hasUpserts && batches.some(({ writes }) => writes[0].upsert?.rule.on.indexed)) {
        this.areMet = false;
        this.#upsertedOnIndex.push(batches);
      }
      if (batches.some(({ writes }) => writes[0].partOf)) this.#partsInTurn(batches);
    }
  }

  /** Every pair of writes whose order the foreign keys and unique values dictate, as far as the values are known. */
  byRow(): Dependency[] {
    for (const search of this.#rowSearches) search();
    return this.#upsertedOnIndex.reduce(
      (known, batches) => known.concat(upsertsAfterAll(writesOf(batches), known)),
      this.#found,
    );
  }

  #tie(firsts: readonly Batch[], seconds: readonly Batch[], searchRows: () => void): void {
    this.areMet &&= firsts.every((first) =>
      seconds.every((second) => first.writes[0].batchNumber < second.writes[0].batchNumber),
    );
    this.#rowSearches.push(searchRows);
  }

  /** The first needs an earlier statement than the second. */
  #add(first: RowWrite, second: RowWrite, reason: Reason): void {
    this.#found.push({ first, second, reason, isWeak: false });
  }

  /** The same statement will do too, where the database checks its keys at the end of it. */
  #addWeak(first: RowWrite, second: RowWrite, reason: Reason): void {
    const isWeak = first.batchNumber === second.batchNumber && this.#capabilities.checksKeysPerStatement;
    this.#found.push({ first, second, reason, isWeak });
  }

  #partsInTurn(batches: readonly Batch[]): void {
    this.#tie(batches, batches, () => {
      for (const write of writesOf(batches))
        if (write.previousPart) this.#add(write.previousPart, write, SAME_ROW);
    });
  }

  #batchesOf(type: MappedTable, ...kinds: Batch['kind'][]): Batch[] {
    return this.#byType.get(type)?.filter((batch) => kinds.includes(batch.kind)) ?? [];
  }

  /** The updates that change a value which the relation refers to. They give up one key, and make another. */
  #rekeyings({ target, referredKey }: ToOne): Batch[] {
    if (referredKey === target.key) return [];
    return this.#batchesOf(target, 'update').filter(({ writes }) => writes[0].writesAny(referredKey));
  }

  #parentsFirst(relation: ToOne, batches: readonly Batch[]): void {
    const { columns, target, referredKey } = relation;
    const children = batches.filter(
      (batch) => batch.kind !== 'delete' && batch.writes[0].writesAny(columnsOf(relation)),
    );
    const makers =
      children.length > 0
        ? [...this.#batchesOf(target, 'insert', 'upsert'), ...this.#rekeyings(relation)]
        : [];
    if (makers.length === 0) return;
    this.#tie(makers, children, () => {
      const parents = indexBy(makers, (write) =>
        cellKeyOf(referredKey, write.before, write.returnedKey ?? write.values),
      );
      const reason: Reason = { kind: 'refers', relation };
      for (const { writes } of children) {
        for (const child of writes) {
          const parent = parents.get(cellKeyOf(columns, child.before, child.values))?.[0];
          if (!parent || isOfOtherType(relation, child.values)) continue;
          const awaitsKey = columns.some(({ index }) => awaitsStatement(child.values[index]));
          if (awaitsKey) this.#add(parent, child, reason);
          else if (!relation.deferrable) this.#addWeak(parent, child, reason);
        }
      }
    });
  }

  /** An array waits for the statements that return its keys: those of handles, and of rows that the database numbers. */
  #membersFirst(relation: KeyArray, batches: readonly Batch[]): void {
    const awaited = ({ values }: RowWrite): RowWrite[] => awaitedBy(values[relation.column.index]);
    const holders = writesOf(batches).filter((write) => awaited(write).length > 0);
    if (holders.length === 0) return;
    this.areMet = false;
    this.#rowSearches.push(() => {
      const reason: Reason = { kind: 'lists', relation };
      for (const holder of holders) for (const member of awaited(holder)) this.#add(member, holder, reason);
    });
  }

  #childrenFirst(relation: ToOne, batches: readonly Batch[]): void {
    const { columns, target, referredKey } = relation;
    if (relation.deferrable && relation.onDelete === 'no action') return;
    const children = batches.filter(
      ({ kind, writes }) =>
        kind === 'delete' || (kind === 'update' && writes[0].writesAny(columnsOf(relation))),
    );
    const deletes = children.length > 0 ? this.#batchesOf(target, 'delete') : [];
    if (deletes.length === 0) return;
    this.#tie(children, deletes, () => {
      const parents = indexBy(deletes, (write) => cellKeyOf(referredKey, write.before));
      const reason: Reason = { kind: 'letsGo', relation };
      // Checked row by row, one that refers to itself is in its own way.
      const blocksItself =
        !this.#capabilities.checksKeysPerStatement &&
        relation.nullable &&
        relation.onDelete !== 'cascade' &&
        relation.onDelete !== 'set null';
      for (const { writes } of children) {
        for (const child of writes) {
          const parent = parents.get(cellKeyOf(columns, child.before))?.[0];
          if (isOfOtherType(relation, child.before)) continue;
          if (parent && (parent !== child || blocksItself) && !child.cascadesAlong?.includes(relation))
            this.#addWeak(child, parent, reason);
        }
      }
    });
  }

  /** A row lets go of a value before that changes, unless the database is known to take the row along. */
  #leaversFirst(relation: ToOne, batches: readonly Batch[]): void {
    const { columns, referredKey, onUpdate = 'no action' } = relation;
    const rekeyings = this.#rekeyings(relation);
    if (rekeyings.length === 0 || (relation.deferrable && relation.onUpdate === 'no action')) return;
    const isTakenAlong = onUpdate !== 'no action' && onUpdate !== 'restrict';
    const children = batches.filter(
      ({ kind, writes: [write] }) =>
        (kind === 'delete' || (kind === 'update' && write.writesAny(columns))) &&
        (!isTakenAlong || write.expects.length > 0),
    );
    this.#tie(children, rekeyings, () => {
      const parents = indexBy(rekeyings, (write) => cellKeyOf(referredKey, write.before));
      const reason: Reason = { kind: 'letsGo', relation };
      for (const child of writesOf(children)) {
        const parent = parents.get(cellKeyOf(columns, child.before))?.[0];
        if (parent && parent !== child) this.#addWeak(child, parent, reason);
      }
    });
  }

  #handOvers(key: UniqueKey, batches: readonly Batch[]): void {
    const behind = columnsBehind(key);
    const touches = ({ writes }: Batch): boolean => writes[0].writesAny(behind);
    const givers = batches.filter(
      (batch) => batch.kind === 'delete' || (batch.kind === 'update' && touches(batch)),
    );
    const takers =
      givers.length > 0 ? batches.filter((batch) => batch.kind !== 'delete' && touches(batch)) : [];
    if (takers.length === 0) return;
    this.#tie(givers, takers, () => {
      const givenUp = indexBy(givers, (write) => {
        const value = uniqueValueOf(key, write.before);
        const isKept = write.kind === 'update' && value === uniqueValueOf(key, write.before, write.values);
        return isKept ? undefined : value;
      });
      const reason: Reason = { kind: 'takesOver', key };
      for (const { writes } of takers) {
        for (const taker of writes) {
          for (const giver of givenUp.get(uniqueValueOf(key, taker.before, taker.values)) ?? [])
            this.#add(giver, taker, reason);
        }
      }
    });
  }

  /** The hand-overs of values that only the database knows. */
  #handOversAsTold(
    key: UniqueKey,
    batches: readonly Batch[],
    holders: ReadonlyMap<object, readonly Key[]>,
  ): void {
    this.#tie(batches, batches, () => {
      const writes = writesOf(batches);
      const isRelease = ({ partOf, values }: RowWrite): boolean =>
        partOf !== undefined && values.every((cell) => cell === null);
      const givers = new Map<Key | undefined, RowWrite>();
      for (const write of writes)
        if (!write.partOf && mayFree(write, key)) givers.set(write.state!.key, write);
      for (const write of writes)
        if (isRelease(write) && write.writesAny(key.indexed!.termColumns))
          givers.set(write.state!.key, write);
      const reason: Reason = { kind: 'takesOver', key };
      for (const taker of writes) {
        if (!mayTake(taker, key) || isRelease(taker)) continue;
        for (const holder of holders.get(originOf(taker)) ?? [])
          this.#add(givers.get(holder)!, taker, reason);
      }
    });
  }

  /** An upsert meets a row as the flush's other writes, and the upserts queued before it, have left it. */
  #upsertsLast(key: UniqueKey, batches: readonly Batch[]): void {
    const upserts = batches.filter((batch) => batch.kind === 'upsert');
    if (!upserts.some(({ writes }) => writes[0].upsert!.rule.on === key)) return;
    const others = batches.filter(({ kind }) => kind === 'insert' || kind === 'update');
    this.#tie([...others, ...upserts], upserts, () => {
      const holders = indexBy(others, (write) => uniqueValueOf(key, write.before, write.values));
      const latest = new Map<CellKey, RowWrite>();
      const all = writesOf(upserts);
      const inOrder =
        upserts.length === 1 ? all : all.sort((a, b) => a.upsert!.position - b.upsert!.position);
      for (const write of inOrder) {
        const value = uniqueValueOf(key, write.values);
        if (value === undefined) continue;
        const earlier = latest.get(value);
        if (earlier) this.#add(earlier, write, SAME_ROW);
        else if (holders.size > 0)
          for (const holder of holders.get(value) ?? []) this.#add(holder, write, SAME_ROW);
        latest.set(value, write);
      }
    });
  }
}

import { UnsupportedError } from '../errors.js';
import {
  type Constraint,
  constraintsOf,
  type ForeignKeyDefinition,
  includedColumns,
  isSameSet,
  listedColumns,
  type TableDefinition,
} from '../sql/definitions.js';
import type { Expression } from '../sql/tree.js';
import { displayName, isSameName } from '../sql/types.js';
import {
  asIndex,
  columnPairOf,
  type Judge,
  keyColumns,
  mentions,
  nameAfter,
  pairFor,
  primaryKeyOf,
  type TablePair,
  unreadableColumns,
  unsettledColumns,
} from './pairs.js';
import { hasSameRules, hasSameSubject } from './same-constraints.js';
import { successorName } from './successors.js';

function expressionsOf(constraint: Constraint): (Expression | undefined)[] {
  if ('terms' in constraint)
    return [constraint.where, ...constraint.terms.filter(({ kind }) => kind !== 'column')];
  return 'condition' in constraint ? [constraint.condition] : [];
}

function keysOn({ constraints }: TableDefinition, columns: readonly unknown[]): Constraint[] {
  return constraints.filter((each) => isSameSet(keyColumns(each), columns));
}

function isSameKind(a: Constraint, b: Constraint): boolean {
  return (asIndex(a) ?? a).kind === (asIndex(b) ?? b).kind;
}

/** Finds out which stored constraints stay, and what takes the place of each other one. */
export class ConstraintComparison {
  readonly #judge: Judge;
  readonly #pairs: readonly TablePair[];
  readonly #dropped: readonly TableDefinition[];

  constructor(judge: Judge, pairs: readonly TablePair[], dropped: readonly TableDefinition[]) {
    this.#judge = judge;
    this.#pairs = pairs;
    this.#dropped = dropped;
  }

  async run(): Promise<void> {
    // A foreign key stays only if the key that it refers to does.
    for (const areForeignKeys of [false, true]) {
      for (const pair of this.#pairs) {
        const due = pair.stored.constraints.filter(({ kind }) => (kind === 'foreignKey') === areForeignKeys);
        const unmatched: Constraint[] = [];
        for (const stored of due) if (!(await this.#match(pair, stored))) unmatched.push(stored);
        for (const stored of unmatched) await this.#settle(pair, stored);
      }
    }
    for (const pair of this.#pairs) this.#dropOrphans(pair);
  }

  /** Looks for a wanted constraint that says the same. */
  async #match(pair: TablePair, stored: Constraint): Promise<boolean> {
    if (stored.kind === 'index' && stored.isInvalid) return false;
    // The one of the same name first, which mostly spares asking about the others.
    for (const wanted of pair.wanted.constraints.toSorted(
      (a, b) => Number(b.name === stored.name) - Number(a.name === stored.name),
    )) {
      if (
        !hasSameRules(pair, stored, wanted) ||
        !(await hasSameSubject(this.#judge, this.#pairs, pair, stored, wanted))
      )
        continue;
      (this.#isDisturbed(pair, stored) ? pair.replaced : pair.kept).set(stored, wanted);
      return true;
    }
    return false;
  }

  /** One that matches none is changed into a wanted one, or is left alone, or else goes. */
  async #settle(pair: TablePair, stored: Constraint): Promise<void> {
    const successor = await this.#successorOf(pair, stored);
    if (successor) pair.replaced.set(stored, successor);
    else if (!this.#isLeftAlone(pair, stored)) return;
    else if (!this.#isDisturbed(pair, stored, unsettledColumns(pair))) pair.kept.set(stored, undefined);
    else {
      if (stored.kind === 'foreignKey') this.#checkTarget(pair, stored);
      pair.replaced.set(stored, undefined);
    }
  }

  /** A foreign key that no mapping speaks of can be neither dropped nor pointed elsewhere, so its key has to stay. */
  #checkTarget({ stored: { table } }: TablePair, key: ForeignKeyDefinition): void {
    const target = pairFor(this.#pairs, key.target);
    if (!target || target.isUnmapped) return;
    const referred = key.targetColumns.map((name) => nameAfter(target, name));
    const isLost =
      keysOn(target.stored, key.targetColumns).length > 0 &&
      keysOn(target.wanted, referred).length === 0 &&
      !keysOn(target.stored, key.targetColumns).some((each) => target.kept.has(each));
    if (isLost || referred.includes(undefined))
      throw new UnsupportedError(
        `The foreign key ${key.name} of ${displayName(table)} needs the key (${key.targetColumns.join(', ')}) of ${displayName(key.target)}, which would go. Keep those columns unique, or map that relation, or drop the foreign key first.`,
      );
  }

  /** The index that a database made for a foreign key, under its name, goes with it. */
  #dropOrphans(pair: TablePair): void {
    for (const [index, wanted] of pair.kept) {
      const key = constraintsOf(pair.stored, 'foreignKey').find(({ name }) => name === index.name);
      if (wanted || index.kind !== 'index' || !index.isSpared || !key || pair.kept.has(key)) continue;
      if (!pair.replaced.has(key) || successorName(pair, key) !== key.name) pair.kept.delete(index);
    }
  }

  async #successorOf(pair: TablePair, stored: Constraint): Promise<Constraint | undefined> {
    const repointing = pair.repointings.find((each) => each.stored === stored);
    if (repointing) return repointing.wanted;
    const taken = new Set([...pair.kept.values(), ...pair.replaced.values()]);
    const open = pair.wanted.constraints.filter((each) => !taken.has(each) && isSameKind(each, stored));
    const namesake = open.find(({ name, kind }) => name === stored.name || kind === 'primaryKey');
    if (namesake) return namesake;
    for (const wanted of open) {
      // A name that was chosen tells of another constraint, if that is stored too.
      const isSpokenFor = pair.stored.constraints.some(({ name }) => name === wanted.name);
      if (!isSpokenFor && (await hasSameSubject(this.#judge, this.#pairs, pair, stored, wanted)))
        return wanted;
    }
    return undefined;
  }

  /** Whether it cannot stay in place while what it is built on changes. */
  #isDisturbed(pair: TablePair, stored: Constraint, unreadable = unreadableColumns(pair)): boolean {
    if (stored.kind !== 'foreignKey') {
      return (
        [...listedColumns(stored), ...includedColumns(stored)].some((name) => !columnPairOf(pair, name)) ||
        expressionsOf(stored).some((expression) => mentions(this.#judge, expression, unreadable))
      );
    }
    if (unsettledColumns(pair).some((name) => stored.columns.includes(name))) return true;
    const target = pairFor(this.#pairs, stored.target);
    if (!target) return false;
    const keys = keysOn(target.stored, stored.targetColumns);
    const underlying = [...stored.targetColumns, ...keys.flatMap(includedColumns)];
    return (
      keys.some((key) => !target.kept.has(key)) ||
      unsettledColumns(target).some((name) => underlying.includes(name))
    );
  }

  /** What entities cannot say, or need not, is not theirs to drop. */
  #isLeftAlone(pair: TablePair, stored: Constraint): boolean {
    const columns = listedColumns(stored);
    const going = pair.stored.columns.map(({ name }) => name).filter((name) => !nameAfter(pair, name));
    if (
      columns.some((name) => going.includes(name)) ||
      expressionsOf(stored).some((expression) => mentions(this.#judge, expression, going)) ||
      (stored.kind === 'index' && stored.isInvalid && !pair.isUnmapped)
    )
      return false;
    if (stored.isSpared || pair.isUnmapped) return true;
    if (stored.kind === 'primaryKey' || stored.kind === 'policy') return false;
    if (stored.kind !== 'foreignKey') {
      const repeatsKey = constraintsOf(pair.stored, 'primaryKey').some(
        (key) => pair.kept.has(key) && isSameSet(keyColumns(stored), key.columns),
      );
      return repeatsKey || pair.wanted.isJoin === true;
    }
    const target = pairFor(this.#pairs, stored.target);
    if (!target || target.isUnmapped)
      return (
        !this.#dropped.some(({ table }) => isSameName(table, stored.target)) &&
        !constraintsOf(pair.wanted, 'foreignKey').some((key) => isSameSet(key.columns, columns))
      );
    return !isSameSet(stored.targetColumns, primaryKeyOf(target.stored));
  }
}

import { UnsupportedError } from '../errors.js';
import { type ColumnDefinition, constraintsOf, type TableDefinition } from '../sql/definitions.js';
import { displayName } from '../sql/types.js';
import { isWidening } from './conversions.js';
import { type ColumnPair, columnPairOf, type Judge, pairFor, type TablePair } from './pairs.js';

function labelOf({ stored }: TablePair, column: ColumnPair): string {
  return `${displayName(stored.table)}.${column.stored.name}`;
}

/** A table without an entity is wanted as it is, until a change to another reaches it. */
export function unmappedPair(
  stored: TableDefinition,
  isRemade: (column: ColumnDefinition) => boolean,
): TablePair {
  return {
    stored,
    wanted: { ...stored, constraints: [] },
    isUnmapped: true,
    columns: stored.columns.map((column) => ({
      stored: column,
      wanted: column,
      retyped: false,
      recollated: false,
      isRemade: isRemade(column),
      defaultDiffers: false,
      leftBehind: [],
    })),
    recomputed: [],
    repointings: [],
    kept: new Map(),
    replaced: new Map(),
  };
}

function want(pair: TablePair, column: ColumnPair, changes: Partial<ColumnDefinition>): void {
  const [old, next] = [column.wanted, { ...column.wanted, ...changes }];
  column.wanted = next;
  pair.wanted = { ...pair.wanted, columns: pair.wanted.columns.map((each) => (each === old ? next : each)) };
}

/** A column, with one that it has to agree with: the key that it refers to, or the same column of a parent. */
interface Tie {
  readonly pair: TablePair;
  readonly column: ColumnPair;
  readonly source: TablePair;
  readonly origin: ColumnPair;
  readonly isInheritance: boolean;
}

function tiesOf(pairs: readonly TablePair[], pair: TablePair): Tie[] {
  const tie = (
    name: string,
    source: TablePair | undefined,
    theirs: string,
    isInheritance: boolean,
  ): Tie[] => {
    const [column, origin] = [columnPairOf(pair, name), source && columnPairOf(source, theirs)];
    return column && source && origin ? [{ pair, column, source, origin, isInheritance }] : [];
  };
  const parents = (pair.stored.parents ?? []).map((parent) => pairFor(pairs, parent));
  return [
    ...parents.flatMap((parent) => pair.stored.columns.flatMap(({ name }) => tie(name, parent, name, true))),
    ...constraintsOf(pair.stored, 'foreignKey')
      .filter((key) => !pair.repointings.some(({ stored }) => stored === key))
      .flatMap(({ columns, target, targetColumns }) => {
        const source = pairFor(pairs, target);
        return columns.flatMap((name, i) => tie(name, source, targetColumns[i], false));
      }),
  ];
}

/** Carries the changes to columns over to those that depend on them, in tables that no entity speaks for. */
export class Dependents {
  readonly #judge: Judge;
  readonly #ties: readonly Tie[];

  constructor(judge: Judge, pairs: readonly TablePair[]) {
    this.#judge = judge;
    this.#ties = pairs.flatMap((pair) => tiesOf(pairs, pair));
  }

  async run(): Promise<void> {
    for (let goesOn = true; goesOn;) {
      goesOn = false;
      for (const tie of this.#ties) if (await this.#follow(tie)) goesOn = true;
    }
    for (const tie of this.#ties) await (tie.isInheritance ? this.#checkHeir(tie) : this.#noteIfBehind(tie));
  }

  /** Whether that changed anything. */
  async #follow(tie: Tie): Promise<boolean> {
    const { pair, column, origin, isInheritance } = tie;
    if (!pair.isUnmapped) return false;
    if (
      isInheritance &&
      column.wanted.name === column.stored.name &&
      origin.wanted.name !== column.stored.name
    ) {
      want(pair, column, { name: origin.wanted.name });
      return true;
    }
    if (origin.recollated && !column.recollated && column.stored.collation === origin.stored.collation)
      return this.#change(tie, 'recollated', { collation: origin.wanted.collation });
    if (!origin.retyped || column.retyped) return false;
    if (!isInheritance) {
      const own = column.stored.type;
      // One with a type of its own, such as a domain, changes only if it loses nothing by that.
      const can =
        isWidening(own, origin.wanted.type, this.#judge) ||
        (await this.#judge.isSameType(own, origin.stored.type));
      if (!can || !(await this.#isBehind(tie))) return false;
    }
    return this.#change(tie, 'retyped', { type: origin.wanted.type });
  }

  #change(tie: Tie, flag: 'retyped' | 'recollated', changes: Partial<ColumnDefinition>): boolean {
    const { pair, column, isInheritance } = tie;
    if (column.stored.isPartitionKey && !isInheritance) return false;
    if (column.stored.isInherited && !isInheritance) {
      // Only its parent can change it, and it follows then.
      const up = this.#ties.find((each) => each.isInheritance && each.column === column);
      if (!up?.source.isUnmapped || up.origin[flag]) return false;
      return this.#change({ ...tie, pair: up.source, column: up.origin }, flag, changes);
    }
    want(pair, column, changes);
    column[flag] = true;
    return true;
  }

  /** Whether a column could hold the key until now, or was narrower already, and has yet to get its new type. */
  async #isBehind({ column, origin }: Tie): Promise<boolean> {
    const [own, from, to] = [column.wanted.type, origin.stored.type, origin.wanted.type];
    const judge = this.#judge;
    if (await judge.isSameType(own, to)) return false;
    return (await judge.isSameType(own, from)) || !isWidening(to, own, judge);
  }

  async #noteIfBehind(tie: Tie): Promise<void> {
    const { pair, column, source, origin } = tie;
    if (!origin.retyped || !(await this.#isBehind(tie))) return;
    const label = labelOf(pair, column);
    if (
      this.#judge.needsSameKeyTypes &&
      !column.retyped &&
      !/char/.test(column.stored.type.databaseType ?? column.stored.type.name)
    )
      throw new UnsupportedError(
        `The type of ${labelOf(source, origin)} changes, but not that of ${label}, which refers to it. Give that column the same type.`,
      );
    // A partition goes by the name of its table.
    const [parent] = column.stored.isInherited ? pair.stored.parents! : [];
    const name = parent ? `${displayName(parent)}.${column.stored.name}` : label;
    if (!origin.leftBehind.includes(name)) origin.leftBehind.push(name);
  }

  async #checkHeir({ pair, column, source, origin }: Tie): Promise<void> {
    const agrees =
      column.wanted.name === origin.wanted.name &&
      (!(column.retyped || origin.retyped) ||
        (await this.#judge.isSameType(column.wanted.type, origin.wanted.type))) &&
      (!column.recollated || origin.recollated);
    if (!agrees)
      throw new UnsupportedError(
        `${labelOf(pair, column)} is inherited from ${labelOf(source, origin)}, so their names, types and collations can only change together. Map both alike.`,
      );
  }
}

import { snakeCase } from '../mapping/naming.js';
import {
  type ColumnDefinition,
  constraintsOf,
  type SchemaModel,
  type TableDefinition,
} from '../sql/definitions.js';
import { type EnumType, isSameDottedName, isSameName } from '../sql/types.js';
import { ConstraintComparison } from './constraint-comparison.js';
import { Dependents, unmappedPair } from './dependents.js';
import { refuseStrandedKeys } from './loose-keys.js';
import {
  type ColumnPair,
  isSameExpression,
  type Judge,
  mentions,
  pairFor,
  type TablePair,
  unreadableColumns,
} from './pairs.js';
import { findRepointings } from './repointing.js';

export { asIndex, type Judge, primaryKeyOf } from './pairs.js';

/** An earlier name counts only while the new one is not there, so that it can stay in the code. */
function counterpart<T>(
  stored: readonly T[],
  isNow: (each: T) => boolean,
  wasOnce: (each: T) => boolean,
  isTaken: (each: T) => boolean,
): T | undefined {
  return stored.find(isNow) ?? stored.find((each) => wasOnce(each) && !isTaken(each));
}

/** Finds out what in a stored schema corresponds to what in the wanted one. */
export class SchemaComparison {
  readonly pairs: TablePair[] = [];
  readonly #judge: Judge;
  readonly #dropped: readonly TableDefinition[];
  readonly #remadeEnums: readonly EnumType[];

  constructor(judge: Judge, dropped: readonly TableDefinition[], remadeEnums: readonly EnumType[]) {
    this.#judge = judge;
    this.#dropped = dropped;
    this.#remadeEnums = remadeEnums;
  }

  async run(
    catalogue: SchemaModel,
    dependents: readonly TableDefinition[],
    { tables }: SchemaModel,
  ): Promise<void> {
    for (const wanted of tables) {
      const stored = counterpart(
        catalogue.tables,
        ({ table }) => isSameName(table, wanted.table),
        ({ table }) => wanted.renamedFrom !== undefined && isSameName(table, wanted.renamedFrom),
        ({ table }) => tables.some((other) => isSameName(other.table, table)),
      );
      if (stored)
        this.pairs.push({
          stored,
          wanted,
          columns: await this.#pairColumns(stored, wanted),
          recomputed: [],
          repointings: [],
          kept: new Map(),
          replaced: new Map(),
        });
    }
    findRepointings(this.pairs);
    refuseStrandedKeys(this.pairs);
    for (const pair of this.pairs) if (pair.wanted.isJoin) this.#spareJoinColumns(pair);
    const accounted = new Set([...this.pairs.map(({ stored }) => stored), ...this.#dropped]);
    for (const table of [...catalogue.tables, ...dependents])
      if (!accounted.has(table)) this.pairs.push(unmappedPair(table, (column) => this.#isRemade(column)));
    await new Dependents(this.#judge, this.pairs).run();
    for (const pair of this.pairs) await this.#compareComputed(pair);
    await new ConstraintComparison(this.#judge, this.pairs, this.#dropped).run();
  }

  #isRemade({ type }: ColumnDefinition): boolean {
    return this.#remadeEnums.some((each) => type.enum && isSameName(each, type.enum));
  }

  async #pairColumns(table: TableDefinition, { columns, isJoin }: TableDefinition): Promise<ColumnPair[]> {
    const pairs: ColumnPair[] = [];
    for (const wanted of columns) {
      const stored = counterpart(
        table.columns,
        ({ name }) => name === wanted.name,
        ({ name }) =>
          name === wanted.renamedFrom ||
          // No mapping can give the earlier names of a join table's columns, which another naming changes.
          (isJoin === true &&
            [wanted.name, wanted.renamedFrom].some((each) => each && snakeCase(each) === snakeCase(name))) ||
          (this.#judge.ignoresColumnCase === true && name.toLowerCase() === wanted.name.toLowerCase()),
        ({ name }) => columns.some((other) => other.name === name),
      );
      if (!stored) continue;
      const retyped = !(await this.#judge.isSameType(stored.type, wanted.type));
      const given = stored.default ?? (wanted.default && !retyped ? stored.domain?.default : undefined);
      const defaultDiffers =
        !(stored.identity && wanted.identity) &&
        !(await isSameExpression(this.#judge, table, [given, wanted.default], stored.type));
      const recollated =
        wanted.collation !== undefined && !isSameDottedName(stored.collation ?? 'default', wanted.collation);
      const isRemade = this.#isRemade(stored);
      pairs.push({ stored, wanted, retyped, recollated, isRemade, defaultDiffers, leftBehind: [] });
    }
    return pairs;
  }

  /** An existing join table may have types of its own, for as long as the keys that it refers to keep theirs. */
  #spareJoinColumns(pair: TablePair): void {
    for (const { columns, target, targetColumns } of constraintsOf(pair.stored, 'foreignKey')) {
      columns.forEach((name, i) => {
        const own = pair.columns.find(({ stored }) => stored.name === name);
        const theirs = pairFor(this.pairs, target)?.columns.find(
          ({ stored }) => stored.name === targetColumns[i],
        );
        if (own && theirs && !theirs.recollated) own.recollated = false;
        if (own && theirs && !theirs.retyped) own.retyped = own.defaultDiffers = false;
      });
    }
  }

  /** A computed column is made anew if its expression changes, or what that reads. */
  async #compareComputed(pair: TablePair): Promise<void> {
    for (const column of pair.columns.filter(({ wanted }) => wanted.computed)) {
      const { stored, wanted, retyped, isRemade } = column;
      const stays =
        !retyped &&
        !isRemade &&
        !mentions(this.#judge, stored.computed, unreadableColumns(pair)) &&
        (await isSameExpression(this.#judge, pair.stored, [stored.computed, wanted.computed], stored.type));
      if (stays) continue;
      pair.columns = pair.columns.filter((each) => each !== column);
      if (stored.computed) pair.recomputed.push(column);
    }
  }
}

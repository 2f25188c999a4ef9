import { column } from '../sql/build.js';
import {
  type ColumnDefinition,
  type Constraint,
  constraintsOf,
  type ForeignKeyDefinition,
  type IndexDefinition,
  isSameSet,
  type SchemaModel,
  type TableDefinition,
} from '../sql/definitions.js';
import type { Expression } from '../sql/tree.js';
import { type EnumType, isSameName, type QualifiedName, type SqlType } from '../sql/types.js';

/** Asks the database what only it can tell. */
export interface Judge {
  readonly inlinesForeignKeys: boolean;
  textOf(expression: Expression): string;
  isSameType(stored: SqlType, wanted: SqlType): Promise<boolean>;
  isSameExpression(
    table: TableDefinition,
    pair: readonly [Expression, Expression],
    type?: SqlType,
  ): Promise<boolean>;
}

export interface ColumnPair {
  readonly stored: ColumnDefinition;
  readonly wanted: ColumnDefinition;
  retyped: boolean;
  defaultDiffers: boolean;
}

/** A foreign key whose target gets another primary key, so that its values have to be looked up anew. */
export interface Repointing {
  readonly stored: ForeignKeyDefinition;
  readonly wanted: ForeignKeyDefinition;
  readonly target: TablePair;
}

/** A stored table with the one that it is to become. */
export interface TablePair {
  readonly stored: TableDefinition;
  readonly wanted: TableDefinition;
  /** The columns that live on. Any other stored one goes, and any other wanted one is added. */
  columns: ColumnPair[];
  readonly repointings: Repointing[];
  /** For each stored constraint that stays: the wanted one that it is, if it is one of Sluice's. */
  readonly kept: Map<Constraint, Constraint | undefined>;
}

export function primaryKeyOf(table: TableDefinition): readonly string[] {
  return constraintsOf(table, 'primaryKey')[0]?.columns ?? [];
}

/** What a stored column is called in the end, if it lives on. */
export function nameAfter({ columns }: TablePair, name: string): string | undefined {
  return columns.find(({ stored }) => stored.name === name)?.wanted.name;
}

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

  async run(catalogue: SchemaModel, { tables }: SchemaModel): Promise<void> {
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
          repointings: [],
          kept: new Map(),
        });
    }
    // A key made of foreign keys changes with them, and so on down.
    while (this.pairs.some((pair) => this.#findRepointing(pair)));
    for (const pair of this.pairs) if (pair.wanted.isJoin) this.#spareJoinColumns(pair);
    for (const pair of this.pairs) await this.#compareComputed(pair);
    for (const pair of this.pairs)
      await this.#keepConstraints(pair, (constraint) => constraint.kind !== 'foreignKey');
    for (const pair of this.pairs)
      await this.#keepConstraints(pair, (constraint) => constraint.kind === 'foreignKey');
  }

  #pairFor(storedName: QualifiedName): TablePair | undefined {
    return this.pairs.find(({ stored }) => isSameName(stored.table, storedName));
  }

  async #pairColumns(table: TableDefinition, { columns }: TableDefinition): Promise<ColumnPair[]> {
    const pairs: ColumnPair[] = [];
    for (const wanted of columns) {
      const stored = counterpart(
        table.columns,
        ({ name }) => name === wanted.name,
        ({ name }) => name === wanted.renamedFrom,
        ({ name }) => columns.some((other) => other.name === name),
      );
      if (!stored) continue;
      const retyped = !(await this.#judge.isSameType(stored.type, wanted.type));
      const defaultDiffers =
        !(stored.identity && wanted.identity) &&
        !(await this.#isSame(table, stored.default, wanted.default, stored.type));
      pairs.push({ stored, wanted, retyped, defaultDiffers });
    }
    return pairs;
  }

  async #isSame(
    table: TableDefinition,
    stored: Expression | undefined,
    wanted: Expression | undefined,
    type?: SqlType,
  ): Promise<boolean> {
    if (!stored || !wanted) return stored === wanted;
    return (
      this.#judge.textOf(stored) === this.#judge.textOf(wanted) ||
      this.#judge.isSameExpression(table, [stored, wanted], type)
    );
  }

  #findRepointing(pair: TablePair): boolean {
    const isOpen = (key: ForeignKeyDefinition): boolean =>
      !pair.repointings.some(({ stored, wanted }) => key === stored || key === wanted);
    for (const stored of constraintsOf(pair.stored, 'foreignKey').filter(isOpen)) {
      const target = this.#pairFor(stored.target);
      if (!target || !isSameSet(stored.targetColumns, primaryKeyOf(target.stored))) continue;
      if (
        isSameSet(
          stored.targetColumns.map((name) => nameAfter(target, name)),
          primaryKeyOf(target.wanted),
        )
      )
        continue;
      const candidates = constraintsOf(pair.wanted, 'foreignKey').filter(
        (key) => isOpen(key) && isSameName(key.target, target.wanted.table),
      );
      const stem = stored.columns[0].slice(0, stored.columns[0].lastIndexOf('_') + 1);
      const wanted =
        candidates.find(({ columns }) =>
          stored.columns.some((name) => columns.includes(nameAfter(pair, name)!)),
        ) ?? candidates.find(({ columns }) => stem !== '' && columns[0].startsWith(stem));
      if (!wanted) continue;
      pair.repointings.push({ stored, wanted, target });
      // A column that goes on holding the same column of the target can stay.
      const stays = ({ stored: old, wanted: next }: ColumnPair): boolean => {
        const [from, to] = [stored.columns.indexOf(old.name), wanted.columns.indexOf(next.name)];
        return (
          from < 0 || to < 0 || nameAfter(target, stored.targetColumns[from]) === wanted.targetColumns[to]
        );
      };
      pair.columns = pair.columns.filter(stays);
      return true;
    }
    return false;
  }

  /** An existing join table may have types of its own, for as long as the keys that it refers to keep theirs. */
  #spareJoinColumns(pair: TablePair): void {
    for (const { columns, target, targetColumns } of constraintsOf(pair.stored, 'foreignKey')) {
      columns.forEach((name, i) => {
        const own = pair.columns.find(({ stored }) => stored.name === name);
        const theirs = this.#pairFor(target)?.columns.find(({ stored }) => stored.name === targetColumns[i]);
        if (own && theirs && !theirs.retyped) own.retyped = own.defaultDiffers = false;
      });
    }
  }

  /** The stored columns that no expression can go on naming. */
  #unsettled(pair: TablePair, withRenamed = true): string[] {
    const isRemade = ({ type }: ColumnDefinition): boolean =>
      this.#remadeEnums.some((each) => type.enum && isSameName(each, type.enum));
    const steady = pair.columns.filter(
      ({ stored, wanted, retyped }) =>
        !retyped && !isRemade(stored) && (!withRenamed || stored.name === wanted.name),
    );
    return pair.stored.columns
      .filter((column) => !steady.some(({ stored }) => stored === column))
      .map(({ name }) => name);
  }

  #mentions(expression: Expression | undefined, names: readonly string[]): boolean {
    const text = expression && this.#judge.textOf(expression);
    return (
      text !== undefined &&
      names.some((name) => new RegExp(`(?<![\\w$])${name.replace(/[^\w]/g, '.{1,2}')}(?![\\w$])`).test(text))
    );
  }

  /** A computed column is made anew if its expression changes, or what that reads. */
  async #compareComputed(pair: TablePair): Promise<void> {
    for (const column of pair.columns.filter(({ wanted }) => wanted.computed)) {
      const { stored, wanted, retyped } = column;
      const stays =
        !retyped &&
        !this.#mentions(stored.computed, this.#unsettled(pair)) &&
        (await this.#isSame(pair.stored, stored.computed, wanted.computed, stored.type));
      if (!stays) pair.columns = pair.columns.filter((each) => each !== column);
    }
  }

  async #keepConstraints(pair: TablePair, isDue: (constraint: Constraint) => boolean): Promise<void> {
    const unsettled = this.#unsettled(pair);
    for (const stored of pair.stored.constraints.filter(isDue)) {
      const expressions =
        stored.kind === 'index'
          ? [stored.where, ...stored.terms.filter(({ kind }) => kind !== 'column')]
          : 'condition' in stored
            ? [stored.condition]
            : [];
      if (expressions.some((expression) => this.#mentions(expression, unsettled))) continue;
      // The one of the same name first, which mostly spares asking about the others.
      for (const wanted of pair.wanted.constraints.toSorted(
        (a, b) => Number(b.name === stored.name) - Number(a.name === stored.name),
      )) {
        if (!pair.kept.has(stored) && (await this.#isSameConstraint(pair, stored, wanted)))
          pair.kept.set(stored, wanted);
      }
      if (!pair.kept.has(stored) && this.#isLeftAlone(pair, stored)) pair.kept.set(stored, undefined);
    }
  }

  /** What entities cannot say is not theirs to drop. */
  #isLeftAlone(pair: TablePair, stored: Constraint): boolean {
    const columns =
      stored.kind === 'index'
        ? stored.terms.flatMap((term) => (term.kind === 'column' ? [term.name] : []))
        : 'columns' in stored
          ? stored.columns
          : [];
    if (columns.some((name) => nameAfter(pair, name) === undefined)) return false;
    if (stored.kind !== 'foreignKey')
      return pair.wanted.isJoin === true && stored.kind !== 'primaryKey' && stored.kind !== 'policy';
    const target = this.#pairFor(stored.target);
    if (!target)
      return (
        !this.#dropped.some(({ table }) => isSameName(table, stored.target)) &&
        !constraintsOf(pair.wanted, 'foreignKey').some((key) => isSameSet(key.columns, columns))
      );
    return !isSameSet(stored.targetColumns, primaryKeyOf(target.stored));
  }

  async #isSameConstraint(pair: TablePair, stored: Constraint, wanted: Constraint): Promise<boolean> {
    const after = (names: readonly string[]): unknown[] => names.map((name) => nameAfter(pair, name));
    if (stored.kind === 'primaryKey')
      return wanted.kind === 'primaryKey' && isSameSet(after(stored.columns), wanted.columns);
    if (stored.kind === 'check')
      return wanted.kind === 'check' && this.#isSame(pair.stored, stored.condition, wanted.condition);
    if (stored.kind === 'foreignKey')
      return wanted.kind === 'foreignKey' && this.#isSameForeignKey(pair, stored, wanted);
    if (stored.kind === 'policy') {
      if (wanted.kind !== 'policy') return false;
      const named = wanted.column ? [wanted.column.name] : wanted.ends!.flatMap(({ columns }) => columns);
      return named.every((name) => this.#mentions(stored.condition, [name]));
    }
    const [a, b] = [asIndex(stored), asIndex(wanted)];
    if (
      !a ||
      !b ||
      a.unique !== b.unique ||
      a.deferrable !== b.deferrable ||
      a.metric !== b.metric ||
      a.terms.length !== b.terms.length
    )
      return false;
    if ((a.using ?? 'btree') !== (b.using ?? 'btree').toLowerCase()) return false;
    for (const [i, term] of a.terms.entries()) {
      const other = b.terms[i];
      if (term.kind === 'column' && nameAfter(pair, term.name) === undefined) return false;
      if (
        !(term.kind === 'column' && other.kind === 'column'
          ? nameAfter(pair, term.name) === other.name
          : await this.#isSame(pair.stored, term, other))
      )
        return false;
    }
    return this.#isSame(pair.stored, a.where, b.where);
  }

  #isSameForeignKey(pair: TablePair, stored: ForeignKeyDefinition, wanted: ForeignKeyDefinition): boolean {
    const target = this.#pairFor(stored.target);
    if (
      !target ||
      !isSameName(target.wanted.table, wanted.target) ||
      !constraintsOf(target.stored, 'primaryKey').every((key) => target.kept.has(key))
    )
      return false;
    // A flush deletes links itself, so a join table works whatever it does on a delete.
    if (
      !pair.wanted.isJoin &&
      (stored.onDelete !== wanted.onDelete || stored.deferrable !== wanted.deferrable)
    )
      return false;
    if (
      stored.columns.some((name) => this.#unsettled(pair, false).includes(name)) ||
      stored.targetColumns.some((name) => this.#unsettled(target, false).includes(name))
    )
      return false;
    return isSameSet(
      stored.columns.map(
        (name, i) => `${nameAfter(pair, name)}\0${nameAfter(target, stored.targetColumns[i])}`,
      ),
      wanted.columns.map((name, i) => `${name}\0${wanted.targetColumns[i]}`),
    );
  }
}

/** A unique constraint does what a unique index on its columns does. */
export function asIndex(constraint: Constraint): (IndexDefinition & { deferrable: boolean }) | undefined {
  if (constraint.kind === 'index') return { ...constraint, deferrable: false };
  if (constraint.kind !== 'unique') return undefined;
  return {
    ...constraint,
    kind: 'index',
    terms: constraint.columns.map((name) => column(undefined, { name })),
    unique: true,
    using: undefined,
    where: undefined,
  };
}

import { column } from '../sql/build.js';
import {
  type ColumnDefinition,
  type Constraint,
  constraintsOf,
  type ForeignKeyDefinition,
  type IndexDefinition,
  isSameSet,
  type TableDefinition,
  takesNull,
  uniqueColumns,
} from '../sql/definitions.js';
import type { SchemaDialect } from '../sql/dialect.js';
import type { Expression } from '../sql/tree.js';
import { isSameName, type QualifiedName, type SqlType } from '../sql/types.js';

/** Asks the database what only it can tell. */
export interface Judge extends Pick<
  SchemaDialect,
  'isWidening' | 'namesIndexesPerTable' | 'needsSameKeyTypes' | 'ignoresColumnCase'
> {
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
  wanted: ColumnDefinition;
  retyped: boolean;
  recollated: boolean;
  /** Whether its type is an enum that is made anew. */
  readonly isRemade: boolean;
  defaultDiffers: boolean;
  /** The columns that refer to it, and do not get its new type. */
  readonly leftBehind: string[];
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
  wanted: TableDefinition;
  /** It has no entity, and changes only as far as other tables make it. */
  readonly isUnmapped?: boolean;
  /** The columns that live on. Any other stored one goes, and any other wanted one is added. */
  columns: ColumnPair[];
  /** Computed columns that are dropped and added again. */
  readonly recomputed: ColumnPair[];
  readonly repointings: Repointing[];
  /** For each stored constraint that stays: the wanted one that it is, if it is one of Sluice's. */
  readonly kept: Map<Constraint, Constraint | undefined>;
  /** For each that is dropped and made again: the wanted one that takes its place, unless it comes back as it was. */
  readonly replaced: Map<Constraint, Constraint | undefined>;
}

export function pairFor(pairs: readonly TablePair[], storedName: QualifiedName): TablePair | undefined {
  return pairs.find(({ stored }) => isSameName(stored.table, storedName));
}

export function primaryKeyOf(table: TableDefinition): readonly string[] {
  return constraintsOf(table, 'primaryKey')[0]?.columns ?? [];
}

/** None, unless it is a primary key or a plain unique one. */
export function keyColumns(constraint: Constraint): readonly string[] {
  return constraint.kind === 'primaryKey' ? constraint.columns : (uniqueColumns(constraint) ?? []);
}

/** What a stored column is called in the end, if it lives on. */
export function nameAfter(pair: TablePair, name: string): string | undefined {
  return (columnPairOf(pair, name) ?? pair.recomputed.find(({ stored }) => stored.name === name))?.wanted
    .name;
}

export function columnPairOf({ columns }: TablePair, storedName: string): ColumnPair | undefined {
  return columns.find(({ stored }) => stored.name === storedName);
}

/** Whether two foreign keys tie the same columns to the same columns of the same table, in any order. */
export function isSameLink(
  pair: TablePair,
  target: TablePair,
  stored: ForeignKeyDefinition,
  wanted: ForeignKeyDefinition,
): boolean {
  return (
    isSameName(target.wanted.table, wanted.target) &&
    isSameSet(
      stored.columns.map(
        (name, i) => `${nameAfter(pair, name)}\0${nameAfter(target, stored.targetColumns[i])}`,
      ),
      wanted.columns.map((name, i) => `${name}\0${wanted.targetColumns[i]}`),
    )
  );
}

/** `set null` on required columns refuses a delete, as no rule does, and no mapping can say it. */
export function refusesAlike(
  pair: TablePair,
  stored: ForeignKeyDefinition,
  wanted: ForeignKeyDefinition,
): boolean {
  const isRequired = (name: string): boolean => {
    const own = columnPairOf(pair, name);
    return own !== undefined && !takesNull(own.stored) && !own.wanted.nullable;
  };
  return (
    stored.onDelete === 'set null' &&
    wanted.onDelete === 'no action' &&
    (stored.clears ?? stored.columns).every(isRequired)
  );
}

export async function isSameExpression(
  judge: Judge,
  table: TableDefinition,
  [stored, wanted]: readonly [Expression | undefined, Expression | undefined],
  type?: SqlType,
): Promise<boolean> {
  if (!stored || !wanted) return stored === wanted;
  return (
    judge.textOf(stored) === judge.textOf(wanted) || judge.isSameExpression(table, [stored, wanted], type)
  );
}

export function mentions(
  judge: Judge,
  expression: Expression | undefined,
  names: readonly string[],
): boolean {
  if (!expression || names.length === 0) return false;
  const text = judge.textOf(expression);
  return names.some((name) =>
    new RegExp(`(?<![\\w$])${name.replace(/[^\w]/g, '.{1,2}')}(?![\\w$])`).test(text),
  );
}

/** The stored columns that go, or change so that what is built on them has to be made again. */
export function unsettledColumns(pair: TablePair): string[] {
  const steady = new Set(
    pair.columns.flatMap(({ stored, retyped, recollated, isRemade }) =>
      retyped || recollated || isRemade ? [] : [stored],
    ),
  );
  return pair.stored.columns.filter((each) => !steady.has(each)).map(({ name }) => name);
}

/** The stored columns that no expression can go on naming. */
export function unreadableColumns(pair: TablePair): string[] {
  const renamed = pair.columns.filter(({ stored, wanted }) => stored.name !== wanted.name);
  return [...unsettledColumns(pair), ...renamed.map(({ stored }) => stored.name)];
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

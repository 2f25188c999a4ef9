import type { Eager, PropertyOf, Scalar } from '../../mapping/markers.js';
import type { Path, ValueAt } from '../../mapping/paths.js';
import type { IsJson, IsSummable } from '../../mapping/strict-markers.js';
import type { TypedSql } from '../../sql/fragment.js';
import type { SummableText } from '../../sql/summable.js';
import type { IsStrict } from '../../util/strict.js';
import type { SearchOptions, VectorOptions } from '../content-operators.js';
import type { Addable, PathToAdd } from '../sum-types.js';
import type { Criteria, OrderBy } from '../types.js';

/** A row as `compute` sees it. Its properties stand for columns and relations, and hold no values. */
export type ComputedRow<T, Absent = never> = { readonly [K in PropertyOf<T>]: RowPart<Eager<T[K]>, Absent> };

type RowPart<V, Absent> = IsStrict extends true
  ? IsSummable<V> extends true
    ? TypedSql<Defined<V> | Absent>
    : [IsJson<V>, IsScalarOrList<V>] extends [true, false]
      ? JsonColumn<Defined<V> | Absent>
      : PartByType<V, Absent>
  : PartByType<V, Absent>;

type IsScalarOrList<V> = [V] extends [Scalar | readonly (Scalar | null)[] | null | undefined] ? true : false;

/** A JSON column, whole. To reach a part of it, use `sql`. */
interface JsonColumn<V> extends TypedSql<V> {}

type PartByType<V, Absent, Present = NonNullable<V>> = unknown extends V
  ? TypedSql<V>
  : [Present] extends [string]
    ? TextColumn<Defined<V> | Absent>
    : [Present] extends [Scalar]
      ? TypedSql<Defined<V> | Absent>
      : [Present] extends [readonly (infer Item)[]]
        ? [Item] extends [Scalar | null]
          ? ArrayColumn<Defined<V> | Absent>
          : Members<Item>
        : TypedSql<KeyIn<Present> | NullIn<V> | Absent> &
            ComputedRow<Present, NullIn<V> | NullIfDeleted<Present> | Absent>;

type NullIn<V> = V extends null | undefined ? null : never;
/** Even a required relation may lead to a soft-deleted row. */
export type NullIfDeleted<T> = 'deletedAt' extends keyof T ? null : never;
type Defined<V> = V extends undefined ? null : V;
type KeyIn<V> = V extends { id: infer Id } ? Id : V;

interface TextColumn<V> extends TypedSql<V> {
  /**
   * How well the text matches a full-text search. More is better.
   *
   * @example
   * ```ts
   * await books.query().compute((book) => ({ relevance: book.title.relevanceTo('whale') })).all();
   * ```
   */
  relevanceTo(text: string, options?: SearchOptions): TypedSql<number>;
}

interface ArrayColumn<V> extends TypedSql<V> {
  /**
   * The distance of a vector column from this vector.
   *
   * @example
   * ```ts
   * await passages.query().compute((passage) => ({ distance: passage.embedding.distanceTo(question) })).all();
   * ```
   */
  distanceTo(vector: readonly number[], options?: VectorOptions): TypedSql<number | NullIn<V>>;
}

type ValueOn<T, P extends string> = KeyIn<Defined<ValueAt<T, P>>>;
type MeanOf<V> = NonNullable<V> extends number ? number : SummableText;

/** Takes one value from several rows: by a callback over each row, or by a path through to-one relations. */
interface Reduction<T, More extends unknown[] = []> {
  <V>(value: (row: ComputedRow<T>) => TypedSql<V>, ...more: More): TypedSql<V | null>;
  <const P extends string>(path: Path<T, P>, ...more: More): TypedSql<ValueOn<T, P> | null>;
}

type Term<V> = IsStrict extends true ? TypedSql<V> & Addable<V> : TypedSql<V>;

interface Sum<T> {
  <V>(value: (row: ComputedRow<T>) => Term<V>): TypedSql<V | null>;
  <const P extends string>(path: PathToAdd<T, P>): TypedSql<ValueOn<T, P> | null>;
}

interface Mean<T> {
  <V>(value: (row: ComputedRow<T>) => Term<V>): TypedSql<MeanOf<V> | null>;
  <const P extends string>(path: PathToAdd<T, P>): TypedSql<MeanOf<ValueOn<T, P>> | null>;
}

/** What a collection and a window can both compute. Over no rows, all but the count are null. */
interface Totals<T> {
  readonly count: () => TypedSql<number>;
  readonly sum: Sum<T>;
  readonly min: Reduction<T>;
  readonly max: Reduction<T>;
  /** A number for numbers, and a decimal in a string for decimals and bigints. */
  readonly avg: Mean<T>;
}

interface OrderedMembers<T> {
  readonly where: (criteria: Criteria<T>) => OrderedMembers<T>;
  readonly orderBy: (order: OrderBy<T>) => OrderedMembers<T>;
  /** A value of the first member, or null if there is none. */
  readonly first: Reduction<T>;
}

/** The members of a row's collection. */
export interface Members<T> extends Totals<T>, Omit<OrderedMembers<T>, 'where'> {
  readonly where: (criteria: Criteria<T>) => Members<T>;
  readonly exists: () => TypedSql<boolean>;
}

/** The rows of a row's partition. With an order, the totals run up to the row and those that tie with it. */
export interface WindowRows<T> extends Totals<T> {
  /** From 1. The primary key settles ties. */
  readonly rowNumber: () => TypedSql<number>;
  /** Rows that tie share a rank, and leave a gap after it. */
  readonly rank: () => TypedSql<number>;
  /** Rows that tie share a rank, and leave no gap. */
  readonly denseRank: () => TypedSql<number>;
  /** A value of the row before, or of the one `distance` rows before. */
  readonly lag: Reduction<T, [distance?: number]>;
  /** A value of the row after, or of the one `distance` rows after. */
  readonly lead: Reduction<T, [distance?: number]>;
}

/** The second argument of a callback of `compute`. */
export type WindowOf<T> = <const P extends string = never>(options?: {
  partitionBy?: Path<T, P> | readonly Path<T, P>[];
  orderBy?: OrderBy<T>;
}) => WindowRows<T>;

/** What a callback of `compute` gives: values by names that are not taken. */
export type Computations<T> = Readonly<Record<string, TypedSql<unknown>>> & {
  readonly [K in (string extends keyof T ? never : PropertyOf<T>) | 'entity']?: 'a name that is not taken';
};

/** The values of `compute`, by their names. */
export type ComputedValues<V> = { -readonly [K in keyof V]: V[K] extends TypedSql<infer X> ? X : never } & {};

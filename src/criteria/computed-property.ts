// oxlint-disable typescript/no-redundant-type-constituents -- they count in strict mode, which this source is never in
import { CriteriaError } from '../errors.js';
import type { Formula } from '../mapping/build/computed.js';
import { NO_CONTEXT } from '../mapping/context.js';
import { type FieldDecorator, member } from '../mapping/field-decorator.js';
import type { EntityType, Field } from '../mapping/model.js';
import type { ComputedOptions } from '../mapping/options.js';
import type { HiddenVerdict } from '../mapping/property-checks.js';
import type { ComputedFacts, HiddenIn, Inferring, OnlyIfDefined } from '../mapping/property-facts.js';
import type { ComputedMark, IsComputed, Marked } from '../mapping/strict-markers.js';
import { allOf, columnsAmong, columnsEqual, TRUE } from '../sql/build.js';
import type { TypedSql } from '../sql/fragment.js';
import type { Expression } from '../sql/tree.js';
import type { IsStrict } from '../util/strict.js';
import { holdsWindow } from './computed/nodes.js';
import { valueFrom } from './computed/reach.js';
import { computedOperand, rowOf } from './computed/row.js';
import type { ComputedRow } from './computed/types.js';
import { NoSession } from './no-session.js';
import type { StatementContext } from './statement-context.js';
import { TableRef, type TypedValue } from './table-ref.js';

/** The rows of the variants that have a property. */
function isOfVariants(table: TableRef, field: Field): Expression {
  const { discriminator, variants } = table.type as EntityType;
  if (!field.column.sparse) return TRUE;
  const values = variants.filter(({ computed }) => computed.includes(field)).map(({ value }) => [value!]);
  return columnsAmong(table.alias, [discriminator!.column], values);
}

class DeclaredFormula implements Formula {
  readonly #compute: unknown;
  /** A statement that groups by a value must use the same node wherever it names it. */
  readonly #made = new WeakMap<TableRef, Expression>();

  constructor(compute: unknown) {
    this.#compute = compute;
  }

  describe(owner: EntityType): ReturnType<Formula['describe']> {
    const table = new TableRef(new NoSession(() => NO_CONTEXT), owner);
    const { expression, type, codec, isRequired } = this.#valueOn(table);
    if (holdsWindow(expression))
      throw new CriteriaError("a window depends on a query's other rows. Use query.compute() for it.");
    return { type, codec, nullable: !isRequired };
  }

  expressionOn(table: TableRef, field: Field): Expression {
    // Inside a global filter, that filter is off.
    if ((table.scope as StatementContext).isInFilter) return this.#make(table, field);
    if (!this.#made.has(table)) this.#made.set(table, this.#make(table, field));
    return this.#made.get(table)!;
  }

  #make({ scope: outer, type, alias, joins }: TableRef, field: Field): Expression {
    // The entity is shared by queries, so its value cannot depend on which of them sees soft-deleted rows.
    const scope = (outer as StatementContext).nested(false);
    const mayLackIt =
      field.column.sparse || joins.some((join) => join.alias === alias && join.type === 'left');
    if (!mayLackIt || type.key.length === 0)
      return this.#valueOn(new TableRef(scope, type, [], alias)).expression;
    // Without a row, a count would still be 0, where any other property is NULL.
    const own = new TableRef(scope, type);
    const where = allOf([columnsEqual(own.alias, type.key, alias, type.key), isOfVariants(own, field)]);
    return valueFrom({ kind: 'select', outputs: [], source: own.source, where }, this.#valueOn(own))
      .expression;
  }

  #valueOn(table: TableRef): TypedValue {
    if (typeof this.#compute !== 'function')
      throw new CriteriaError('@Computed needs a function, as in @Computed((row) => row.comments.count()).');
    return computedOperand(table, this.#compute(rowOf(table)), 'its value');
  }
}

/**
 * Marks the type of a `@Computed` property, so that strict mode refuses a value for it.
 *
 * @example
 * ```ts
 * type Count = Lazy<Computed<number>>;
 * ```
 */
export type Computed<T> = Marked<T, ComputedMark>;

/** Unless the property `K` can hold every `V`, what the compiler is to say. */
type Holding<T, K, V> = K extends keyof T
  ? unknown extends V
    ? MarkedAsComputed<T[K]>
    : [V] extends [T[K]]
      ? MarkedAsComputed<T[K]>
      : { 'the type of the property must take': V }
  : unknown;

type MarkedAsComputed<V> = IsStrict extends true
  ? unknown extends V
    ? unknown
    : IsComputed<V> extends true
      ? unknown
      : Remedy
  : unknown;

type Remedy = IsStrict extends true
  ? { 'type the property as Computed<V>, where V takes all that the function gives': never }
  : unknown;

type ComputedDecorator<T, V, Options> = (<K extends string>(
  target: T | undefined,
  property: (K | (ClassFieldDecoratorContext<T> & { name: K })) & Holding<T, K, V>,
) => IsStrict extends true ? HiddenVerdict<HiddenIn<Options>, K extends keyof T ? T[K] : unknown> : void) &
  // No call fits this one. The compiler infers the class from it, which it cannot from a generic signature.
  ((
    target: IsStrict extends true ? T | undefined : T,
    context: Remedy & ClassFieldDecoratorContext<T>,
  ) => void);

/**
 * A read-only property of `defineEntity` that the database computes. The function reads the class that is being defined,
 * so write the types of its parameter and of its result.
 *
 * @example
 * ```ts
 * class Shelf extends defineEntity('shelf', {
 *   id: PrimaryKey('integer', { generated: 'identity' }),
 *   books: ManyToMany(() => Book),
 *   size: Computed((shelf: ComputedRow<Shelf>): TypedSql<number> => shelf.books.count()),
 * }) {}
 * ```
 */
export function Computed<Compute extends Function, Defined, const Options extends ComputedOptions = {}>(
  compute: Compute & OnlyIfDefined<Defined>,
  options?: Inferring<Options, ComputedOptions>,
): FieldDecorator<ComputedFacts<Compute, Options, Defined>>;
/**
 * A read-only property that the database computes for each row, as `compute` does. It has no column, and is loaded
 * by `include` and `load`, or with `{ lazy: false }` by every read of the entity.
 *
 * @example
 * ```ts
 * @Entity('shelf')
 * class Shelf extends mixin(IntId) {
 *   @ManyToMany(() => Book) books!: Lazy<Book[]>;
 *   @Computed((shelf) => shelf.books.count()) size!: Lazy<Computed<number>>;
 * }
 * ```
 */
export function Computed<
  T extends object,
  V = unknown,
  const Options extends ComputedOptions = ComputedOptions,
>(
  compute: (row: ComputedRow<T>) => TypedSql<V>,
  options?: Inferring<Options, ComputedOptions>,
): ComputedDecorator<T, V, Options>;
export function Computed(compute: unknown, options: ComputedOptions = {}): unknown {
  return member({ kind: 'computed', formula: new DeclaredFormula(compute), options });
}

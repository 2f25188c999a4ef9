import type { Sql } from '../sql/fragment.js';
import type { IsStrict } from '../util/strict.js';
import {
  type ClassDeclarations,
  type ConstraintDeclaration,
  declarationsOn,
  declareVariant,
  type FieldDeclaration,
} from './declarations.js';
import { type DecoratorFor, type FieldDecorator, member, refuseDraftDecorators } from './field-decorator.js';
import { announceClass } from './mapped-classes.js';
import type {
  ColumnOptions,
  ColumnType,
  EmbeddedOptions,
  EntityClass,
  EntityOptions,
  ExclusionOptions,
  ExclusionTerm,
  IndexOptions,
  PrimaryKeyOptions,
  UniqueOptions,
  ViewOptions,
} from './options.js';
import type { ColumnFacts, EmbeddedFacts, Inferring } from './property-facts.js';

/** Decorates a class, as a legacy or as a standard decorator. */
export type EntityDecorator = (entityClass: EntityClass, context?: ClassDecoratorContext) => void;

/** Options that may be any tell nothing. That also keeps `ReturnType<typeof Column>` a type for every field decorator. */
type Untyped<Options, All, IsKey extends boolean> = IsStrict extends true
  ? keyof All extends keyof Options
    ? FieldDecorator
    : DecoratorFor<ColumnFacts<undefined, Options, IsKey>>
  : FieldDecorator<ColumnFacts<undefined, Options, IsKey>>;

/** A misspelt type name has a `length`, and so passes for options. */
type NoName<Options> = IsStrict extends true ? Options & object : Options;

function field(
  role: FieldDeclaration['role'],
  first?: ColumnType | ColumnOptions,
  options?: ColumnOptions,
): FieldDecorator {
  const isOptions =
    typeof first === 'object' && first !== null && !('toDatabase' in first || 'fromDatabase' in first);
  return isOptions
    ? member({ kind: 'field', role, type: undefined, options: first })
    : member({ kind: 'field', role, type: first as ColumnType | undefined, options: options ?? {} });
}

export function onClass(
  kind: string,
  declare: (declarations: ClassDeclarations, entityClass: EntityClass) => void,
): EntityDecorator {
  return (entityClass, context?: unknown) => {
    const holder = typeof context === 'object' ? (context as DecoratorContext).metadata : undefined;
    if (typeof entityClass === 'function') {
      declare(declarationsOn(entityClass), entityClass);
    } else {
      declarationsOn(holder ?? (entityClass as object).constructor).misuses.push(
        `@${kind} is on a property. Put it on the class, or use the column's unique or index option.`,
      );
    }
  };
}

function constraint(declaration: ConstraintDeclaration): EntityDecorator {
  // Decorators run from the bottom up.
  return onClass(declaration.kind, ({ constraints }) => constraints.unshift(declaration));
}

/**
 * Maps a class to a table: `'order'`, `'sales.order'`, or by default the class's name in snake_case.
 *
 * @example
 * ```ts
 * @Entity('sales.product')
 * class Product {
 *   @PrimaryKey('uuid', { generated: 'uuid7' }) id!: string;
 *   @Column('text') name!: string;
 * }
 * ```
 */
export function Entity(table?: string, options?: EntityOptions): EntityDecorator;
/**
 * Maps a class to the table that has its name in snake_case.
 *
 * @example
 * ```ts
 * @Entity({ schema: 'sales' })
 * class OrderLine extends mixin(IntId) {} // sales.order_line
 * ```
 */
export function Entity(options: EntityOptions): EntityDecorator;
export function Entity(first?: string | EntityOptions, options: EntityOptions = {}): EntityDecorator {
  return (entityClass) => {
    refuseDraftDecorators(entityClass);
    declarationsOn(entityClass).entity =
      typeof first === 'object' ? { table: undefined, options: first } : { table: first, options };
    announceClass(entityClass);
  };
}

/**
 * Maps a class to a view, which is read like an entity and never written.
 *
 * @example
 * ```ts
 * @View('stock_by_shelf', { key: 'shelf', as: sql`select shelf, count(*)::integer as items from item group by shelf` })
 * class StockByShelf {
 *   @Column('text') shelf!: string;
 *   @Column('integer') items!: number;
 * }
 * ```
 */
export function View(name: string, options: ViewOptions = {}): EntityDecorator {
  return (entityClass) => {
    declarationsOn(entityClass).entity = { table: name, options, isView: true };
    announceClass(entityClass);
  };
}

/**
 * Keeps a subclass in the table of the entity that it extends, in the rows whose discriminator has this
 * value.
 *
 * @example
 * ```ts
 * @Entity('payment', { discriminator: 'kind' })
 * abstract class Payment extends mixin(IntId) {
 *   @Column('text') kind!: Generated<string>;
 * }
 *
 * @Variant('card')
 * class Card extends Payment {
 *   @Column('text') last4!: string;
 * }
 * ```
 */
export function Variant(value: string): EntityDecorator {
  return onClass('Variant', (_, entityClass) => {
    declareVariant(entityClass, value);
    announceClass(entityClass);
  });
}

/**
 * Keeps a value object in this table: a column for each of its class's `@Column` fields, or with `json` one column for
 * them all, which can also hold an array of them.
 *
 * @example
 * ```ts
 * class Address {
 *   @Column('text') city!: string;
 * }
 *
 * class Shop {
 *   @Embedded(() => Address) address!: Address; // the column address_city
 *   @Embedded(() => Address, { json: true, array: true }) branches!: Address[]; // the column branches
 * }
 * ```
 */
export function Embedded<Target extends () => EntityClass, const Options extends EmbeddedOptions = {}>(
  target: Target,
  options?: Inferring<Options, EmbeddedOptions>,
): DecoratorFor<EmbeddedFacts<Target, Options>>;
export function Embedded(target: () => EntityClass, options: EmbeddedOptions = {}): FieldDecorator {
  return member({ kind: 'embedded', target, options });
}

/**
 * Maps a property to the primary key. On several properties, it makes a composite key.
 *
 * @example
 * ```ts
 * class Author {
 *   @PrimaryKey('integer', { generated: 'identity' }) id!: number;
 * }
 * ```
 */
export function PrimaryKey<
  const Type extends ColumnType | undefined,
  const Options extends PrimaryKeyOptions = {},
>(
  type: Inferring<Type, ColumnType | undefined>,
  options?: Inferring<Options, PrimaryKeyOptions>,
): DecoratorFor<ColumnFacts<Type, Options, true>>;
/**
 * Maps a property to the primary key, with no options and its type from `emitDecoratorMetadata`.
 *
 * @example
 * ```ts
 * class Country {
 *   @PrimaryKey() id!: string;
 * }
 * ```
 */
export function PrimaryKey(): DecoratorFor<ColumnFacts<undefined, {}, true>>;
/**
 * Maps a property to the primary key, and takes its type from `emitDecoratorMetadata`.
 *
 * @example
 * ```ts
 * class Country {
 *   @PrimaryKey({ name: 'iso_code' }) code!: Key<string>;
 * }
 * ```
 */
export function PrimaryKey<const Options extends PrimaryKeyOptions>(
  options: Inferring<Options, NoName<PrimaryKeyOptions>>,
): Untyped<Options, PrimaryKeyOptions, true>;
export function PrimaryKey(
  first?: ColumnType | PrimaryKeyOptions,
  options?: PrimaryKeyOptions,
): FieldDecorator {
  return field('PrimaryKey', first, options);
}

/**
 * Maps a property to a column. The type may be left out where `emitDecoratorMetadata` makes it plain.
 *
 * @example
 * ```ts
 * class Product {
 *   @Column('varchar', { length: 80, unique: true }) name!: string;
 *   @Column('text', { nullable: true }) notes!: string | null;
 *   @Column('integer', { default: 0 }) stock!: Generated<number>;
 * }
 * ```
 */
export function Column<const Type extends ColumnType | undefined, const Options extends ColumnOptions = {}>(
  type: Inferring<Type, ColumnType | undefined>,
  options?: Inferring<Options, ColumnOptions>,
): DecoratorFor<ColumnFacts<Type, Options>>;
/**
 * Maps a property to a column, with no options and its type from `emitDecoratorMetadata`.
 *
 * @example
 * ```ts
 * class Author {
 *   @Column() name!: string;
 * }
 * ```
 */
export function Column(): DecoratorFor<ColumnFacts<undefined, {}>>;
/**
 * Maps a property to a column, and takes its type from `emitDecoratorMetadata`. That works for `string`,
 * `boolean`, `bigint`, `Date` and `Uint8Array`.
 *
 * @example
 * ```ts
 * class Author {
 *   @Column({ unique: true }) email!: string;
 * }
 * ```
 */
export function Column<const Options extends ColumnOptions>(
  options: Inferring<Options, NoName<ColumnOptions>>,
): Untyped<Options, ColumnOptions, false>;
export function Column(first?: ColumnType | ColumnOptions, options?: ColumnOptions): FieldDecorator {
  return field('Column', first, options);
}

/**
 * An integer that starts at 1, and that every update checks and raises. If someone else has changed the row,
 * the flush is a `StaleEntityError`.
 *
 * @example
 * ```ts
 * class Article {
 *   @Version() version!: Generated<number>;
 * }
 * ```
 */
export function Version(
  options: { name?: string } = {},
): DecoratorFor<ColumnFacts<'integer', { default: 1 }>> {
  return field('Version', 'integer', options);
}

/**
 * No two rows have the same values in these properties.
 *
 * @example
 * ```ts
 * @Unique(['shop', 'name'])
 * class Product {
 *   @ManyToOne(() => Shop) shop!: Lazy<Shop>;
 *   @Column('text') name!: string;
 * }
 * ```
 */
export function Unique(properties: readonly string[], options: UniqueOptions = {}): EntityDecorator {
  return constraint({ kind: 'Unique', properties, options });
}

/**
 * An index over properties, or over `sql` terms such as `lower(email)`. Strings name properties, and `sql`
 * names columns.
 *
 * @example
 * ```ts
 * @Index(['country', sql`lower(email)`])
 * class Customer {
 *   @Column('text') country!: string;
 *   @Column('text') email!: string;
 * }
 * ```
 */
export function Index(terms: readonly (string | Sql)[], options: IndexOptions = {}): EntityDecorator {
  return constraint({ kind: 'Index', terms, options });
}

/**
 * A condition over the table's columns that the database holds every row to.
 *
 * @example
 * ```ts
 * @Check(sql`stock >= 0`)
 * class Product {
 *   @Column('integer') stock!: number;
 * }
 * ```
 */
export function Check(condition: Sql, options: { name?: string } = {}): EntityDecorator {
  return constraint({ kind: 'Check', condition, options });
}

/**
 * Has the database refuse a row if, between it and another, every term's operator holds. Strings name properties, and
 * `sql` names columns.
 *
 * @example
 * ```ts
 * @Exclusion([
 *   ['room', '='],
 *   [sql`tstzrange(starts, ends)`, '&&'],
 * ])
 * class Booking {
 *   @Column('integer') room!: number;
 *   @Column('timestamptz') starts!: Date;
 *   @Column('timestamptz') ends!: Date;
 * }
 * ```
 */
export function Exclusion(terms: readonly ExclusionTerm[], options: ExclusionOptions = {}): EntityDecorator {
  return constraint({ kind: 'Exclusion', terms, options });
}

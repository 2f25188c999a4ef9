import { MappingError } from '../errors.js';
import type { Sql } from '../sql/fragment.js';
import {
  type ClassDeclarations,
  type ConstraintDeclaration,
  declarationsOn,
  type FieldDeclaration,
  lineage,
  type MemberDeclaration,
} from './declarations.js';
import type {
  ChildrenOptions,
  ColumnOptions,
  ColumnType,
  EmbeddedOptions,
  EntityClass,
  EntityOptions,
  ExclusionOptions,
  ExclusionTerm,
  IndexOptions,
  ManyToManyOptions,
  PrimaryKeyOptions,
  ToOneOptions,
  UniqueOptions,
  ViewOptions,
} from './options.js';
import type { CollectionOptions } from './relation-options.js';

/** Decorates a property, as a legacy or as a standard decorator. */
export interface FieldDecorator {
  (prototype: object, property: string): void;
  (value: undefined, context: ClassFieldDecoratorContext): void;
}

/** Decorates a class, as a legacy or as a standard decorator. */
export type EntityDecorator = (entityClass: EntityClass, context?: ClassDecoratorContext) => void;

const NOT_A_FIELD = 'cannot be mapped. Decorate a public instance field with a string name.';

export function member(declaration: MemberDeclaration): FieldDecorator {
  return (
    target: object | undefined,
    context: string | symbol | ClassFieldDecoratorContext,
    descriptor?: unknown,
  ) => {
    if (typeof context !== 'object') {
      const isStatic = typeof target === 'function';
      const { members, misuses } = declarationsOn(isStatic ? target : target!.constructor);
      if (isStatic || typeof context === 'symbol' || descriptor !== undefined) {
        misuses.push(`${String(context)} ${NOT_A_FIELD}`);
      } else {
        const designType: unknown = Reflect.getMetadata('design:type', target!, context);
        members.push({ property: context, declaration, designType });
      }
      return;
    }
    if (!context.metadata) {
      throw new MappingError([
        'This compiler gives decorators no metadata. Use TypeScript 5.2 or later, or set experimentalDecorators.',
      ]);
    }
    const { members, misuses } = declarationsOn(context.metadata);
    if (context.kind !== 'field' || context.static || context.private || typeof context.name === 'symbol') {
      misuses.push(`${String(context.name)} ${NOT_A_FIELD}`);
    } else {
      members.push({ property: context.name, declaration, designType: undefined });
    }
  };
}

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
    declarationsOn(entityClass).entity =
      typeof first === 'object' ? { table: undefined, options: first } : { table: first, options };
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
    for (const each of lineage(entityClass)) declarationsOn(each).variants.set(entityClass, value);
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
export function PrimaryKey(type?: ColumnType, options?: PrimaryKeyOptions): FieldDecorator;
/**
 * Maps a property to the primary key, and takes its type from `emitDecoratorMetadata`.
 *
 * @example
 * ```ts
 * class Country {
 *   @PrimaryKey({ name: 'iso_code' }) code!: string;
 * }
 * ```
 */
export function PrimaryKey(options: PrimaryKeyOptions): FieldDecorator;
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
export function Column(type?: ColumnType, options?: ColumnOptions): FieldDecorator;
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
export function Column(options: ColumnOptions): FieldDecorator;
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
export function Version(options: { name?: string } = {}): FieldDecorator {
  return field('Version', 'integer', options);
}

/**
 * Refers to one row of another entity, through a foreign key in this table. Given several entities by name, it is
 * polymorphic: each row refers to one of them, and stores that name beside the key.
 *
 * @example
 * ```ts
 * class Book {
 *   @ManyToOne(() => Author, { onDelete: 'cascade' }) author!: Lazy<Author>; // the column author_id
 * }
 * class Comment {
 *   @ManyToOne(() => ({ book: Book, author: Author })) subject!: Lazy<Book | Author>; // subject_type, subject_id
 * }
 * ```
 */
export function ManyToOne(
  target: () => EntityClass | Readonly<Record<string, EntityClass>>,
  options: ToOneOptions = {},
): FieldDecorator {
  return member({ kind: 'toOne', decorator: 'ManyToOne', target, inverseOf: undefined, options });
}

/**
 * Refers to one row through a unique foreign key.
 *
 * @example
 * ```ts
 * class Profile {
 *   @OneToOne(() => Author) author!: Lazy<Author>;
 * }
 * ```
 */
export function OneToOne(
  target: () => EntityClass | Readonly<Record<string, EntityClass>>,
  options?: ToOneOptions,
): FieldDecorator;
/**
 * The other side of a one-to-one, given the property that holds the key.
 *
 * @example
 * ```ts
 * class Author {
 *   @OneToOne(() => Profile, 'author') profile!: Lazy<Profile> | null;
 * }
 * ```
 */
export function OneToOne<T extends object>(
  target: () => EntityClass<T>,
  inverseOf: keyof T & string,
  options?: ChildrenOptions,
): FieldDecorator;
export function OneToOne(
  target: () => EntityClass | Readonly<Record<string, EntityClass>>,
  second: string | ToOneOptions = {},
  options: ChildrenOptions = {},
): FieldDecorator {
  return typeof second === 'string'
    ? member({ kind: 'children', decorator: 'OneToOne', target, inverseOf: second, options })
    : member({ kind: 'toOne', decorator: 'OneToOne', target, inverseOf: undefined, options: second });
}

/**
 * The rows of another entity whose `@ManyToOne` property `inverseOf` refers to this one.
 *
 * @example
 * ```ts
 * class Author {
 *   @OneToMany(() => Book, 'author', { orphans: 'delete' }) books!: Lazy<Book[]>;
 * }
 * ```
 */
export function OneToMany<T extends object>(
  target: () => EntityClass<T>,
  inverseOf: keyof T & string,
  options: ChildrenOptions & CollectionOptions<T> = {},
): FieldDecorator {
  return member({ kind: 'children', decorator: 'OneToMany', target, inverseOf, options });
}

/**
 * Links rows through a join table.
 *
 * @example
 * ```ts
 * class Book {
 *   @ManyToMany(() => Tag) tags!: Lazy<Tag[]>; // the table book_tags
 * }
 * ```
 */
export function ManyToMany<T extends object>(
  target: () => EntityClass<T>,
  options?: ManyToManyOptions & CollectionOptions<T>,
): FieldDecorator;
/**
 * The other side of a many-to-many, given the property that declares it.
 *
 * @example
 * ```ts
 * class Tag {
 *   @ManyToMany(() => Book, 'tags') books!: Lazy<Book[]>;
 * }
 * ```
 */
export function ManyToMany<T extends object>(
  target: () => EntityClass<T>,
  inverseOf: keyof T & string,
  options?: CollectionOptions<T>,
): FieldDecorator;
export function ManyToMany(
  target: () => EntityClass,
  second: string | ManyToManyOptions = {},
  third: CollectionOptions = {},
): FieldDecorator {
  const [inverseOf, options] = typeof second === 'string' ? [second, third] : [undefined, second];
  return member({ kind: 'manyToMany', decorator: 'ManyToMany', target, inverseOf, options });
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

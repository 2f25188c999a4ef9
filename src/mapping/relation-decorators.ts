import { type DecoratorFor, type FieldDecorator, member } from './field-decorator.js';
import type { ChildrenOptions, EntityClass, ManyToManyOptions, ToOneOptions } from './options.js';
import type { Inferring, RelationFacts, TargetOf } from './property-facts.js';
import type { CollectionOptions, RelationOptions } from './relation-options.js';

// The first overloads keep the facts of a relation. They check the target only as decorators, for the reason that
// `OnlyIfDefined` gives. The last ones serve explicit type arguments and generic wrappers.

type AnyTarget = () => EntityClass;
type AnyTargets = () => EntityClass | Readonly<Record<string, EntityClass>>;

type Checked<Target, Allowed, Defined> = Defined extends true
  ? unknown
  : Target extends Allowed
    ? unknown
    : never;
type InverseName<Target, Defined> = Defined extends true ? string : keyof TargetOf<Target> & string;
type Ordering<Target, Defined> = Defined extends true
  ? RelationOptions & { orderBy?: object }
  : CollectionOptions<TargetOf<Target>>;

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
export function ManyToOne<Target extends Function, Defined, const Options extends object = {}>(
  target: Target & Checked<Target, AnyTargets, Defined>,
  options?: Inferring<Options, ToOneOptions>,
): DecoratorFor<RelationFacts<'toOne', Target, Options, Defined>>;
/**
 * The same, where the target is only known as some entity class.
 *
 * @example
 * ```ts
 * const Parent = (...args: Parameters<typeof ManyToOne>) => ManyToOne(...args);
 * ```
 */
export function ManyToOne(target: AnyTargets, options?: ToOneOptions): FieldDecorator;
export function ManyToOne(target: AnyTargets, options: ToOneOptions = {}): FieldDecorator {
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
export function OneToOne<Target extends Function, Defined, const Options extends object = {}>(
  target: Target & Checked<Target, AnyTargets, Defined>,
  options?: Inferring<Options, ToOneOptions>,
): DecoratorFor<RelationFacts<'toOne', Target, Options, Defined>>;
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
export function OneToOne<Target extends Function, Defined, const Options extends object = {}>(
  target: Target & Checked<Target, AnyTarget, Defined>,
  inverseOf: InverseName<Target, Defined>,
  options?: Inferring<Options, ChildrenOptions>,
): DecoratorFor<RelationFacts<'inverseOne', Target, Options, Defined>>;
/**
 * The same, where the target is only known as some entity class.
 *
 * @example
 * ```ts
 * const Owner = <Target extends () => EntityClass>(target: Target) => OneToOne(target, { onDelete: 'cascade' });
 * ```
 */
export function OneToOne(target: AnyTargets, options?: ToOneOptions): FieldDecorator;
/**
 * The other side of a one-to-one, with the target as a type argument.
 *
 * @example
 * ```ts
 * class Author {
 *   @OneToOne<Profile>(() => Profile, 'author') profile!: Lazy<Profile> | null;
 * }
 * ```
 */
export function OneToOne<T extends object>(
  target: () => EntityClass<T>,
  inverseOf: keyof T & string,
  options?: ChildrenOptions,
): FieldDecorator;
export function OneToOne(
  target: AnyTargets,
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
export function OneToMany<Target extends Function, Defined, const Options extends object = {}>(
  target: Target & Checked<Target, AnyTarget, Defined>,
  inverseOf: InverseName<Target, Defined>,
  options?: Inferring<Options, ChildrenOptions & Ordering<Target, Defined>>,
): DecoratorFor<RelationFacts<'oneToMany', Target, Options, Defined>>;
/**
 * The same, with the target as a type argument.
 *
 * @example
 * ```ts
 * class Author {
 *   @OneToMany<Book>(() => Book, 'author') books!: Lazy<Book[]>;
 * }
 * ```
 */
export function OneToMany<T extends object>(
  target: () => EntityClass<T>,
  inverseOf: keyof T & string,
  options?: ChildrenOptions & CollectionOptions<T>,
): FieldDecorator;
export function OneToMany(
  target: AnyTarget,
  inverseOf: string,
  options: ChildrenOptions = {},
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
export function ManyToMany<Target extends Function, Defined, const Options extends object = {}>(
  target: Target & Checked<Target, AnyTarget, Defined>,
  options?: Inferring<Options, ManyToManyOptions & Ordering<Target, Defined>>,
): DecoratorFor<RelationFacts<'manyToMany', Target, Options, Defined>>;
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
export function ManyToMany<Target extends Function, Defined, const Options extends object = {}>(
  target: Target & Checked<Target, AnyTarget, Defined>,
  inverseOf: InverseName<Target, Defined>,
  options?: Inferring<Options, Ordering<Target, Defined>>,
): DecoratorFor<RelationFacts<'manyToMany', Target, Options, Defined>>;
/**
 * Links rows through a join table, with the target as a type argument.
 *
 * @example
 * ```ts
 * class Book {
 *   @ManyToMany<Tag>(() => Tag) tags!: Lazy<Tag[]>;
 * }
 * ```
 */
export function ManyToMany<T extends object>(
  target: () => EntityClass<T>,
  options?: ManyToManyOptions & CollectionOptions<T>,
): FieldDecorator;
/**
 * The other side of a many-to-many, with the target as a type argument.
 *
 * @example
 * ```ts
 * class Tag {
 *   @ManyToMany<Book>(() => Book, 'tags') books!: Lazy<Book[]>;
 * }
 * ```
 */
export function ManyToMany<T extends object>(
  target: () => EntityClass<T>,
  inverseOf: keyof T & string,
  options?: CollectionOptions<T>,
): FieldDecorator;
export function ManyToMany(
  target: AnyTarget,
  second: string | ManyToManyOptions = {},
  third: RelationOptions = {},
): FieldDecorator {
  const [inverseOf, options] = typeof second === 'string' ? [second, third] : [undefined, second];
  return member({ kind: 'manyToMany', decorator: 'ManyToMany', target, inverseOf, options });
}

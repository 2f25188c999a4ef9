import 'reflect-metadata';
import { MappingError } from '../errors.js';
import { claim, holdsOtherCopy, isClaimedByOtherCopy, OTHER_COPY } from '../errors/copies.js';
import type { Sql } from '../sql/fragment.js';
import type { SessionContext } from './context.js';
import type {
  ChildrenOptions,
  ColumnOptions,
  ColumnType,
  ComputedOptions,
  EmbeddedOptions,
  EntityClass,
  EntityOptions,
  ExclusionOptions,
  ExclusionTerm,
  IndexOptions,
  ManyToManyOptions,
  ToOneOptions,
  UniqueOptions,
  ViewOptions,
} from './options.js';

// Standard decorators share state only through this symbol, which Node 20 lacks. Compilers fall back to this name.
(Symbol as { metadata?: symbol }).metadata ??= Symbol.for('Symbol.metadata');

export interface FieldDeclaration {
  readonly kind: 'field';
  readonly role: 'Column' | 'PrimaryKey' | 'Version';
  readonly type: ColumnType | undefined;
  readonly options: ColumnOptions;
  /** Set if it stands for an `@Embedded` that is kept in JSON. */
  readonly embedded?: EmbeddedDeclaration;
}

interface RelationDeclaration<Kind, Options> {
  readonly kind: Kind;
  readonly decorator: 'ManyToOne' | 'OneToOne' | 'OneToMany' | 'ManyToMany';
  /** A polymorphic relation gives its classes by their type values. */
  readonly target: () => EntityClass | Readonly<Record<string, EntityClass>>;
  /** The property on the target that owns the relation, if this is its inverse side. */
  readonly inverseOf: string | undefined;
  readonly options: Options;
}

export type ToOneDeclaration = RelationDeclaration<'toOne', ToOneOptions>;
export type ChildrenDeclaration = RelationDeclaration<'children', ChildrenOptions>;
export type ManyToManyDeclaration = RelationDeclaration<'manyToMany', ManyToManyOptions>;
export interface EmbeddedDeclaration {
  readonly kind: 'embedded';
  readonly target: () => EntityClass;
  readonly options: EmbeddedOptions;
}
export interface ComputedDeclaration {
  readonly kind: 'computed';
  /** A `Formula`, which speaks of the model, and so cannot be named here. */
  readonly formula: object;
  readonly options: ComputedOptions;
}
export type MemberDeclaration =
  | ComputedDeclaration
  | EmbeddedDeclaration
  | FieldDeclaration
  | ToOneDeclaration
  | ChildrenDeclaration
  | ManyToManyDeclaration;

export type ConstraintDeclaration =
  | { readonly kind: 'Unique'; readonly properties: readonly string[]; readonly options: UniqueOptions }
  | { readonly kind: 'Index'; readonly terms: readonly (string | Sql)[]; readonly options: IndexOptions }
  | {
      readonly kind: 'Exclusion';
      readonly terms: readonly ExclusionTerm[];
      readonly options: ExclusionOptions;
    }
  | { readonly kind: 'Check'; readonly condition: Sql; readonly options: { name?: string } };

export const HOOK_NAMES = [
  'beforeInsert',
  'beforeUpdate',
  'beforeDelete',
  'afterInsert',
  'afterUpdate',
  'afterDelete',
  'afterLoad',
  'afterCommit',
] as const;
export type HookName = (typeof HOOK_NAMES)[number];

export interface HookDeclaration {
  readonly kind: 'On';
  readonly name: HookName;
  readonly method: string | symbol;
}
export interface RuleDeclaration {
  readonly kind: 'Rule';
  readonly path: string;
  readonly test: (entity: never) => unknown;
}
export interface FilterDeclaration {
  readonly kind: 'GlobalFilter';
  readonly name: string;
  readonly criteria: (context: SessionContext, value: never) => unknown;
}
export type TraitDeclaration =
  | HookDeclaration
  | RuleDeclaration
  | FilterDeclaration
  | { readonly kind: 'Immutable'; readonly except: readonly string[] };

/** A decorated property. */
export interface Declared<D extends MemberDeclaration = MemberDeclaration> {
  readonly property: string;
  readonly declaration: D;
  /** What the compiler emitted as the property's type, if it emits any. */
  readonly designType: unknown;
}

/** What the decorators of a class said, unchecked: mistakes are gathered later, to be reported together. */
export interface ClassDeclarations {
  /** Higher for a class that was defined later. */
  readonly order: number;
  entity:
    | {
        readonly table: string | undefined;
        readonly options: EntityOptions & ViewOptions;
        readonly isView?: true;
      }
    | undefined;
  readonly members: Declared[];
  readonly constraints: ConstraintDeclaration[];
  readonly traits: TraitDeclaration[];
  readonly misuses: string[];
  /** The classes that `mixin` made it from. */
  readonly mixins: EntityClass[];
  /** It and the classes below it that have a `@Variant`, with their values. */
  readonly variants: Map<EntityClass, string>;
  /** Whether `defineEntity` made the class. */
  isDefinition: boolean;
}

/** Keyed by the class, or for standard field decorators, which never see it, by its metadata object. */
const registry = new WeakMap<object, ClassDeclarations>();

let classCount = 0;
let redefinitions = 0;

/** Rises whenever a model may have to take another class for one of its own. */
export function redefinitionCount(): number {
  return redefinitions;
}

export function countRedefinition(): void {
  redefinitions++;
}

export function declarationsOn(holder: object): ClassDeclarations {
  let declarations = registry.get(holder);
  if (!declarations) {
    declarations = {
      order: classCount++,
      entity: undefined,
      members: [],
      constraints: [],
      traits: [],
      misuses: [],
      mixins: [],
      variants: new Map(),
      isDefinition: false,
    };
    registry.set(claim(holder), declarations);
  }
  return declarations;
}

/**
 * What a class itself declares. One that extends a definition, and is no entity or variant by a decorator, is the entity or
 * the variant of that definition. Nothing tells when a class is extended, so it takes that place when it is first asked about.
 */
export function declaredBy(entityClass: EntityClass): ClassDeclarations | undefined {
  const own = registry.get(entityClass);
  if (typeof entityClass !== 'function' || own?.isDefinition || own?.entity || own?.variants.has(entityClass))
    return own;
  const parent = Object.getPrototypeOf(entityClass) as EntityClass;
  const definition = registry.get(parent);
  if (!definition?.isDefinition) return own;
  const value = definition.variants.get(parent);
  if (value !== undefined) {
    // The definition keeps its own entry, for any further class that extends it.
    for (const base of lineage(parent).slice(0, -1)) declarationsOn(base).variants.delete(parent);
    declareVariant(entityClass, value);
  }
  return Object.assign(declarationsOn(entityClass), { entity: definition.entity, order: definition.order });
}

/** From a class's declarations down to the `sql` in a term of an exclusion, or in an option. */
const DECLARATION_DEPTH = 5;

/** What another copy's decorators said is out of sight here, and would be left out in silence. */
function ownDeclarations(entityClass: EntityClass, holder: object): ClassDeclarations | undefined {
  const own = declaredBy(holder as EntityClass);
  if (!isClaimedByOtherCopy(holder) && !holdsOtherCopy(own, DECLARATION_DEPTH)) return own;
  throw new MappingError([
    `${entityClass.name} is mapped with a decorator, mixin or sql from ${OTHER_COPY}.`,
  ]);
}

/** The declarations of a class together with those it inherits. A subclass may declare a property anew. */
export function declarationsOf(entityClass: EntityClass): ClassDeclarations {
  const members = new Map<string, Declared>();
  const constraints: ConstraintDeclaration[] = [];
  const traits: TraitDeclaration[] = [];
  const misuses: string[] = [];
  for (const ancestor of new Set(lineage(entityClass))) {
    const metadata = Object.hasOwn(ancestor, Symbol.metadata) ? ancestor[Symbol.metadata] : null;
    const seen = new Set<string>();
    for (const holder of [ancestor, metadata]) {
      const own = holder && ownDeclarations(entityClass, holder);
      if (!own) continue;
      for (const member of own.members) {
        if (seen.has(member.property)) {
          misuses.push(
            `${member.property} has two mapping decorators. Keep one; a relation joins the key with { primaryKey: true }.`,
          );
        }
        seen.add(member.property);
        members.set(member.property, member);
      }
      constraints.push(...own.constraints);
      traits.push(...own.traits);
      misuses.push(...own.misuses);
      if (own.isDefinition) misuses.push(...missingHooks(entityClass, own));
    }
  }
  return { ...declarationsOn(entityClass), members: [...members.values()], constraints, traits, misuses };
}

/** A definition names its hooks before the class that has their methods exists. */
function missingHooks({ prototype }: EntityClass, { traits }: ClassDeclarations): string[] {
  const methods = new Set(traits.flatMap((trait) => (trait.kind === 'On' ? [trait.method] : [])));
  return [...methods]
    .filter((method) => typeof (prototype as Record<PropertyKey, unknown>)[method] !== 'function')
    .map(
      (method) =>
        `the hook ${String(method)} has no method. Write a method of that name in the class that extends defineEntity(), and list that class.`,
    );
}

/** A class, after those that it inherits from or has mixed in. */
export function lineage(entityClass: EntityClass): EntityClass[] {
  const parent = Object.getPrototypeOf(entityClass) as EntityClass;
  const bases =
    typeof parent === 'function' && parent !== Function.prototype
      ? [parent]
      : (registry.get(entityClass)?.mixins ?? []);
  return [...bases.flatMap(lineage), entityClass];
}

/** Whether a class itself is declared as an entity or a variant. */
export function isEntityClass(candidate: unknown): boolean {
  const own = declaredBy(candidate as EntityClass);
  return own !== undefined && (own.entity !== undefined || own.variants.has(candidate as EntityClass));
}

/** The class that names the table: for a variant, the entity above it. */
export function rootOf(entityClass: EntityClass): EntityClass {
  if (!declaredBy(entityClass)?.variants.has(entityClass)) return entityClass;
  return lineage(entityClass).findLast((each) => declaredBy(each)?.entity) ?? entityClass;
}

/** The variants in the table of an entity, with their values. */
export function variantsOf(root: EntityClass): Map<EntityClass, string> {
  const own = [...(registry.get(root)?.variants ?? [])].filter(([variant]) => rootOf(variant) === root);
  // The class that extends a definition is entered late, and the order is that of the columns.
  return new Map(own.sort(([a], [b]) => declarationsOn(a).order - declarationsOn(b).order));
}

/** A variant whose file is reloaded takes the place of its earlier self in the classes above it, which were not. */
export function declareVariant(variant: EntityClass, value: string): void {
  declarationsOn(variant).variants.set(variant, value);
  for (const base of lineage(variant).slice(0, -1)) {
    const { variants } = declarationsOn(base);
    // Only an entity's list is read. That of a mixin must merely not grow.
    const isReplaced = (earlier: EntityClass): boolean =>
      !declaredBy(base)?.entity ||
      (variant.name !== '' && earlier.name === variant.name && rootOf(earlier) === rootOf(variant));
    for (const [earlier, its] of variants)
      if (its === value && earlier !== base && isReplaced(earlier)) variants.delete(earlier);
    variants.set(variant, value);
  }
  countRedefinition();
}

export function targetClass({ target }: { readonly target: () => unknown }): unknown {
  try {
    return target();
  } catch {
    // A class was passed in place of the function, or the function ran before its import finished.
    return undefined;
  }
}

export function traitsOf<K extends TraitDeclaration['kind']>(
  { traits }: ClassDeclarations,
  kind: K,
): Extract<TraitDeclaration, { kind: K }>[] {
  return traits.filter((trait): trait is Extract<TraitDeclaration, { kind: K }> => trait.kind === kind);
}

/** A method that a subclass overrides and decorates anew is still one hook. */
export function hooksOf(declarations: ClassDeclarations): HookDeclaration[] {
  return traitsOf(declarations, 'On').filter(
    (hook, i, all) => all.findIndex(({ name, method }) => name === hook.name && method === hook.method) === i,
  );
}

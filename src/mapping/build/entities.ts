import { describeValue, MappingError, quote } from '../../errors.js';
import { displayName } from '../../sql/types.js';
import { nameOf } from '../class-names.js';
import { isPlainObject } from '../codecs/json.js';
import {
  type ClassDeclarations,
  declarationsOf,
  type Declared,
  type MemberDeclaration,
  rootOf,
  targetClass,
} from '../declarations.js';
import type { Through } from '../links.js';
import type { Collection, Field, MappedTable, Relation, ToOne } from '../model.js';
import { Model } from '../model-class.js';
import { columnsOf } from '../model-facts.js';
import { type NamingOption, namesFor } from '../naming-strategy.js';
import type { EntityClass } from '../options.js';
import { isPolymorphic } from '../polymorphism.js';
import { areNamedApart, matchTwins } from '../twins/comparison.js';
import { isSameClass } from '../twins/definitions.js';
import { declaredTableOf } from '../twins/outline.js';
import { cascadesFrom } from './cascades.js';
import { ComputedBuilder } from './computed.js';
import { buildConstraints } from './constraints.js';
import { buildDocumentField } from './documents.js';
import { type Draft, draftTable, type DraftTable, type DraftType } from './draft.js';
import { buildField } from './fields.js';
import { arrange, freeze, isLazy, parentsFirst } from './layout.js';
import { checkLinkEntity } from './links.js';
import { ENTITY, VIEW } from './option-rules.js';
import { type ModelOptions, Place } from './place.js';
import { buildPolymorphic, refusePolymorphicOptions } from './polymorphic.js';
import { checkReferredKey, referredProperties } from './referred-keys.js';
import { applyRelationOptions } from './relation-options.js';
import {
  buildChildren,
  buildInverseManyToMany,
  buildKeyArray,
  buildManyToMany,
  buildThrough,
  buildToOne,
  type Side,
} from './relations.js';
import { checkVariantsListed, completeEntity, gatherMembers } from './variants.js';
import { buildViewSource, detachViews, viewKeyParts } from './views.js';

type Kind = Exclude<MemberDeclaration['kind'], 'embedded'>;
type DeclaredAs<K extends Kind> = Declared<Extract<MemberDeclaration, { kind: K }>>;

const LOOKS_MINIFIED = /^(?:.{0,2}|[_$a-z].*)$/;

function isKey({ declaration }: Declared): boolean {
  if (declaration.kind === 'field') return declaration.role === 'PrimaryKey';
  return declaration.kind === 'toOne' && declaration.options.primaryKey === true;
}

/** Builds all entities in passes, each of which needs the one before to be complete for every entity. */
class ModelBuilder {
  /** The list of entities, from which every other place is reached. */
  readonly #root: Place;
  readonly #declarations = new Map<DraftType, ClassDeclarations>();
  readonly #byClass = new Map<EntityClass, DraftType>();
  readonly #byTable = new Map<string, DraftType>();
  /** For a class that has the table of a listed one: why it is no twin of that. */
  readonly #differences = new Map<EntityClass, string>();
  readonly #keyStates = new Map<DraftType, 'building' | 'built'>();
  /** By entity, since those with a base class in common share its declarations. */
  readonly #startedToOnes = new Map<DraftType, Set<Declared>>();
  readonly #oneToOnes = new Set<ToOne>();
  readonly #joinTables: DraftTable[] = [];
  readonly #computed = new ComputedBuilder();

  constructor(options: ModelOptions) {
    this.#root = new Place('entities', {
      options,
      problems: [],
      enums: new Map(),
      constraintNames: new Set(),
    });
  }

  build(classes: readonly EntityClass[]): MappedTable[] {
    for (const entityClass of new Set(classes.map(rootOf)))
      if (!this.#typeOf(entityClass)) this.#addClass(entityClass);
    const entities = [...this.#declarations.keys()];
    for (const type of entities) this.#addFields(type);
    for (const type of entities) this.#addKey(type);
    for (const type of entities) {
      for (const declared of this.#declared(type, 'toOne'))
        if (!isKey(declared) && !type.members.has(declared.property)) this.#addToOne(type, declared);
    }
    for (const type of entities) this.#addOwnedCollections(type);
    for (const type of entities) this.#addInverseManyToManys(type);
    for (const type of entities) this.#addComputed(type);

    for (const [type, declarations] of this.#declarations) {
      const { members } = declarations;
      arrange(type, members);
      completeEntity(this.#root.at(type), type, declarations);
      checkVariantsListed(this.#root, type, classes);
      this.#noteTargetClasses(type, members);
      applyRelationOptions(this.#root, type, members);
      buildConstraints(this.#root.at(type), type, declarations);
    }
    for (const type of entities) {
      for (const relation of type.otherKeyToOnes)
        checkReferredKey(this.#root.at(type, relation.property), relation);
    }
    for (const relation of entities.flatMap(({ linkOf }) => linkOf as Through[]))
      checkLinkEntity(this.#root.at(relation.owner, relation.property), relation);
    for (const join of this.#joinTables) {
      arrange(join, []);
      buildConstraints(this.#root.at(join), join);
    }
    const types = [...entities, ...this.#joinTables];
    this.#checkTablesDiffer(types);
    detachViews(this.#root, types);
    const { problems } = this.#root.build;
    // On a model that has mistakes, their functions would fail for no fault of their own.
    if (problems.length === 0) this.#computed.check();
    if (problems.length > 0) throw new MappingError(problems);
    for (const type of types) type.cascades = cascadesFrom(type);
    types.forEach(freeze);
    return parentsFirst(types);
  }

  /** The type of a listed class, or of the listed one that it is a twin of. */
  #typeOf(entityClass: EntityClass): DraftType | undefined {
    const root = rootOf(entityClass);
    if (this.#byClass.has(root)) return this.#byClass.get(root);
    const table = declaredTableOf(root);
    const type = table === undefined ? undefined : this.#byTable.get(table);
    // Under two names, it is rather a copy of a class that was to get a table of its own.
    if (!type || areNamedApart(type.class, root)) return undefined;
    const difference = matchTwins(type.class, root);
    if (!difference) return type;
    this.#differences.set(root, difference);
    return undefined;
  }

  #whyNoEntity(named: EntityClass): string {
    const difference = this.#differences.get(rootOf(named));
    const remedy = difference
      ? `Its mapping differs from that of the class in connect({ entities }): ${difference}. Use one definition of it.`
      : 'Add it to connect({ entities }).';
    return `${nameOf(named)} is not an entity of this database. ${remedy}`;
  }

  #addClass(entityClass: EntityClass): void {
    if (typeof entityClass !== 'function') {
      return this.#root.report(
        `it holds ${describeValue(entityClass)}. List classes, and check that each is imported before connect() runs.`,
      );
    }
    const name = nameOf(entityClass) || 'An unnamed class';
    const place = this.#root.at({ name });
    const declarations = declarationsOf(entityClass);
    if (!declarations.entity) {
      return place.report(
        "it is not an entity. Decorate the class with @Entity('table_name'). If it is decorated, look for two copies of the package with `npm ls sluice-orm`.",
      );
    }
    const { table, options, isView } = declarations.entity;
    place.checkOptions(isView ? 'View' : 'Entity', options, isView ? VIEW : ENTITY);
    const isNameless = table === undefined && LOOKS_MINIFIED.test(entityClass.name);
    // A form in a minified bundle needs no table, so there any name will do that no other class has.
    const standIn =
      isNameless && place.build.options.assumesNames ? `Unnamed${this.#byClass.size}` : undefined;
    if (isNameless && !standIn) {
      place.report(
        "the class's name looks minified, so it cannot name a table. Write @Entity('table_name').",
      );
    }
    if (options.cache !== undefined && !(options.cache.ttl > 0))
      place.report('cache needs { ttl }, in milliseconds.');
    for (const flag of ['queries', 'evictByKey'] as const)
      if (typeof (options.cache?.[flag] ?? false) !== 'boolean')
        place.report(`cache.${flag} must be true or false.`);
    for (const misuse of declarations.misuses) place.report(misuse);
    const usual = table === undefined ? place.names.table(standIn ?? name) : name;
    const tableName = place.qualifiedName(table, usual, { given: options.schema });
    const type = draftTable('entity', name, place.prefixed(tableName), {
      class: entityClass,
      view: isView && buildViewSource(place, options),
      construct: options.construct === true,
      showsValues: place.build.options.showsValues === true,
      comment: options.comment,
      cache: options.cache,
      renamedFrom: place.earlierName(options.renamedFrom, tableName.schema),
    });
    this.#declarations.set(type, gatherMembers(place, type, declarations));
    this.#byClass.set(entityClass, type);
    this.#byTable.set(declaredTableOf(entityClass)!, type);
  }

  #addFields(type: DraftType): void {
    for (const declared of this.#declared(type, 'field')) {
      const place = this.#root.at(type, declared.property);
      const { embedded } = declared.declaration;
      const field = embedded
        ? buildDocumentField(place, type, { ...declared, declaration: embedded })
        : buildField(place, type, declared);
      const rival = type.fields.find((other) => other.column.name === field.column.name);
      if (rival) {
        place.report(
          `${rival.property} has the same column, ${quote(field.column.name)}. Give one another name.`,
        );
      }
      if (declared.declaration.role === 'Version') {
        if (type.version) place.report(`${type.version.property} is the version already. Keep one @Version.`);
        type.version = field;
      }
      type.fields.push(field);
      type.columns.push(field.column);
      type.members.set(field.property, field);
    }
  }

  #addKey(type: DraftType): void {
    const place = this.#root.at(type);
    const state = this.#keyStates.get(type);
    if (state === 'building') {
      place.report(
        'its key depends on itself through relations. Give one of those entities a key of its own.',
      );
    }
    if (state) return;
    this.#keyStates.set(type, 'building');
    const declarations = this.#declarations.get(type)!;
    const marked = declarations.members.filter(isKey);
    const named = type.view ? viewKeyParts(place, type, declarations) : [];
    if (marked.length > 0 && named.length > 0) place.report('it has both key and @PrimaryKey. Keep one.');
    const parts = marked.length > 0 ? marked : named;
    if (parts.length === 0 && !type.view) {
      place.report(
        "it has no primary key. Add one, as in @PrimaryKey('integer', { generated: 'identity' }).",
      );
    }
    for (const part of parts) {
      if (part.declaration.kind === 'toOne') this.#addToOne(type, part as DeclaredAs<'toOne'>);
      const member = type.members.get(part.property) as Field | ToOne | undefined;
      if (member) type.keyMembers.push(member);
    }
    type.key.push(...new Set(type.keyMembers.flatMap(columnsOf)));
    this.#keyStates.set(type, 'built');
  }

  #addToOne(type: DraftType, declared: DeclaredAs<'toOne'>): void {
    const started = this.#startedToOnes.get(type) ?? new Set();
    if (started.has(declared)) return;
    this.#startedToOnes.set(type, started.add(declared));
    const named = targetClass(declared.declaration);
    if (isPlainObject(named)) return this.#addPolymorphic(type, declared, named);
    refusePolymorphicOptions(this.#root.at(type, declared.property), declared.declaration.options);
    const side = this.#sideOf(type, declared);
    if (!side) return;
    this.#addKey(side.target);
    const referred = referredProperties(declared.declaration.options);
    for (const part of this.#declared(side.target, 'toOne'))
      if (referred.includes(part.property)) this.#addToOne(side.target, part);
    const relation = buildToOne(side, declared.declaration);
    if (relation.columns.some(isLazy)) side.place.report('it shares a lazy column. Remove lazy there.');
    if (declared.declaration.decorator === 'OneToOne') this.#oneToOnes.add(relation);
    type.toOnes.push(relation);
    type.members.set(relation.property, relation);
  }

  #addPolymorphic(type: DraftType, declared: DeclaredAs<'toOne'>, targets: Record<string, unknown>): void {
    const { property, declaration } = declared;
    const sides = Object.entries(targets as Record<string, EntityClass>).flatMap(
      ([typeValue, targetClass]) => {
        const side = this.#sideOf(type, {
          ...declared,
          declaration: { ...declaration, target: () => targetClass },
        });
        return side ? [{ ...side, typeValue, targetClass }] : [];
      },
    );
    if (sides.length < Object.keys(targets).length) return;
    for (const { target } of sides) this.#addKey(target);
    const place = this.#root.at(type, property);
    const built = buildPolymorphic(place, sides, declaration);
    if (!built) return;
    if (built.member.columns.some(isLazy)) place.report('it shares a lazy column. Remove lazy there.');
    if (declaration.decorator === 'OneToOne')
      for (const branch of built.branches) this.#oneToOnes.add(branch);
    type.toOnes.push(...built.branches);
    type.members.set(property, built.member);
  }

  #addOwnedCollections(type: DraftType): void {
    for (const declared of this.#declared(type, 'children')) {
      const side = this.#sideOf(type, declared);
      if (side) addCollection(type, buildChildren(side, declared.declaration, this.#oneToOnes));
    }
    for (const declared of this.#declared(type, 'manyToMany')) {
      const side = declared.declaration.inverseOf === undefined && this.#sideOf(type, declared);
      if (!side) continue;
      if (declared.declaration.options.through !== undefined) {
        const link = this.#linkEntity(side.place, declared.declaration.options.through);
        addCollection(type, link && buildThrough(side, declared.declaration, link));
        continue;
      }
      const build = declared.declaration.options.keyArray === undefined ? buildManyToMany : buildKeyArray;
      const relation = build(side, declared.declaration);
      if (relation?.kind === 'manyToMany') this.#joinTables.push(relation.near.owner as DraftTable);
      addCollection(type, relation);
    }
  }

  #linkEntity(place: Place, through: unknown): DraftType | undefined {
    const named = linkClass(through);
    if (!named)
      return place.report(
        'through must be a function that gives the class, as in through: () => ArticleTag.',
      );
    return this.#typeOf(named) ?? place.report(`its link entity ${this.#whyNoEntity(named)}`);
  }

  #addInverseManyToManys(type: DraftType): void {
    for (const declared of this.#declared(type, 'manyToMany')) {
      const side = declared.declaration.inverseOf !== undefined && this.#sideOf(type, declared);
      if (side) addCollection(type, buildInverseManyToMany(side, declared.declaration));
    }
  }

  #addComputed(type: DraftType): void {
    for (const declared of this.#declared(type, 'computed')) {
      const field = this.#computed.add(this.#root.at(type, declared.property), type, declared);
      type.computed.set(field.property, field);
      if (!field.lazy) type.eagerComputed.push(field);
    }
  }

  #declared<K extends Kind>(type: DraftType, kind: K): DeclaredAs<K>[] {
    return this.#declarations
      .get(type)!
      .members.filter((each): each is DeclaredAs<K> => each.declaration.kind === kind);
  }

  #sideOf(
    owner: DraftType,
    { property, declaration }: DeclaredAs<Exclude<Kind, 'field' | 'computed'>>,
  ): Side | undefined {
    const place = this.#root.at(owner, property);
    const named = targetClass(declaration);
    const target = this.#typeOf(named as EntityClass);
    if (target) return { place, owner, property, target };
    if (Array.isArray(named) && declaration.kind === 'toOne')
      return place.report(
        `several targets go in a record, under their stored types, as in @${declaration.decorator}(() => ({ post: Post, video: Video })).`,
      );
    return place.report(
      typeof named === 'function'
        ? `its target ${this.#whyNoEntity(named as EntityClass)}`
        : `its target must be a function that gives the class, as in @${declaration.decorator}(() => Author).`,
    );
  }

  #noteTargetClasses(type: DraftType, members: readonly Declared[]): void {
    for (const { property, declaration } of members) {
      const relation = type.members.get(property) as Draft<Relation> | undefined;
      if (!relation || !('target' in declaration) || isPolymorphic(relation as Relation)) continue;
      relation.targetClass = targetClass(declaration) as EntityClass;
      const other = 'inverseOf' in declaration ? declaration.inverseOf : undefined;
      const { class: root, name } = relation.target;
      if (isSameClass(root, relation.targetClass)) continue;
      const place = this.#root.at(type, property);
      if (declarationsOf(root).members.some((each) => each.property === other))
        place.report(
          `its other side belongs to every ${name}, so it cannot hold one variant only. Make ${name} its target.`,
        );
    }
  }

  #checkTablesDiffer(types: readonly MappedTable[]): void {
    const owners = new Map<string, MappedTable>();
    for (const type of types) {
      const table = displayName(type.table);
      const earlier = owners.get(table);
      if (earlier) {
        const difference = type.kind === 'entity' && this.#differences.get(type.class);
        const remedy =
          type.kind === 'entity'
            ? `${difference ? `Their mappings differ: ${difference}. List only one, or give` : 'Give'} each a table of its own.`
            : 'Declare a join table once; the other side of a @ManyToMany names that property.';
        this.#root.at(type).report(`${earlier.name} has the same table, ${quote(table)}. ${remedy}`);
      }
      owners.set(table, type);
    }
  }
}

function addCollection(type: DraftType, relation: Collection | undefined): void {
  if (!relation) return;
  type.collections.push(relation);
  type.members.set(relation.property, relation);
}

export function linkClass(through: unknown): EntityClass | undefined {
  const isClass =
    typeof through === 'function' && declarationsOf(through as EntityClass).entity !== undefined;
  const named: unknown = typeof through === 'function' && !isClass ? through() : undefined;
  return typeof named === 'function' ? (named as EntityClass) : undefined;
}

/** For a model that is built apart from any database. */
export function withoutDatabase(naming?: NamingOption): ModelOptions {
  return { tablePrefix: '', names: namesFor(naming), maxNameBytes: Infinity };
}

/** Reads the decorators of `classes`, or throws a `MappingError` that lists every mistake in them. */
export function buildModel(classes: readonly EntityClass[], options = withoutDatabase()): Model {
  return new Model(new ModelBuilder(options).build(classes), options);
}

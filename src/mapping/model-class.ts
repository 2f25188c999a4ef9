import { describeValue, MappingError } from '../errors.js';
import { isClaimedByOtherCopy, OTHER_COPY } from '../errors/copies.js';
import { nameOf, sourceNameOf } from './class-names.js';
import { declaredBy, isEntityClass, redefinitionCount, rootOf } from './declarations.js';
import { announceValueObjects } from './mapped-classes.js';
import type { EntityClass } from './options.js';
import type { EntityType, MappedTable } from './model.js';
import { everyVariant } from './model-facts.js';
import { matchTwins, shareTable } from './twins/comparison.js';
import { isConnected, isSameClass, prepareTwin } from './twins/definitions.js';
import { useNewestCode } from './twins/newest-code.js';
import { acceptTwin, entityClassOf } from './twins/recognition.js';

function remedyFor(stranger: EntityClass): string {
  const usual = 'Pass a class that is in connect({ entities }).';
  const entity = declaredBy(rootOf(stranger))?.entity;
  if (!entity) return usual;
  return entity.table === undefined && sourceNameOf(rootOf(stranger)) !== rootOf(stranger).name
    ? `${usual} If a bundler has renamed the class, name its table, as in @Entity('table_name').`
    : `${usual} If you added the class or renamed its table while the server was running, restart the server.`;
}

/** All that one database knows of its entities. */
export class Model {
  /** Tables come after those they refer to, as far as cycles allow. */
  readonly types: readonly MappedTable[];
  readonly entities: readonly EntityType[];
  readonly views: readonly EntityType[];
  /** The classes of all entities and their variants, as they were given. */
  readonly classes: readonly EntityClass[];
  readonly withComputed: readonly EntityType[];
  readonly withEvictionByKey: readonly EntityType[];
  readonly #byPrototype = new Map<unknown, EntityType>();
  /** The prototypes of twins. It is weak, since each reload brings more. */
  readonly #byTwin = new WeakMap<object, EntityType>();
  #redefinitionsSeen = -1;

  readonly rowLevelSecurity: boolean;
  /** Whether errors may hold values, as `logParameters` allows. */
  readonly showsValues: boolean;
  readonly hasTenants: boolean;
  /** Whether any relation refers to another key than a primary one. */
  readonly hasOtherKeys: boolean;
  readonly hasPolymorphism: boolean;
  /** Whether any many-to-many has a link entity or a position column. */
  readonly hasRichLinks: boolean;
  readonly hasHooks: boolean;
  readonly hasValidators: boolean;
  /** Rises when the `equality` of a column changes. */
  equalityVersion = 0;

  constructor(
    types: readonly MappedTable[],
    { rowLevelSecurity = false, showsValues = false }: { rowLevelSecurity?: boolean; showsValues?: boolean },
  ) {
    this.types = types;
    this.entities = types.filter((type) => type.kind === 'entity');
    this.views = this.entities.filter(({ view }) => view);
    this.classes = [...new Set(this.entities.flatMap(everyVariant).map((variant) => variant.class))];
    this.withComputed = this.entities.filter(({ computed }) => computed.size > 0);
    this.withEvictionByKey = this.entities.filter(({ cache }) => cache?.evictByKey);
    this.rowLevelSecurity = rowLevelSecurity;
    this.showsValues = showsValues;
    this.hasTenants = types.some(({ tenant }) => tenant);
    this.hasOtherKeys = types.some(({ otherKeyToOnes }) => otherKeyToOnes.length > 0);
    this.hasRichLinks = types.some(
      ({ linkOf, collections }) =>
        linkOf.length > 0 || collections.some((each) => each.kind === 'manyToMany' && each.position),
    );
    this.hasPolymorphism = types.some(({ toOnes }) => toOnes.some(({ polymorphism }) => polymorphism));
    this.hasHooks = this.entities.flatMap(everyVariant).some(({ hooks }) => hooks.length > 0);
    this.hasValidators = types.some(({ hasValidators }) => hasValidators);
    for (const type of this.entities)
      for (const variant of everyVariant(type)) this.#byPrototype.set(variant.class.prototype, type);
    for (const type of this.entities) announceValueObjects(type);
  }

  get usesVectors(): boolean {
    return this.types.some(({ columns }) => columns.some(({ type }) => type.name === 'vector'));
  }

  typeOf(entityClass: EntityClass): EntityType {
    if (this.#redefinitionsSeen !== redefinitionCount()) this.#useNewestCode();
    const type =
      this.#byPrototype.get((entityClass as EntityClass | undefined)?.prototype) ??
      (isEntityClass(entityClass) ? this.#typeOfTwin(entityClass) : undefined);
    if (type) return type;
    const name = typeof entityClass === 'function' ? nameOf(entityClass) : describeValue(entityClass);
    if (isClaimedByOtherCopy(entityClass)) throw new MappingError([`${name} is an entity of ${OTHER_COPY}.`]);
    throw new MappingError([`${name} is not an entity of this database. ${remedyFor(entityClass)}`]);
  }

  typeOfInstance(value: unknown): EntityType | undefined {
    if (typeof value !== 'object' || value === null) return undefined;
    if (this.#redefinitionsSeen !== redefinitionCount()) this.#useNewestCode();
    const type = this.#byPrototype.get(Object.getPrototypeOf(value));
    if (type) return type;
    const entityClass = entityClassOf(value);
    return entityClass && this.#typeOfTwin(entityClass);
  }

  /** For a list that may also name base classes, and the entities of other databases. */
  noticeTwins(classes: readonly EntityClass[]): void {
    for (const each of classes.filter(isEntityClass)) {
      const type = this.#typeWithTableOf(each);
      if (!type || isConnected(rootOf(each))) continue;
      if (classes.some((other) => isSameClass(type.class, rootOf(other)))) continue;
      if (matchTwins(type.class, rootOf(each)) === undefined) this.#useNewestCode();
    }
  }

  #typeWithTableOf(entityClass: EntityClass): EntityType | undefined {
    return this.entities.find((type) => shareTable(type.class, entityClass));
  }

  #typeOfTwin(entityClass: EntityClass): EntityType | undefined {
    const prototype = entityClass.prototype as object;
    const known = this.#byTwin.get(prototype);
    if (known) return known;
    const type = this.#typeWithTableOf(entityClass);
    if (!type) return undefined;
    acceptTwin(type, entityClass);
    prepareTwin(rootOf(entityClass));
    this.#useNewestCode();
    this.#byTwin.set(prototype, type);
    return type;
  }

  #useNewestCode(): void {
    this.entities.forEach(useNewestCode);
    this.#redefinitionsSeen = redefinitionCount();
  }
}

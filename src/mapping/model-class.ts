import { describeValue, MappingError } from '../errors.js';
import { isClaimedByOtherCopy, OTHER_COPY } from '../errors/copies.js';
import type { EntityClass } from './options.js';
import type { EntityType, MappedTable } from './model.js';
import { everyVariant } from './model-facts.js';

/** All that one database knows of its entities. */
export class Model {
  /** Tables come after those they refer to, as far as cycles allow. */
  readonly types: readonly MappedTable[];
  readonly entities: readonly EntityType[];
  readonly views: readonly EntityType[];
  readonly withComputed: readonly EntityType[];
  readonly withEvictionByKey: readonly EntityType[];
  readonly #byPrototype = new Map<unknown, EntityType>();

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
  }

  /** The classes of all entities and their variants. */
  get classes(): EntityClass[] {
    return [...new Set(this.entities.flatMap(everyVariant).map((variant) => variant.class))];
  }

  get usesVectors(): boolean {
    return this.types.some(({ columns }) => columns.some(({ type }) => type.name === 'vector'));
  }

  typeOf(entityClass: EntityClass): EntityType {
    const type = this.#byPrototype.get((entityClass as EntityClass | undefined)?.prototype);
    if (type) return type;
    const name = typeof entityClass === 'function' ? entityClass.name : describeValue(entityClass);
    if (isClaimedByOtherCopy(entityClass)) throw new MappingError([`${name} is an entity of ${OTHER_COPY}.`]);
    throw new MappingError([
      `${name} is not an entity of this database. Pass a class that is in connect({ entities }).`,
    ]);
  }

  typeOfInstance(value: unknown): EntityType | undefined {
    return typeof value === 'object' && value !== null
      ? this.#byPrototype.get(Object.getPrototypeOf(value))
      : undefined;
  }
}

import type { Database } from '../database.js';
import { checkFunction, invalidOptions } from '../errors.js';
import type { Eager, PropertyOf, Related } from '../mapping/markers.js';
import type { Column, EntityType, Relation, ToOne } from '../mapping/model.js';
import type { Model } from '../mapping/model-class.js';
import type { EntityClass } from '../mapping/options.js';
import { branchesOf } from '../mapping/polymorphism.js';
import type { Created } from '../repository/result-types.js';
import type { CreateData, EntityData } from '../repository/types.js';
import { checkWholeNumber } from '../session/options.js';
import type { Session } from '../session/session.js';
import { type Properties, stateOf } from '../tracking/state.js';
import { DataMaker } from './made-up-data.js';

type OrFactory<V, Given> =
  | Given
  | (NonNullable<Eager<V>> extends readonly unknown[]
      ? readonly (Factory<Related<V> & object> | ItemOf<Given>)[]
      : Factory<Related<V> & object>);
type ItemOf<List> = List extends readonly (infer Item)[] ? Item : never;
type WithFactories<T, Data> = { readonly [K in keyof Data]: OrFactory<T[K & PropertyOf<T>], Data[K]> };

/** What `create` takes, where a related entity may also be a factory that makes one. */
export type FactoryData<T> = WithFactories<T, CreateData<T>>;
type Overrides<T> = WithFactories<T, EntityData<T>>;

/** @internal What the factories of one test database share. */
export interface BuildContext {
  readonly db: Database;
  readonly model: Model;
  /** By the id of an entity's type. */
  readonly sequences: Map<number, number>;
}

const MAX_DEPTH = 20;

function keyOfEntity(type: EntityType, entity: Properties): unknown {
  const parts = type.keyMembers.map((member): [string, unknown] => [
    member.property,
    member.kind === 'field'
      ? entity[member.property]
      : keyOfEntity(member.target, entity[member.property] as Properties),
  ]);
  return parts.length === 1 ? parts[0][1] : Object.fromEntries(parts);
}

/** Makes entities of one class for tests, from defaults. */
export class Factory<T extends object> {
  readonly #context: BuildContext;
  readonly #class: EntityClass<T>;
  readonly #defaults: (sequence: number) => object;
  readonly #makesUp: boolean;

  /** @internal With `makesUp`, it makes up what a row needs and the defaults leave out. */
  constructor(
    context: BuildContext,
    entityClass: EntityClass<T>,
    defaults: (sequence: number) => object,
    makesUp = false,
  ) {
    this.#makesUp = makesUp;
    context.model.typeOf(entityClass);
    checkFunction('factory()', defaults);
    this.#context = context;
    this.#class = entityClass;
    this.#defaults = defaults;
  }

  /**
   * A factory with some of the defaults replaced.
   *
   * @example
   * ```ts
   * const outOfPrint = bookFactory.with({ inPrint: false });
   * await outOfPrint.create();
   * ```
   */
  with(overrides: Overrides<T> | ((sequence: number) => Overrides<T>)): Factory<T> {
    return new Factory(
      this.#context,
      this.#class,
      (sequence) => ({
        ...this.#defaults(sequence),
        ...(typeof overrides === 'function' ? overrides(sequence) : overrides),
      }),
      this.#makesUp,
    );
  }

  /**
   * Stands for that many members of a collection.
   *
   * @example
   * ```ts
   * await authorFactory.create({ books: bookFactory.times(3) });
   * ```
   */
  times(count: number): Factory<T>[] {
    checkWholeNumber('count', count ?? NaN, 0);
    return Array.from({ length: count }, () => this);
  }

  /**
   * Stores one entity, by flushing the current session, or in a session of its own if there is none.
   *
   * @example
   * ```ts
   * const ada = await authorFactory.create({ name: 'Ada' });
   * ```
   */
  async create(overrides?: Overrides<T>): Promise<Created<T>> {
    return (await this.createMany(1, overrides))[0];
  }

  /**
   * As `create`, for several in one flush.
   *
   * @example
   * ```ts
   * const volumes = await bookFactory.createMany(3, (n) => ({ title: `Volume ${n}` }));
   * ```
   */
  async createMany(
    count: number,
    overrides?: Overrides<T> | ((sequence: number) => Overrides<T>),
  ): Promise<Created<T>[]> {
    const factories = (overrides ? this.with(overrides) : this).times(count);
    return this.#context.db.transaction((session) =>
      factories.map((factory) =>
        session.repository(this.#class).create(factory.#data(session, undefined, 0) as CreateData<T>),
      ),
    );
  }

  /** `owner` is the property that leads back to the entity in whose data this stands. */
  #data(
    session: Session,
    owner: string | undefined,
    depth: number,
    needed: readonly Column[] = [],
  ): Properties {
    const { model, sequences } = this.#context;
    const type = model.typeOf(this.#class);
    if (depth > MAX_DEPTH)
      throw invalidOptions(
        `The factory for ${type.name} leads back to itself without end. Override one of its relations, as with null or [].`,
      );
    const sequence = (sequences.get(type.id) ?? 0) + 1;
    sequences.set(type.id, sequence);
    const data = { ...this.#defaults(sequence) } as Properties;
    if (owner !== undefined) delete data[owner];
    if (this.#makesUp) {
      const maker = new DataMaker(type, sequence);
      for (const relation of maker.complete(this.#class, data, owner, needed))
        data[relation.property] = this.#factoryFor(relation, maker);
    }
    const toOnes = type.stored.filter((member) => member.kind === 'toOne');
    for (const relation of [...toOnes, ...type.collections]) {
      const given = data[relation.property];
      const resolve = (each: unknown): unknown => this.#related(session, relation, each, depth);
      if (given !== undefined)
        data[relation.property] = Array.isArray(given) ? given.map(resolve) : resolve(given);
    }
    return data;
  }

  #factoryFor(relation: ToOne, maker: DataMaker): Factory<object> {
    // A target of the owner's own type would need one in turn.
    const branches = branchesOf(relation);
    const { target, targetClass } = branches.find((each) => each.target !== each.owner) ?? branches[0];
    if (target.view) throw maker.refusal(relation.property, 'it leads to a view');
    if (target === relation.owner)
      throw maker.refusal(relation.property, `each ${target.name} needs another`);
    return new Factory(this.#context, targetClass, () => ({}), true);
  }

  #related(session: Session, relation: Relation, given: unknown, depth: number): unknown {
    if (given instanceof Factory) {
      const type = this.#context.model.typeOf(given.#class);
      const branch = branchesOf(relation).find(({ target }) => target === type);
      const back =
        relation.kind === 'children'
          ? relation.via
          : branch?.kind === 'toOne' && branch.inverse?.single
            ? branch.inverse
            : undefined;
      const data = given.#data(
        session,
        back?.property,
        depth + 1,
        branch?.kind === 'toOne' ? branch.referredKey : [],
      );
      return session.repository(given.#class).create(data);
    }
    // What an earlier create() gave belongs to a session that has ended.
    const state = typeof given === 'object' && given !== null ? stateOf(given) : undefined;
    if (!state || state.map) return given;
    if (relation.kind !== 'toOne' || !relation.polymorphism)
      return keyOfEntity(relation.target, given as Properties);
    // A bare key would not tell its type.
    return session.reference(state.type.class, keyOfEntity(state.type, given as Properties) as string);
  }
}

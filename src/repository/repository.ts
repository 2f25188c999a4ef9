import { readKey } from '../criteria/keys.js';
import type { Criteria } from '../criteria/types.js';
import { NotFoundError, SessionError } from '../errors.js';
import type { KeyOf } from '../mapping/markers.js';
import type { EntityType } from '../mapping/model.js';
import { labelRow, rowWith } from '../tracking/keys.js';
import type { Properties } from '../tracking/state.js';
import { Upsert } from '../tracking/upsert.js';
import { assignData, buildEntity, checkInstance } from './assign.js';
import { getByKey } from './lookups.js';
import type { SessionSource } from './port.js';
import { emptySpec } from './query-spec.js';
import { Query } from './query.js';
import type { CreateData, EntityData, UpsertOptions } from './types.js';
import { prepareUpserts } from './upserts.js';

interface Binding {
  readonly type: EntityType;
  readonly session: SessionSource;
}

/** The entities of one class: finds them, makes them, and queues changes for the session's next flush. */
export class Repository<T extends object> {
  #binding: Binding | undefined;

  /** @internal Binding comes after construction, so that a subclass's constructor is free for its own needs. */
  static bind<T extends object>(repository: Repository<T>, binding: Binding): Repository<T> {
    repository.#binding = binding;
    return repository;
  }

  /** @internal */
  static bindingOf(repository: Repository<object>): Binding {
    return repository.#bound;
  }

  /** The entity with this key, or null. One that the session has loaded costs no statement. */
  async get(key: KeyOf<T>): Promise<T | null> {
    const { type, session } = this.#bound;
    return getByKey(session(), type, key) as Promise<T | null>;
  }

  /** Like `get`, with a `NotFoundError` in place of null. */
  async getOrThrow(key: KeyOf<T>): Promise<T> {
    const entity = await this.get(key);
    if (entity) return entity;
    const { type } = this.#bound;
    throw new NotFoundError(
      type.name,
      `${labelRow(type, rowWith(type.key, readKey(type, key)))} does not exist. If that can be, use get(), which gives null.`,
    );
  }

  /** The entities that match, or all of them. */
  find(...criteria: [criteria?: Criteria<T>]): Promise<T[]> {
    return this.#matching(criteria).all();
  }

  /** An entity that matches, or null. */
  findOne(criteria: Criteria<T>): Promise<T | null> {
    return this.where(criteria).first();
  }

  count(...criteria: [criteria?: Criteria<T>]): Promise<number> {
    return this.#matching(criteria).count();
  }

  exists(...criteria: [criteria?: Criteria<T>]): Promise<boolean> {
    return this.#matching(criteria).exists();
  }

  /** Starts a query with criteria. */
  where(criteria: Criteria<T>): Query<T> {
    return this.query().where(criteria);
  }

  /** Starts a query over all entities. */
  query(): Query<T> {
    const { type, session } = this.#bound;
    return new Query(session, emptySpec(type));
  }

  /** Makes an entity from data, and queues its insert. */
  create(data: CreateData<T>): T {
    const { type, session } = this.#bound;
    const port = session();
    return port.add(buildEntity(port.usableTracker(), type, data)).entity as T;
  }

  /** Sets the given properties. If any of the data is malformed, it sets none. */
  assign<E extends T>(entity: E, data: EntityData<T>): E {
    const { type, session } = this.#bound;
    assignData(session().usableTracker(), type, entity, data);
    return entity;
  }

  /** Queues the insert of an entity that you constructed yourself, or takes back its removal. */
  add<E extends T>(entity: E): E {
    const { type, session } = this.#bound;
    checkInstance(type, entity);
    session().add(entity);
    return entity;
  }

  /** Queues the delete of an entity. */
  remove(entity: T): void {
    const { type, session } = this.#bound;
    checkInstance(type, entity);
    session().remove(entity);
  }

  /** Queues an insert that becomes an update if the row exists. */
  upsert(data: CreateData<T>, options?: UpsertOptions<T>): Upsert<T> {
    return this.upsertMany([data], options)[0];
  }

  /** Queues several upserts, and returns their handles in the same order. */
  upsertMany(rows: Iterable<CreateData<T>>, options: UpsertOptions<T> = {}): Upsert<T>[] {
    const { type, session } = this.#bound;
    const port = session();
    const upserts = prepareUpserts(port.usableTracker(), type, rows, options as UpsertOptions<Properties>);
    port.queue(upserts);
    return upserts.map((upsert) => new Upsert<T>(upsert));
  }

  get #bound(): Binding {
    if (this.#binding) return this.#binding;
    throw new SessionError(
      'NO_SESSION',
      'This repository belongs to no database. Take it from session.repository() or from the container, and do not use it in its own constructor.',
    );
  }

  /** No criteria mean all rows; criteria that are `undefined` are a mistake. */
  #matching(criteria: readonly (Criteria<T> | undefined)[]): Query<T> {
    return criteria.length === 0 ? this.query() : this.where(criteria[0]!);
  }
}

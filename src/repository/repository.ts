import { readKey } from '../criteria/keys.js';
import { NotFoundError } from '../errors.js';
import type { KeyOf } from '../mapping/markers.js';
import { labelRow, rowWith } from '../tracking/keys.js';
import type { Properties } from '../tracking/state.js';
import { Upsert } from '../tracking/upsert.js';
import { assignData, buildEntity, checkInstance } from './assign.js';
import { Finder } from './finder.js';
import { type Insert, startInsert } from './insert.js';
import { getByKey } from './lookups.js';
import type { Created } from './result-types.js';
import { restore } from './soft-deletes.js';
import type { CreateData, EntityData, UpsertOptions } from './types.js';
import { prepareUpserts } from './upserts.js';

/** The entities of one class: finds them, makes them, and queues changes for the session's next flush. */
export class Repository<T extends object> extends Finder<T> {
  /** The entity with this key, or null. One that the session has loaded costs no statement. */
  async get(key: KeyOf<T>): Promise<T | null> {
    const { type, environment, entityClass } = Finder.bindingOf(this);
    return (await getByKey(environment.session(), type, key, entityClass!)) as T | null;
  }

  /** Like `get`, with a `NotFoundError` in place of null. */
  async getOrThrow(key: KeyOf<T>): Promise<T> {
    const entity = await this.get(key);
    if (entity) return entity;
    const { type } = Finder.bindingOf(this);
    throw new NotFoundError(
      type.name,
      `${labelRow(type, rowWith(type.key, readKey(type, key)))} does not exist. If that can be, use get(), which gives null.`,
    );
  }

  /** Makes an entity from data, and queues its insert. */
  create(data: CreateData<T>): Created<T> {
    const { type, environment, entityClass } = Finder.bindingOf(this);
    const port = environment.session();
    return port.add(buildEntity(port.usableTracker(), type, entityClass!, data)).entity as Created<T>;
  }

  /** Sets the given properties. If one is unknown or a relation is malformed, it sets none. The flush checks the values. */
  assign<E extends T>(entity: E, data: EntityData<T>): E {
    const { type, environment } = Finder.bindingOf(this);
    assignData(environment.session().usableTracker(), type, entity, data);
    return entity;
  }

  /** Queues the insert of an entity that you constructed yourself, or takes back its removal. */
  add<E extends T>(entity: E): E {
    const { type, environment } = Finder.bindingOf(this);
    checkInstance(type, entity);
    environment.session().add(entity);
    return entity;
  }

  /** Queues the delete of an entity, or with soft deletes its marking. */
  remove(entity: T): void {
    const { type, environment } = Finder.bindingOf(this);
    checkInstance(type, entity);
    environment.session().remove(entity, true);
  }

  /** Queues a delete that takes the row away, also where there are soft deletes. */
  purge(entity: T): void {
    const { type, environment } = Finder.bindingOf(this);
    checkInstance(type, entity);
    environment.session().remove(entity, 'purge');
  }

  /** Takes back the soft delete of an entity or a reference, and of what was removed with it, at the next flush. */
  async restore<E extends T>(entity: E): Promise<E> {
    const { type, environment } = Finder.bindingOf(this);
    checkInstance(type, entity);
    await environment.session().access((access) => restore(access, access.tracker.own(entity, 'restore()')));
    return entity;
  }

  /** Queues an insert that becomes an update if the row exists. */
  upsert(data: CreateData<T>, options?: UpsertOptions<T>): Upsert<T> {
    return this.upsertMany([data], options)[0];
  }

  /** Queues several upserts, and returns their handles in the same order. */
  upsertMany(rows: Iterable<CreateData<T>>, options: UpsertOptions<T> = {}): Upsert<T>[] {
    const { type, environment, entityClass } = Finder.bindingOf(this);
    const port = environment.session();
    const upserts = prepareUpserts(
      port.usableTracker(),
      type,
      entityClass!,
      rows,
      options as UpsertOptions<Properties>,
    );
    port.queue(upserts);
    return upserts.map((upsert) => new Upsert<T>(upsert));
  }

  /** Inserts rows at once, without entities. Await it, after `onConflict` and `returning` if you like. */
  insert(rows: readonly CreateData<T>[]): Insert<T> {
    return startInsert(Finder.bindingOf(this), rows);
  }
}

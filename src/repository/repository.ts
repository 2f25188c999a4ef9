import { readKey } from '../criteria/keys.js';
import { NotFoundError } from '../errors.js';
import type { KeyOf } from '../mapping/key-types.js';
import { keepingReferencesIfDone } from '../tracking/failed-calls.js';
import { labelRow, rowWith } from '../tracking/keys.js';
import type { Properties } from '../tracking/state.js';
import { Upsert } from '../tracking/upsert.js';
import { assignData, buildEntity, checkInstance } from './write/assign.js';
import { DataOptions } from './write/data-options.js';
import type { AssignOptions, CreateOptions, InOverride } from './write/data-types.js';
import { type EntityBinding, Finder } from './finder.js';
import { type Insert, startInsert } from './write/insert.js';
import { getByKey } from './read/lookups.js';
import type { Created, Loaded } from './result-types.js';
import { restore } from './write/soft-deletes.js';
import type {
  CreateData,
  DataWithKeyFields,
  DataWithoutComputed,
  EntityData,
  InsertData,
  UpsertOptions,
} from './types.js';
import { prepareUpserts } from './write/upserts.js';

function bindingOf(repository: object): EntityBinding {
  return Finder.bindingOf(repository) as EntityBinding;
}

/** The entities of one class: finds them, makes them, and queues changes for the session's next flush. */
export class Repository<T extends object> extends Finder<T> {
  /**
   * The entity with this key, or null. One that the session has loaded costs no statement.
   *
   * @example
   * ```ts
   * const author = await authors.get(7);
   * ```
   */
  async get(key: KeyOf<T>): Promise<T | null> {
    const { type, environment, entityClass } = bindingOf(this);
    return (await getByKey(environment.session(), type, key, entityClass)) as T | null;
  }

  /**
   * Like `get`, with a `NotFoundError` in place of null.
   *
   * @example
   * ```ts
   * const author = await authors.getOrThrow(7);
   * author.bio = 'Countess'; // written at the next flush
   * ```
   */
  async getOrThrow(key: KeyOf<T>): Promise<T> {
    const entity = await this.get(key);
    if (entity) return entity;
    const { type } = bindingOf(this);
    throw new NotFoundError(
      type.name,
      `${labelRow(type, rowWith(type.key, readKey(type, key)))} does not exist. If that can be, use get(), which gives null.`,
    );
  }

  /**
   * Makes an entity from data, and queues its insert. `createIfAbsent` finds or makes related rows by a unique
   * key, and `loaded` has the result typed with the relations that it was given.
   *
   * @example
   * ```ts
   * const ada = await authors.getOrThrow(7);
   * const book = books.create(
   *   { title: 'Notes', author: ada, tags: [{ label: 'maths' }] },
   *   { createIfAbsent: { tags: 'label' }, loaded: 'author' },
   * );
   * console.log(book.author.name);
   * ```
   */
  create<const P extends string = never>(
    data: DataWithoutComputed<T> | DataWithKeyFields<T>,
    options: CreateOptions<T, P> | undefined | InOverride<NoInfer<P>>,
  ): Loaded<Created<T>, P> | InOverride<NoInfer<P>>;
  /**
   * Makes an entity from data, and queues its insert. A relation takes an entity, a key or nested data.
   *
   * @example
   * ```ts
   * const book = books.create({ title: 'Notes', author: 7, tags: [{ label: 'new' }] });
   * await session.flush();
   * ```
   */
  // With the same type parameter as above, a function that stands in for both has its parameter typed.
  create<const _P extends string = never>(data: DataWithoutComputed<T> | DataWithKeyFields<T>): Created<T>;
  create(data: unknown, ...rest: unknown[]): object {
    const { type, environment, entityClass } = bindingOf(this);
    const port = environment.session();
    const tracker = port.usableTracker();
    const options = DataOptions.from('create', tracker, type, rest);
    const { entity } = keepingReferencesIfDone(tracker, () =>
      port.add(buildEntity(tracker, type, entityClass, data, options)),
    );
    options?.commit(port);
    return entity;
  }

  /**
   * Sets the given properties. `orphans` says what becomes of the members that the data leaves out of a
   * collection, and `createIfAbsent` finds or makes related rows by a unique key.
   *
   * @example
   * ```ts
   * const book = await books.getOrThrow(1);
   * books.assign(book, { tags: [{ label: 'maths' }] }, { createIfAbsent: { tags: 'label' }, orphans: 'keep' });
   * ```
   */
  assign<E extends T>(
    entity: E,
    data: EntityData<T>,
    options: AssignOptions<T> | undefined | InOverride<NoInfer<E>>,
  ): E;
  /**
   * Sets the given properties. If one is unknown or a relation is malformed, it sets none. The flush checks
   * the values.
   *
   * @example
   * ```ts
   * const book = await books.getOrThrow(1);
   * books.assign(book, { title: 'Sketch', author: 7 });
   * ```
   */
  assign<E extends T>(entity: E, data: EntityData<T>): E;
  assign(entity: object, data: unknown, ...rest: unknown[]): object {
    const { type, environment } = bindingOf(this);
    const port = environment.session();
    const tracker = port.usableTracker();
    const options = DataOptions.from('assign', tracker, type, rest);
    assignData(tracker, type, entity, data, options);
    options?.commit(port);
    return entity;
  }

  /**
   * Queues the insert of an entity that you constructed yourself, or takes back its removal.
   *
   * @example
   * ```ts
   * const tag = new Tag();
   * tag.label = 'history';
   * tags.add(tag);
   * ```
   */
  add<E extends T>(entity: E): E {
    const { type, environment } = bindingOf(this);
    checkInstance(type, entity);
    environment.session().add(entity);
    return entity;
  }

  /**
   * Queues the delete of an entity. With soft deletes, the flush sets `deletedAt` and keeps the row.
   *
   * @example
   * ```ts
   * books.remove(await books.getOrThrow(1));
   * await session.flush();
   * ```
   */
  remove(entity: T): void {
    const { type, environment } = bindingOf(this);
    checkInstance(type, entity);
    environment.session().remove(entity, 'remove');
  }

  /**
   * Queues a delete that takes the row away, also where there are soft deletes.
   *
   * @example
   * ```ts
   * books.purge(await books.where({ id: 1 }).withDeleted().one());
   * await session.flush();
   * ```
   */
  purge(entity: T): void {
    const { type, environment } = bindingOf(this);
    checkInstance(type, entity);
    environment.session().remove(entity, 'purge');
  }

  /**
   * Takes back the soft delete of an entity or a reference, and of what was removed with it, at the next
   * flush.
   *
   * @example
   * ```ts
   * await books.restore(session.reference(Book, 1));
   * await session.flush();
   * ```
   */
  async restore<E extends T>(entity: E): Promise<E> {
    const { type, environment } = bindingOf(this);
    checkInstance(type, entity);
    await environment.session().access((access) => restore(access, access.tracker.own(entity, 'restore()')));
    return entity;
  }

  /**
   * Queues an insert that becomes an update if the row exists. `on` names the unique key, by default the
   * primary key.
   *
   * @example
   * ```ts
   * const customer = customers.upsert({ email, name }, { on: 'email' });
   * orders.create({ customer }); // the handle stands for the row
   * await session.flush();
   * ```
   */
  upsert(data: DataWithoutComputed<T>, options?: UpsertOptions<T>): Upsert<T> {
    return this.upsertMany([data], options)[0];
  }

  /**
   * Queues several upserts, and returns their handles in the same order.
   *
   * @example
   * ```ts
   * const upserts = tags.upsertMany([{ label: 'new' }, { label: 'used' }], { on: 'label' });
   * await session.flush();
   * const ids = upserts.map((upsert) => upsert.entity.id);
   * ```
   */
  upsertMany(rows: Iterable<DataWithoutComputed<T>>, options: UpsertOptions<T> = {}): Upsert<T>[] {
    const { type, environment, entityClass } = bindingOf(this);
    const port = environment.session();
    const tracker = port.usableTracker();
    const upserts = keepingReferencesIfDone(tracker, () =>
      prepareUpserts(tracker, type, entityClass, rows, options as UpsertOptions<Properties>),
    );
    port.queue(upserts);
    return upserts.map((upsert) => new Upsert<T>(upsert));
  }

  /**
   * Inserts rows without making entities or waiting for a flush. It runs when it is awaited, and stores all
   * rows or none. A value can be `sql`.
   *
   * @example
   * ```ts
   * const rows = await tags.insert([{ label: 'new' }, { label: 'used' }]).returning('id');
   * ```
   */
  insert(rows: readonly (CreateData<T> | InsertData<T>)[]): Insert<T>;
  insert(rows: unknown, ...rest: unknown[]): Insert<T> {
    return startInsert(Finder.bindingOf(this), rows, rest[0]);
  }
}

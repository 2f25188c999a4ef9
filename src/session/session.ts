import { checkFunction, SessionError, type ValidationProblem } from '../errors.js';
import type { KeyOf } from '../mapping/key-types.js';
import type { Eager, PropertyOf } from '../mapping/markers.js';
import type { Model } from '../mapping/model-class.js';
import type { EntityClass } from '../mapping/options.js';
import type { Path } from '../mapping/paths.js';
import { linksOf } from '../repository/write/links.js';
import { loadPaths } from '../repository/read/load.js';
import type { Binding } from '../repository/finder.js';
import type { Environment } from '../repository/port.js';
import { entityWithKey } from '../repository/write/references.js';
import { Repository } from '../repository/repository.js';
import { refresh } from '../repository/read/reread.js';
import type { IncludeOptions, Loaded } from '../repository/result-types.js';
import { unboundRepository } from '../repository/subclasses.js';
import type { Rows } from '../repository/rows.js';
import type {
  DataWithKeyFields,
  DataWithoutComputed,
  EntityData,
  Linkable,
  LinkedProperty,
  UpsertOptions,
} from '../repository/types.js';
import type { Sql } from '../sql/fragment.js';
import { changesOf } from '../tracking/changes.js';
import { label } from '../tracking/keys.js';
import { stateOf } from '../tracking/state.js';
import { Upsert } from '../tracking/upsert.js';
import { copyEntity } from './entities/copy.js';
import { lifecycleOf } from './entities/lifecycle.js';
import { mergeEntities } from './entities/merge.js';
import { problemsOf } from './entities/validation.js';
import { publicError } from './errors/failures.js';
import { findOrCreate } from './find-or-create.js';
import { dryRun } from './flusher/flusher.js';
import type { PreparedFlush } from './flusher/preparation.js';
import { type FlushResult, FlushRun, type PlannedStatement } from './flusher/run.js';
import type { SessionStatistics } from './routing/gateway.js';
import type { SessionOptions, TransactionOptions } from './options.js';
import { type ExecuteOptions, executeRaw } from './raw.js';
import type { Runtime } from './runtime.js';
import { runTransaction } from './retries.js';
import { executeScript } from './script.js';
import type { SessionAccess } from './context/access.js';
import type { UnitOfWork } from './unit-of-work.js';
import type { ForAwaitUsing, ForUsing } from '../util/disposal.js';

/** The changed properties of an entity. `from` is `undefined` where the stored value is not known. */
export type Changes<T> = { [K in PropertyOf<T>]?: { from: Eager<T[K]> | undefined; to: Eager<T[K]> } };

export function environmentOf(
  { model, driver, maxPageSize, log }: Runtime,
  session: () => UnitOfWork,
): Environment {
  return { model, dialect: driver.dialect, maxPageSize, log, session };
}

/** `await using` closes it at the end of its block. */
// oxlint-disable-next-line no-unsafe-declaration-merging -- the class has the method
export interface Session extends ForAwaitUsing, ForUsing {}

/** A unit of work: one instance for each row that it has read, and the changes to them until they are flushed. */
// oxlint-disable-next-line no-unsafe-declaration-merging -- as above
export class Session {
  readonly #model: Model;
  readonly #environment: Environment;
  readonly #work: () => UnitOfWork;

  /** @internal `work` is asked at each call, so that one object can stand for whichever session is current. */
  constructor(runtime: Runtime, work: () => UnitOfWork) {
    this.#model = runtime.model;
    this.#environment = environmentOf(runtime, work);
    this.#work = work;
  }

  /** The tenant that it was opened with. */
  get tenant(): SessionOptions['tenant'] {
    return this.#work().settings.tenant as SessionOptions['tenant'];
  }

  /** The actor that it was opened with. */
  get actor(): SessionOptions['actor'] {
    return this.#work().settings.actor as SessionOptions['actor'];
  }

  /**
   * The repository of an entity, working in this session.
   *
   * @example
   * ```ts
   * const ada = await session.repository(Author).getOrThrow(7);
   * ```
   */
  repository<T extends object>(entityClass: EntityClass<T>): Repository<T> {
    return Repository.bind(new Repository<T>(), this.#bindingFor(entityClass));
  }

  /**
   * Your subclass of `Repository` for an entity, working in this session. If its constructor takes arguments, pass
   * a new instance.
   *
   * @example
   * ```ts
   * class Authors extends Repository<Author> {
   *   byEmail(email: string) {
   *     return this.where({ email }).one();
   *   }
   * }
   * const ada = await session.customRepository(Author, Authors).byEmail('ada@example.com');
   * ```
   */
  customRepository<T extends object, R extends Repository<T>>(
    entityClass: EntityClass<T>,
    subclass: (new () => R) | R,
  ): R {
    const binding = this.#bindingFor(entityClass);
    return Repository.bind(unboundRepository(subclass) as R, binding);
  }

  #bindingFor(entityClass: EntityClass): Binding {
    return { type: this.#model.typeOf(entityClass), entityClass, environment: this.#environment };
  }

  /**
   * Queues the insert of a new entity, or takes back the removal of a stored one. A new entity that a tracked
   * one leads to needs no `add`.
   *
   * @example
   * ```ts
   * const tag = new Tag();
   * tag.label = 'history';
   * session.add(tag);
   * ```
   */
  add<T extends object>(entity: T): T {
    this.#work().add(entity);
    return entity;
  }

  /**
   * Queues the delete of an entity, which may be a reference. Queries still find the row until the flush.
   *
   * @example
   * ```ts
   * session.remove(session.reference(Book, 1));
   * await session.flush();
   * ```
   */
  remove(entity: object): void {
    this.#work().remove(entity, 'remove');
  }

  /**
   * The session's instance for a row, without reading it. Until it is loaded, only its key can be read.
   *
   * @example
   * ```ts
   * const book = await books.getOrThrow(1);
   * book.author = session.reference(Author, 7);
   * ```
   */
  reference<T extends object>(entityClass: EntityClass<T>, key: KeyOf<T>): T {
    return entityWithKey(
      this.#work().usableTracker(),
      this.#model.typeOf(entityClass),
      key,
      entityClass,
    ) as T;
  }

  /**
   * Reads the row that has the data's values in a unique key, or else inserts it, now. Of sessions that do so
   * at once, one creates the row and the others find it. It flushes nothing else of the session.
   *
   * @example
   * ```ts
   * const { entity: tag, created } = await session.findOrCreate(Tag, { label: 'maths' }, { on: 'label' });
   * ```
   */
  async findOrCreate<T extends object>(
    entityClass: EntityClass<T>,
    data: NoInfer<DataWithoutComputed<T> | DataWithKeyFields<T>>,
    options: NoInfer<Pick<UpsertOptions<T>, 'on'>> = {},
  ): Promise<{ entity: T; created: boolean }> {
    const { entity, created } = await findOrCreate(
      this.#work(),
      this.#environment,
      entityClass,
      data,
      options,
    );
    return { entity: entity as T, created };
  }

  /**
   * Loads a relation, a path of relations or a lazy column, and gives the same entities back with it typed as
   * loaded. Calls in parallel share a statement, and so does a loop over one query's result.
   *
   * @example
   * ```ts
   * const loaded = await session.load(await books.find(), ['author', 'tags']);
   * const names = loaded.map((book) => book.author.name);
   * ```
   */
  load<T extends object, const P extends string>(
    entities: readonly T[],
    path: Path<T, P> | readonly Path<T, P>[],
    options?: NoInfer<IncludeOptions<T, P>>,
  ): Promise<Loaded<T, P>[]>;
  /**
   * Loads a relation, a path of relations or a lazy column, and gives the same entity back with it typed as
   * loaded. Calls in parallel share a statement, and so does a loop over one query's result.
   *
   * @example
   * ```ts
   * const book = await session.load(await books.getOrThrow(1), 'author');
   * console.log(book.author.name);
   * await session.load(book.author, 'books', { orderBy: { year: 'desc' }, limit: 3 });
   * ```
   */
  load<T extends object, const P extends string>(
    entity: T,
    path: Path<T, P> | readonly Path<T, P>[],
    options?: NoInfer<IncludeOptions<T, P>>,
  ): Promise<Loaded<T, P>>;
  async load(subject: object, path: unknown, options?: unknown): Promise<object> {
    await loadPaths(this.#work(), Array.isArray(subject) ? subject : [subject], path, options);
    return subject;
  }

  /**
   * Queues links in a many-to-many relation, which need not be loaded. The others are entities, keys
   * or the handles of upserts.
   *
   * @example
   * ```ts
   * session.link(session.reference(Book, 1), 'tags', [3, 4]);
   * await session.flush();
   * ```
   */
  link<T extends object, K extends PropertyOf<T>>(
    entity: T | Upsert<T>,
    relation: LinkedProperty<T, K>,
    others: Linkable<T[K]> | readonly Linkable<T[K]>[],
  ): void {
    const work = this.#work();
    work.queue(linksOf(work.usableTracker(), entity, relation, others, true));
  }

  /**
   * Queues the removal of links from a many-to-many relation, which need not be loaded. The others are
   * entities, keys or the handles of upserts.
   *
   * @example
   * ```ts
   * session.unlink(session.reference(Book, 1), 'tags', 3);
   * await session.flush();
   * ```
   */
  unlink<T extends object, K extends PropertyOf<T>>(
    entity: T | Upsert<T>,
    relation: LinkedProperty<T, K>,
    others: Linkable<T[K]> | readonly Linkable<T[K]>[],
  ): void {
    const work = this.#work();
    work.queue(linksOf(work.usableTracker(), entity, relation, others, false));
  }

  /**
   * Whether an entity has no row yet, has one, has lost or is about to lose it, or is not this session's.
   *
   * @example
   * ```ts
   * const tag = tags.create({ label: 'history' });
   * session.stateOf(tag); // 'new'
   * await session.flush();
   * session.stateOf(tag); // 'stored'
   * ```
   */
  stateOf(entity: object): 'new' | 'stored' | 'removed' | 'detached' {
    return lifecycleOf(this.#work().usableTracker(), entity);
  }

  /**
   * Queues a new entity with the values of another, and with copies of its children. It loads what that takes.
   *
   * @example
   * ```ts
   * const book = await books.getOrThrow(1);
   * const sequel = await session.copy(book, { values: { title: 'More notes' } });
   * ```
   */
  async copy<T extends object, const P extends string = never>(
    entity: T,
    options: {
      /** The children to copy, such as `'lines.options'`. The default is all with `cascadeRemove` or `orphans: 'delete'`. */
      children?: readonly Path<T, P>[];
      /** What is to differ from the original. */
      values?: NoInfer<EntityData<T>>;
    } = {},
  ): Promise<T> {
    return (await copyEntity(this.#work(), entity, options)) as T;
  }

  /**
   * Takes over the changes of detached entities, all or none, and gives this session's instances in the same order.
   *
   * @example
   * ```ts
   * const found = await db.withSession((other) => other.repository(Book).find());
   * for (const book of found) book.title = book.title.trim();
   * await session.merge(found);
   * ```
   */
  merge<T extends object>(entities: readonly T[]): Promise<T[]>;
  /**
   * Takes over the changes of a detached entity and of those that it leads to, and gives this session's instance.
   * It is a `StaleEntityError` if the row is gone, or its version has moved.
   *
   * @example
   * ```ts
   * const draft = await db.withSession((other) => other.repository(Book).getOrThrow(1));
   * draft.title = 'Sketch';
   * const book = await session.merge(draft);
   * ```
   */
  merge<T extends object>(entity: T): Promise<T>;
  async merge(subject: object): Promise<unknown> {
    const merged = await mergeEntities(this.#work(), Array.isArray(subject) ? subject : [subject]);
    return Array.isArray(subject) ? merged : merged[0];
  }

  /**
   * How an entity differs from its row.
   *
   * @example
   * ```ts
   * const book = await books.getOrThrow(1);
   * book.title = 'Sketch';
   * session.changes(book); // { title: { from: 'Notes', to: 'Sketch' } }
   * ```
   */
  changes<T extends object>(entity: T): Changes<T> {
    const tracker = this.#work().usableTracker();
    return changesOf(tracker.map, tracker.own(entity, 'changes()')) as Changes<T>;
  }

  /**
   * Reads an entity and its loaded collections anew, and discards its unflushed changes.
   *
   * @example
   * ```ts
   * const book = await books.getOrThrow(1);
   * await db.execute(sql`update book set title = upper(title)`);
   * await session.refresh(book);
   * ```
   */
  async refresh<T extends object>(entity: T): Promise<T> {
    await this.#work().accessAlone((access) => {
      const state = access.tracker.own(entity, 'refresh()');
      if (state.status !== 'new')
        return refresh(access, state).then(() => access.tracker.dropOrphanRules(state));
      throw new SessionError('NOT_FLUSHED', `There is no row to refresh ${label(state)} from. Flush first.`);
    });
    return entity;
  }

  /**
   * Stops tracking an entity, or withdraws a queued upsert.
   *
   * @example
   * ```ts
   * const book = await books.getOrThrow(1);
   * session.detach(book);
   * book.title = 'Sketch'; // no flush writes this
   * ```
   */
  detach(entityOrUpsert: object): void {
    const tracker = this.#work().usableTracker();
    const upsert = Upsert.queuedIn(entityOrUpsert);
    const state = stateOf(entityOrUpsert);
    if (upsert) tracker.withdraw(upsert);
    else if (!state || state.map) tracker.detach(tracker.own(entityOrUpsert, 'detach()'));
  }

  /**
   * Stops tracking all entities, and discards what is not flushed.
   *
   * @example
   * ```ts
   * for (const labels of batches) {
   *   for (const label of labels) tags.create({ label });
   *   await session.flush();
   *   session.clear(); // keeps a long import in flat memory
   * }
   * ```
   */
  clear(): void {
    this.#work().usableTracker().clear();
  }

  /**
   * The statements that `flush` would send now. It writes nothing.
   *
   * @example
   * ```ts
   * for (const { operation, table, rows } of await session.plan()) console.log(operation, table, rows);
   * ```
   */
  async plan(): Promise<PlannedStatement[]> {
    return this.#dryRun('plan()', (prepared, access) => new FlushRun(access, prepared).statements());
  }

  /**
   * The problems that would make `flush` throw a `ValidationError` now, or those of one entity, which
   * need not have been added. It writes nothing.
   *
   * @example
   * ```ts
   * for (const { entity, path, message } of await session.validate()) console.log(entity, path, message);
   * const ofOne = await session.validate(new Tag());
   * ```
   */
  async validate(entity?: object): Promise<ValidationProblem[]> {
    if (entity === undefined) return this.#dryRun('validate()', ({ diffed }) => [...diffed.problems]);
    const work = this.#work();
    work.callerOutsideHooks('validate()');
    return work.accessAlone((access) => problemsOf(access, work.hooks, entity));
  }

  /**
   * Writes all changes in one transaction. If it fails, the session is as it was before.
   *
   * @example
   * ```ts
   * tags.create({ label: 'new' });
   * const { inserted, updated, deleted } = await session.flush();
   * ```
   */
  async flush(): Promise<FlushResult> {
    return this.#work().flush();
  }

  /**
   * Runs `work` in a transaction, or in a savepoint if one is open. When it resolves, the session is flushed
   * and committed; when it throws, the database and the session go back to where it began.
   *
   * @example
   * ```ts
   * await session.transaction(async () => {
   *   const account = await session.repository(Account).where({ id }).lock('update').one();
   *   account.balance -= 10;
   * });
   * ```
   */
  async transaction<T>(
    work: (session: Session) => T | Promise<T>,
    options: TransactionOptions = {},
  ): Promise<T> {
    checkFunction('transaction()', work);
    return runTransaction(this.#work(), (session) => work(sessionOf(session)), options);
  }

  /**
   * Calls back once, after the outermost commit. Outside a transaction, that is the next flush that succeeds.
   *
   * @example
   * ```ts
   * await db.transaction(async (session) => {
   *   const account = await session.repository(Account).getOrThrow(id);
   *   account.balance += 10;
   *   session.afterCommit(() => notify(account));
   * });
   * ```
   */
  afterCommit(callback: () => unknown): void {
    checkFunction('afterCommit()', callback);
    this.#work().caller().access.context.afterCommit.push(callback);
  }

  /**
   * Runs one statement at once, in the session's transaction if it has one. It does not flush.
   *
   * @example
   * ```ts
   * const rows = await session.execute<{ title: string }>(sql`select title from book where id = ${id}`);
   * ```
   */
  async execute<Row = Record<string, unknown>>(
    statement: Sql,
    options: ExecuteOptions = {},
  ): Promise<Rows<Row>> {
    return executeRaw(this.#work(), statement, options);
  }

  /**
   * Runs several statements at once, all or none, in this session's transaction if it has one. It does not
   * flush, and does not update loaded entities.
   *
   * @example
   * ```ts
   * await session.executeScript('delete from book_tags; delete from tag;', { touches: [Tag] });
   * ```
   */
  async executeScript(script: string, options: ExecuteOptions = {}): Promise<void> {
    await executeScript(this.#work(), script, options);
  }

  /**
   * With replicas: hand it to the user's next session, which then sees what this one wrote. Ask after the
   * commit.
   *
   * @example
   * ```ts
   * await session.flush();
   * const readToken = await session.readToken();
   * await db.session({ readToken }).repository(Tag).find(); // sees what was flushed
   * ```
   */
  async readToken(): Promise<string | undefined> {
    const work = this.#work();
    if (work.tracker.checkpoints.length > 0)
      throw new SessionError(
        'NOT_FLUSHED',
        'readToken() cannot cover a transaction that is still open. Ask after it.',
      );
    return work.gateway
      .readToken()
      .catch((error: unknown) => Promise.reject(publicError(this.#model, error)));
  }

  /**
   * How many statements and round trips the session has sent so far.
   *
   * @example
   * ```ts
   * const { statements, roundTrips } = session.statistics();
   * ```
   */
  statistics(): SessionStatistics {
    return { ...this.#work().gateway.statistics };
  }

  /**
   * Discards what is not flushed, and refuses further use. The entities stay readable.
   *
   * @example
   * ```ts
   * const session = db.session();
   * const found = await session.repository(Book).find();
   * session.close();
   * ```
   */
  close(): void {
    this.#work().close();
  }

  /** @internal Declared by `ForUsing`. It cannot tell whether the block threw, so it must never commit. */
  [Symbol.dispose](): void {
    this.close();
  }

  /** @internal Declared by `ForAwaitUsing`. */
  async [Symbol.asyncDispose](): Promise<void> {
    this.close();
  }

  #dryRun<T>(call: string, read: (prepared: PreparedFlush, access: SessionAccess) => T): Promise<T> {
    const work = this.#work();
    work.callerOutsideHooks(call);
    return work.accessAlone((access) => dryRun(access, work.hooks, (prepared) => read(prepared, access)));
  }
}

export function facadeOf(work: UnitOfWork): Session {
  return new Session(work.runtime, () => work);
}

/** The one `Session` that `facadeOf` made for it. */
export function sessionOf(work: UnitOfWork): Session {
  return work.facade as Session;
}

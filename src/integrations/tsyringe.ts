// tsyringe refuses to load without it.
import 'reflect-metadata';
import {
  container as rootContainer,
  type DependencyContainer,
  inject,
  injectable,
  type InjectionToken,
} from 'tsyringe';
import { checkDatabase, Database } from '../database.js';
import { invalidOptions } from '../errors.js';
import { nameOf, sourceNameOf } from '../mapping/class-names.js';
import type { EntityClass } from '../mapping/options.js';
import { isSameClass } from '../mapping/twins/definitions.js';
import { placeOf } from '../mapping/twins/outline.js';
import type { Repository } from '../repository/repository.js';
import { checkDefined, type RepositoryClass } from '../repository/subclasses.js';
import { Session } from '../session/session.js';

const tokens = new WeakMap<EntityClass, symbol>();
const subclasses = new Map<RepositoryClass, EntityClass>();
const firstInPlace = new Map<string, EntityClass>();

function subclassesOf(entityClass: EntityClass): RepositoryClass[] {
  const all = [...subclasses].filter(([, each]) => isSameClass(entityClass, each));
  const exact = all.filter(([, each]) => each === entityClass);
  // Each twin may come with its own subclasses. One that has none takes those of the latest that has.
  const chosen = exact.length > 0 ? exact : all.filter(([, each]) => each === all.at(-1)![1]);
  return chosen.map(([subclass]) => subclass);
}

function repositoryIn(
  resolving: DependencyContainer,
  db: Database,
  entityClass: EntityClass,
): Repository<object> {
  // First, since this is where the database meets a twin.
  const plain = db.repository(entityClass);
  const [subclass, ...others] = subclassesOf(entityClass);
  return subclass && others.length === 0
    ? resolving.resolve(subclass as new () => Repository<object>)
    : plain;
}

function databaseIn(resolving: DependencyContainer, user: string): Database {
  if (resolving.isRegistered(Database, true)) return resolving.resolve(Database);
  throw invalidOptions(`${user} needs a database. Call registerSluice(container, db) first.`);
}

/** `registerSluice` knows only the classes that were connected. Whether another is a twin, the database will say. */
function provideForTwin(entityClass: EntityClass): void {
  const token = tokens.get(entityClass)!;
  if (rootContainer.isRegistered(token)) return;
  rootContainer.register(token, {
    useFactory: (resolving) =>
      repositoryIn(resolving, databaseIn(resolving, `The repository of ${nameOf(entityClass)}`), entityClass),
  });
}

/**
 * The token under which `registerSluice` provides an entity's repository. Standard decorators cannot decorate
 * parameters, so with those a factory asks for it.
 *
 * @example
 * ```ts
 * container.register(Publishing, {
 *   useFactory: (c) =>
 *     new Publishing(c.resolve(Authors), c.resolve(repositoryToken(Book)), c.resolve(Session)),
 * });
 * ```
 */
export function repositoryToken<T extends object>(
  entityClass: EntityClass<T>,
): InjectionToken<Repository<T>> {
  checkDefined('repositoryToken() or @InjectRepository()', entityClass);
  let token = tokens.get(entityClass);
  if (token) return token;
  // The description is what tsyringe shows when nothing is registered under it.
  token = Symbol(
    `Repository<${nameOf(entityClass)}>: call registerSluice() with a database that has this entity`,
  );
  tokens.set(entityClass, token);
  const place = placeOf(entityClass);
  if (place === undefined) return token;
  const first = firstInPlace.get(place);
  if (first) [first, entityClass].forEach(provideForTwin);
  else firstInPlace.set(place, entityClass);
  return token;
}

/**
 * Injects the entity's repository into a constructor parameter: your `@RepositoryFor` class, if it has one.
 *
 * @example
 * ```ts
 * class Catalogue {
 *   constructor(@InjectRepository(Book) private books: Repository<Book>) {}
 * }
 * ```
 */
export function InjectRepository(entityClass: EntityClass): ParameterDecorator {
  return inject(repositoryToken(entityClass));
}

function provideSubclass(
  container: DependencyContainer,
  subclass: RepositoryClass,
  entityClass: EntityClass,
): void {
  const unbound = Symbol(subclass.name);
  const constructor = subclass as new (...args: unknown[]) => Repository<object>;
  container.register(unbound, { useClass: constructor });
  container.register(constructor, {
    useFactory: (resolving) =>
      databaseIn(resolving, subclass.name).customRepository(
        entityClass,
        resolving.resolve<Repository<object>>(unbound),
      ),
  });
}

/**
 * Makes a subclass of `Repository` injectable as the repository of an entity. Its constructor may inject
 * anything.
 *
 * @example
 * ```ts
 * @RepositoryFor(Author)
 * class Authors extends Repository<Author> {
 *   byEmail(email: string) {
 *     return this.where({ email }).one();
 *   }
 * }
 * ```
 */
export function RepositoryFor<T extends object>(
  entityClass: EntityClass<T>,
): (subclass: RepositoryClass<T>, context?: ClassDecoratorContext) => void {
  checkDefined('@RepositoryFor()', entityClass);
  return (subclass) => {
    injectable()(subclass as new (...args: unknown[]) => unknown);
    const general = subclass as unknown as RepositoryClass;
    // After a reload of its file alone, it stands in for its earlier self.
    for (const [earlier, its] of subclasses)
      if (its === entityClass && earlier.name === general.name && sourceNameOf(general))
        subclasses.delete(earlier);
    subclasses.set(general, entityClass);
    // Every container descends from this one, so the class also works where registerSluice() has already run.
    provideSubclass(rootContainer, general, entityClass);
  };
}

/**
 * Provides the database, its `Session` and its repositories. The session and the repositories stand for
 * whichever session is current at each call, so singletons may keep them.
 *
 * @example
 * ```ts
 * registerSluice(container, db);
 * const publishing = container.resolve(Publishing);
 * ```
 */
export function registerSluice(container: DependencyContainer, db: Database): void {
  checkDatabase('registerSluice(container, db)', db);
  container.registerInstance(Database, db);
  container.registerInstance(Session, db.ambientSession);
  for (const entityClass of db.entityClasses) {
    for (const subclass of subclassesOf(entityClass)) provideSubclass(container, subclass, entityClass);
    container.register(repositoryToken(entityClass), {
      useFactory: (resolving) => repositoryIn(resolving, db, entityClass),
    });
  }
}

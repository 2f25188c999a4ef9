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
import type { EntityClass } from '../mapping/options.js';
import type { Repository } from '../repository/repository.js';
import { checkDefined, type RepositoryClass } from '../repository/subclasses.js';
import { Session } from '../session/session.js';

const tokens = new WeakMap<EntityClass, symbol>();
const subclasses = new Map<RepositoryClass, EntityClass>();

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
  // The description is what tsyringe shows when nothing is registered under it.
  if (!token)
    tokens.set(
      entityClass,
      (token = Symbol(
        `Repository<${entityClass.name}>: call registerSluice() with a database that has this entity`,
      )),
    );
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
    useFactory(resolving) {
      if (!resolving.isRegistered(Database, true))
        throw invalidOptions(`${subclass.name} needs a database. Call registerSluice(container, db) first.`);
      return resolving
        .resolve(Database)
        .repository(entityClass, resolving.resolve<Repository<object>>(unbound));
    },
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
    const own = (): RepositoryClass[] =>
      [...subclasses].filter(([, each]) => each === entityClass).map(([subclass]) => subclass);
    for (const subclass of own()) provideSubclass(container, subclass, entityClass);
    container.register(repositoryToken(entityClass), {
      useFactory(resolving) {
        const [subclass, ...others] = own();
        return subclass && others.length === 0
          ? resolving.resolve(subclass as new () => Repository<object>)
          : db.repository(entityClass);
      },
    });
  }
}

import { Inject, Injectable, type Provider } from '@nestjs/common';
import type { Database } from '../../database.js';
import { describeValue, invalidOptions, MappingError } from '../../errors.js';
import type { EntityClass } from '../../mapping/options.js';
import { shareTable } from '../../mapping/twins/comparison.js';
import type { Repository } from '../../repository/repository.js';
import { checkDefined, isRepositoryClass, type RepositoryClass } from '../../repository/subclasses.js';
import { checkName, databaseCalled, databaseToken, repositoryToken } from './tokens.js';

/** What `@RepositoryFor` said. */
interface Subject {
  readonly entityClass: EntityClass;
  readonly databaseName: string | undefined;
}

const subjects = new WeakMap<object, Subject>();

function subjectOf(subclass: object | null): Subject | undefined {
  return subclass
    ? (subjects.get(subclass) ?? subjectOf(Object.getPrototypeOf(subclass) as object))
    : undefined;
}

/** `db` is what its token gives, which a test may have replaced. */
function repositoryIn(
  db: Database | undefined,
  subject: Subject,
  own?: Repository<object>,
): Repository<object> {
  const { entityClass, databaseName } = subject;
  const database = databaseCalled(databaseName);
  if (db === undefined)
    throw invalidOptions(
      `The repository of ${entityClass.name} needs ${database}. Import SluiceModule.forRoot() or forRootAsync()${databaseName === undefined ? '' : ' with that name'} in the root module. In a test, you can override the repository instead.`,
    );
  if (typeof db?.repository !== 'function')
    throw invalidOptions(
      `The provider of ${database} gives no Database. To override it with the result of createTestDatabase(), pass that result's db.`,
    );
  try {
    return own ? db.customRepository(entityClass, own) : db.repository(entityClass);
  } catch (error) {
    if (
      !(error instanceof MappingError) ||
      db.entityClasses.some((each) => each.name === entityClass.name || shareTable(each, entityClass))
    )
      throw error;
    throw new MappingError([
      `${entityClass.name} is not an entity of ${database}, so it has no repository there. Add ${entityClass.name} to the entities of SluiceModule.forRoot(), or name the database that has it.`,
    ]);
  }
}

/**
 * Injects the entity's repository into a constructor parameter. The module must import
 * `SluiceModule.forFeature` with the entity, or with its `@RepositoryFor` class.
 *
 * @example
 * ```ts
 * @Injectable()
 * class Catalogue {
 *   constructor(@InjectRepository(Book) private books: Repository<Book>) {}
 * }
 * ```
 */
export function InjectRepository(
  entityClass: EntityClass,
  databaseName?: string,
): PropertyDecorator & ParameterDecorator {
  return Inject(repositoryToken(entityClass, databaseName));
}

/**
 * Makes a subclass of `Repository` a provider that is the repository of an entity. List the class in a module's
 * `providers`, or in `SluiceModule.forFeature`. Its constructor may inject other providers.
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
  databaseName?: string,
): (subclass: RepositoryClass<T>) => void {
  checkDefined('@RepositoryFor()', entityClass);
  checkName('@RepositoryFor()', databaseName);
  const subject: Subject = { entityClass, databaseName };
  return (subclass) => {
    if (!isRepositoryClass(subclass))
      throw invalidOptions(`@RepositoryFor(${entityClass.name}) belongs on a class that extends Repository.`);
    subjects.set(subclass, subject);
    // An @Injectable() below this decorator may have given a scope.
    if (!Reflect.hasOwnMetadata('__injectable__', subclass)) Injectable()(subclass);
    // The database comes by property injection, so the class stays an ordinary provider with a constructor of its own.
    const property = `database of ${subclass.name}, from SluiceModule.forRoot()`;
    Object.defineProperty(subclass.prototype, property, {
      set(this: Repository<object>, db: Database) {
        if (subjectOf(this.constructor) === subject) repositoryIn(db, subject, this);
      },
    });
    Inject(databaseToken(databaseName))(subclass.prototype as object, property);
  };
}

function subjectIn(subclass: RepositoryClass, databaseName: string | undefined): Subject {
  const subject = subjectOf(subclass);
  if (!subject)
    throw invalidOptions(
      `SluiceModule.forFeature() does not know the entity of ${subclass.name}. Put @RepositoryFor(Entity) from 'sluice-orm/nest' on the class.`,
    );
  if (subject.databaseName !== databaseName)
    throw invalidOptions(
      `${subclass.name} is for ${databaseCalled(subject.databaseName)}, and this SluiceModule.forFeature() is for ${databaseCalled(databaseName)}. Give @RepositoryFor() and forFeature() the same name.`,
    );
  return subject;
}

/** Each subclass, and for each entity its token, which gives the entity's subclass if there is exactly one. */
export function featureProviders(classes: readonly unknown[], databaseName: string | undefined): Provider[] {
  if (!Array.isArray(classes))
    throw invalidOptions(
      `SluiceModule.forFeature() needs an array of entities and repository classes, not ${describeValue(classes)}.`,
    );
  checkName('SluiceModule.forFeature()', databaseName);
  const features = new Map<symbol, { entityClass: EntityClass; own: RepositoryClass[] }>();
  for (const each of new Set<unknown>(classes)) {
    checkDefined('SluiceModule.forFeature()', each);
    const own = isRepositoryClass(each) ? [each] : [];
    const entityClass = own[0] ? subjectIn(own[0], databaseName).entityClass : (each as EntityClass);
    const token = repositoryToken(entityClass, databaseName);
    features.set(token, { entityClass, own: [...(features.get(token)?.own ?? []), ...own] });
  }
  return [...features].flatMap(([provide, { entityClass, own }]): Provider[] => {
    if (own.length === 1) return [...own, { provide, useExisting: own[0] }];
    const inject = [{ token: databaseToken(databaseName), optional: true }];
    const useFactory = (db?: Database): object => repositoryIn(db, { entityClass, databaseName });
    return [...own, { provide, inject, useFactory }];
  });
}

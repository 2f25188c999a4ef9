import { describeValue, invalidOptions, MappingError } from '../errors.js';
import { Finder } from './finder.js';
import { Repository } from './repository.js';

/** A subclass of `Repository`, whatever its constructor takes. */
export type RepositoryClass<T extends object = object> = new (...args: never[]) => Repository<T>;

export function isRepositoryClass(candidate: unknown): candidate is RepositoryClass {
  return typeof candidate === 'function' && candidate.prototype instanceof Repository;
}

/** Decorators run while files load, when a class from a circle of imports is still `undefined`. */
export function checkDefined(caller: string, entityClass: unknown): void {
  if (typeof entityClass === 'function') return;
  throw new MappingError([
    `${caller} was given no class. If two files import each other, move the entity into a file of its own.`,
  ]);
}

/** The instance to bind, for the class or the instance that `customRepository()` was given. */
export function unboundRepository(own: unknown): object {
  if (own === Repository || isRepositoryClass(own)) return new (own as RepositoryClass)();
  if (!(own instanceof Repository))
    throw invalidOptions(
      `After the entity, customRepository() takes a subclass of Repository or a new instance of such a subclass, not ${describeValue(own)}.`,
    );
  if (Finder.isBound(own))
    throw invalidOptions(
      `This ${own.constructor.name} is in use already. Give each call of customRepository() a new instance.`,
    );
  return own;
}

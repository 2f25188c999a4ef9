import { pascalCase } from 'change-case';
import { isStrict } from '../util/strict.js';
import { declaredBy } from './declarations.js';
import { splitName } from './naming.js';
import type { EntityClass } from './options.js';

/** What minifiers make of names. Two letters with a capital first may well be a word. */
const MINIFIED = /^(?:[_$a-z][\w$]?|[A-Z][\d_$]?)?$/;

/**
 * What messages call a class. In strict mode, one whose name looks minified goes by its table or its variant's value.
 * Other programs may rely on the name of a class that they really called `A`.
 */
export function nameOf(entityClass: EntityClass): string {
  if (!MINIFIED.test(entityClass.name) || (entityClass.name !== '' && !isStrict())) return entityClass.name;
  const own = declaredBy(entityClass);
  const table = own?.entity?.table;
  const given =
    typeof table === 'string'
      ? splitName(table, own!.entity!.options.schema).name
      : own?.variants.get(entityClass);
  return (typeof given === 'string' && given !== entityClass.name && pascalCase(given)) || entityClass.name;
}

/** The name in the source, if it still shows. Bundlers keep names apart as in `Book2`, `Book$1`, `_Book` and `book_Book`. */
export function sourceNameOf({ name }: EntityClass): string | undefined {
  return /(?:^|[_$])([A-Z][A-Za-z\d]{2,}[A-Za-z])[\d_$]*$/.exec(name)?.[1];
}

import { declarationsOf, lineage, rootOf, variantsOf } from '../declarations.js';
import { isGiven } from '../json-method.js';
import type { EntityClass } from '../options.js';

/** The methods and accessors of a class, apart from those that Sluice gave it. */
function methodsOf(entityClass: EntityClass): unknown[] {
  const family = [entityClass, ...variantsOf(rootOf(entityClass)).keys()];
  const mapped = family.flatMap((each) => declarationsOf(each).members.map(({ property }) => property));
  return lineage(entityClass)
    .flatMap(({ prototype }) => Object.entries(Object.getOwnPropertyDescriptors(prototype as object)))
    .filter(([name]) => name !== 'constructor' && !mapped.includes(name.split('.')[0]))
    .flatMap(([, descriptor]): unknown[] => Object.values(descriptor))
    .filter((each) => typeof each === 'function' && !isGiven(each));
}

/** All that a comparison of two mappings cannot look into. */
function codeOf(entityClass: EntityClass): unknown[] {
  const { traits, members } = declarationsOf(entityClass);
  const declarations = members.map(({ declaration }) => declaration);
  const ofValues = declarations.filter((each) => each.kind === 'field' || each.kind === 'embedded');
  const functions = [...traits, ...ofValues.map(({ options }) => options)]
    .flatMap((holder): unknown[] => Object.values(holder))
    .filter((each) => typeof each === 'function');
  const objects = [
    ...ofValues.map(({ options }) => options.schema),
    ...declarations.map((each) => (each.kind === 'field' ? each.type : 'formula' in each && each.formula)),
  ].filter((each) => typeof each === 'object');
  return [...methodsOf(entityClass), ...functions, ...objects];
}

/** Whether two classes run the very same functions. Equal text would prove nothing, since functions have closures. */
export function haveSameCode(a: EntityClass, b: EntityClass): boolean {
  const [left, right] = [codeOf(a), codeOf(b)];
  return left.length === right.length && left.every((each, i) => each === right[i]);
}

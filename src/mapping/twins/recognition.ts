import { quote } from '../../errors.js';
import { nameOf } from '../class-names.js';
import { isEntityClass, rootOf, variantsOf } from '../declarations.js';
import type { EntityType } from '../model.js';
import type { EntityClass } from '../options.js';
import { definedDifferently, matchTwins, shareTable } from './comparison.js';
import { isSameClass } from './definitions.js';
import { variantValueOf } from './outline.js';

function variantDifference(type: EntityType, given: EntityClass): string | undefined {
  const value = variantValueOf(given)!;
  const variant = type.variants.find((each) => each.value === value);
  if (!variant)
    return `${type.name} has the variant ${quote(value)} in this definition, and not in the other`;
  if (isSameClass(variant.class, given)) return undefined;
  const isRival = variantsOf(rootOf(given)).has(variant.class) && variant.class.name !== given.name;
  return isRival
    ? `${nameOf(variant.class)} and ${nameOf(given)} both claim the variant ${quote(value)}`
    : matchTwins(variant.class, given);
}

/** Takes a class as a twin of a type's class or of one of its variants, or throws because it is none. */
export function acceptTwin(type: EntityType, given: EntityClass): void {
  const root = rootOf(given);
  const difference =
    matchTwins(type.class, root) ?? (root === given ? undefined : variantDifference(type, given));
  if (difference) throw definedDifferently(type.class, difference);
}

/** The class of an object, if that is declared as an entity. */
export function entityClassOf(value: object): EntityClass | undefined {
  const found = (Object.getPrototypeOf(value) as object | null)?.constructor;
  return isEntityClass(found) ? (found as EntityClass) : undefined;
}

/** As `instanceof`, also for a twin that is met here for the first time. One with another mapping throws. */
export function isInstance(type: EntityType, value: unknown): value is Record<string, unknown> {
  if (value instanceof type.class) return true;
  const given = typeof value === 'object' && value !== null ? entityClassOf(value) : undefined;
  if (!given || !shareTable(type.class, given)) return false;
  acceptTwin(type, given);
  return true;
}

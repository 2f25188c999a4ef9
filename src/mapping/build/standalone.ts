import { MappingError } from '../../errors.js';
import { isPlainObject } from '../codecs/json.js';
import { declarationsOf, rootOf, targetClass } from '../declarations.js';
import type { Model } from '../model-class.js';
import type { EntityType } from '../model.js';
import type { NamingOption } from '../naming-strategy.js';
import type { EntityClass } from '../options.js';
import { buildModel, linkClass, withoutDatabase } from './entities.js';

/** A class, and all that its relations lead to. */
function classesReachedFrom(entityClass: EntityClass): EntityClass[] {
  if (typeof entityClass !== 'function') return [entityClass];
  const classes = new Set([entityClass]);
  for (const each of classes) {
    const root = rootOf(each);
    const family = [root, ...declarationsOf(root).variants.keys()];
    for (const one of family) classes.add(one);
    for (const { declaration } of family.flatMap((one) => declarationsOf(one).members)) {
      if (!('decorator' in declaration)) continue;
      const link = declaration.kind === 'manyToMany' && linkClass(declaration.options.through);
      if (link) classes.add(link);
      const target = targetClass(declaration);
      for (const named of isPlainObject(target) ? Object.values(target) : [target])
        if (typeof named === 'function') classes.add(named as EntityClass);
    }
  }
  return [...classes];
}

/** Names in a mapping are those of its database, whose naming is not known here. So a mistake is only what fits none. */
function modelUnderAnyNaming(classes: readonly EntityClass[]): Model {
  const candidates = [
    { ...withoutDatabase(), assumesNames: true },
    withoutDatabase(),
    withoutDatabase('camelCase'),
  ];
  let mistakes: MappingError | undefined;
  for (const options of candidates) {
    try {
      return buildModel(classes, options);
    } catch (error) {
      if (!(error instanceof MappingError)) throw error;
      mistakes ??= error;
    }
  }
  throw mistakes;
}

const standalone = new WeakMap<EntityClass, EntityType>();

/** As `typeOfClass`, with the names that it has under a naming strategy. */
export function typeOfClassUnder(naming: NamingOption, entityClass: EntityClass): EntityType {
  return buildModel(classesReachedFrom(entityClass), withoutDatabase(naming)).typeOf(entityClass);
}

/** An entity's mapping apart from any database, for what needs its properties and types but no table. */
export function typeOfClass(entityClass: EntityClass): EntityType {
  let type = standalone.get(entityClass);
  if (type) return type;
  type = modelUnderAnyNaming(classesReachedFrom(entityClass)).typeOf(entityClass);
  standalone.set(entityClass, type);
  return type;
}

import type { Declared } from '../declarations.js';
import type { Relation } from '../model.js';
import { branchesOf } from '../polymorphism.js';
import type { CollectionOptions } from '../relation-options.js';
import type { Draft, DraftType } from './draft.js';
import type { Place } from './place.js';

/** The options by which a collection stores an order of its own. */
const OWN_ORDERS = ['keyArray', 'positionColumn'];

/** Applies the options that relations of every kind take. The builder of each has checked their names. */
export function applyRelationOptions(root: Place, type: DraftType, members: readonly Declared[]): void {
  for (const { property, declaration } of members) {
    const relation = type.members.get(property) as Draft<Relation> | undefined;
    if (!relation || !('decorator' in declaration)) continue;
    const place = root.at(type, property);
    const options = declaration.options as CollectionOptions & Record<string, unknown>;
    const branches = branchesOf(relation as Relation);
    for (const each of [relation, ...branches])
      Object.assign(each, { eager: options.eager === true, hidden: options.hidden === true });
    relation.orderBy = options.orderBy;
    if (relation.eager) type.eagerRelations.push(...branches);
    if (relation.hidden && options.primaryKey === true)
      place.report(
        'a part of the key cannot be hidden, since related entities are written by their keys. Remove hidden.',
      );
    const ownOrder = OWN_ORDERS.find((name) => options[name] !== undefined);
    if (ownOrder && options.orderBy !== undefined)
      place.report(`${ownOrder} keeps the members in the order that you put them in. Remove orderBy.`);
  }
}

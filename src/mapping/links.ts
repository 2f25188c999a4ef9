import type { Collection, Column, EntityType, ManyToMany, ToOne } from './model.js';

/** A many-to-many whose links are entities. */
export interface Through extends ManyToMany {
  readonly near: ToOne<EntityType>;
  readonly far: ToOne<EntityType>;
}

/** The side of a many-to-many whose members have places. */
export interface Ordered extends ManyToMany {
  readonly position: Column;
}

export function isThrough(relation: Collection): relation is Through {
  return relation.kind === 'manyToMany' && relation.near.owner.kind === 'entity';
}

export function isOrdered(relation: Collection): relation is Ordered {
  return relation.kind === 'manyToMany' && relation.position !== undefined;
}

/** Whether the primary key of a link is its pair, so that no second row can stand beside a soft-deleted one. */
export function isKeyedByPair({ near, far }: ManyToMany): boolean {
  return near.owner.key.every((column) => near.columns.includes(column) || far.columns.includes(column));
}

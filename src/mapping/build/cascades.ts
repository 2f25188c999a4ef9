import type { Cascades, MappedTable, ToOne } from '../model.js';
import { isOfEntity, refersToOtherKey } from '../model-facts.js';

/** A rule that the mapping leaves out may be any. */
function rewrittenFrom({ referencedBy }: MappedTable): ToOne[] {
  const follows = (each: ToOne): boolean => each.onUpdate !== 'no action' && each.onUpdate !== 'restrict';
  const found = new Set(referencedBy.filter(refersToOtherKey).filter(follows));
  for (const { owner, columns } of found) {
    for (const next of owner.referencedBy.filter(follows))
      if (next.referredKey.some((column) => columns.includes(column))) found.add(next);
  }
  return [...found];
}

/** Follows the foreign keys that point at a table. Every relation of the model must have been built. */
export function cascadesFrom(type: MappedTable): Cascades {
  const deletedWith = new Set([type]);
  for (const { referencedBy } of deletedWith)
    for (const { onDelete, owner } of referencedBy) if (onDelete === 'cascade') deletedWith.add(owner);
  const reached = [...deletedWith].flatMap(({ referencedBy }) => referencedBy);
  const fromEntities = type.referencedBy.filter(isOfEntity);
  return {
    deletedWith,
    reached,
    written: reached.filter(({ onDelete }) => onDelete === 'cascade' || onDelete === 'set null'),
    onRemove: fromEntities.filter((each) => each.isRemovedWithTarget || each.onDelete === 'set null'),
    onSoftDelete: fromEntities.filter((each) => each.isRemovedWithTarget && each.owner.deletedAt),
    onUpdate: rewrittenFrom(type),
  };
}

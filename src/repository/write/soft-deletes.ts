import { CriteriaError } from '../../errors.js';
import type { TableType, ToOne } from '../../mapping/model.js';
import { isSoftDeleted } from '../../mapping/model-facts.js';
import { refuseViewWrite } from '../../mapping/views.js';
import { define, type EntityState } from '../../tracking/state.js';
import { groupBy } from '../../util/group-by.js';
import { type Access, readerLike } from '../port.js';
import { readReferring, requireLoaded } from '../read/loading.js';

/** Each way that a soft delete takes, parents first. A set-based one cannot go round a circle. */
export function cascadeRoute(type: TableType, above: readonly TableType[] = []): ToOne[] {
  if (above.includes(type)) {
    throw new CriteriaError(
      `Soft deletes of ${type.name} cascade in a circle, which delete() cannot follow. Load the entities and remove() them.`,
    );
  }
  return type.cascades.onSoftDelete.flatMap((relation) => [
    relation,
    ...cascadeRoute(relation.owner, [...above, type]),
  ]);
}

/** Unmarks an entity, and what was removed along with it. The next flush writes that. */
export async function restore(access: Access, root: EntityState): Promise<void> {
  refuseViewWrite(root.type, 'restored');
  const reader = readerLike(access, { withDeleted: true });
  const timeOf = ({ type, row }: EntityState): unknown => row[type.deletedAt!.column.index];
  if (!root.type.deletedAt)
    throw new CriteriaError(`restore() is for entities with SoftDeletes, and ${root.type.name} has none.`);
  await requireLoaded(reader, root.type, [root]);
  const found = new Set([root]);
  for (let level = isSoftDeleted(root.type, root.row) ? [root] : []; level.length > 0;) {
    const next: EntityState[] = [];
    for (const [type, parents] of groupBy(level, (state) => state.type)) {
      for (const via of type.cascades.onSoftDelete) {
        for (const child of await readReferring(reader, via, parents)) {
          if (timeOf(child) !== timeOf(root) || found.has(child)) continue;
          found.add(child);
          next.push(child);
        }
      }
    }
    level = next;
  }
  root.removing = undefined;
  for (const { type, entity } of found) define(entity, type.deletedAt!.property, null);
}

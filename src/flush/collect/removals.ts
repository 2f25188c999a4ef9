import { SessionError, StaleEntityError } from '../../errors.js';
import type { Children, EntityType, ToOne } from '../../mapping/model.js';
import { columnsOf } from '../../mapping/model-facts.js';
import { groupBy } from '../../util/group-by.js';
import { isFullyLoaded } from '../../tracking/collections.js';
import { isEdited, staysDeleted } from '../../tracking/diff.js';
import { identify, label, targetKeyOf } from '../../tracking/keys.js';
import type { OrphanRule } from '../../tracking/queue.js';
import type { EntityState } from '../../tracking/state.js';
import type { EntityGraph, Parent } from '../change-set/entity-graph.js';

/** A child that was taken out of its owner's collection. */
export interface Orphan {
  readonly owner: EntityState;
  readonly relation: Children;
  readonly child: EntityState;
  /** What an `assign` chose in place of the collection's rule. */
  readonly rule: OrphanRule | undefined;
}

/** Rows that refer to `owner`, and that the flush has to see. */
export interface UnloadedChildren {
  readonly owner: EntityState;
  readonly via: ToOne<EntityType>;
  readonly withDeleted: boolean;
}

/** For relations whose rows can be soft-deleted: the owners whose children this flush has read, and whether with those. */
export type Fetched = ReadonlyMap<ToOne, ReadonlyMap<EntityState, boolean>> | undefined;

/** A collection read later than its child may hold one that still shows an earlier parent, and so looks moved. */
function checkAgreement(graph: EntityGraph, { owner, relation: { via }, child }: Orphan): void {
  if (child.status !== 'loaded' || targetKeyOf(via, child.row) === owner.key) return;
  const isRelinked = columnsOf(via).some(({ members }) => members.some((member) => isEdited(child, member)));
  if (isRelinked || graph.adoptedBy(child, via) !== undefined) return;
  throw new StaleEntityError(
    identify(child.type, child.row),
    `was given another ${via.property} since it was read`,
  );
}

/** Applies each collection's `orphans` rule, and returns the children that it refuses to let go. */
export function settleOrphans(graph: EntityGraph, orphans: readonly Orphan[]): Orphan[] {
  const refused: Orphan[] = [];
  for (const orphan of orphans) {
    const { owner, relation, child, rule = relation.orphans } = orphan;
    if (graph.removed.has(child)) continue;
    checkAgreement(graph, orphan);
    const parent = graph.parentOf(child, relation.via);
    const hasMoved =
      parent !== owner && parent !== null && (parent !== undefined || child.status !== 'reference');
    if (hasMoved) continue;
    if (rule === 'delete') graph.dispose(child, relation.via, 'remove');
    else if (parent === null) continue;
    else if (rule === 'nullify') graph.dispose(child, relation.via, 'nullify');
    else refused.push(orphan);
  }
  return refused;
}

function lacksChildren(owner: EntityState, via: ToOne, isSoft: boolean, fetched: Fetched): boolean {
  const { inverse } = via;
  if (owner.status === 'new' || !(isSoft || inverse?.cascadeRemove)) return false;
  if (!via.owner.deletedAt) return !isFullyLoaded(owner, inverse!);
  const withDeleted = fetched?.get(via)?.get(owner);
  return withDeleted === undefined || (!withDeleted && !isSoft);
}

function childrenByParent(
  graph: EntityGraph,
  relation: ToOne<EntityType>,
): Map<Parent | undefined, EntityState[]> {
  const staying = graph
    .statesOf(relation.owner)
    .filter((child) => !graph.removed.has(child) || graph.isSoftRemoved(child));
  return groupBy(staying, (child) => graph.parentOf(child, relation));
}

/**
 * Carries removals over to the tracked entities that refer to them. Doing here what `onDelete` would do in the
 * database keeps the session true, and lets the planner see the unique values that those rows give up.
 */
export function cascadeRemovals(
  graph: EntityGraph,
  refused: readonly Orphan[],
  fetched: Fetched,
): UnloadedChildren[] {
  const unloaded: UnloadedChildren[] = [];
  if (graph.removed.size + refused.length === 0) return unloaded;
  const indexes = new Map<ToOne, ReturnType<typeof childrenByParent>>();
  for (const owner of graph.removed) {
    const isSoft = graph.isSoftRemoved(owner);
    if (isSoft && staysDeleted(owner)) continue;
    const removal = isSoft ? 'remove' : 'purge';
    const { onRemove, onSoftDelete } = owner.type.cascades;
    for (const relation of isSoft ? onSoftDelete : onRemove) {
      const removes = relation.isRemovedWithTarget;
      if (lacksChildren(owner, relation, isSoft, fetched))
        unloaded.push({ owner, via: relation, withDeleted: !isSoft });
      if (!indexes.has(relation)) indexes.set(relation, childrenByParent(graph, relation));
      for (const child of indexes.get(relation)!.get(owner) ?? []) {
        if (!graph.removed.has(child) || (removes && !isSoft && graph.isSoftRemoved(child)))
          graph.dispose(child, relation, removes ? removal : 'nullify');
      }
    }
  }
  const orphan = refused.find(({ child }) => !graph.removed.has(child));
  if (orphan && unloaded.length === 0) {
    const { owner, relation, child, rule } = orphan;
    throw new SessionError(
      'ORPHAN_REFUSED',
      `${label(child)} was taken out of ${relation.owner.name}.${relation.property} of ${label(owner)} and has no other ` +
        `${relation.via.property}. Give it one, remove() it, or ${rule ? 'assign' : 'declare'} the collection with { orphans: 'delete' }.`,
    );
  }
  return unloaded;
}

import { membersAlong } from '../../criteria/keys.js';
import { describeValue, invalidOptions, quote } from '../../errors.js';
import { isThrough } from '../../mapping/links.js';
import type { Collection, EntityType, Field, ToOne } from '../../mapping/model.js';
import { isRearranged, snapshotOf } from '../../tracking/diff.js';
import { type EntityState, peek, stateOf } from '../../tracking/state.js';

// Which members a copy takes from its original.

/** The children to copy, each with its own. Unset, they are those that their parent owns. */
export type ChildTree = Map<string, ChildTree> | undefined;

export function readChildPaths(type: EntityType, paths: unknown): ChildTree {
  if (paths === undefined) return undefined;
  if (!Array.isArray(paths))
    throw invalidOptions(`The children of copy() must be a list of paths, not ${describeValue(paths)}.`);
  const root = new Map<string, ChildTree>();
  for (const path of paths as string[]) {
    let node = root;
    for (const member of membersAlong(type, path)) {
      if (member.kind !== 'children' || member.target.view)
        throw invalidOptions(
          `copy() cannot copy ${quote(path)} as children: ${member.property} is no one-to-many or inverse one-to-one of a table. To replace what it holds, give it in { values }.`,
        );
      if (!node.has(member.property)) node.set(member.property, new Map());
      node = node.get(member.property)!;
    }
  }
  return root;
}

/** Whether a copy gets copies of a collection's members, or links to the same ones. */
export function takesCollection(relation: Collection, children: ChildTree): boolean {
  if (relation.kind !== 'children') return relation.inverseOf === undefined;
  return children ? children.has(relation.property) : relation.cascadeRemove || relation.orphans === 'delete';
}

/** The same for two collections that show the same rows: a many-to-many through an entity, and the list of those entities. */
export function rowsOf(relation: Collection): Collection | ToOne {
  return relation.kind === 'children' ? relation.via : isThrough(relation) ? relation.near : relation;
}

/** Whether the member that a link entity stands for was taken out of the many-to-many. */
export function isUnlinked(owner: EntityState, via: ToOne, link: object): boolean {
  return owner.variant.collections.filter(isThrough).some((relation) => {
    if (relation.near !== via || !isRearranged(owner, relation)) return false;
    const key = stateOf(peek(link, relation.far.property))?.key;
    const isIn = (members: readonly unknown[]): boolean =>
      members.some((member) => stateOf(member)?.key === key);
    return (
      key !== undefined &&
      isIn(snapshotOf(owner, relation)) &&
      !isIn(peek(owner.entity, relation.property) as unknown[])
    );
  });
}

/** Whether Sluice or the database gives a new row this value. */
export function isManaged(type: EntityType, field: Field): boolean {
  const { column, options } = field;
  return (
    field.property === type.version?.property ||
    field.role !== undefined ||
    field.onCreate !== undefined ||
    field.onUpdate !== undefined ||
    field.isDatabaseFilled ||
    options.generated !== undefined ||
    (column.inKey && column.filledWhenOmitted)
  );
}

import { isThrough, type Through } from '../../mapping/links.js';
import type { Collection, TableType } from '../../mapping/model.js';
import { isSoftDeleted } from '../../mapping/model-facts.js';
import { allOf, columnsAmong, TRUE } from '../../sql/build.js';
import type { Select } from '../../sql/tree.js';
import { followsWrites, loadCollection, setSnapshot, showMembers } from '../../tracking/collections.js';
import { difference, membersIn, snapshotOf } from '../../tracking/diff.js';
import { type EntityState, peek, stateOf } from '../../tracking/state.js';
import { groupBy } from '../../util/group-by.js';
import { type Access, contextOf } from '../port.js';
import { CollectionLoader } from '../read/collections.js';
import { entityOutputs } from '../read/computed.js';
import { loadEager } from '../read/eager-loading.js';
import { hydrateRows } from '../read/hydrating.js';
import { ENTITY } from '../read/outputs.js';
import { runRead } from '../read/plan.js';
import { keysOf } from '../read/selects.js';

// A session seldom tracks the link entities behind a loaded many-to-many, so a direct write to them cannot tell it
// which pairs have changed. The collections are read again.

/** The many-to-manys through entities of this type. */
export function linkedBy(type: TableType): readonly Through[] {
  return type.kind === 'entity' ? type.linkOf.filter(isThrough) : [];
}

/** Those whose links a delete may reach. An end that is deleted leaves its collections by itself. */
export function unlinkedWith(type: TableType): Through[] {
  const cascaded = type.cascades.written.flatMap((via) =>
    linkedBy(via.owner).filter(({ near, far }) => via !== near && via !== far),
  );
  return [...linkedBy(type), ...cascaded];
}

/** These leave the snapshot too, or a flush would unlink a pair that has been linked again since. */
function dropUnlinked(owner: EntityState, relation: Collection, found: readonly object[]): void {
  const { members, partial } = owner.collections![relation.slot]!;
  const gone = difference(members, found).filter(
    (member) => !partial || !isSoftDeleted(relation.target, stateOf(member)?.row ?? []),
  );
  if (gone.length === 0) return;
  const shown = membersIn(relation, peek(owner.entity, relation.property)) ?? members;
  showMembers(owner.entity, relation, difference(shown, gone));
  setSnapshot(owner, relation, { members: difference(members, gone), partial });
}

/** A collection that was loaded in part gains no members, so only those that it has are asked for. */
async function reread(
  access: Access,
  relation: Collection,
  owners: readonly EntityState[],
  partial: boolean,
): Promise<void> {
  const { target } = relation;
  const shown = partial ? new Set(owners.flatMap((owner) => snapshotOf(owner, relation))) : undefined;
  if (shown?.size === 0) return;
  const loader = new CollectionLoader(contextOf(access), relation);
  loader.outputs.add(ENTITY, entityOutputs(loader.table));
  const read = loader.read(keysOf(relation.owner.key, owners), {}, async (rows, ownerKeys) => {
    const states = await hydrateRows(access, target, loader.entityRows(rows));
    const places = groupBy([...states.keys()], (i) => ownerKeys[i]);
    for (const owner of owners) {
      const found = (places.get(owner.key) ?? []).map((i) => states[i].entity);
      dropUnlinked(owner, relation, found);
      if (!partial) loadCollection(owner, relation, found, { partial });
    }
    return states;
  });
  const select = read.request as Select;
  const members = [...(shown ?? [])].flatMap((member) => stateOf(member) ?? []);
  const isAsked = shown ? columnsAmong(loader.table.alias, target.key, keysOf(target.key, members)) : TRUE;
  const request = { ...select, where: allOf([select.where ?? TRUE, isAsked]) };
  await loadEager(access, target, await runRead(access, { ...read, request }));
}

/** Brings the loaded collections on both sides of these relations up to date. Unflushed edits stay pending. */
export async function rereadLinks(access: Access, relations: readonly Through[]): Promise<void> {
  for (const declaring of new Set(relations)) {
    const inverses = declaring.target.collections.filter(
      (each) => each.kind !== 'children' && each.inverseOf === declaring,
    );
    for (const relation of [declaring, ...inverses]) {
      const owners = [...access.tracker.map.stored(relation.owner).values()].filter(
        (owner) => owner.collections?.[relation.slot] && followsWrites(owner, relation),
      );
      for (const [partial, own] of groupBy(owners, (owner) => owner.collections![relation.slot]!.partial))
        await reread(access, relation, own, partial);
    }
  }
}

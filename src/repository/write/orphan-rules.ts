import { invalidOptions } from '../../errors.js';
import type { Collection } from '../../mapping/model.js';
import { ownColumns } from '../../mapping/model-facts.js';
import { difference, membersIn, snapshotOf } from '../../tracking/diff.js';
import type { OrphanRule, Queued } from '../../tracking/queue.js';
import { type EntityState, peek, stateOf } from '../../tracking/state.js';
import { Upsert } from '../../tracking/upsert.js';
import type { Edits } from './assign.js';
import type { Level } from './references.js';

export type OrphanChoice = OrphanRule | 'keep';

export function checkChoice(relation: Collection, choice: OrphanChoice | undefined): void {
  if (choice !== 'nullify' || relation.kind !== 'children' || ownColumns(relation.via).length > 0) return;
  const { owner, property, target, via } = relation;
  throw invalidOptions(
    `The orphans of ${owner.name}.${property} cannot be nullified, since ${target.name}.${via.property} is not nullable. Choose 'delete', 'refuse' or 'keep' for that path.`,
  );
}

/** Applies the `orphans` of one call. What it gathers takes effect once all of the data is found good. */
export class OrphanRules {
  readonly queued: Queued[] = [];

  /** What the collection is to hold. Gives nothing if it stays unloaded. */
  apply(
    relation: Collection,
    choice: OrphanChoice | undefined,
    members: readonly unknown[],
    level: Level,
    edits: Edits,
  ): readonly unknown[] | undefined {
    checkChoice(relation, choice);
    const state = stateOf(level.entity);
    const stored = state?.status === 'new' ? undefined : state;
    const shown = peek(level.entity, relation.property);
    const current = (shown === undefined ? undefined : membersIn(relation, shown)) ?? [];
    if (choice !== 'keep' || relation.single) {
      // The one child of a one-to-one cannot be kept beside another.
      if (stored) this.#decide(stored, relation, choice === 'keep' ? 'refuse' : choice, current, members);
      return members;
    }
    if (stored && shown === undefined) {
      for (const member of members) if (member) this.#join(stored, relation, member, level, edits);
      return undefined;
    }
    const all = [...new Set([...current, ...members])];
    if (stored) this.#decide(stored, relation, undefined, current, all);
    return all;
  }

  /** A member that this call moves in or out is no longer under the rule of an earlier call. */
  #decide(
    owner: EntityState,
    relation: Collection,
    rule: OrphanRule | undefined,
    current: readonly unknown[],
    members: readonly unknown[],
  ): void {
    const before = snapshotOf(owner, relation);
    const moved = new Set([...difference(current, members), ...difference(members, current)]);
    const leftOut = new Set(rule ? difference(before, members) : []);
    for (const member of before) {
      if (leftOut.has(member)) this.queued.push({ kind: 'orphan', owner, relation, member, rule });
      else if (moved.has(member))
        this.queued.push({ kind: 'orphan', owner, relation, member, rule: undefined });
    }
  }

  #join(owner: EntityState, relation: Collection, member: object, level: Level, edits: Edits): void {
    this.queued.push({ kind: 'link', relation, owner, member, linked: true, isAddition: true });
    if (relation.kind !== 'children' || Upsert.queuedIn(member)) return;
    const { target: type, via } = relation;
    const isNew = (stateOf(member)?.status ?? 'new') === 'new';
    const path = level.path + relation.property;
    const chosen = edits.deferredValue(member, via.property) ?? (isNew ? peek(member, via.property) : null);
    if ((chosen ?? owner.entity) !== owner.entity)
      edits.report(path, `is given a ${type.name} that has another ${via.property}; leave one of them out`);
  }
}

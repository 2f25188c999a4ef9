import { SessionError } from '../../errors.js';
import type { Collection } from '../../mapping/model.js';
import { label } from '../../tracking/keys.js';
import type { OrphanRule, QueuedOrphan } from '../../tracking/queue.js';
import { type EntityState, stateOf } from '../../tracking/state.js';
import { Upsert } from '../../tracking/upsert.js';
import type { EntityGraph } from '../change-set/entity-graph.js';
import { namedBy } from './upserted-children.js';

/** The rules that calls of `assign` chose for the members that they left out. Of several, the last counts. */
export class ChosenRules {
  readonly queued: QueuedOrphan[] = [];
  readonly #byMember = new Map<object, QueuedOrphan[]>();

  add(queued: QueuedOrphan): void {
    this.queued.push(queued);
    this.#byMember.set(queued.member, [queued, ...(this.#byMember.get(queued.member) ?? [])]);
  }

  ruleFor(owner: EntityState, relation: Collection, member: object): OrphanRule | undefined {
    return this.#byMember.get(member)?.find((each) => each.owner === owner && each.relation === relation)
      ?.rule;
  }

  /** A member of a many-to-many has no other owner to go to, so only its removal or a handle of its row excuses it. */
  checkUnlinked(
    graph: EntityGraph,
    owner: EntityState,
    relation: Collection,
    takenOut: readonly object[],
    members: readonly object[],
  ): void {
    const refused = takenOut
      .filter((member) => this.ruleFor(owner, relation, member) === 'refuse')
      .flatMap((member) => stateOf(member) ?? [])
      .filter(({ removing, status }) => !removing && status !== 'deleted');
    if (refused.length === 0 || owner.removing) return;
    const upserts = members.flatMap((member) => Upsert.queuedIn(member) ?? []);
    const isNamed = namedBy(graph, relation, upserts, false);
    const member = refused.find((each) => !isNamed(each));
    if (!member) return;
    throw new SessionError(
      'ORPHAN_REFUSED',
      `${label(member)} was left out of ${relation.owner.name}.${relation.property} of ${label(owner)} by an assign() that refuses that. Put it back, or assign with another rule for orphans.`,
    );
  }
}

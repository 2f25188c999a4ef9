import { isOrdered } from '../mapping/links.js';
import type { Member } from '../mapping/model.js';
import { additionsTo } from './additions.js';
import { showMembers } from './collections.js';
import { difference, isEdited, isRearranged, snapshotOf } from './diff.js';
import type { OutsideEdit } from './edit-watch.js';
import { isKnown, valueFrom } from './hydration.js';
import { withMoves } from './moves.js';
import type { Queued } from './queue.js';
import {
  isAsSaved,
  restoreValue,
  save,
  type Saved,
  type SavedValue,
  saveValue,
  wasReadSince,
} from './saved.js';
import { define, type EntityState } from './state.js';
import type { Tracker } from './tracker.js';

/** What before-hooks changed, so that a flush which fails can take it back and run them afresh the next time. */
export class Journal {
  readonly #tracker: Tracker;
  readonly #before: Map<object, Saved>;
  readonly #earlier: readonly EntityState[];
  readonly #queued: ReadonlySet<Queued>;
  #after = new Map<EntityState, Saved>();
  /** By entity: the edits that other code made while the hooks ran, in their order. */
  readonly #kept = new Map<object, OutsideEdit[]>();
  #newlyQueued: readonly Queued[] = [];
  /** What calls from outside the hooks added, removed or queued while these ran. */
  readonly foreign = new Set<EntityState | Queued>();

  /** `pending` are the entities with changes. Any other is as its row has it, and needs no copy. */
  constructor(tracker: Tracker, pending: readonly EntityState[]) {
    this.#tracker = tracker;
    this.#earlier = pending;
    this.#before = new Map(pending.map((state) => [state.entity, save(state)]));
    this.#queued = new Set(tracker.queue);
  }

  /** Lets an edit that other code made outlive the undo. */
  keep(edit: OutsideEdit): void {
    const { entity } = edit.state;
    if (!this.#kept.has(entity)) this.#kept.set(entity, []);
    this.#kept.get(entity)!.push(edit);
  }

  /** The same for all edits that an entity has had since the hooks began. */
  keepAll(state: EntityState): void {
    const before = this.#before.get(state.entity);
    for (const [i, member] of [...state.type.members.values()].entries()) {
      let from = before?.values[i];
      if (from ? isAsSaved(state, member, from) : !differsFromRow(state, member)) continue;
      if ('slot' in member) from ??= { value: undefined, content: snapshotOf(state, member) };
      this.keep({ state, member, from, to: saveValue(state, member) });
    }
  }

  /** To be called when the hooks have run. What is changed after that, or out of their reach, is not theirs. */
  close(pending: readonly EntityState[], isInReach: (state: EntityState) => boolean): void {
    const after = new Map<EntityState, Saved>();
    for (const state of [...this.#earlier, ...pending]) {
      const wasAdded = state.map && state.status === 'new' && !this.#before.has(state.entity);
      if (!this.foreign.has(state) && (isInReach(state) || wasAdded)) after.set(state, save(state));
    }
    this.#after = after;
    this.#newlyQueued = [...this.#tracker.queue].filter(
      (queued) => !this.#queued.has(queued) && !this.foreign.has(queued),
    );
  }

  /** The changes that are wholly the hooks': of entities that had none before, and what they queued. */
  ownChanges(): (EntityState | Queued)[] {
    const isOwn = ({ entity, map }: EntityState): boolean =>
      map !== undefined && !this.#before.has(entity) && !this.#kept.has(entity);
    return [...[...this.#after.keys()].filter(isOwn), ...this.#newlyQueued];
  }

  undo(): void {
    const { map, queue } = this.#tracker;
    for (const queued of this.#newlyQueued) queue.delete(queued);
    for (const [state, after] of this.#after) {
      const before = this.#before.get(state.entity);
      if (state.removing === after.removing) state.removing = before?.removing;
      if (state.status === 'new' && !before?.tracked) map.remove(state);
      if (state.status === 'new' && !before) continue;
      const kept = this.#kept.get(state.entity);
      [...state.type.members.values()].forEach((member, i) => {
        if (!state.variant.members.has(member) || !isAsSaved(state, member, after.values[i])) return;
        if (before?.values[i]) {
          if (!isAsSaved(state, member, before.values[i]) && !wasReadSince(state, member, before))
            restoreValue(state.entity, member, before.values[i]);
        } else if (after.values[i]) {
          this.#showStored(state, member);
        }
        for (const edit of kept ?? []) if (edit.member === member) redo(edit);
      });
    }
  }

  #showStored(state: EntityState, member: Member): void {
    const { entity, type, row, collections } = state;
    if (member.kind === 'field' || member.kind === 'toOne') {
      if (!isKnown(member, row)) restoreValue(entity, member, undefined);
      else if (isEdited(state, member))
        define(entity, member.property, valueFrom(this.#tracker.map, type, member, row));
    } else if (collections?.[member.slot] || state.status === 'new') {
      const stored = snapshotOf(state, member);
      const added = additionsTo(this.#queued, member)?.get(state) ?? [];
      showMembers(entity, member, [...stored, ...difference(added, stored)]);
    }
  }
}

function differsFromRow(state: EntityState, member: Member): boolean {
  return 'slot' in member ? isRearranged(state, member) : isEdited(state, member);
}

function membersOf(saved: SavedValue | undefined): readonly unknown[] {
  return (saved?.content as readonly unknown[] | undefined) ?? [];
}

/** Of a collection, only the members that the edit added and took out, since it may have shown those of hooks too. */
function redo({ state, member, from, to }: OutsideEdit): void {
  if (!('slot' in member) || member.single) return restoreValue(state.entity, member, to);
  const [was, became] = [membersOf(from), membersOf(to)];
  const shown = membersOf(saveValue(state, member));
  const stayed = difference(shown, difference(was, became));
  if (isOrdered(member))
    return showMembers(state.entity, member, withMoves(stayed, [...new Set(was)], [...new Set(became)]));
  showMembers(state.entity, member, [...stayed, ...difference(difference(became, was), stayed)]);
}

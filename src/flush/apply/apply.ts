import { ValidationError } from '../../errors.js';
import type { Field, ToOne } from '../../mapping/model.js';
import type { Stored } from '../../sql/types.js';
import { CollectionSync, setSnapshot, settleHandles } from '../../tracking/collections.js';
import { isEdited, shows } from '../../tracking/diff.js';
import { differs, hydrate, isKnown, unload, valueFrom } from '../../tracking/hydration.js';
import { keyOf } from '../../tracking/keys.js';
import { isReadOnlyError } from '../../tracking/read-only.js';
import { rowCodeOf } from '../../tracking/row-code.js';
import { define, EntityState, NO_ROW, peek, type Row, stateOf } from '../../tracking/state.js';
import { lacksTargetKey } from '../../tracking/target-keys.js';
import type { Tracker } from '../../tracking/tracker.js';
import { mergeWritten } from '../../tracking/written.js';
import { settled } from '../../writes/cells.js';
import type { RowWrite } from '../change-set/row-write.js';
import type { SettledLinks } from '../links/settle.js';
import type { FlushPlan } from '../plan/plan.js';
import type { Returned } from '../plan/steps.js';
import { showDocuments } from './documents.js';
import { dropRepeats, showOrder } from './lists.js';
import { withTargetKeys } from './target-keys.js';

type StoredRow = (Stored | undefined)[];

function overlay(row: StoredRow, { values }: RowWrite, { batch, columns, rows }: Returned, at: number): void {
  for (const { index } of batch.columns) row[index] = settled(values[index]);
  for (let i = 0; i < columns.length; i++) if (rows[at][i] !== undefined) row[columns[i].index] = rows[at][i];
}

/** Brings the session in line with a flush that has succeeded. An edit made while it was under way stays pending. */
class Applier {
  readonly #plan: FlushPlan;
  readonly #tracker: Tracker;
  readonly #sync: CollectionSync;
  /** What the parts split off a write have set after it. */
  readonly #extraUpdates = new Map<RowWrite, { write: RowWrite; returned: Returned; at: number }[]>();

  readonly #toRestore: EntityState[] = [];
  /** The database gave these a value that the mapping cannot show. The write stands, so it is their next read that fails. */
  readonly #unreadable = new Set<EntityState>();

  constructor(plan: FlushPlan) {
    this.#plan = plan;
    this.#tracker = plan.collected.graph.tracker;
    this.#sync = new CollectionSync(this.#tracker.map);
  }

  run(): void {
    const { collected, returned: all } = this.#plan;
    const entities = all.filter(({ batch }) => batch.type.kind === 'entity');
    this.#findExtraUpdates(entities);
    // Keys change hands first, so that each relation then finds the right instance.
    this.#dropRemoved();
    if (collected.settled) this.#catchUpWithLinks(collected.settled);
    for (const returned of entities) if (returned.batch.kind === 'insert') this.#register(returned);
    for (const { state, relation, members } of collected.collections) {
      const current = stateOf(state.entity);
      if (current && current.status !== 'deleted')
        setSnapshot(current, relation, {
          members,
          partial: state.collections?.[relation.slot]?.partial ?? false,
        });
    }
    for (const write of this.#plan.idle) this.#writeBack(write, write.state!);
    for (const returned of entities) {
      const { kind, writes } = returned.batch;
      if (kind === 'upsert') writes.forEach((write, at) => this.#upserted(write, returned, at));
      else if (kind !== 'delete' && !writes[0].partOf) {
        writes.forEach((write, at) => this.#written(write, returned, at));
        showDocuments(returned.batch);
      }
    }
    for (const link of collected.queuedLinks) this.#tracker.queue.delete(link);
    if (collected.queuedOrphans) for (const rule of collected.queuedOrphans) this.#tracker.queue.delete(rule);
    for (const { state, relation } of collected.collections) {
      settleHandles(stateOf(state.entity), relation);
      dropRepeats(stateOf(state.entity), relation);
    }
    for (const { relation, ends, linked, isOverruled } of collected.links.all) {
      if (isOverruled) continue;
      const [first, second] = ends.map((end) =>
        end instanceof EntityState ? (stateOf(end.entity) ?? end) : end.result!.state,
      );
      if (first.status === 'deleted' || second.status === 'deleted') continue;
      this.#sync.linked(relation, [first, second], linked);
    }
    for (const state of this.#toRestore) this.#set(state, state.type.deletedAt!.property, null);
    this.#sync.finish();
    if (collected.settled) for (const list of collected.settled.lists) showOrder(list, collected.upserts);
    for (const state of this.#unreadable) if (state.map) unload(this.#tracker.map, state);
  }

  #findExtraUpdates(all: readonly Returned[]): void {
    for (const returned of all) {
      if (!returned.batch.writes[0].partOf) continue;
      returned.batch.writes.forEach((write, at) => {
        const main = write.partOf!;
        const isEarly = write.values.every((cell) => cell === null);
        if (!isEarly)
          this.#extraUpdates.set(main, [...(this.#extraUpdates.get(main) ?? []), { write, returned, at }]);
      });
    }
  }

  #catchUpWithLinks({ found, vanished }: SettledLinks): void {
    for (const state of found) if (state.map) this.#sync.moved(state, NO_ROW);
    for (const state of vanished) {
      if (!state.map) continue;
      this.#sync.deleted(state);
      this.#tracker.deleted(state);
    }
  }

  #dropRemoved(): void {
    const { graph, requested } = this.#plan.collected;
    if (graph.removed.size === 0) return;
    const hasNewParent = (state: EntityState): boolean =>
      graph.cascadeCausesOf(state).some((relation) => {
        const parent = stateOf(peek(state.entity, relation.property));
        return parent !== undefined && !graph.removed.has(parent) && isEdited(state, relation);
      });
    // A change of mind while the flush was under way makes the entity a new one.
    const wantedBack = [...graph.removed].filter(
      (state) =>
        state.map &&
        !state.removing &&
        (requested.has(state) || (state.status !== 'new' && hasNewParent(state))),
    );
    for (const state of graph.removed) {
      if (graph.isSoftRemoved(state)) {
        state.removing = undefined;
        continue;
      }
      this.#sync.deleted(state);
      if (!graph.reached.has(state.entity)) this.#tracker.deleted(state);
    }
    for (const state of wantedBack) {
      if (graph.isSoftRemoved(state)) this.#toRestore.push(state);
      else this.#tracker.add(state.entity);
    }
  }

  /** The row as the database now has it. */
  #rowAfter(write: RowWrite, returned: Returned, at: number, before: Row): Row {
    const row: StoredRow = before === NO_ROW ? new Array(write.values.length) : before.slice();
    if (write.version !== undefined) row[write.type.version!.column.index] = write.version + 1;
    overlay(row, write, returned, at);
    if (write.extraUpdate)
      for (const extra of this.#extraUpdates.get(write)!) overlay(row, extra.write, extra.returned, extra.at);
    return row;
  }

  #register(returned: Returned): void {
    const { graph } = this.#plan.collected;
    const { collections } = returned.batch.type;
    const allEmpty = collections.length > 0 ? collections.map(() => EMPTY) : undefined;
    returned.batch.writes.forEach((write, at) => {
      const collectedState = write.state!;
      // The user may have added a reached entity, or detached an added one, while the flush was under way.
      const current = stateOf(collectedState.entity);
      const state = current?.map === this.#tracker.map ? current : collectedState;
      const tracked =
        state.map !== undefined ||
        (graph.reached.has(state.entity) && this.#tracker.generation === graph.generation);
      this.#tracker.inserted(state, this.#rowAfter(write, returned, at, NO_ROW), tracked);
      for (const relation of state.variant.collections)
        if (peek(state.entity, relation.property) === undefined)
          this.#set(state, relation.property, relation.single ? null : []);
      state.collections = allEmpty;
    });
  }

  #written(write: RowWrite, returned: Returned, at: number): void {
    const isInsert = write.kind === 'insert';
    const state = isInsert ? stateOf(write.state!.entity)! : write.state!;
    const { type, entity } = state;
    const before = isInsert ? NO_ROW : state.row;
    if (!isInsert) state.row = this.#rowAfter(write, returned, at, before);
    if (type.otherKeyToOnes.length > 0) this.#takeTargetKeys(write, state, before);
    if (isInsert)
      for (const member of rowCodeOf(type, state.variant).unset(entity)) this.#show(state, member);
    this.#writeBack(write, state);
    if (!isInsert && type.version) {
      const shown = peek(entity, type.version.property);
      if (shown === undefined || shown === write.version) this.#show(state, type.version);
    }
    if (returned.mayDiffer) this.#showReadBack(write, returned, state, before);
    if (state.map) this.#sync.moved(state, before);
    this.#tracker.written?.add(state);
  }

  /** A relation that may lead elsewhere than it shows is not loaded, until its target is known. */
  #takeTargetKeys(write: RowWrite, state: EntityState, before: Row): void {
    state.row = withTargetKeys(write, before, state.row);
    for (const relation of state.type.otherKeyToOnes) {
      const shown = peek(state.entity, relation.property);
      const given = write.targets?.get(relation);
      const isFlushed = given
        ? shown === (given instanceof EntityState ? given.entity : undefined)
        : shows(relation, shown, before) || (shown === null && write.writesAny(relation.columns));
      if (isFlushed && !shows(relation, shown, state.row)) this.#show(state, relation);
    }
  }

  #showReadBack({ values }: RowWrite, { columns }: Returned, state: EntityState, before: Row): void {
    const sent = state.type.columns.map(({ index }) =>
      values[index] === undefined ? before[index] : settled(values[index]),
    );
    for (const { members, computed } of columns) {
      for (const member of members) {
        const shown = peek(state.entity, member.property);
        // A value that the database took as it was stays the same object.
        const isOutdated =
          shown === undefined || (differs(member, sent, state.row) && shows(member, shown, sent));
        if (computed || isOutdated) this.#show(state, member);
      }
    }
  }

  /** An entity may have been frozen while its write was under way. It would keep values that look like edits. */
  #set(state: EntityState, property: string, value: unknown): void {
    try {
      define(state.entity, property, value);
    } catch (error) {
      if (!isReadOnlyError(state, error)) throw error;
      if (!Object.is(peek(state.entity, property), value)) this.#tracker.detach(state);
    }
  }

  #show(state: EntityState, member: Field | ToOne): void {
    const { type, variant, row } = state;
    if (member.kind === 'toOne' && lacksTargetKey(member, row))
      Reflect.deleteProperty(state.entity, member.property);
    if (!isKnown(member, row) || (variant !== type.fullVariant && !variant.members.has(member))) return;
    try {
      this.#set(state, member.property, valueFrom(this.#tracker.map, type, member, row));
    } catch (error) {
      if (!(error instanceof ValidationError)) throw error;
      this.#unreadable.add(state);
    }
  }

  #writeBack({ writeBacks }: RowWrite, state: EntityState): void {
    if (!writeBacks) return;
    for (const { member, seen } of writeBacks)
      if (Object.is(peek(state.entity, member.property), seen)) this.#show(state, member);
  }

  #upserted(write: RowWrite, returned: Returned, at: number): void {
    const { map } = this.#tracker;
    let row = this.#rowAfter(write, returned, at, NO_ROW);
    if (write.type.otherKeyToOnes.length > 0) row = withTargetKeys(write, NO_ROW, row);
    const done = returned.outcomes![at];
    const outcome = done === 'inserted' || done === 'updated' ? done : 'ignored';
    const { type } = write.upsert!;
    const known = map.find(type, keyOf(type.key, row));
    if (known)
      mergeWritten(this.#tracker, this.#sync, known, row, {
        raises: outcome === 'updated' ? 1 : 0,
      });
    // One that is frozen has been detached by now.
    const state = known?.map ? known : hydrate(map, type, row);
    if (!known) this.#sync.moved(state, NO_ROW);
    this.#tracker.written?.add(state);
    this.#tracker.upserted(write.upsert!.original ?? write.upsert!, { state, outcome });
  }
}

const EMPTY = Object.freeze({ members: [], partial: false });

export function applyFlush(plan: FlushPlan): void {
  new Applier(plan).run();
}

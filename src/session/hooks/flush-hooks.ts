import { SessionError } from '../../errors.js';
import type { Collected } from '../../flush/collect/collect.js';
import type { FlushScope } from '../../flush/collect/scope.js';
import { factsOf } from '../../writes/type-facts.js';
import { HOOK_NAMES, type HookName } from '../../mapping/declarations.js';
import type { EntityType, EntityVariant, Field, Member } from '../../mapping/model.js';
import { changedIn, changesOf } from '../../tracking/changes.js';
import { isEdited, isRearranged, staysDeleted } from '../../tracking/diff.js';
import { Journal } from '../../tracking/journal.js';
import { reachableNew } from '../../tracking/reach.js';
import { rowCodeOf } from '../../tracking/row-code.js';
import { isAsSaved, save, type Saved } from '../../tracking/saved.js';
import type { EntityState } from '../../tracking/state.js';
import type { SessionAccess } from '../context/access.js';
import type { Callback } from '../context/transaction-context.js';
import { AFTER, BEFORE, type HookCall } from './listeners.js';
import { HookRound } from './round.js';
import type { HookRunner } from './runner.js';

/** A write that an entity is about to get. */
interface Occurrence {
  readonly state: EntityState;
  readonly operation: keyof typeof BEFORE;
  readonly soft: boolean;
  /** The values that the flush gives it. */
  readonly assigned?: ReadonlyMap<Field, unknown> | undefined;
}

/** What is to run after a flush that succeeded, and after its commit. */
export interface AfterCallbacks {
  readonly afterFlush: readonly Callback[];
  readonly afterCommit: readonly Callback[];
}

const MAX_ROUNDS = 100;

function hookLoop(what: string): SessionError {
  return new SessionError(
    'HOOK_LOOP',
    `Hooks went on changing ${what} for ${MAX_ROUNDS} rounds. Make the hook, or the code that edits while it is awaited, stop at some point.`,
  );
}

/** Repeats a flush for as long as it says that it ran hooks or callbacks, which may have changed more. */
export async function flushToTheEnd(flush: () => Promise<boolean>): Promise<void> {
  for (let round = 0; await flush(); round++) if (round === MAX_ROUNDS) throw hookLoop('entities');
}

function writesRow({ graph, links }: Collected, state: EntityState): boolean {
  const { type } = state;
  return (
    rowCodeOf(type, state.variant)
      .deviating(state)
      .some((member) => isEdited(state, member)) ||
    graph.assigned?.has(state) === true ||
    type.toOnes.some((relation) => graph.adoptedBy(state, relation) !== undefined) ||
    factsOf(type).keyArrays.some(
      (relation) => links.from(relation, state) !== undefined || isRearranged(state, relation),
    )
  );
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === 'function';
}

function pendingIn({ graph }: Collected): EntityState[] {
  return [...new Set([...graph.touched, ...graph.removed])];
}

/** An entity as its before-hooks left it, and the members that other code edited while they were awaited. */
interface Called {
  readonly saved: Saved;
  readonly missed: readonly Member[];
}

function changedSince({ saved, missed }: Called, state: EntityState): string[] {
  const hasChanged = (member: Member, i: number): boolean =>
    !('slot' in member) && (missed.includes(member) || !isAsSaved(state, member, saved.values[i]));
  return [...state.type.members.values()].filter(hasChanged).map(({ property }) => property);
}

/** The hooks of one flush. */
export class FlushHooks {
  readonly #access: SessionAccess;
  readonly #runner: HookRunner;
  /** By entity, since one that is only reached gets a new state each time. */
  readonly #called = {
    insert: new Map<object, Called>(),
    update: new Map<object, Called>(),
    delete: new Map<object, Called>(),
  };
  readonly #heard = new Map<EntityType, boolean>();
  /** What before-hooks asked for with `afterCommit`. It is dropped if the flush fails. */
  readonly #callbacks: Callback[] = [];
  /** One for each round of before-hooks. */
  readonly #journals: Journal[] = [];
  #calls: { variant: EntityVariant; call: HookCall }[] = [];

  constructor(access: SessionAccess, runner: HookRunner) {
    this.#access = access;
    this.#runner = runner;
  }

  /** A hook must be able to read its entity. */
  unread(collected: Collected): EntityState[] {
    return this.#occurrences(collected)
      .map(({ state }) => state)
      .filter(({ status }) => status === 'reference');
  }

  /** Calls the before-hooks that have not yet seen their entity as it is. Gives nothing once there are none. What they change joins `scope`. */
  before(collected: Collected, scope: FlushScope | undefined): Promise<void> | undefined {
    const due = this.#occurrences(collected).filter((each) => this.#isDue(each));
    if (due.length === 0) return undefined;
    if (this.#journals.length === MAX_ROUNDS) throw hookLoop(due[0].state.type.name);
    const { tracker } = this.#access;
    const pending = scope
      ? [...changedIn(tracker.map), ...reachableNew(tracker.map), ...collected.graph.reached.values()]
      : pendingIn(collected);
    const journal = new Journal(tracker, pending);
    this.#journals.push(journal);
    const running = this.#runner.run(this.#access, this.#callbacks, (frame) => {
      const isInHook = (): boolean => this.#runner.host.isWithin(frame);
      const round = new HookRound({ tracker, journal, due: due.map(({ state }) => state), frame, isInHook });
      return this.#callBefore(due, round);
    });
    return scope ? running.then(() => journal.ownChanges().forEach((change) => scope.add(change))) : running;
  }

  #isDue({ state, operation }: Occurrence): boolean {
    const called = this.#called[operation].get(state.entity);
    if (called) return operation !== 'delete' && changedSince(called, state).length > 0;
    return this.#runner.listeners.of(state.variant, BEFORE[operation]).length > 0;
  }

  async #callBefore(due: readonly Occurrence[], round: HookRound): Promise<void> {
    this.#runner.round = round;
    try {
      for (const occurrence of due) {
        const { state, operation } = occurrence;
        const call = this.#withNewChanges(occurrence);
        round.startTurn(state);
        for (const listener of this.#runner.listeners.of(state.variant, BEFORE[operation])) {
          const outcome = listener(call);
          // Other code gets no turn unless a hook waits.
          if (isThenable(outcome)) await round.waitFor(outcome);
        }
        const missed = round.endTurn();
        this.#called[operation].set(state.entity, { saved: save(state), missed });
      }
    } finally {
      // In the same tick as the last hook, or an edit that follows it would pass for its own.
      this.#runner.round = undefined;
      round.close();
    }
  }

  /** A hook that is called again is told only what it has not seen. */
  #withNewChanges(occurrence: Occurrence): HookCall {
    const { state, operation } = occurrence;
    const call = this.#callFor(occurrence);
    const called = this.#called[operation].get(state.entity);
    if (!called) return call;
    const unseen = changedSince(called, state);
    const changes = Object.entries(call.changes).filter(([property]) => unseen.includes(property));
    return { ...call, changes: Object.fromEntries(changes) };
  }

  /** Notes the old and new values for the after-hooks, while the session still knows them. */
  capture(collected: Collected): void {
    this.#calls = this.#occurrences(collected).map((occurrence) => ({
      variant: occurrence.state.variant,
      call: this.#callFor(occurrence),
    }));
  }

  undo(): void {
    for (const journal of this.#journals.toReversed()) journal.undo();
  }

  /** `skipped` are the entities whose rows the database did not write after all. */
  afterCallbacks(skipped: ReadonlySet<object>): AfterCallbacks {
    const { listeners } = this.#runner;
    const written = this.#calls.filter(({ call }) => !skipped.has(call.entity));
    const callsOf = (nameOf: (call: HookCall) => HookName): Callback[] =>
      written.flatMap(({ variant, call }) =>
        listeners.of(variant, nameOf(call)).map((listener) => () => listener(call)),
      );
    return {
      afterFlush: callsOf(({ operation }) => AFTER[operation as keyof typeof AFTER]),
      afterCommit: [...this.#callbacks, ...callsOf(() => 'afterCommit')],
    };
  }

  #callFor({ state, operation, soft, assigned }: Occurrence): HookCall {
    const changes = operation === 'delete' ? {} : changesOf(this.#access.tracker.map, state);
    for (const [{ property }, to] of assigned ?? [])
      changes[property] = { from: changes[property]?.from ?? state.entity[property], to };
    return {
      entity: state.entity,
      operation,
      soft,
      changes,
      session: this.#runner.host.facade,
    };
  }

  #isHeard(type: EntityType): boolean {
    if (!this.#heard.has(type))
      this.#heard.set(
        type,
        this.#runner.listeners.hear(type, ...HOOK_NAMES.filter((name) => name !== 'afterLoad')),
      );
    return this.#heard.get(type)!;
  }

  #occurrences(collected: Collected): Occurrence[] {
    const { graph } = collected;
    const found: Occurrence[] = [];
    for (const state of graph.touched) {
      if (!this.#isHeard(state.type) || graph.removed.has(state)) continue;
      if (state.status === 'new') found.push({ state, operation: 'insert', soft: false });
      else if (writesRow(collected, state))
        found.push({ state, operation: 'update', soft: false, assigned: graph.assigned?.get(state) });
    }
    for (const state of graph.removed) {
      const soft = graph.isSoftRemoved(state);
      if (this.#isHeard(state.type) && state.status !== 'new' && !(soft && staysDeleted(state)))
        found.push({ state, operation: 'delete', soft });
    }
    return found;
  }
}

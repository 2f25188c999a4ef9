import { describeValue, invalidOptions, quote, SessionError } from '../errors.js';
import type { Field } from '../mapping/model.js';
import { sightingsIn } from '../serialization/sightings.js';
import { changedIn } from '../tracking/changes.js';
import { type EntityState, peek } from '../tracking/state.js';
import { deepEqual } from '../util/deep-equal.js';
import { Amendments } from './amendments.js';
import { type Session, sessionOf } from './session.js';
import { frames, type UnitOfWork } from './unit-of-work.js';

const UNFLUSHED = ['discard', 'flush', 'fail'] as const;
/** What becomes of changes that a request has not flushed when it answers with success. */
export type Unflushed = (typeof UNFLUSHED)[number];

export function checkUnflushed(unflushed: Unflushed | undefined): void {
  if (unflushed === undefined || UNFLUSHED.includes(unflushed)) return;
  throw invalidOptions(
    `The option unflushed must be 'discard', 'flush' or 'fail', not ${typeof unflushed === 'string' ? quote(unflushed) : describeValue(unflushed)}.`,
  );
}

/** An answer of success was withheld. The logger has been told why. */
export class WithheldAnswer extends SessionError {}

/** A field of a changed entity, as a serialized form has it or lacks it. */
interface Shown {
  readonly state: EntityState;
  readonly field: Field;
  readonly value: unknown;
}

const namesOf = (shown: readonly Shown[]): string =>
  [...new Set(shown.map(({ state, field }) => `${state.type.name}.${field.property}`))].join(', ');

/** A session that is current within `run`, and that lasts until `end`. A `label` names the route for the log. */
export class RequestSession {
  readonly session: Session;
  readonly unflushed: Unflushed;
  readonly #work: UnitOfWork;
  readonly #keepOpen: () => () => void;
  #release: (() => void) | undefined;

  /** `keepOpen` makes the database's `close` wait, until the function that it gives is called. */
  constructor(work: UnitOfWork, unflushed: Unflushed, keepOpen: () => () => void) {
    this.session = sessionOf(work);
    this.unflushed = unflushed;
    this.#work = work;
    this.#keepOpen = keepOpen;
    this.#release = keepOpen();
    if (unflushed === 'flush') sightingsIn.set(work.tracker.map, new WeakMap());
  }

  get isInTransaction(): boolean {
    return !this.#work.isClosed && this.#work.tracker.checkpoints.length > 0;
  }

  /** Whether the running code is within `run`, however many transactions and other sessions lie between. */
  get surroundsCaller(): boolean {
    return frames.about(this.#work) !== undefined;
  }

  /** Whether the running code is in a transaction, or in another session of the same database. */
  get hasInnerCaller(): boolean {
    const frame = frames.of(this.#work.runtime);
    return frame !== undefined && frame.access !== this.#work.root.access;
  }

  /** To be called before the session is used. */
  allowAmendments(): Amendments {
    return new Amendments(this.#work);
  }

  /** Forgets what is not flushed, and stays open. */
  discard(): void {
    const work = this.#work;
    if (work.isClosed || !work.hasUnsaved) return;
    work.root.access.context.afterCommit.length = 0;
    work.tracker.clear();
  }

  run<T>(work: () => T): T {
    return this.#work.runAs(this.#work.root, work);
  }

  /** The database's `close` no longer waits for it. */
  abandon(): void {
    this.#release?.();
    this.#release = undefined;
  }

  /**
   * To be awaited before the client hears of success. It rejects if changes are lost, and then the session has
   * ended. It gives no promise if there is nothing to wait for.
   */
  settle(label: string): Promise<void> | undefined {
    const work = this.#work;
    if (this.unflushed === 'discard' || work.isClosed) return undefined;
    // Each attempt of a transaction with retries has a session of its own.
    const attempt = frames.about(work)?.session ?? work;
    const isPremature = this.isInTransaction || attempt.tracker.checkpoints.length > 0;
    const hasCallbacks = this.unflushed === 'flush' && work.root.access.context.afterCommit.length > 0;
    if (!isPremature && !hasCallbacks && !work.writes.lock.isTaken && !work.hasUnsaved) return undefined;
    if (isPremature) attempt.close();
    const release = this.#keepOpen();
    return this.run(async () => {
      try {
        if (isPremature)
          throw this.#withhold(
            `${label} answered inside a transaction, so the transaction is rolled back and the request fails. Await the transaction before the response.`,
          );
        await (this.unflushed === 'flush' ? this.#flush(label) : this.#requireFlushed(label));
      } catch (error) {
        work.close();
        throw error;
      } finally {
        release();
      }
    });
  }

  /** With a label, changes that are left are worth a warning. */
  end(label: string | undefined): void {
    const work = this.#work;
    if (!work.isClosed && label !== undefined && work.hasUnsaved)
      this.#warn(
        `${label} was answered with changes that were not flushed. They are discarded, unless a flush was under way. Await flush(), or the transaction, before the response.`,
      );
    work.close();
    this.abandon();
  }

  async #requireFlushed(label: string): Promise<void> {
    const work = this.#work;
    // A write that has begun cannot be taken back, so its outcome decides.
    if (work.writes.lock.isTaken) {
      while (work.writes.lock.isTaken) await work.writes.lock.alone(async () => {});
      if (!work.hasUnsaved)
        return this.#warn(
          `${label} answered while a write was under way. The response waited for the write, and may lack what the write generated. Await flush() before the response.`,
        );
    }
    work.close();
    throw this.#withhold(
      `${label} answered with changes that were not flushed, so the changes are discarded and the request fails. Await flush() before the response, or set the option unflushed: 'flush'. To drop changes on purpose, call session.clear().`,
    );
  }

  async #flush(label: string): Promise<void> {
    const shown = this.#shown();
    const keyless = shown.filter(({ field, value }) => field.column.inKey && value === undefined);
    const remedy = 'Await flush() before you serialize the entity.';
    if (keyless.length > 0 && !this.#work.writes.lock.isTaken) {
      this.#work.close();
      throw this.#withhold(
        `${label} serialized a new entity before the flush could generate ${namesOf(keyless)}, so the changes are discarded and the request fails. ${remedy}`,
      );
    }
    await this.#work.flush('last');
    const outdated = shown.filter(
      ({ state, field, value }) => !deepEqual(value ?? null, peek(state.entity, field.property) ?? null),
    );
    if (outdated.length > 0)
      this.#warn(
        `${label} serialized an entity before the flush set ${namesOf(outdated)}, so the response is out of date. ${remedy}`,
      );
  }

  #shown(): Shown[] {
    const { map } = this.#work.tracker;
    const sightings = sightingsIn.get(map)!;
    return changedIn(map).flatMap((state) => {
      const shows = sightings.get(state);
      if (!shows || state.removing) return [];
      return [...state.type.members.values()]
        .filter((member): member is Field => member.kind === 'field' && shows(member))
        .map((field) => ({ state, field, value: peek(state.entity, field.property) }));
    });
  }

  #withhold(message: string): WithheldAnswer {
    this.#warn(message);
    return new WithheldAnswer('SESSION_CLOSED', message);
  }

  #warn(message: string): void {
    this.#work.runtime.log({ type: 'unflushed', level: 'warn', message });
  }
}

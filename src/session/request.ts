import { describeValue, invalidOptions, quote, SessionError } from '../errors.js';
import type { Field } from '../mapping/model.js';
import { sameStored } from '../mapping/codecs/codec.js';
import { tenantOf } from '../mapping/tenants.js';
import { sightingsIn } from '../serialization/sightings.js';
import { changedIn } from '../tracking/changes.js';
import { type EntityState, peek, stateOf } from '../tracking/state.js';
import { deepEqual } from '../util/deep-equal.js';
import { Amendments } from './amendments.js';
import { OutsideEntity } from './outside-entity.js';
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
  /** Unset while the session's changes may be those of code that failed, which `'flush'` must not store. */
  mayFlush = true;
  readonly #work: UnitOfWork;
  readonly #keepOpen: () => () => void;
  #release: (() => void) | undefined;
  #user: OutsideEntity | undefined;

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

  /** Whether the running code is within `run`. Transactions and other sessions may lie between, but no other request. */
  get surroundsCaller(): boolean {
    const { runtime, readSignal } = this.#work;
    // Each request has a signal of its own, which its retried transactions share.
    const nearest = frames.find((each) => each.runtime === runtime && each.readSignal !== undefined);
    return nearest?.session.readSignal === readSignal;
  }

  /** Gives a test of whether later code has the current session that the caller has. */
  markCaller(): () => boolean {
    const { runtime } = this.#work;
    const marked = frames.of(runtime)?.session;
    return () => {
      const frame = frames.of(runtime);
      return frame !== undefined && (frame.session === marked || frame.replaces === marked);
    };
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

  /** For a stream of events, whose later reads must not give what its first reads found. */
  readAnew(): void {
    this.#work.tracker.readsAnew = true;
  }

  /** If `request.user` is an entity that another session has read, its edits from now on count as lost. */
  watchUser(request: unknown): void {
    if (this.unflushed === 'discard') return;
    const state = this.#stateOf((request as { user?: unknown }).user);
    if (state && state.map !== this.#work.tracker.map) this.#user ??= new OutsideEntity(state);
  }

  /** Throws for an entity of a tenant other than the session's. */
  refuseOtherTenant(value: unknown): void {
    const { settings } = this.#work;
    const state = settings.tenant === undefined ? undefined : this.#stateOf(value);
    const tenant = state?.type.tenant && state.row[state.type.tenant.column.index];
    if (tenant === undefined || sameStored(tenant, tenantOf(state!.type, settings))) return;
    throw new SessionError(
      'WRONG_TENANT',
      `An event holds a ${state!.type.name} of another tenant, so the event is not sent. Filter the events by tenant, or emit keys and read the rows after any share(). To send the row on purpose, pass it to serialize().`,
    );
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
    const flushes = this.unflushed === 'flush' && this.mayFlush;
    const lost = this.#user?.lostEdits(work.tracker.map).join(', ');
    const hasCallbacks = flushes && work.root.access.context.afterCommit.length > 0;
    if (!isPremature && !lost && !hasCallbacks && !work.writes.lock.isTaken && !work.hasUnsaved)
      return undefined;
    if (isPremature) attempt.close();
    const release = this.#keepOpen();
    return this.run(async () => {
      try {
        if (isPremature)
          throw this.#withhold(
            `${label} answered inside a transaction, so the transaction is rolled back and the request fails. Await the transaction before the response.`,
          );
        if (lost)
          throw this.#withhold(
            `${label} changed ${lost} on request.user, which another session has read. No flush stores that change, so the request fails. Read the user again in the request's session, as with getOrThrow(request.user.id), and change that entity.`,
          );
        await (flushes ? this.#flush(label) : this.#requireFlushed(label));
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

  /** Of a stored entity of this database. */
  #stateOf(value: unknown): EntityState | undefined {
    const state = stateOf(value);
    return state?.status === 'loaded' && this.#work.runtime.model.types.includes(state.type)
      ? state
      : undefined;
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
    const option =
      this.unflushed === 'flush'
        ? "since unflushed: 'flush' stores only the changes of a handler or a GraphQL mutation that has succeeded"
        : "or set the option unflushed: 'flush'";
    throw this.#withhold(
      `${label} answered with changes that were not flushed, so the changes are discarded and the request fails. Await flush() before the response, ${option}. To drop changes on purpose, call session.clear().`,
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

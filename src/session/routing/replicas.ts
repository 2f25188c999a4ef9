import { quote } from '../../errors.js';
import { type Driver, DriverFailure, isFailure } from '../../sql/driver.js';
import type { Log } from '../../util/log.js';
import {
  clearInterval,
  clearTimeout,
  performance,
  setImmediate,
  setInterval,
  setTimeout,
} from '../../util/timers.js';

const CHECK_EVERY = 500;
const PATIENCE = 2000;
const TOKEN = /^1\.([\da-f]{1,16})$/;
/** No replica ever gets there. */
const LATEST = 2n ** 64n;

export function tokenFor(position: bigint): string {
  return `1.${position.toString(16)}`;
}

/** A token comes back from a client. One that cannot be read sends its session to the primary. */
export function positionIn(token: string | undefined): bigint {
  const digits = token ? TOKEN.exec(token)?.[1] : '0';
  return digits === undefined ? LATEST : BigInt(`0x${digits}`);
}

export async function positionOf(driver: Driver, which: 'written' | 'replayed'): Promise<bigint | undefined> {
  const reading = driver.probe!(driver.dialect.positions![which], { statementTimeout: PATIENCE });
  // A server that hangs does not answer the cancel either.
  if (!(await briefly([reading], PATIENCE)))
    throw new DriverFailure({ kind: 'connection', message: `it did not answer within ${PATIENCE} ms` });
  const [[position]] = (await reading).rows;
  return position === null ? undefined : BigInt(position as string);
}

/** A replica also cancels a read that is in the way of its replay, and may not have a new table or column yet. */
export function mayPassOnPrimary({ details: { kind, sqlState } }: DriverFailure): boolean {
  return (
    kind === 'connection' ||
    kind === 'conflict' ||
    kind === 'poolTimeout' ||
    sqlState?.startsWith('42') === true
  );
}

export class Replica {
  driver: Driver | undefined;
  /** How far it had replayed when it was last asked. Unset while it is down. */
  position: bigint | undefined;
  readonly #open: () => Promise<Driver>;
  readonly #report: (reason: string) => void;
  readonly #maxLag: number;
  /** A position of the primary that it has yet to reach, and since when. */
  #goal: { position: bigint; since: number } | undefined;
  #checking: Promise<void> | undefined;
  #hasReported = false;
  readonly #reads = new Set<(failure: DriverFailure) => void>();

  constructor(open: () => Promise<Driver>, maxLag: number, report: (reason: string) => void) {
    this.#open = open;
    this.#maxLag = maxLag;
    this.#report = report;
  }

  get lag(): number {
    return this.#goal ? performance.now() - this.#goal.since : 0;
  }

  get isHealthy(): boolean {
    return this.position !== undefined && this.lag <= this.#maxLag;
  }

  /** Callers share a check that is under way. It never fails. */
  check(primary?: bigint): Promise<void> {
    return (this.#checking ??= this.#ask(primary).finally(() => (this.#checking = undefined)));
  }

  #fail(reason: string): void {
    this.position = undefined;
    for (const giveUp of this.#reads) giveUp(new DriverFailure({ kind: 'connection', message: reason }));
    this.#reportOnce(reason);
  }

  /** Fails as soon as the replica is found down, since one that hangs would never answer. */
  unlessDown<T>(reading: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#reads.add(reject);
      void reading.then(resolve, reject).finally(() => this.#reads.delete(reject));
    });
  }

  #reportOnce(reason: string): void {
    if (!this.#hasReported) this.#report(reason);
    this.#hasReported = true;
  }

  async close(timeout: number): Promise<void> {
    if (this.driver) return this.driver.close(timeout);
    // It is still connecting, perhaps to a server that hangs.
    await briefly([Promise.resolve(this.#checking).then(() => this.driver?.close(0))], timeout);
  }

  async #ask(primary: bigint | undefined): Promise<void> {
    try {
      const position = (this.position = await positionOf((this.driver ??= await this.#open()), 'replayed'));
      if (position === undefined) return this.#fail('it is not a replica');
      if (this.#goal && position >= this.#goal.position) this.#goal = undefined;
      if (primary !== undefined && position + PAGE_HEADER < primary)
        this.#goal ??= { position: primary - PAGE_HEADER, since: performance.now() };
      if (this.isHealthy) this.#hasReported = false;
      else this.#reportOnce(`it has been behind for more than ${this.#maxLag} ms`);
    } catch (error) {
      // One that is only busy keeps its place, until it seems to have been behind for too long.
      if (!isFailure(error, 'poolTimeout')) this.#fail((error as Error).message);
    }
  }
}

/** An idle primary may stand this many bytes past the last record, where the next would begin. */
const PAGE_HEADER = 40n;
const WAIT_FOR_CHECK = 250;

function briefly(checks: readonly Promise<unknown>[], milliseconds: number): Promise<unknown> {
  let timer: NodeJS.Timeout;
  return Promise.race([
    Promise.all(checks),
    // After a pause of this process, timers fire before the answers that came meanwhile are read.
    new Promise((resolve) => (timer = setTimeout(() => setImmediate(resolve), milliseconds))),
  ]).finally(() => clearTimeout(timer));
}

/** The replicas of a database, watched in the background. */
export class Replicas {
  readonly all: readonly Replica[];
  readonly #primary: Driver;
  #timer: NodeJS.Timeout | undefined;
  #turn = 0;

  constructor(primary: Driver, opens: readonly (() => Promise<Driver>)[], maxLag: number, log: Log) {
    this.#primary = primary;
    this.all = opens.map(
      (open, i) =>
        new Replica(open, maxLag, (reason) =>
          log({
            type: 'replicaDown',
            level: 'warn',
            message: `Replica ${i + 1} takes no reads: ${quote(reason)}`,
          }),
        ),
    );
  }

  async start(): Promise<this> {
    await briefly(
      this.all.map((replica) => replica.check()),
      PATIENCE,
    );
    let written: bigint | undefined;
    // Each replica is held against the position of the round before, so that none waits for the primary's answer.
    this.#timer = setInterval(() => {
      for (const replica of this.all) void replica.check(written);
      positionOf(this.#primary, 'written').then(
        (position) => (written = position),
        () => {},
      );
    }, CHECK_EVERY).unref();
    return this;
  }

  /** The next healthy one that has replayed as far as `position`, if there is any. */
  async choose(position: bigint): Promise<Replica | undefined> {
    const healthy = this.all.filter(({ isHealthy }) => isHealthy);
    const isThere = (replica: Replica): boolean => replica.isHealthy && replica.position! >= position;
    if (position < LATEST && !healthy.some(isThere))
      await briefly(
        healthy.map((replica) => replica.check()),
        WAIT_FOR_CHECK,
      );
    const ready = healthy.filter(isThere);
    return ready.length > 0 ? ready[this.#turn++ % ready.length] : undefined;
  }

  async close(timeout: number): Promise<void> {
    clearInterval(this.#timer);
    await Promise.all(this.all.map((replica) => replica.close(timeout)));
  }
}

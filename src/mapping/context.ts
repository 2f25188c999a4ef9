import { type Instant, instantOf, millisecondsOf, toDate } from '../sql/instant.js';
import type { ColumnRef } from '../sql/types.js';

/** On whose behalf a session works. */
export interface SessionContext {
  readonly tenant: unknown;
  readonly actor: unknown;
  readonly crossTenant: boolean;
  /** By the name of a `@GlobalFilter`: false to turn it off, or the value to pass it. */
  readonly filters: Readonly<Record<string, unknown>>;
  /** @internal Where the options may yet change: gathers the global filters of the tables that statements name. */
  readonly filtersMet?: Set<object>;
}

export const NO_CONTEXT: SessionContext = {
  tenant: undefined,
  actor: undefined,
  crossTenant: false,
  filters: {},
};

export interface WriteContext extends SessionContext {
  /** One time for all rows of a write, and another for each write: `restore` knows by it what was removed together. */
  readonly now: Instant;
}

let lastTime = { milliseconds: 0, microseconds: 0 };

export function startWrite({ tenant, actor, crossTenant, filters }: SessionContext): WriteContext {
  const milliseconds = Date.now();
  lastTime = {
    milliseconds,
    microseconds: milliseconds === lastTime.milliseconds ? (lastTime.microseconds + 1) % 1000 : 0,
  };
  return { tenant, actor, crossTenant, filters, now: instantOf(milliseconds, lastTime.microseconds) };
}

/** The time of a write, as finely as a column holds it. */
export function timeFor({ type: { precision = 6 } }: ColumnRef, { now }: WriteContext): Date {
  const step = 10 ** Math.max(3 - precision, 0);
  return precision === 6 ? toDate(now) : new Date(Math.floor(millisecondsOf(now) / step) * step);
}

import type { Model } from '../mapping/model-class.js';
import type { Result } from '../sql/driver.js';
import { deepEqual } from '../util/deep-equal.js';
import type { KnownTables } from './verification/known-tables.js';

/** What `connect` works out, and a `Database` then relies on for as long as it is open. It holds no connection. */
export interface Findings {
  readonly model: Model;
  /** What the server answered about the settings of its connections. */
  readonly answers: Map<string, Result>;
  tables?: KnownTables;
}

/** A Worker may serve a database for each of its tenants. */
const MOST_KEPT = 16;

/**
 * Where each request connects anew, it starts from the findings of the last. They grow no more stale than those of a
 * server that stays up, and are corrected in the same way.
 */
export class RecentFindings {
  /** The latest first. */
  #kept: { readonly key: unknown; readonly findings: Findings }[] = [];

  get(key: unknown): Findings | undefined {
    return this.#kept.find((each) => deepEqual(each.key, key))?.findings;
  }

  set(key: unknown, findings: Findings): void {
    if (this.#kept[0]?.findings === findings) return;
    const others = this.#kept.filter((each) => !deepEqual(each.key, key));
    this.#kept = [{ key, findings }, ...others].slice(0, MOST_KEPT);
  }
}

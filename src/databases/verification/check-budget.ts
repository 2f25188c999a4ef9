import type { Inspector } from '../../sql/dialect.js';
import { performance } from '../../util/timers.js';

const CHECKS_PER_SECOND = 10;
/** A check inside a write costs about a tenth of that write. Any other costs a round trip. */
const INSIDE_WRITE = { atOnce: 3, freeAfterPause: 1 };
const BY_ITSELF = { atOnce: 20, freeAfterPause: Infinity };

/** Lets every write to a table check it for changes, until writes come so fast that the checks would show. */
export class CheckBudget {
  readonly #limits: typeof INSIDE_WRITE;
  #left = 0;
  #askedAt = -Infinity;

  constructor({ noticesChange }: Inspector) {
    this.#limits = noticesChange === 'withWrite' ? INSIDE_WRITE : BY_ITSELF;
  }

  /** Whether to check now. */
  take(): boolean {
    const now = performance.now();
    const pause = Math.max(now - this.#askedAt, 0);
    this.#askedAt = now;
    this.#left = Math.min(this.#left + (pause * CHECKS_PER_SECOND) / 1000, this.#limits.atOnce);
    if (pause >= this.#limits.freeAfterPause) return true;
    if (this.#left < 1) return false;
    this.#left--;
    return true;
  }
}

import type { Refutation } from '../change-set/key-assumptions.js';

/** A flush rested on a wrong idea of a table. Nothing is stored, and a more cautious one can do without that idea. */
export class WrongPlan extends Error {
  readonly refuted: Refutation | undefined;

  constructor(refuted?: Refutation) {
    super('A table did not behave as the flush had planned.');
    this.refuted = refuted;
  }
}

/** Someone else has changed links between the flush's read of them and its write. Nothing is stored. */
export class OutdatedLinks extends Error {
  /** What to report, once it has happened `patience` times. */
  readonly failure: unknown;
  readonly patience: number;

  constructor(failure: unknown, patience: number) {
    super('Links have changed since the flush read them.');
    this.failure = failure;
    this.patience = patience;
  }
}

/** The order of a flush may be wrong for a unique index, and the database can tell. Nothing is stored. */
export class DoubtfulOrder extends WrongPlan {
  /** The violation to report, if another order would not help. */
  readonly failure: unknown;

  constructor(failure?: unknown) {
    super();
    this.failure = failure;
  }
}

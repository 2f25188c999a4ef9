/** What is known of a value that a database would not take. */
export interface Refusal {
  /** Whether the value was to be stored, and not only searched for. */
  readonly isWrite: boolean;
  readonly properties: readonly string[];
}

const REFUSALS = new WeakMap<Error, Refusal>();

/** Marks an error as the fault of a value and not of the program, which its class and code do not tell. */
export function blameValue<T extends Error>(error: T, refusal: Refusal): T {
  REFUSALS.set(error, refusal);
  return error;
}

export function refusalIn(error: Error): Refusal | undefined {
  return REFUSALS.get(error);
}

/** The errors of foreign keys that a delete has caused, which their class and code do not tell either. */
export const refusedDeletes = new WeakSet<Error>();

import type { IsStrict } from '../util/strict.js';

export declare const summable: unique symbol;

/** What `Summable` adds to a type. */
export interface SummableMark {
  readonly [summable]?: true;
}

/** A decimal, a bigint or an interval as a string, which strict mode tells from text. */
export type SummableText = IsStrict extends true ? string & SummableMark : string;

import { NotLoadedError, quote } from '../../errors.js';
import type { Member } from '../../mapping/model.js';
import { peek, stateOf } from '../../tracking/state.js';
import { Upsert } from '../../tracking/upsert.js';
import type { Edits } from './assign.js';

function lackOf(value: unknown): string | undefined {
  if (value === undefined) return 'the data does not give it';
  if (Upsert.queuedIn(value)) return 'it is an upsert, which has no entity before the flush';
  return stateOf(value)?.status === 'reference' ? 'only its key is known' : undefined;
}

/** Refuses a path of `loaded` along which anything could not be read, so that the type of the result is true. */
export function checkLoaded(
  root: object,
  members: readonly Member[],
  entityName: string,
  edits: Edits,
): void {
  const path = members.map(({ property }) => property).join('.');
  let holders = [root];
  for (const member of members) {
    const { kind, property } = member;
    const values = holders.map((holder) => {
      const deferred = edits.deferredValue(holder, property);
      return deferred === undefined ? peek(holder, property) : deferred;
    });
    const reached = kind === 'field' ? values : values.flat();
    const lack = reached.map(lackOf).find(Boolean);
    if (lack)
      throw new NotLoadedError(
        entityName,
        path,
        `It is in { loaded }, but for ${quote(property)} ${lack}. Give a loaded entity or data for a new one, or use session.load() after the flush.`,
      );
    holders = reached.filter((value) => value !== null) as object[];
  }
}

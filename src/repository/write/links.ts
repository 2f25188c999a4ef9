import { memberOf } from '../../criteria/keys.js';
import { CriteriaError, SessionError } from '../../errors.js';
import { isInstance } from '../../mapping/twins/recognition.js';
import type { QueuedLink } from '../../tracking/queue.js';
import type { Tracker } from '../../tracking/tracker.js';
import { type QueuedUpsert, settledMember, Upsert } from '../../tracking/upsert.js';
import { entityWithKey } from './references.js';

/** The upsert of a handle that has yet to be flushed. */
function pendingUpsert(tracker: Tracker, value: unknown, method: string): QueuedUpsert | undefined {
  const upsert = Upsert.queuedIn(settledMember(value));
  if (!upsert || tracker.awaits(upsert)) return upsert;
  throw new SessionError(
    'NOT_TRACKED',
    `${method} was given an upsert that is not queued in this session. Upsert the row again, and use that handle.`,
  );
}

export function linksOf(
  tracker: Tracker,
  entity: object,
  property: string,
  others: unknown,
  linked: boolean,
): QueuedLink[] {
  const method = linked ? 'link()' : 'unlink()';
  const owner = pendingUpsert(tracker, entity, method) ?? tracker.own(settledMember(entity), method);
  const relation = memberOf(owner.type, property);
  if (relation.kind !== 'manyToMany' && relation.kind !== 'keyArray') {
    throw new CriteriaError(
      `${method} is for many-to-many relations, and ${owner.type.name}.${property} is none. Set the to-one side instead.`,
    );
  }
  return (Array.isArray(others) ? others : [others]).map((other: unknown) => {
    pendingUpsert(tracker, other, method);
    const member =
      isInstance(relation.target, other) || Upsert.queuedIn(other)
        ? (other as object)
        : entityWithKey(tracker, relation.target, other);
    return { kind: 'link', relation, owner, member, linked };
  });
}

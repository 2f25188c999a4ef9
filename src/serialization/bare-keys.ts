import { membersAlong } from '../criteria/keys.js';
import { invalidOptions, quote, SessionError } from '../errors.js';
import type { EntityType } from '../mapping/model.js';
import { peek } from '../tracking/state.js';
import { Upsert } from '../tracking/upsert.js';
import { toJson } from './json-values.js';

/** The steps of a path that ends at a relation. */
export function readKeyPath(type: EntityType, path: string): string[] {
  if (type.embeddings.has(path) || membersAlong(type, path).at(-1)!.kind === 'field')
    throw invalidOptions(`serialize() takes only relations in { keys }, and ${quote(path)} is none.`);
  return path.split('.');
}

/** The JSON form of an entity's key as `get` takes it: a value, or an object for a composite key. */
export function bareKey(type: EntityType, given: object): unknown {
  const entity = Upsert.queuedIn(given) ? (given as Upsert<object>).entity : given;
  const parts = type.keyMembers.map((member): [string, unknown] => {
    const value = peek(entity, member.property);
    if (value === undefined || value === null)
      throw new SessionError('NOT_FLUSHED', `This ${type.name} has no key yet. Flush first.`);
    return [
      member.property,
      member.kind === 'field'
        ? toJson(member.column, member.column.codec.encode(value))
        : bareKey(member.target, value),
    ];
  });
  return parts.length === 1 ? parts[0][1] : Object.fromEntries(parts);
}

import { createHash } from 'node:crypto';

export const KEY_PREFIX = 'sluice:1:';

function hashOf(text: string): string {
  return createHash('sha256').update(text).digest('base64url');
}

/** Not by database, since processes may reach the same one by different URLs. */
export function tokenKey(table: string): string {
  return `${KEY_PREFIX}table:${table}`;
}

/** Deleted by the writes of a table that do not tell their rows. */
export function keyedTokenKey(table: string): string {
  return `${KEY_PREFIX}keyed:${table}`;
}

/** Deleted by the writes that name this row. */
export function rowTokenKey(table: string, spelling: string): string {
  return `${KEY_PREFIX}key:${hashOf(`${table}\0${spelling}`)}`;
}

/** A hash, so that no value of a query is in a key. */
export function entryKey(database: string, ttl: number, name: string): string {
  return `${KEY_PREFIX}rows:${hashOf(`${database}\0${ttl}\0${name}`)}`;
}

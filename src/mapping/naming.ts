import { sha256 } from '@noble/hashes/sha2.js';
import type { QualifiedName } from '../sql/types.js';
import { bytesToHex, utf8Length, utf8ToBytes } from '../util/bytes.js';

export function snakeCase(name: string): string {
  return name
    .replace(/([\p{Ll}\d])(\p{Lu})/gu, '$1_$2')
    .replace(/(\p{Lu})(\p{Lu}\p{Ll})/gu, '$1_$2')
    .toLowerCase();
}

/** Ends a name with a hash of `identity`, cutting it as needed to stay within the limit. */
export function withHash(name: string, identity: string, maxBytes: number): string {
  const suffix = `_${bytesToHex(sha256(utf8ToBytes(identity))).slice(0, 8)}`;
  let kept = '';
  for (const character of name) {
    if (utf8Length(kept + character) + suffix.length > maxBytes) break;
    kept += character;
  }
  return kept + suffix;
}

/** The database would cut a long name, and so could make two into one. */
export function fitName(name: string, maxBytes: number): string {
  return utf8Length(name) <= maxBytes ? name : withHash(name, name, maxBytes);
}

/** Reads `schema.name`. Once a schema is given apart, dots belong to the name. */
export function splitName(name: string, schema: string | undefined): QualifiedName {
  const dotted = schema === undefined && /^([^.]+)\.([^.]+)$/.exec(name);
  return dotted ? { schema: dotted[1], name: dotted[2] } : { schema, name };
}

import { DriverFailure } from '../../sql/driver.js';
import { sortKeyOf } from '../portable/decimals.js';
import { indexIn, isContainer, type Json } from '../portable/json.js';

// What PostgreSQL's jsonb does. SQLite's own functions have no containment, and compare JSON as text.

/** A number that no double holds is kept as a string: this mark, which PostgreSQL's JSON cannot have, and its digits. */
const EXACT = '\0#';
const MARKED = /(?<!\\)"\\u0000#([\d.eE+-]+)"/g;
const MANY_DIGITS = /[\d.]{16}/;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?/g;

function marked(token: string): string {
  const number = Number(token);
  const isRounded = Number.isFinite(number) && number !== 0 && sortKeyOf(token) !== sortKeyOf(String(number));
  return isRounded ? JSON.stringify(EXACT + token) : token;
}

function digitsOf(json: Json): string | undefined {
  return typeof json === 'string' && json.startsWith(EXACT) ? json.slice(EXACT.length) : undefined;
}

export function spellJson(json: Json | undefined): string | null {
  return JSON.stringify(json)?.replace(MARKED, '$1') ?? null;
}

/** A column of someone else's may have made a number of the text. */
export function parseJson(stored: string | number | bigint): Json {
  try {
    const text = String(stored);
    return JSON.parse(MANY_DIGITS.test(text) ? text.replace(STRING_OR_NUMBER, marked) : text) as Json;
  } catch {
    // The parser's message would quote the value.
    throw new DriverFailure({
      kind: 'other',
      message: 'a value that is compared as JSON is no JSON',
      isBadValue: true,
    });
  }
}

export function jsonTypeOf(json: Json): string {
  if (digitsOf(json)) return 'number';
  return json === null ? 'null' : Array.isArray(json) ? 'array' : typeof json;
}

export function jsonAt(whole: Json, steps: readonly string[]): Json | undefined {
  let json: Json | undefined = whole;
  for (const step of steps) {
    if (json === undefined || !isContainer(json)) return undefined;
    if (Array.isArray(json)) json = json.at(indexIn(step) ?? Infinity);
    else json = Object.hasOwn(json, step) ? json[step] : undefined;
  }
  return json;
}

function holds(json: Json, part: Json): boolean {
  if (digitsOf(part)) return keyOf(json) === keyOf(part);
  if (!isContainer(part) || !isContainer(json)) return json === part;
  if (Array.isArray(part))
    return Array.isArray(json) && part.every((wanted) => json.some((item) => holds(item, wanted)));
  return (
    !Array.isArray(json) &&
    Object.keys(part).every((key) => Object.hasOwn(json, key) && holds(json[key], part[key]))
  );
}

/** Only at the top does an array contain a bare value. */
export function jsonContains(json: Json, part: Json): boolean {
  return holds(json, Array.isArray(json) && !isContainer(part) ? [part] : part);
}

/** Ends a key, and sorts before all that the key may go on with. JSON that Sluice stores holds no NUL. */
const END = '\0';

function numberKey(number: number): string {
  return Number.isFinite(number) ? sortKeyOf(String(number)) : number > 0 ? '3' : '/';
}

/** Shorter keys come first. */
function inStoredOrder(a: string, b: string): number {
  return Buffer.byteLength(a) - Buffer.byteLength(b) || Buffer.compare(Buffer.from(a), Buffer.from(b));
}

function keyOf(json: Json): string {
  if (json === null) return 'b';
  const digits = digitsOf(json);
  if (digits) return `d${sortKeyOf(digits)}${END}`;
  if (typeof json === 'string') return `c${json}${END}`;
  if (typeof json === 'number') return `d${numberKey(json)}${END}`;
  if (typeof json === 'boolean') return `e${Number(json)}`;
  const parts = Array.isArray(json)
    ? json.map(keyOf)
    : Object.keys(json)
        .sort(inStoredOrder)
        .map((key) => keyOf(key) + keyOf(json[key]));
  return `${Array.isArray(json) ? 'f' : 'g'}${String(parts.length).padStart(10, '0')}${parts.join('')}`;
}

/** Bytes that sort as the values do, and are equal where they are. At the top, an empty array is the least of all. */
export function jsonSortKey(json: Json): Buffer {
  return Buffer.from(Array.isArray(json) && json.length === 0 ? 'a' : keyOf(json));
}

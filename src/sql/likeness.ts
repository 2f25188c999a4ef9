import type { Expression, FragmentPart, Select, ValueList } from './tree.js';
import type { SqlType } from './types.js';

/** The words before a parenthesis that are known to do nothing but compute from their arguments. */
const PURE = new Set(
  [
    'select from join on where and or not in exists any all as by case when then else between like over filter',
    'cast numeric decimal char varchar coalesce nullif greatest least count sum avg min max abs round floor ceil',
    'lower upper length char_length concat trim substr substring replace left right',
    'date date_trunc date_part date_format extract strftime to_char year month day',
  ].flatMap((words) => words.split(' ')),
);
const CALL = /([^\s()+\-*/%,<>=|:]+)\s*\(/g;
/** Locks, sequences and variables need no call, and a comment may hide one. */
const EFFECT = /\b(?:for|lock|nextval)\b|:=|--|\/\*/i;

/** Whether a user's SQL may give another answer each time, or do more than answer. */
function mayBeVolatile(parts: readonly FragmentPart[]): boolean {
  const text = parts.map((part) => (part.kind === 'text' ? part.text : '?')).join('');
  return EFFECT.test(text) || [...text.matchAll(CALL)].some(([, name]) => !PURE.has(name.toLowerCase()));
}

/** Such a select relies on settings and an index that serve one vector. */
export function isByDistance({ orderBy }: Select): boolean {
  const first = orderBy?.[0]?.expression;
  return first?.kind === 'call' && first.name.endsWith('Distance');
}

/** What some nodes carry beside the statement. */
const NO_NODES = new Set(['shape', 'table', 'codec']);

const typeKeys = new WeakMap<SqlType, string>();

function keyOfType(type: SqlType): string {
  let key = typeKeys.get(type);
  if (key === undefined) typeKeys.set(type, (key = JSON.stringify(type)));
  return key;
}

/** Gives nothing for a part that must be run for one caller alone. */
function keyOf(given: unknown): string | undefined {
  if (typeof given !== 'object' || given === null) return String(given);
  const node = given as Select | Expression | FragmentPart;
  switch (node.kind) {
    case 'value':
      return keyOfType(node.type);
    case 'parameter':
      return Array.isArray(node.value) ? String(node.value) : typeof node.value;
    case 'fragment':
      if (mayBeVolatile(node.parts)) return undefined;
      break;
    case 'select':
      if (node.lock || isByDistance(node)) return undefined;
      break;
    default:
  }
  let key = '(';
  for (const name in node) {
    const inner: unknown = Reflect.get(node, name);
    if (inner === undefined || NO_NODES.has(name)) continue;
    const part = isValue(node, name) ? '' : keyOfField(name, inner);
    if (part === undefined) return undefined;
    key += `${name}:${part},`;
  }
  return `${key})`;
}

function isValue({ kind }: { kind: string }, name: string): boolean {
  if (name === 'text') return kind === 'search' || kind === 'relevance';
  return name === 'pattern' || name === 'limit' || name === 'offset';
}

function keyOfField(name: string, inner: unknown): string | undefined {
  if (name === 'lists') return (inner as ValueList[]).map(({ type }) => keyOfType(type)).join();
  return name === 'type' && typeof inner === 'object' ? keyOfType(inner as SqlType) : keyOf(inner);
}

/** The same text for selects that differ only in their values. A select that must not share a statement has none. */
export function likenessOf(select: Select): string | undefined {
  return keyOf(select);
}

import type { FunctionName, Search } from '../../sql/tree.js';
import { literal } from './spelling.js';

const MILLISECONDS = 'floor(extract(epoch from clock_timestamp()) * 1000)::bigint';
/** A random UUID with the time in its first six bytes, and two more bits set in its version. `uuidv7()` needs PostgreSQL 18. */
const TIME_ORDERED_UUID = `(encode(set_bit(set_bit(substr(int8send(${MILLISECONDS}), 3) || substr(uuid_send(gen_random_uuid()), 7), 52, 1), 53, 1), 'hex')::uuid)`;

/** Each result binds as tightly as a name. */
export const FUNCTIONS: Record<FunctionName, (...operands: string[]) => string> = {
  rowPosition: () => 'row_number() over ()',
  countRows: () => 'count(*)',
  randomUuid: () => 'gen_random_uuid()',
  uuid4: () => 'gen_random_uuid()',
  uuid7: () => TIME_ORDERED_UUID,
  count: (value) => `count(${value})`,
  countDistinct: (value) => `count(distinct ${value})`,
  sum: (value) => `sum(${value})`,
  avg: (value) => `avg(${value})`,
  min: (value) => `min(${value})`,
  max: (value) => `max(${value})`,
  increment: (value) => `(${value} + 1)`,
  coalesce: (value, otherwise) => `coalesce(${value}, ${otherwise})`,
  asNumber: (decimal) => decimal,
  rowNumber: () => 'row_number()',
  rank: () => 'rank()',
  denseRank: () => 'dense_rank()',
  lag: (value, distance) => `lag(${value}, ${distance})`,
  lead: (value, distance) => `lead(${value}, ${distance})`,
  arrayContains: (array, items) => `(${array} @> ${items})`,
  arrayOverlaps: (array, items) => `(${array} && ${items})`,
  isItemOf: (array, item) => `(${item} = any(${array}))`,
  holdsItem: (array, item) => `(${array} @> array[${item}])`,
  positionOf: (array, item) => `array_position(${array}, ${item})`,
  rangeOverlaps: (range, other) => `(${range} && ${other})`,
  rangeContains: (range, part) => `(${range} @> ${part})`,
  comparableJson: (json) => `${json}::jsonb`,
  jsonAt: (json, path) => `(${json} #> ${path})`,
  jsonTypeOf: (json) => `jsonb_typeof(${json})`,
  jsonText: (json) => `(${json} #>> '{}')`,
  jsonContains: (json, part) => `(${json} @> ${part})`,
  l2Distance: (a, b) => `(${a} <-> ${b})`,
  cosineDistance: (a, b) => `(${a} <=> ${b})`,
  innerProductDistance: (a, b) => `(${a} <#> ${b})`,
};

const WEIGHTS = 'ABCD';

/** The language stands in the text, so that an index on the same expression can serve the search. */
export function spellSearch(
  { kind, language, isIndexedText }: Search & { kind: string },
  columns: readonly string[],
  text: string,
): string {
  const query = `websearch_to_tsquery(${literal(language)}, ${text})`;
  const words = (column: string): string => `to_tsvector(${literal(language)}, ${column})`;
  const texts = columns.map((column) => `coalesce(${column}, '')`);
  if (kind === 'search')
    return `${isIndexedText ? columns[0] : words(texts.join(" || ' ' || "))} @@ ${query}`;
  const weighted = texts.map((each, i) => `setweight(${words(each)}, '${WEIGHTS[i] ?? 'D'}')`);
  return `ts_rank(${isIndexedText ? texts[0] : weighted.join(' || ')}, ${query})`;
}

import type BetterSqlite from 'better-sqlite3';
import { type Decimal, formatDecimal, meanOf, parseDecimal, sortKeyOf, sumOf } from '../portable/decimals.js';
import type { Json } from '../portable/json.js';
import { fitted, type Native } from '../portable/values.js';
import { addDocumentFunctions } from './documents.js';
import { jsonAt, jsonContains, jsonSortKey, jsonTypeOf, parseJson, spellJson } from './json.js';
import { bindable, typeFromDeclared } from './types.js';

type Total = { sum: Decimal; count: number } | null;

function addTo(total: Total, value: unknown): Total {
  if (value === null) return total;
  const sum = sumOf(total?.sum ?? parseDecimal(0), parseDecimal(value as string));
  return { sum, count: (total?.count ?? 0) + 1 };
}

/** An aggregate needs one to serve in a window. Sluice's windows start at a partition's first row, so none leaves them. */
function inverse(): never {
  throw new Error('A window over exact decimals must start at the first row of its partition.');
}

const options = { deterministic: true, safeIntegers: true };
const MOST_PATTERNS = 1000;

function addJsonFunctions(engine: BetterSqlite.Database): void {
  const add = (name: string, work: (json: Json, other: Json) => Native): void =>
    void engine.function(
      `sluice_json_${name}`,
      { ...options, varargs: true },
      (...texts: (string | null)[]) =>
        texts.includes(null) ? null : work(...(texts.map((text) => parseJson(text!)) as [Json, Json])),
    );
  add('at', (json, steps) => spellJson(jsonAt(json, steps as string[])));
  add('type', jsonTypeOf);
  add('text', (json) => (jsonTypeOf(json) === 'string' ? (json as string) : spellJson(json)));
  add('contains', (json, part) => BigInt(jsonContains(json, part)));
  add('key', jsonSortKey);
}

function addSearchFunctions(engine: BetterSqlite.Database): void {
  const patterns = new Map<string, RegExp>();
  const compiled = (pattern: string): RegExp => {
    if (patterns.size > MOST_PATTERNS) patterns.clear();
    if (!patterns.has(pattern)) patterns.set(pattern, new RegExp(pattern, 'giu'));
    return patterns.get(pattern)!;
  };
  engine.function('sluice_matches', options, (text: Native, pattern: string) =>
    BigInt(String(text).search(compiled(pattern)) >= 0),
  );
  engine.function('sluice_match_count', options, (text: Native, pattern: string) =>
    BigInt(String(text).match(compiled(pattern))?.length ?? 0),
  );
}

/** Adds the functions that Sluice's statements call. */
export function addFunctions(engine: BetterSqlite.Database): void {
  addJsonFunctions(engine);
  addDocumentFunctions(engine);
  addSearchFunctions(engine);
  engine.function('sluice_lower', options, (text: string | null) => text?.toLowerCase() ?? null);
  engine.function('sluice_decimal_key', options, (value: string | null) =>
    value === null ? null : sortKeyOf(value),
  );
  engine.function('sluice_fit', options, (value: Native, declared: string) => {
    const type = typeFromDeclared(declared);
    return bindable(fitted('SQLite', value, type), type);
  });
  for (const name of ['sum', 'avg']) {
    const result = (total: Total): string | null =>
      total && formatDecimal(name === 'sum' ? total.sum : meanOf(total.sum, total.count));
    engine.aggregate<Total>(`sluice_decimal_${name}`, {
      ...options,
      start: null,
      step: addTo,
      result,
      inverse,
    });
  }
  for (const name of ['min', 'max']) {
    const better = (best: string | null, value: string | null): string | null => {
      if (best === null || value === null) return best ?? value;
      const isLess = sortKeyOf(value) < sortKeyOf(best);
      return isLess === (name === 'min') ? value : best;
    };
    engine.aggregate<string | null>(`sluice_decimal_${name}`, {
      ...options,
      start: null,
      step: better,
      inverse,
    });
  }
}

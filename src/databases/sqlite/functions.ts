import type BetterSqlite from 'better-sqlite3';
import { type Decimal, formatDecimal, meanOf, parseDecimal, sortKeyOf, sumOf } from '../portable/decimals.js';
import { fitted, type Native } from '../portable/values.js';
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

/** Adds the functions that Sluice's statements call. */
export function addFunctions(engine: BetterSqlite.Database): void {
  const options = { deterministic: true, safeIntegers: true };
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

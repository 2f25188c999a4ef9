import type { Judge } from './pairs.js';
import type { SchemaPort } from './port.js';

export function judgeOf({ dialect, probe }: SchemaPort): Judge {
  return {
    inlinesForeignKeys: dialect.inlinesForeignKeys === true,
    namesIndexesPerTable: dialect.namesIndexesPerTable === true,
    needsSameKeyTypes: dialect.needsSameKeyTypes === true,
    ignoresColumnCase: dialect.ignoresColumnCase === true,
    textOf: (expression) => dialect.textOf(expression),
    isWidening: (from, to) => dialect.isWidening?.(from, to),
    isSameType: (stored, wanted) => dialect.isSameType(stored, wanted, probe),
    isSameExpression: (table, pair, type) => dialect.isSameExpression(table, pair, type, probe),
  };
}

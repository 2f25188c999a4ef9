import type BetterSqlite from 'better-sqlite3';
import { UnsupportedError } from '../../errors.js';
import { BadValue } from '../../mapping/codecs/codec.js';
import { parseDocument } from '../../mapping/documents/codec.js';
import { fromPart } from '../../mapping/documents/format.js';
import { DriverFailure } from '../../sql/driver.js';
import type { TypeName } from '../../sql/types.js';
import { spellExactly } from '../../util/exact-json.js';
import { EXTREMES } from '../portable/extremes.js';
import { type Native, toNative } from '../portable/values.js';
import { bindable } from './types.js';

function valueIn(json: string, name: TypeName, saturates: boolean): Native {
  const part = parseDocument(json);
  const extremes = (saturates && EXTREMES[name]) || {};
  const standIn = typeof part === 'string' && Object.hasOwn(extremes, part) ? extremes[part] : part;
  return bindable(toNative('SQLite', fromPart({ name }, standIn), { name }), { name });
}

/** The JSON of each item, in a string: `json_each` would give a string without its quotes, and round a number. */
function itemsIn(json: string): string {
  const part = parseDocument(json);
  return JSON.stringify(Array.isArray(part) ? part.map(spellExactly) : []);
}

function reading(json: Native, read: (json: string) => Native): Native {
  try {
    return json === null ? null : read(String(json));
  } catch (error) {
    if (!(error instanceof BadValue) && !(error instanceof UnsupportedError)) throw error;
    const problem =
      error instanceof BadValue ? error.message : 'holds a number or a time that SQLite cannot compute with';
    throw new DriverFailure({
      kind: 'other',
      message: `a value object in JSON ${problem}`,
      isBadValue: true,
    });
  }
}

/** Adds the functions that read the fields of value objects in JSON, as loading reads them. */
export function addDocumentFunctions(engine: BetterSqlite.Database): void {
  const options = { deterministic: true, safeIntegers: true };
  engine.function('sluice_json_value', options, (json: Native, name: TypeName, saturates: bigint) =>
    reading(json, (text) => valueIn(text, name, saturates === 1n)),
  );
  engine.function('sluice_json_items', options, (json: Native) => reading(json, itemsIn));
}

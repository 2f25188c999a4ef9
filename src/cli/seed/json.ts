import { describeValue, quote } from '../../errors.js';
import { isPlainObject } from '../../mapping/codecs/json.js';
import type { TableType } from '../../mapping/model.js';
import { isErrorOf } from '../../util/built-ins.js';
import { exactNumberOf, parseExactly } from '../../util/exact-json.js';
import { itemsOf, malformedJson } from './json-rows.js';
import {
  badFile,
  type FileRecord,
  type FileRows,
  finderOf,
  type ReadOptions,
  type Records,
  unknownColumn,
} from './records.js';
import { countLineFeeds, type Line, linesOf, type Text } from './text.js';

function parseRow({ number, text }: Line, place: string): unknown {
  try {
    return parseExactly(text);
  } catch (error) {
    if (!isErrorOf(error, SyntaxError)) throw error;
    // The parser counts from the start of the row, and does not always tell a position.
    const [told, position] = error.message.split(/(?: in JSON)? at position (\d+)/);
    // It may quote the text around the fault.
    const fault = told.endsWith('is not valid JSON') ? 'Unexpected token' : told;
    const last = number + countLineFeeds(text.trimEnd().slice(0, position ? Number(position) : undefined));
    const lines = position || last === number ? `line ${last}` : `lines ${number} to ${last}`;
    throw malformedJson(lines, `${quote(fault)}${place === lines ? '' : `, in ${place}`}`);
  }
}

export function readJson(type: TableType, text: Text, { format, skipUnknown }: ReadOptions): FileRows {
  const find = finderOf(type);

  function recordOf(source: Line, position: number): FileRecord {
    const place = format === 'jsonl' ? `line ${source.number}` : `row ${position + 1}`;
    const item = parseRow(source, place);
    if (!isPlainObject(item)) {
      const found = exactNumberOf(item) ? 'a number' : describeValue(item);
      throw badFile(`In ${place}, a row must be an object of columns, not ${found}.`);
    }
    const cells: unknown[] = type.fields.map(() => undefined);
    for (const name of Object.keys(item)) {
      const field = find(name);
      if (!field && skipUnknown) continue;
      if (!field) throw unknownColumn(type, place, name);
      if (cells[field.column.index] !== undefined)
        throw badFile(`In ${place}, ${quote(field.property)} is given twice.`);
      cells[field.column.index] = item[name];
    }
    return { place, position, size: source.text.length, cells };
  }

  async function* records(): Records {
    let position = 0;
    for await (const sources of format === 'jsonl' ? linesOf(text) : itemsOf(text))
      yield sources.filter((source) => source.text.trim() !== '').map((each) => recordOf(each, position++));
  }
  return { records };
}

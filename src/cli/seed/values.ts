import { BadValue } from '../../mapping/codecs/codec.js';
import { mapEnds } from '../../mapping/codecs/range.js';
import type { Column } from '../../mapping/model.js';
import { fromJson } from '../../serialization/json-values.js';
import { NUMBERS, TEXTS, type TypeName } from '../../sql/types.js';
import { isErrorOf } from '../../util/built-ins.js';
import { exactNumberOf, parseExactly, withoutExponent } from '../../util/exact-json.js';
import type { Conventions } from './conventions.js';
import { asDoubles } from './exact-json.js';
import { type DecimalMark, markShownBy, readNumber } from './numbers.js';
import type { FileRows } from './records.js';
import { type DateOrder, offsetsOf, readClock, readDay } from './times.js';

export interface ValueOptions extends Conventions {
  timeZone?: string | undefined;
}

/** Turns the cells of one file into values. */
export class CellReader {
  readonly #isCsv: boolean;
  readonly #mark: DecimalMark | undefined;
  readonly #usualMark: DecimalMark;
  readonly #order: DateOrder | undefined;
  readonly #offsetAt: ((local: string) => string) | undefined;

  constructor({ delimiter }: FileRows, { decimal, dateOrder, timeZone }: ValueOptions) {
    this.#isCsv = delimiter !== undefined;
    this.#mark = decimal;
    this.#usualMark = delimiter === ';' ? 'comma' : 'point';
    this.#order = dateOrder;
    this.#offsetAt = timeZone === undefined ? undefined : offsetsOf(timeZone);
  }

  /** Gives `undefined` for a cell that sets nothing. */
  read(column: Column, cell: unknown): unknown {
    if (cell === undefined) return undefined;
    const { name, array, range } = column.type;
    const isJson = name.startsWith('json');
    const isCompound = isJson || array || range || name === 'vector';
    if (!this.#isCsv && isCompound) return this.#compound(column, cell);
    if (typeof cell !== 'string') return fromJson(column, cell);
    if (TEXTS.includes(name) && !array && exactNumberOf(cell) === undefined)
      return cell === '' && this.#isCsv && (column.nullable || column.filledWhenOmitted) ? undefined : cell;
    const text = cell.trim();
    if (text === '') return undefined;
    if (this.#isCsv && /^(?:null|\\N)$/i.test(text) && !isJson) return null;
    if (!isCompound) return fromJson(column, this.#item(column, text));
    try {
      return this.#compound(column, parseExactly(text));
    } catch (error) {
      throw isErrorOf(error, SyntaxError)
        ? new BadValue(
            `must be JSON${isJson ? '' : `, such as ${range ? '{"lower": 1, "upper": 5}' : '[1, 2]'}`}`,
          )
        : error;
    }
  }

  #compound(column: Column, json: unknown): unknown {
    const { name, array, range } = column.type;
    if (range && json !== null) {
      const [lower, upper, bounds] = mapEnds(json, (end) => this.#item(column, end));
      return fromJson(column, { lower, upper, bounds });
    }
    return fromJson(
      column,
      array && NUMBERS.includes(name) && Array.isArray(json)
        ? json.map((item) => this.#item(column, item))
        : asDoubles(json, { mayRound: name === 'vector' }),
    );
  }

  #item({ type: { name } }: Column, given: unknown): unknown {
    if (typeof given !== 'string') return given;
    if (NUMBERS.includes(name)) return this.#number(name, given);
    if (exactNumberOf(given) !== undefined) throw new BadValue('must not be a number');
    if (name === 'boolean')
      return /^(?:true|t|yes|y|1)$/i.test(given) ? true : /^(?:false|f|no|n|0)$/i.test(given) ? false : given;
    if (name === 'time') return readClock(given)[1] === undefined ? readClock(given)[0] : given;
    if (name !== 'date' && !name.startsWith('timestamp')) return given;

    const [day, rest] = readDay(given, this.#order);
    const [time, zone] = rest === '' ? ['00:00:00'] : readClock(rest);
    if (name === 'date' && !/^[0:.]+$/.test(time))
      throw new BadValue('has a time of day, which a date cannot hold');
    if (name === 'date') return day;
    const offset = zone ?? (name === 'timestamp' ? 'Z' : this.#offsetAt?.(`${day}T${time}`));
    if (!offset)
      throw new BadValue('names no time zone; settle it with --time-zone, such as --time-zone UTC');
    return `${day}T${time}${offset}`;
  }

  #number(name: TypeName, text: string): unknown {
    if (['NaN', 'Infinity', '-Infinity'].includes(text)) return text;
    const isWhole = name.includes('int');
    const plain = withoutExponent(exactNumberOf(text) ?? this.#plainNumber(text, isWhole));
    if (isWhole) return name === 'bigint' ? plain.replace(/\.0*$/, '') : Number(plain);
    return name === 'numeric' ? plain : Number(plain);
  }

  #plainNumber(text: string, isWhole: boolean): string {
    const [point, comma] = [readNumber(text, 'point'), readNumber(text, 'comma')];
    const either = point ?? comma;
    if (either === undefined) throw new BadValue('is no number; write it without units, like 1234.5');
    if (point === comma) return either;
    // Where a file's delimiter goes with one decimal mark, a lone such mark is taken as that.
    const isUsual = !isWhole && !text.includes(this.#usualMark === 'point' ? ',' : '.');
    const mark = this.#mark ?? markShownBy(text) ?? (isUsual ? this.#usualMark : undefined);
    const chosen = mark && { point, comma }[mark];
    if (chosen !== undefined) return chosen;
    throw new BadValue(
      this.#mark
        ? `is no number with a decimal ${this.#mark}`
        : 'can be a decimal or a count of thousands; settle it with --decimal point or --decimal comma',
    );
  }
}

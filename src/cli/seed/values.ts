import { quote, type ValidationProblem } from '../../errors.js';
import { BadValue } from '../../mapping/codecs/codec.js';
import type { Column, EntityType } from '../../mapping/model.js';
import { put } from '../../mapping/plain.js';
import { encodeField } from '../../mapping/values.js';
import { fromJson } from '../../serialization/json-values.js';
import { NUMBERS, TEXTS, type TypeName } from '../../sql/types.js';
import { counted } from '../context.js';
import { type DecimalMark, fitsJson, markShownBy, readNumber, withoutExponent } from './numbers.js';
import { badFile, EXACT_NUMBER, type FileRows, markLongNumbers } from './records.js';
import { type DateOrder, offsetsOf, orderShownBy, readClock, readDay } from './times.js';

export interface ValueOptions {
  decimal?: DecimalMark;
  dateOrder?: DateOrder;
  timeZone?: string;
}

const MAX_REPORTED = 20;

function theOnly<T>(shown: readonly (T | undefined)[]): T | undefined {
  const found = new Set(shown.filter((each) => each !== undefined));
  return found.size === 1 ? [...found][0] : undefined;
}

function asDoubles(json: unknown, mayRound: boolean): unknown {
  return JSON.parse(JSON.stringify(json), (_, each: unknown) => {
    if (typeof each !== 'string' || !each.startsWith(EXACT_NUMBER)) return each;
    if (mayRound || fitsJson(each.slice(1))) return Number(each.slice(1));
    throw new BadValue(
      `holds the number ${quote(each.slice(1))}, which a double would round; write it in a string`,
    );
  });
}

/** Turns the cells of one file into values. A convention that some cells show holds for those that could go either way. */
class CellReader {
  readonly #isCsv: boolean;
  readonly #mark: DecimalMark | undefined;
  readonly #usualMark: DecimalMark;
  readonly #order: DateOrder | undefined;
  readonly #offsetAt: ((local: string) => string) | undefined;

  constructor({ records, delimiter }: FileRows, { decimal, dateOrder, timeZone }: ValueOptions) {
    const textsOf = (isWanted: (name: TypeName) => boolean): string[] =>
      records.flatMap(({ cells }) =>
        [...cells].flatMap(([{ column }, cell]) =>
          typeof cell === 'string' && isWanted(column.type.name) ? [cell.trim()] : [],
        ),
      );
    this.#isCsv = delimiter !== undefined;
    this.#mark = decimal ?? theOnly(textsOf((name) => NUMBERS.includes(name)).map(markShownBy));
    this.#usualMark = delimiter === ';' ? 'comma' : 'point';
    this.#order = dateOrder ?? theOnly(textsOf((name) => /^(?:date|timestamp)/.test(name)).map(orderShownBy));
    this.#offsetAt = timeZone === undefined ? undefined : offsetsOf(timeZone);
  }

  /** Gives `undefined` for a cell that sets nothing. */
  read(column: Column, cell: unknown): unknown {
    const { name, array } = column.type;
    const isJson = name.startsWith('json');
    if (!this.#isCsv && (isJson || array || name === 'vector')) return this.#compound(column, cell);
    if (typeof cell !== 'string') return fromJson(column, cell);
    if (TEXTS.includes(name) && !array && !cell.startsWith(EXACT_NUMBER))
      return cell === '' && this.#isCsv && (column.nullable || column.filledWhenOmitted) ? undefined : cell;
    const text = cell.trim();
    if (text === '') return undefined;
    if (this.#isCsv && /^(?:null|\\N)$/i.test(text) && !isJson) return null;
    if (!isJson && !array && name !== 'vector') return fromJson(column, this.#item(column, text));
    try {
      return this.#compound(column, JSON.parse(markLongNumbers(text)));
    } catch (error) {
      throw error instanceof SyntaxError
        ? new BadValue(`must be JSON${isJson ? '' : ', such as [1, 2]'}`)
        : error;
    }
  }

  #compound(column: Column, json: unknown): unknown {
    const { name, array } = column.type;
    return fromJson(
      column,
      array && NUMBERS.includes(name) && Array.isArray(json)
        ? json.map((item) => this.#item(column, item))
        : asDoubles(json, name === 'vector'),
    );
  }

  #item({ type: { name } }: Column, given: unknown): unknown {
    if (typeof given !== 'string') return given;
    if (NUMBERS.includes(name)) return this.#number(name, given);
    if (given.startsWith(EXACT_NUMBER)) throw new BadValue('must not be a number');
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
    const plain = withoutExponent(
      text.startsWith(EXACT_NUMBER) ? text.slice(1) : this.#plainNumber(text, isWhole),
    );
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

/** The rows to insert. It throws one error that lists what cannot be read, by line and column. */
export function rowsFrom(
  type: EntityType,
  source: FileRows,
  options: ValueOptions,
): Record<string, unknown>[] {
  const reader = new CellReader(source, options);
  const faults: string[] = [];
  const rows = source.records.map(({ place, cells }) => {
    const row = {};
    for (const field of type.fields) {
      const { column, property } = field;
      const cell = cells.get(field);
      const problems: ValidationProblem[] = [];
      try {
        const value = cell === undefined ? undefined : reader.read(column, cell);
        if (value !== undefined) encodeField(type, field, value, problems);
        if (value !== undefined) put(row, property, value);
        if (problems.length > 0) throw new BadValue(problems[0].message.replace(/; give it a value.*/, ''));
        if (value === undefined && !column.nullable && !column.filledWhenOmitted)
          throw new BadValue('needs a value');
      } catch (error) {
        if (!(error instanceof BadValue)) throw error;
        const shown =
          typeof cell === 'string' && cell !== '' ? `${quote(cell.replace(EXACT_NUMBER, ''))} ` : '';
        faults.push(`  ${place}, column ${quote(property)}: ${shown}${error.message}`);
      }
    }
    return row;
  });
  if (faults.length === 0) return rows;
  throw badFile(
    `${counted(faults.length, 'value')} cannot be read:\n${faults.slice(0, MAX_REPORTED).join('\n')}${faults.length > MAX_REPORTED ? '\n  …' : ''}\n`,
  );
}

/* oxlint-disable no-control-regex -- files hold such characters */
import { CsvError, parse } from 'csv-parse/sync';
import iconv from 'iconv-lite';
import { describeValue, invalidOptions, quote, SluiceError, suggest } from '../../errors.js';
import { isPlainObject } from '../../mapping/codecs/json.js';
import type { EntityType, Field } from '../../mapping/model.js';
import { decodeUnicode, withLineFeeds } from '../../schema/text-files.js';
import { groupBy } from '../../sql/group-by.js';

/** A row as the file has it. */
export interface FileRecord {
  /** Such as `line 7`. */
  readonly place: string;
  readonly cells: ReadonlyMap<Field, unknown>;
}

export interface FileRows {
  readonly records: readonly FileRecord[];
  /** Unset for JSON. */
  readonly delimiter?: string;
}

export interface ReadOptions {
  format?: 'csv' | 'json' | 'jsonl';
  encoding?: string;
  delimiter?: string;
  skipUnknown?: boolean;
}

const DELIMITERS = [',', ';', '\t', '|'];
/** How many lines of title may stand above the header. */
const HEADER_WITHIN = 20;
/** Starts a JSON number that was made a string, because a double would lose some of its digits. */
export const EXACT_NUMBER = '\0';

export function badFile(message: string): SluiceError {
  return new SluiceError(
    'INVALID_VALUE',
    `${message}${message.endsWith('\n') ? '' : ' '}Nothing was inserted.`,
  );
}

function decode(bytes: Buffer, encoding: string | undefined): string {
  if (encoding !== undefined && !iconv.encodingExists(encoding))
    throw invalidOptions(`There is no encoding ${quote(encoding)}. Try one like windows-1251 or shift_jis.`);
  if (bytes.subarray(0, 4).toString('latin1') === 'PK\x03\x04')
    throw badFile('This is a spreadsheet or an archive. Save it as CSV.');
  const text = encoding === undefined ? decodeUnicode(bytes) : undefined;
  if (text !== undefined) return text;
  // Bytes that are mostly valid UTF-8 are a damaged file, not a legacy code page.
  if (encoding === undefined && /[^\0-\x7f\ufffd]/.test(bytes.toString()))
    throw badFile('The file is not valid UTF-8 throughout. Mend it, or name its --encoding.');
  // Western text has accents here and there; whole words of them are another alphabet.
  if (encoding === undefined && /[\xa1-\xff]{4}/.test(bytes.toString('latin1')))
    throw badFile('The file is neither UTF-8 nor Western text. Name its --encoding, such as windows-1251.');
  return withLineFeeds(iconv.decode(bytes, encoding ?? 'windows-1252'));
}

/** Finds columns whatever the case, the spaces and the underscores in their names. */
function finderOf({ fields }: EntityType): (name: string) => Field | undefined {
  const plain = (name: string): string =>
    name
      .normalize()
      .toLowerCase()
      .replace(/[\s_-]+/g, '');
  const alike = groupBy(fields, ({ property }) => plain(property));
  return (name) => {
    const found = alike.get(plain(name));
    return found?.length === 1 ? found[0] : found?.find(({ property }) => property === name.trim());
  };
}

function unknownColumn(type: EntityType, place: string, name: string): SluiceError {
  return badFile(
    `In ${place}, ${quote(name)} is no column of ${type.name}. ${suggest(name, type.members.keys())} To leave it out, pass --skip-unknown.`,
  );
}

export function markLongNumbers(json: string): string {
  return json.replace(/"(?:[^"\\]|\\.)*"|-?\d[\d.]{15,}(?:e[+-]?\d+)?/gi, (token) =>
    token.startsWith('"') ? token : JSON.stringify(EXACT_NUMBER + token),
  );
}

function parseJson(text: string, line: number): unknown {
  const exact = markLongNumbers(text);
  try {
    return JSON.parse(exact);
  } catch (error) {
    const { message } = error as Error;
    const at = /position (\d+)/.exec(message);
    throw badFile(
      `The JSON${at || line > 1 || !text.includes('\n') ? ` in line ${line + exact.slice(0, Number(at?.[1] ?? 0)).split('\n').length - 1}` : ''} is malformed: ${quote(message)}.`,
    );
  }
}

function readJson(type: EntityType, text: string, isByLine: boolean, skipUnknown = false): FileRows {
  const find = finderOf(type);
  const items = isByLine
    ? text
        .split('\n')
        .flatMap((line, i) =>
          line.trim() === '' ? [] : [{ place: `line ${i + 1}`, item: parseJson(line, i + 1) }],
        )
    : [parseJson(text, 1)].flat().map((item, i) => ({ place: `row ${i + 1}`, item }));
  const records = items.map(({ place, item }): FileRecord => {
    if (!isPlainObject(item))
      throw badFile(`In ${place}, a row must be an object of columns, not ${describeValue(item)}.`);
    const cells = new Map<Field, unknown>();
    for (const [name, value] of Object.entries(item)) {
      const field = find(name);
      if (!field && skipUnknown) continue;
      if (!field) throw unknownColumn(type, place, name);
      if (cells.has(field)) throw badFile(`In ${place}, ${quote(field.property)} is given twice.`);
      cells.set(field, value);
    }
    return { place, cells };
  });
  return { records };
}

/** The line and the delimiter that name the most columns. */
function findHeader(
  type: EntityType,
  lines: readonly string[],
  delimiters: readonly string[],
): { at: number; delimiter: string } {
  const find = finderOf(type);
  const candidates = lines.flatMap((line, at) =>
    delimiters.map((delimiter) => ({
      at,
      delimiter,
      score: new Set(line.split(delimiter).flatMap((cell) => find(cell.replaceAll('"', '')) ?? [])).size,
    })),
  );
  const best = candidates.reduce((a, b) => (b.score > a.score ? b : a));
  if (best.score > 0) return best;
  throw badFile(
    `None of the first ${HEADER_WITHIN} lines names a column of ${type.name}. Add a header, from: ${[...type.members.keys()].join(', ')}.`,
  );
}

function readCsv(type: EntityType, text: string, { delimiter: given, skipUnknown }: ReadOptions): FileRows {
  const lines = text.split('\n', HEADER_WITHIN);
  const declared = given?.replace(/^(?:\\t|tab)$/, '\t') ?? /^"?sep=(.)"?$/.exec(lines[0])?.[1];
  const { at, delimiter } = findHeader(type, lines, declared === undefined ? DELIMITERS : [declared]);
  const isPadded = lines[at]
    .split(delimiter)
    .slice(1)
    .some((cell) => cell.startsWith(' '));
  let rows: { record: string[]; info: { lines: number } }[];
  try {
    const body =
      '\n'.repeat(at) + text.slice(lines.slice(0, at).reduce((sum, line) => sum + line.length + 1, 0));
    rows = parse(body, {
      delimiter,
      info: true,
      relax_column_count: true,
      relax_quotes: true,
      skip_empty_lines: true,
      trim: isPadded,
    }) as unknown as typeof rows;
  } catch (error) {
    throw error instanceof CsvError ? badFile(`The CSV is malformed: ${error.message}.`) : error;
  }

  const [{ record: names }, ...body] = rows;
  const find = finderOf(type);
  const fields = names.map((name, i) => {
    const field = find(name);
    if (!field && !skipUnknown && name.trim() !== '') throw unknownColumn(type, `line ${at + 1}`, name);
    if (field && names.findIndex((other) => find(other) === field) < i)
      throw badFile(`In line ${at + 1}, ${quote(name)} is named twice.`);
    return field;
  });
  const width = names.findLastIndex((name) => name.trim() !== '') + 1;
  const filled = body.filter(({ record }) => record.some((cell) => cell.trim() !== ''));
  const records = filled.map(({ record, info }): FileRecord => {
    const place = `line ${info.lines - record.join('').split('\n').length + 1}`;
    if (
      record.length < width ||
      record.some((cell, i) => !fields[i] && !(skipUnknown && i < names.length) && cell.trim() !== '')
    )
      throw badFile(
        `In ${place}, there are ${record.length} cells where the header names ${width}. Put quotes around values that hold ${quote(delimiter)}, and remove lines that are no rows.`,
      );
    return {
      place,
      cells: new Map(fields.flatMap((field, i) => (field ? [[field, record[i]] as const] : []))),
    };
  });
  return { records, delimiter };
}

function formatOf(name: string, text: string): ReadOptions['format'] {
  if (/\.(?:csv|tsv)$/i.test(name) || !/^\s*[[{]/.test(text))
    return /\.(?:json|jsonl|ndjson)$/i.test(name) ? 'json' : 'csv';
  return /^\s*\{.*\}[ \t]*(?:\n|$)/.test(text) ? 'jsonl' : 'json';
}

export function readRecords(type: EntityType, name: string, bytes: Buffer, options: ReadOptions): FileRows {
  // Old tools end a file with Ctrl-Z.
  const text = decode(bytes, options.encoding).replace(/\n?\x1a\s*$/, '');
  if (text.trim() === '') throw badFile('The file is empty.');
  const format = options.format ?? formatOf(name, text);
  return format === 'csv'
    ? readCsv(type, text, options)
    : readJson(type, text, format === 'jsonl', options.skipUnknown);
}

import { collationOf } from '../../sql/collations.js';
import { type Capabilities, unsupported } from '../../sql/dialect.js';
import type { Aggregation, Expression, FragmentPart, Select } from '../../sql/tree.js';
import { type QualifiedName, type SqlType, type Stored, TEXT } from '../../sql/types.js';
import { isBytes } from '../../util/built-ins.js';
import { fitsDouble } from '../portable/decimals.js';
import { arrayTypeIn, isItemCall, spellItemCall } from '../portable/json-arrays.js';
import { isJson, stepsIn } from '../portable/json.js';
import { spellSearch } from '../portable/search.js';
import { type Native, unsupportedValue } from '../portable/values.js';
import { PlainWriter, type Purpose } from '../portable/writer.js';
import { arrayKey, itemRows } from './json-arrays.js';
import { type ColumnPlace, hasSpellings, type Spellings } from './spellings.js';
import { bindable, isLongDecimal, sqliteType } from './types.js';

const HEX = (bytes: number): string => `lower(hex(randomblob(${bytes})))`;
const RANDOM_UUID = `(${HEX(4)} || '-' || ${HEX(2)} || '-4' || substr(${HEX(2)}, 2) || '-a' || substr(${HEX(2)}, 2) || '-' || ${HEX(6)})`;
const MILLISECONDS = "cast(round((julianday('now') - 2440587.5) * 86400000) as integer)";
/** Other programs evaluate it too, so it calls none of Sluice's functions. */
const TIME_ORDERED_UUID = `(printf('%08x-%04x-7%03x-%04x-', ${MILLISECONDS} >> 16, ${MILLISECONDS} & 65535, random() & 4095, random() & 16383 | 32768) || ${HEX(6)})`;

const JSON_FUNCTIONS = {
  jsonAt: 'sluice_json_at',
  jsonTypeOf: 'sluice_json_type',
  jsonText: 'sluice_json_text',
  jsonContains: 'sluice_json_contains',
};

const NAME = /"((?:[^"]|"")*)"/g;
const COLUMN = new RegExp(`^(?:${NAME.source}\\.){1,2}${NAME.source}$`);

/** Migration files hold this function, so its name and arguments stay as they are. */
export function fit(expression: string, type: SqlType): string {
  return type.databaseType !== undefined || type.enum
    ? expression
    : `sluice_fit(${expression}, '${sqliteType(type)}')`;
}

export class SqliteWriter extends PlainWriter {
  protected readonly noLimit = '-1';
  readonly #spellings: Spellings | undefined;
  /** The tables of the selects that are being written, by their aliases. */
  #sources: ReadonlyMap<string, QualifiedName> = new Map();

  /** Definitions are written without `spellings`, since other programs must be able to use them. */
  constructor(capabilities: Capabilities, spellings?: Spellings) {
    super(capabilities);
    this.#spellings = spellings;
  }

  override select(node: Select): string {
    const outer = this.#sources;
    const sources = new Map(outer);
    for (const { from, alias } of [node.source, ...(node.joins ?? [])])
      sources.set(alias, 'kind' in from ? { name: '' } : from);
    this.#sources = sources;
    const text = super.select(node);
    this.#sources = outer;
    return text;
  }

  /** Gives nothing for any expression but a column. */
  #placeOf(text: string): ColumnPlace | undefined {
    if (!COLUMN.test(text)) return undefined;
    const [column, source, schema] = [...text.matchAll(NAME)]
      .map(([, name]) => name.replaceAll('""', '"'))
      .reverse();
    const table = (schema === undefined && this.#sources.get(source)) || { schema, name: source };
    return { schema: table.schema, table: table.name, column };
  }

  #respelt(text: string, type: SqlType | undefined): string {
    if (!this.#spellings || !hasSpellings(type)) return text;
    const place = this.#placeOf(text);
    return place ? this.#spellings.comparable(text, place, type) : text;
  }

  protected override native(stored: Stored, type: SqlType): Native {
    const native = super.native(stored, type);
    if (type.name === 'numeric' && native !== null && !isLongDecimal(type) && !fitsDouble(native as string))
      throw unsupportedValue('SQLite', 'more than 15 digits beside a column that has no more');
    return bindable(native, type);
  }

  protected literal(native: Native): string {
    if (isBytes(native)) return `x'${Buffer.from(native).toString('hex')}'`;
    return typeof native === 'string' ? `'${native.replaceAll("'", "''")}'` : String(native);
  }

  /** Its LIKE ignores the case of ASCII letters, and of no others. */
  protected like(operand: string, pattern: string, ignoreCase: boolean): string {
    const glob = pattern.replace(/\\?[^]/gu, (part) =>
      part === '%' ? '*' : part === '_' ? '?' : part.replace(/^\\/, '').replace(/[*?[]/, '[$&]'),
    );
    return ignoreCase
      ? `sluice_lower(${operand}) glob ${this.value(glob.toLowerCase(), TEXT)}`
      : `${operand} glob ${this.value(glob, TEXT)}`;
  }

  override expression(node: Expression): string {
    if (isItemCall(node)) {
      const [array, key] = node.operands.map((each) => this.operand(each));
      const type = arrayTypeIn(node);
      return spellItemCall(node, this.#respelt(key, type), itemRows(array, type));
    }
    if (node.kind === 'search' || node.kind === 'relevance') return this.#search(node);
    if (node.kind !== 'call' || !Object.hasOwn(JSON_FUNCTIONS, node.name)) return super.expression(node);
    const operands = node.operands.map((each, i) =>
      node.name === 'jsonAt' && i === 1
        ? this.value(JSON.stringify(stepsIn(each)), TEXT)
        : this.operand(each),
    );
    return `${JSON_FUNCTIONS[node.name as keyof typeof JSON_FUNCTIONS]}(${operands.join(', ')})`;
  }

  protected override jsonValue(
    json: string,
    { type, saturates }: Expression & { kind: 'jsonValue' },
  ): string {
    if (type.name === 'jsonb') return `nullif(${json}, 'null')`;
    return `sluice_json_value(${json}, '${type.name}', ${saturates ? 1 : 0})`;
  }

  protected override jsonItems(json: string): string {
    return `json_each(sluice_json_items(${json}))`;
  }

  #search(node: Expression & { kind: 'search' | 'relevance' }): string {
    const calling = (name: string) => (text: string, pattern: string) =>
      `${name}(${text}, ${this.value(pattern, TEXT)})`;
    const matcher = {
      join: (texts: readonly string[]) => texts.join(" || ' ' || "),
      holds: calling('sluice_matches'),
      count: calling('sluice_match_count'),
      divide: '/',
    };
    return spellSearch(
      'SQLite',
      matcher,
      node,
      node.operands.map((each) => this.operand(each)),
    );
  }

  override comparable(text: string, type: SqlType | undefined, purpose: Purpose): string {
    if (type?.array) return arrayKey(text, type);
    if (isJson(type) && this.#spellings) return `sluice_json_key(${text})`;
    if (isLongDecimal(type)) return `sluice_decimal_key(${text})`;
    // A foreign key equals what the key that it refers to equals.
    const collation = purpose === 'equality' ? collationOf(type) : undefined;
    if (collation?.isInherited) return text + collation.suffix;
    // An aggregate has no affinity that would make a number of a text.
    return type?.name === 'numeric' && !/^[\w".]+$/.test(text)
      ? `cast(${text} as numeric)`
      : super.comparable(this.#respelt(text, type), type, purpose);
  }

  /** A long decimal is text, which equals no number. So both sides become doubles, or else keys of decimals. */
  protected override comparableWith(
    text: string,
    type: SqlType | undefined,
    other: SqlType | undefined,
    purpose: Purpose,
  ): string {
    const long = [type, other].find(isLongDecimal);
    if (!long) return this.comparable(text, type, purpose);
    const isFloat = [type?.name, other?.name].some((name) => name === 'real' || name === 'double');
    return isFloat ? this.asNumber(text) : this.comparable(text, long, purpose);
  }

  protected override aggregate(
    name: Aggregation,
    operand: string,
    type: SqlType | undefined,
    over: string,
  ): string {
    if ((name === 'min' || name === 'max') && hasSpellings(type))
      return super.aggregate(name, this.#respelt(operand, type), type, over);
    const isExact =
      name === 'sum' || name === 'avg'
        ? type?.name === 'numeric'
        : (name === 'min' || name === 'max') && isLongDecimal(type);
    return isExact || (name === 'avg' && type?.name === 'bigint')
      ? `sluice_decimal_${name}(${operand})${over}`
      : super.aggregate(name, operand, type, over);
  }

  protected cast(operand: Expression, type: SqlType): string {
    const text =
      operand.kind === 'fragment' ? this.computed(operand.parts, type) : fit(this.operand(operand), type);
    // No column is there to make a number of a decimal's text.
    return type.name === 'numeric' ? `cast(${text} as numeric)` : text;
  }

  /** A long decimal is text, and one that happens to be whole would be divided as an integer. */
  protected override asNumber(decimal: string): string {
    return `cast(${decimal} as real)`;
  }

  protected computed(parts: readonly FragmentPart[], type: SqlType): string {
    if (isLongDecimal(type))
      throw unsupported(
        'SQLite',
        'exact arithmetic in sql on a numeric of more than 15 digits, or without a precision',
      );
    // A decimal that happens to be whole is stored as an integer, and would be divided as one.
    const asDecimals = parts.map((part): FragmentPart =>
      part.kind === 'expression' &&
      part.expression.kind === 'column' &&
      part.expression.type?.name === 'numeric'
        ? { kind: 'text', text: `(${this.operand(part.expression)} * 1.0)` }
        : part,
    );
    return fit(this.fragment(asDecimals), type);
  }

  protected override randomUuid(): string {
    return RANDOM_UUID;
  }

  protected uuid(version: 'uuid4' | 'uuid7'): string {
    return version === 'uuid4' ? RANDOM_UUID : TIME_ORDERED_UUID;
  }

  protected override rowsIn(operands: readonly string[], rows: readonly (readonly string[])[]): string {
    return `(${operands.join(', ')}) in (values ${rows.map((row) => `(${row.join(', ')})`).join(', ')})`;
  }
}

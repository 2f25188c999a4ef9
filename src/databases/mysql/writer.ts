import { CriteriaError } from '../../errors.js';
import type { Capabilities } from '../../sql/dialect.js';
import type { Aggregation, Expression, FragmentPart, Lock, ValueList } from '../../sql/tree.js';
import { bitLength, type SqlType, type Stored, TEXT } from '../../sql/types.js';
import { isBytes } from '../../util/built-ins.js';
import { arrayTypeIn, isItemCall, spellItemCall } from '../portable/json-arrays.js';
import { isJson } from '../portable/json.js';
import { spellSearch, type TextMatcher } from '../portable/search.js';
import { type Native, unsupportedValue } from '../portable/values.js';
import { PlainWriter, type Purpose } from '../portable/writer.js';
import { checkedCast, plainCast } from './casts.js';
import { spellItems, spellJsonValue } from './documents.js';
import { arrayKey, itemRows, offsetOf } from './json-arrays.js';
import { isAboutJson, JsonWriter } from './json.js';
import { UUIDS } from './uuids.js';

const DECIMAL = /^-?\d+(?:\.\d+)?$/;
/** The server sorts by the first `max_sort_length` bytes, at four for a character. */
const SORTED_LENGTH = 2000;

export class MysqlWriter extends PlainWriter {
  protected readonly noLimit = '18446744073709551615';
  readonly #collation: string;
  #jsonWriter: JsonWriter | undefined;

  constructor(capabilities: Capabilities, collation: string) {
    super(capabilities);
    this.#collation = collation;
  }

  override identifier(name: string): string {
    return `\`${name.replaceAll('`', '``')}\``;
  }

  protected override native(stored: Stored, type: SqlType): Native {
    const native = super.native(stored, type);
    if (type.name === 'numeric' && native !== null && /^-?\d{36}|\.\d{30}0*[1-9]/.test(native as string))
      throw unsupportedValue('MySQL', 'more than 35 digits before the point, or 30 after it');
    return typeof native === 'boolean' ? Number(native) : native;
  }

  /** Beside a string or a double, the server would compare a bigint or a decimal as a double. Digits are no one's text. */
  override value(stored: Stored, type: SqlType): string {
    if (type.conversion?.write || type.array) return super.value(stored, type);
    // Beside a BIT, bytes would be taken for the digits of a number.
    if (stored !== null && type.name === 'bytea' && bitLength(type) !== undefined)
      return String(BigInt(`0x0${stored as string}`));
    if (stored === null || (type.name !== 'bigint' && type.name !== 'numeric'))
      return super.value(stored, type);
    const digits = String(this.native(stored, type));
    if (!DECIMAL.test(digits)) throw new CriteriaError(`A value for a ${type.name} column is no number.`);
    return digits.startsWith('-') ? `(${digits})` : digits;
  }

  /** The connection's `sql_mode` is ours, so a backslash escapes. */
  protected literal(native: Native): string {
    if (isBytes(native)) return `x'${Buffer.from(native).toString('hex')}'`;
    return typeof native === 'string' ? `'${native.replace(/['\\]/g, '$&$&')}'` : String(native);
  }

  protected like(operand: string, pattern: string, ignoreCase: boolean): string {
    const [text, wanted] = [`convert(${operand} using utf8mb4)`, this.value(pattern, TEXT)].map((each) =>
      ignoreCase ? `lower(${each})` : each,
    );
    return `${text} collate ${this.#collation} like ${wanted}`;
  }

  /** Text beside a decimal would make doubles of both. */
  protected computed(parts: readonly FragmentPart[], type: SqlType): string {
    const isExact = type.name === 'numeric' || type.name === 'bigint';
    return this.fragment(
      parts.map((part): FragmentPart =>
        isExact &&
        part.kind === 'parameter' &&
        ['string', 'number'].includes(typeof part.value) &&
        DECIMAL.test(String(part.value))
          ? { kind: 'text', text: `(${String(part.value)})` }
          : part,
      ),
    );
  }

  get #json(): JsonWriter {
    // As bytes, or the optimizer would take paths that differ only in case for one expression.
    const spell = (text: string): string =>
      `convert(${this.value(Buffer.from(text).toString('hex'), { name: 'bytea' })} using utf8mb4)`;
    return (this.#jsonWriter ??= new JsonWriter(spell));
  }

  override comparable(text: string, type: SqlType | undefined, purpose: Purpose): string {
    if (type?.array) return arrayKey(text, type);
    if (!isJson(type) || !this.capabilities.features.jsonOperators)
      return super.comparable(text, type, purpose);
    return purpose === 'equality' ? this.#json.key(text) : this.#json.sortKey(text);
  }

  protected override jsonValue(json: string, node: Expression & { kind: 'jsonValue' }): string {
    return spellJsonValue(json, node, this.#collation);
  }

  protected override jsonItems(json: string): string {
    return this.capabilities.features.jsonOperators ? spellItems(json) : this.refuse('jsonOperators');
  }

  /** In a list of rows, the server would take a stored array apart once for each of them. */
  override among(operands: readonly string[], lists: readonly ValueList[]): string {
    if (!lists.some(({ type }) => type.array)) return super.among(operands, lists);
    const rows = lists[0].values.map((_, row) =>
      super.among(
        operands,
        lists.map(({ type, values }) => ({ type, values: [values[row]] })),
      ),
    );
    return `(${rows.join(' or ')})`;
  }

  #matcher(): TextMatcher {
    // Columns may differ in their character sets and collations.
    const plain = (text: string): string => `convert(${text} using utf8mb4) collate ${this.#collation}`;
    const wanted = (pattern: string): string => this.value(`(?i)${pattern}`, TEXT);
    return {
      join: (texts) => `concat_ws(' ', ${texts.map(plain).join(', ')})`,
      holds: (text, pattern) => `${text} regexp ${wanted(pattern)}`,
      count: (text, pattern) =>
        `char_length(regexp_replace(${plain(text)}, ${wanted(pattern)}, '\\\\0.')) - char_length(${plain(text)})`,
      divide: 'div',
    };
  }

  override expression(node: Expression): string {
    if (isItemCall(node)) {
      const [array, key] = node.operands.map((each) => this.operand(each));
      const type = arrayTypeIn(node);
      const offset = node.name === 'positionOf' ? offsetOf(key, array, type) : undefined;
      return offset ?? spellItemCall(node, key, itemRows(array, type));
    }
    const { name, features } = this.capabilities;
    if ((node.kind === 'search' || node.kind === 'relevance') && features.textSearch)
      return spellSearch(
        name,
        this.#matcher(),
        node,
        node.operands.map((each) => this.operand(each)),
      );
    if (features.jsonOperators && isAboutJson(node)) {
      const text = this.#json.spell(node, (each) => this.operand(each));
      if (text !== undefined) return text;
    }
    // A cursor would lose rows, since the order and this comparison would disagree.
    if (
      node.kind === 'compare' &&
      node.operator !== '=' &&
      [node.left, node.right].some(
        (side) =>
          side.kind === 'value' && typeof side.value === 'string' && side.value.length > SORTED_LENGTH,
      )
    )
      throw unsupportedValue('MySQL', `an order of texts of more than ${SORTED_LENGTH} characters`);
    return super.expression(node);
  }

  /** The least or greatest of a BIT column comes as decimal digits that claim to be bits. */
  protected override aggregate(
    name: Aggregation,
    operand: string,
    type: SqlType | undefined,
    over: string,
  ): string {
    // A mean has only four decimals more than its operand.
    const text = super.aggregate(
      name,
      name === 'avg' ? `${operand} * 1.0000000000000000` : operand,
      type,
      over,
    );
    const mayBeBits = type !== undefined && ['boolean', 'smallint', 'integer', 'bigint'].includes(type.name);
    return mayBeBits && (name === 'min' || name === 'max') ? `(${text} + 0)` : text;
  }

  protected cast(operand: Expression, type: SqlType): string {
    return operand.kind === 'fragment'
      ? checkedCast(`(${this.computed(operand.parts, type)})`, type, this.#collation)
      : plainCast(this.operand(operand), type, this.#collation);
  }

  protected override randomUuid(): string {
    return 'uuid()';
  }

  protected uuid(version: keyof typeof UUIDS): string {
    return UUIDS[version];
  }

  protected override orderTerm(text: string, descending: boolean, nullsFirst: boolean | undefined): string {
    const isOwnWay = nullsFirst === undefined || nullsFirst !== descending;
    return `${isOwnWay ? '' : `${text} is null${nullsFirst ? ' desc' : ''}, `}${text}${descending ? ' desc' : ''}`;
  }

  override lock({ mode, whenLocked }: Lock): string {
    return ` ${mode === 'update' ? 'for update' : 'lock in share mode'}${{ wait: '', skip: ' skip locked', fail: ' nowait' }[whenLocked]}`;
  }
}

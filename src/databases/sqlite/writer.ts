import type { Aggregation } from '../../sql/tree.js';
import { type SqlType, type Stored, TEXT } from '../../sql/types.js';
import type { Native } from '../portable/values.js';
import { PlainWriter } from '../portable/writer.js';

const HEX = (bytes: number): string => `lower(hex(randomblob(${bytes})))`;
const RANDOM_UUID = `(${HEX(4)} || '-' || ${HEX(2)} || '-4' || substr(${HEX(2)}, 2) || '-a' || substr(${HEX(2)}, 2) || '-' || ${HEX(6)})`;

/** SQLite keeps a numeric as a double, which holds 15 digits. A longer one is kept as text. */
export function isLongDecimal(type: SqlType | undefined): boolean {
  return type?.name === 'numeric' && (type.precision ?? Infinity) > 15;
}

export class SqliteWriter extends PlainWriter {
  protected readonly noLimit = '-1';

  protected override native(stored: Stored, type: SqlType): Native {
    const native = super.native(stored, type);
    // The driver binds a number as a double, and takes no boolean.
    return typeof native === 'boolean' || (typeof native === 'number' && type.name.includes('int'))
      ? BigInt(native)
      : native;
  }

  protected literal(native: Native): string {
    if (native instanceof Uint8Array) return `x'${Buffer.from(native).toString('hex')}'`;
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

  override comparable(text: string, type: SqlType | undefined, forOrder: boolean): string {
    if (isLongDecimal(type)) return `sluice_decimal_key(${text})`;
    // An aggregate has no affinity that would make a number of a text.
    return type?.name === 'numeric' && !/^[\w".]+$/.test(text)
      ? `cast(${text} as numeric)`
      : super.comparable(text, type, forOrder);
  }

  protected override aggregate(name: Aggregation, operand: string, type: SqlType | undefined): string {
    const isExact =
      name === 'sum' || name === 'avg'
        ? type?.name === 'numeric'
        : (name === 'min' || name === 'max') && isLongDecimal(type);
    return isExact || (name === 'avg' && type?.name === 'bigint')
      ? `sluice_decimal_${name}(${operand})`
      : super.aggregate(name, operand, type);
  }

  protected override randomUuid(): string {
    return RANDOM_UUID;
  }

  protected override rowsIn(operands: readonly string[], rows: readonly (readonly string[])[]): string {
    return `(${operands.join(', ')}) in (values ${rows.map((row) => `(${row.join(', ')})`).join(', ')})`;
  }
}

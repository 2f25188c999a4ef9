import type { SqlType, TypeName } from '../../sql/types.js';

// Where a value does not fit, the server only warns, and gives the nearest number, 0 or NULL. So each cast tests it first.

/** A numeric without a precision is the widest decimal that there is. */
export const WIDEST = { precision: 65, scale: 30 };

/** A cast to `signed` would wrap a large number around, and cut the decimals of a text. */
const TARGETS: Partial<Record<TypeName, string>> = {
  smallint: 'decimal(65)',
  integer: 'decimal(65)',
  bigint: 'decimal(65)',
  real: 'double',
  double: 'double',
  timestamp: 'datetime(6)',
  timestamptz: 'datetime(6)',
  date: 'date',
  time: 'time(6)',
};

const BITS = { smallint: 16n, integer: 32n, bigint: 64n };

const NUMBER = '[+-]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][+-]?[0-9]+)?';
const DAY = '[0-9]{4}-?[0-9]{1,2}-?[0-9]{1,2}';
/** The server would drop any other offset. */
const TIME = '[0-9]{1,2}:[0-9]{1,2}(:[0-9]{1,2}([.][0-9]*)?)?(Z|[+]00(:?00)?)?';
const TRUE = '(?i)(t|true|y|yes|on|1)';
const FALSE = '(?i)(f|false|n|no|off|0)';

const MISFIT = /sluice_misfit (\w+)/;

/** The type that a value did not fit, if that is what a message is about. */
export function misfitIn(message: string): string | undefined {
  return MISFIT.exec(message)?.[1];
}

/** No function raises an error, but an overflow does, and its message quotes the expression. */
function unless(isMisfit: string, value: string, { name }: SqlType): string {
  return `if(if(${isMisfit}, ~0 + length('sluice_misfit ${name}'), 1), ${value}, null)`;
}

/** The server knows this without computing the value. Numbers and times have no character set. */
function isText(value: string): string {
  return `charset(${value}) <> 'binary'`;
}

function isSpelt(value: string, pattern: string): string {
  return `convert(${value} using utf8mb4) regexp '^[[:space:]]*${pattern}[[:space:]]*$'`;
}

function isOtherText(value: string, pattern: string): string {
  return `${isText(value)} and not (${isSpelt(value, pattern)})`;
}

function scaleOf({ precision, scale }: SqlType): number {
  return scale ?? (precision ? 0 : WIDEST.scale);
}

/** For a value that is known to fit. */
export function plainCast(value: string, type: SqlType, collation: string): string {
  const { name } = type;
  if (name === 'numeric') return `cast(${value} as decimal(${WIDEST.precision}, ${scaleOf(type)}))`;
  if (name === 'boolean') return `(${value} <> 0)`;
  // A literal has the connection's collation, which holds cases and accents equal.
  if (name === 'text' || name === 'varchar' || name === 'enum')
    return `(convert(${value} using utf8mb4) collate ${collation})`;
  return TARGETS[name] ? `cast(${value} as ${TARGETS[name]})` : value;
}

/** Fails the statement if the value does not fit. */
export function checkedCast(value: string, type: SqlType, collation: string): string {
  const cast = plainCast(value, type, collation);
  switch (type.name) {
    case 'numeric': {
      const scale = scaleOf(type);
      const precision = Math.min(type.precision ?? Infinity, WIDEST.precision);
      // The widest decimal is cut to all nines, so those count as too large.
      const limit =
        precision < WIDEST.precision ? `1${'0'.repeat(precision - scale)}` : '9'.repeat(precision - scale);
      return unless(`${isOtherText(value, NUMBER)} or abs(${cast}) >= ${limit}`, cast, type);
    }
    case 'smallint':
    case 'integer':
    case 'bigint': {
      const limit = 2n ** (BITS[type.name] - 1n);
      return unless(
        `${isOtherText(value, NUMBER)} or ${cast} not between ${-limit} and ${limit - 1n}`,
        cast,
        type,
      );
    }
    case 'real':
    case 'double':
      return unless(isOtherText(value, NUMBER), cast, type);
    case 'timestamp':
    case 'timestamptz':
    case 'date':
    case 'time': {
      const pattern = type.name === 'time' ? `(${DAY}[ T])?${TIME}` : `${DAY}([ T]${TIME})?`;
      return unless(`${isOtherText(value, pattern)} or ${cast} is null and ${value} is not null`, cast, type);
    }
    case 'boolean': {
      const truth = `if(${isText(value)}, ${isSpelt(value, TRUE)}, ${cast})`;
      return unless(isOtherText(value, `(${TRUE}|${FALSE})`), truth, type);
    }
    default:
      return cast;
  }
}

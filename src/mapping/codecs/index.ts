import { endTypeOf } from '../../sql/ranges.js';
import { type SqlType, type Stored, type TypeName, unconverted } from '../../sql/types.js';
import type { CustomType } from '../options.js';
import { BadValue, type Codec, decodeWith, expected, holds, remember } from './codec.js';
import { customCodec } from './custom.js';
import { jsonCodec } from './json.js';
import {
  bigintCodec,
  booleanCodec,
  doubleCodec,
  integerCodec,
  numericCodec,
  rangeOf,
  realCodec,
  vectorCodec,
  withBounds,
} from './numbers.js';
import { rangeCodec } from './range.js';
import { bytesCodec, enumCodec, textCodec, uuidCodec } from './text.js';
import { dateCodec, intervalCodec, timeCodec, timestampCodec } from './time.js';

type BigintForm = Parameters<typeof bigintCodec>[0];

const CODECS: Record<TypeName, (type: SqlType, as: BigintForm) => Codec> = {
  text: () => textCodec(undefined),
  varchar: (type) => textCodec(type.length),
  uuid: () => uuidCodec,
  time: (type) => timeCodec(type.precision),
  interval: () => intervalCodec,
  numeric: (type) => numericCodec(type.precision, type.scale),
  smallint: (type) => integerCodec(rangeOf(type, 16)),
  integer: (type) => integerCodec(rangeOf(type, 32)),
  bigint: (type, as) => bigintCodec(as, rangeOf(type, 64)),
  real: () => realCodec,
  double: () => doubleCodec,
  boolean: () => booleanCodec,
  timestamptz: (type) => timestampCodec(type.precision),
  timestamp: (type) => timestampCodec(type.precision),
  date: () => dateCodec,
  jsonb: () => jsonCodec,
  json: () => jsonCodec,
  vector: (type) => vectorCodec(type.length),
  bytea: () => bytesCodec,
  enum: (type) => enumCodec(type.enum?.values ?? []),
};

export const TYPE_NAMES = Object.keys(CODECS) as readonly TypeName[];

function arrayCodec(element: Codec): Codec {
  return {
    element,
    encode(value) {
      if (!Array.isArray(value)) throw expected('an array', value);
      return Array.from(value, (item: unknown, index) => {
        try {
          return item === null ? null : element.encode(item);
        } catch (error) {
          throw error instanceof BadValue ? new BadValue(`at index ${index} ${error.message}`) : error;
        }
      });
    },
    decode: (stored) =>
      (stored as Stored[]).map((item) => {
        if (Array.isArray(item))
          throw new BadValue('holds an array of arrays; map it as text with databaseType');
        return decodeWith(element, item);
      }),
    checkFit(stored) {
      for (const item of stored as Stored[]) if (item !== null) element.checkFit?.(item);
    },
    same(value, stored) {
      const items = stored as Stored[];
      return (
        Array.isArray(value) &&
        value.length === items.length &&
        items.every((item, i) => holds(element, value[i], item))
      );
    },
    remember:
      element.remember &&
      ((value, stored) => {
        (stored as Stored[]).forEach((item, i) => remember(element, (value as unknown[])[i], item));
        // The array itself may be edited in place, so it is never replaced.
        return true;
      }),
    mutable: true,
  };
}

export function codecFor(
  type: SqlType,
  as: BigintForm = 'bigint',
  custom?: CustomType,
  bounds?: readonly [bigint, bigint],
): Codec {
  if (type.range) return rangeCodec(type.name, codecFor(endTypeOf(type), as, custom));
  if (type.conversion) return codecFor(unconverted(type), as, custom);
  const plain = CODECS[type.name](type, as);
  const base = bounds ? withBounds(plain, bounds) : plain;
  const single = custom ? customCodec(base, custom) : base;
  return type.array ? arrayCodec(single) : single;
}

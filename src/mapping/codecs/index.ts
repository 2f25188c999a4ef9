import type { SqlType, Stored, TypeName } from '../../sql/types.js';
import type { CustomType } from '../options.js';
import { BadValue, type Codec, decodeWith, expected, holds } from './codec.js';
import { jsonCodec } from './json.js';
import {
  bigintCodec,
  booleanCodec,
  doubleCodec,
  integerCodec,
  numericCodec,
  realCodec,
  vectorCodec,
} from './numbers.js';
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
  smallint: () => integerCodec(16),
  integer: () => integerCodec(32),
  bigint: (_, as) => bigintCodec(as),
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
    mutable: true,
  };
}

function convert(step: string, run: () => unknown): unknown {
  try {
    return run();
  } catch (cause) {
    const reason = cause instanceof Error ? cause.message : String(cause);
    throw new BadValue(`failed in its type's ${step}(): ${reason}`);
  }
}

function customCodec(base: Codec, custom: CustomType): Codec {
  return {
    encode: (value) => base.encode(convert('toDatabase', () => custom.toDatabase(value))),
    decode(stored) {
      const value = decodeWith(base, stored);
      return convert('fromDatabase', () => custom.fromDatabase(value));
    },
    base,
    checkFit: base.checkFit,
    canonical: base.canonical,
    same(value, stored) {
      try {
        const converted = custom.toDatabase(value);
        if (base.same(converted, stored)) return true;
        // The row may spell the value differently from `toDatabase`, which is not a change.
        return base.same(
          converted,
          base.encode(custom.toDatabase(custom.fromDatabase(decodeWith(base, stored)))),
        );
      } catch {
        return false;
      }
    },
    mutable: true,
  };
}

export function codecFor(type: SqlType, as: BigintForm = 'bigint', custom?: CustomType): Codec {
  const base = CODECS[type.name](type, as);
  const single = custom ? customCodec(base, custom) : base;
  return type.array ? arrayCodec(single) : single;
}

import { ValidationError } from '../errors.js';
import { BadValue, type Codec, decodeWith, expected } from '../mapping/codecs/codec.js';
import { jsonNull } from '../mapping/codecs/json.js';
import { mapEnds } from '../mapping/codecs/range.js';
import { parseDocument } from '../mapping/documents/codec.js';
import type { Column, Field } from '../mapping/model.js';
import type { CheckOptions } from '../mapping/options.js';
import { type Instant, microsecondsOf, millisecondsOf, toDate } from '../sql/instant.js';
import { BOUNDS, type StoredRange } from '../sql/ranges.js';
import type { Stored } from '../sql/types.js';
import { isDate } from '../util/built-ins.js';
import { base64ToHex, hexToBase64, hexToBytes } from '../util/bytes.js';
import { documentFromJson, documentToJson } from './documents.js';

export type JsonSchema = Record<string, unknown>;

const NOT_FINITE = ['NaN', 'Infinity', '-Infinity'];

function builtIn({ codec }: Column): Codec {
  const single = codec.element ?? codec.end ?? codec;
  return single.base ?? single;
}

function isNumberInJson(column: Column): boolean {
  return column.type.name === 'bigint' && typeof decodeWith(builtIn(column), 0n) === 'number';
}

function instantToJson(instant: Instant): string {
  if (instant === Infinity || instant === -Infinity) return String(instant);
  const microseconds = microsecondsOf(instant);
  const text = new Date(millisecondsOf(instant)).toISOString();
  return microseconds === 0 ? text : `${text.slice(0, -1)}${String(microseconds).padStart(3, '0')}Z`;
}

function itemToJson(column: Column, stored: Stored): unknown {
  if (stored === null) return null;
  switch (column.type.name) {
    case 'bigint':
      return isNumberInJson(column) ? Number(stored) : String(stored);
    case 'real':
    case 'double':
      return Number.isFinite(stored) ? stored : String(stored);
    case 'timestamp':
    case 'timestamptz':
      return instantToJson(stored as Instant);
    case 'json':
    case 'jsonb':
      return JSON.parse(stored as string);
    case 'bytea':
      return hexToBase64(stored as string);
    case 'vector':
      return [...(stored as number[])];
    default:
      return stored;
  }
}

/** A stored value in its JSON form, which loses nothing. A custom type takes that of the type under it. */
export function toJson(column: Column, stored: Stored): unknown {
  if (column.document && stored !== null)
    return documentToJson(column.document, parseDocument(stored), toJson);
  if (column.type.range && stored !== null) {
    const [lower, upper, bounds] = stored as StoredRange;
    return { lower: itemToJson(column, lower), upper: itemToJson(column, upper), bounds };
  }
  return column.type.array && stored !== null
    ? (stored as Stored[]).map((item) => itemToJson(column, item))
    : itemToJson(column, stored);
}

/** The JSON form of a property's value. `owner` is named if the value does not fit its column. */
export function fieldToJson(owner: string, { column, property }: Field, value: unknown): unknown {
  try {
    return toJson(column, value === null ? null : column.codec.encode(value));
  } catch (error) {
    throw error instanceof BadValue
      ? new ValidationError([{ entity: owner, path: property, message: error.message }])
      : error;
  }
}

function builtInFromJson(column: Column, json: unknown): unknown {
  const { name } = column.type;
  const codec = builtIn(column);
  if ((name === 'numeric' || name === 'bigint') && typeof json === 'number' && !isNumberInJson(column)) {
    if (Math.abs(json) > Number.MAX_SAFE_INTEGER)
      throw new BadValue('is too large for a JSON number; write it in a string');
    return builtInFromJson(column, String(json));
  }
  if (name === 'json' || name === 'jsonb') return json;
  if (name.startsWith('timestamp'))
    return json === 'Infinity' || json === '-Infinity'
      ? toDate(Number(json))
      : isDate(json)
        ? json
        : codec.parse!(typeof json === 'string' ? json : '');
  if (typeof json !== 'string') return json;
  if (name === 'bytea') {
    const hex = base64ToHex(json);
    if (hex === undefined) throw new BadValue('must be base64');
    return hexToBytes(hex);
  }
  if (name === 'real' || name === 'double') return NOT_FINITE.includes(json) ? Number(json) : json;
  if (name !== 'bigint') return json;
  if (!/^-?\d+$/.test(json)) throw new BadValue('must be a whole number');
  return codec.parse ? codec.parse(json) : json;
}

/** What a custom type throws at a value in another form seldom says which form it wants. */
function decodeGiven({ codec }: Column, stored: Stored): unknown {
  try {
    return decodeWith(codec, stored);
  } catch (error) {
    if (!(error instanceof BadValue) || !(codec.element ?? codec.end ?? codec).base) throw error;
    throw new BadValue(
      `is not in a form that its custom type reads; send what the type's toDatabase() gives, as serialize() writes it. It ${error.message}`,
    );
  }
}

/** A property's value from its JSON form. Throws a `BadValue` for what is not of the column's type. */
export function fromJson(column: Column, json: unknown): unknown {
  if (column.document) return json === null ? null : documentFromJson(column.document, json, fromJson);
  const { codec, type, nullable } = column;
  if (json === null) return !nullable && !type.array && type.name.startsWith('json') ? jsonNull : null;
  const itemOf = (item: unknown): Stored =>
    item === null ? null : builtIn(column).encode(builtInFromJson(column, item));
  if (type.range) return decodeWith(codec, codec.encode(decodeGiven(column, mapEnds(json, itemOf))));
  if (type.array && !Array.isArray(json)) throw expected('an array', json);
  return decodeGiven(column, type.array ? Array.from(json as unknown[], itemOf) : itemOf(json));
}

function itemSchema(column: Column): JsonSchema {
  const { name, length, enum: enumType } = column.type;
  const text = (rest: JsonSchema = {}): JsonSchema => ({ type: 'string', ...rest });
  const whole = (bits: number): JsonSchema => ({
    type: 'integer',
    minimum: -(2 ** (bits - 1)),
    maximum: 2 ** (bits - 1) - 1,
  });
  switch (name) {
    case 'varchar':
      return text(length === undefined ? {} : { maxLength: length });
    case 'uuid':
    case 'date':
      return text({ format: name });
    case 'timestamp':
    case 'timestamptz':
      return text({ format: 'date-time' });
    case 'numeric':
      return text({ pattern: '^[+-]?(\\d+\\.?\\d*|\\.\\d+)$' });
    case 'bigint':
      return isNumberInJson(column) ? { type: 'integer' } : text({ pattern: '^-?\\d+$' });
    case 'smallint':
      return whole(16);
    case 'integer':
      return whole(32);
    case 'real':
    case 'double':
      return { type: 'number' };
    case 'boolean':
      return { type: 'boolean' };
    case 'json':
    case 'jsonb':
      return {};
    case 'bytea':
      return text({ contentEncoding: 'base64' });
    case 'enum':
      return text({ enum: [...enumType!.values] });
    case 'vector':
      return {
        type: 'array',
        items: { type: 'number' },
        ...(length && { minItems: length, maxItems: length }),
      };
    default:
      return text();
  }
}

export function orNull(schema: JsonSchema): JsonSchema {
  if (schema.type === undefined) return schema;
  return {
    ...schema,
    type: [schema.type, 'null'],
    ...(Array.isArray(schema.enum) && { enum: [...(schema.enum as unknown[]), null] }),
  };
}

function rangeSchema(end: JsonSchema): JsonSchema {
  return {
    type: 'object',
    properties: { lower: end, upper: end, bounds: { type: 'string', enum: [...BOUNDS] } },
    required: ['lower', 'upper'],
    additionalProperties: false,
  };
}

function defined(schema: JsonSchema): JsonSchema {
  return Object.fromEntries(Object.entries(schema).filter(([, value]) => value !== undefined));
}

/** The JSON Schema of a column's values, NULL aside, with those of its checks that JSON Schema can say. */
export function jsonSchemaOf(
  column: Column,
  { minLength, maxLength, min, max, pattern, format }: CheckOptions = {},
): JsonSchema {
  const base = itemSchema(column);
  if (column.type.range) return rangeSchema(orNull(base));
  const bound = (given: unknown): unknown =>
    typeof given === 'number' && base.type !== 'string' ? given : undefined;
  const item = {
    ...base,
    ...defined({
      minimum: bound(min),
      maximum: bound(max),
      pattern: pattern && !/[ims]/.test(pattern.flags) ? pattern.source : undefined,
      format: format === 'url' ? 'uri' : format,
    }),
  };
  return column.type.array
    ? { type: 'array', items: item, ...defined({ minItems: minLength, maxItems: maxLength }) }
    : { ...item, ...defined({ minLength, maxLength }) };
}

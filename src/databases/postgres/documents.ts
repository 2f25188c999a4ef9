import type { Expression } from '../../sql/tree.js';
import type { EnumType, SqlType } from '../../sql/types.js';
import { castType, literal } from './spelling.js';

const ZONE = literal(':[0-9][0-9]([.][0-9]+)? ?(Z|[+-][0-9])');

/** A time without a zone is in UTC, whatever the session's, and decimals past the sixth are cut as loading cuts them. */
function instantIn(given: string): string {
  const text = `regexp_replace(${given}, '([.][0-9]{6})[0-9]+', ${literal('\\1')})`;
  return `(case when ${given} ~ ${ZONE} then ${text}::timestamptz else ${text}::timestamp at time zone 'UTC' end)`;
}

/** The value of this type that a part of a document stands for. It binds as tightly as a name. */
export function spellJsonValue(json: string, type: SqlType): string {
  const text = `(${json} #>> '{}')`;
  switch (type.name) {
    case 'jsonb':
      return `nullif(${json}, 'null'::jsonb)`;
    case 'timestamptz':
      return instantIn(text);
    case 'timestamp':
      return `(${instantIn(text)} at time zone 'UTC')`;
    case 'bytea':
      return `decode(${text}, 'base64')`;
    case 'numeric':
      return `(${text}::numeric + ${type.scale ? `0.${'0'.repeat(type.scale)}` : '0'})`;
    case 'smallint':
    case 'integer':
    case 'bigint':
      return `${text}::numeric::${type.name}`;
    default:
      return `${text}::${castType(type)}`;
  }
}

export function spellItems(json: string, alias: string): string {
  return `jsonb_array_elements(nullif(${json}, 'null'::jsonb)) with ordinality as ${alias} (value, key)`;
}

/** The enum of a value that is text to the database, which would sort it by its letters. */
export function textEnumOf(node: Expression): EnumType | undefined {
  const type =
    node.kind === 'subquery' ? node.select.outputs[0]?.type : 'type' in node ? node.type : undefined;
  return type?.enum?.name === '' ? type.enum : undefined;
}

export function inDeclaredOrder(text: string, type: EnumType | undefined): string {
  return type ? `array_position(array[${type.values.map(literal).join(', ')}], ${text}::text)` : text;
}

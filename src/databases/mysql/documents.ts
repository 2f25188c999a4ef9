import type { Expression } from '../../sql/tree.js';
import { EXTREMES } from '../portable/extremes.js';
import { checkedCast } from './casts.js';

/** The server takes no offset in a time, so that is cut off and subtracted. */
function instantIn(text: string, cast: (text: string) => string): string {
  const clock = `substring(${text}, 11)`;
  const local = `concat(left(${text}, 10), regexp_replace(${clock}, ' ?(Z|[+-][0-9:]+)$', ''))`;
  const zone = `cast(rpad(replace(regexp_substr(${clock}, '[+-][0-9:]+$'), ':', ''), 5, '0') as signed)`;
  return `(${cast(local)} - interval (${zone} div 100 * 60 + ${zone} mod 100) minute)`;
}

/** The value that a part of a document stands for. */
export function spellJsonValue(
  json: string,
  { type, saturates }: Expression & { kind: 'jsonValue' },
  collation: string,
): string {
  const { name } = type;
  // Compared as JSON, the string "null" would lose its quotes.
  const present = `nullif(concat(${json}), 'null')`;
  if (name === 'jsonb') return present;
  const given = `json_unquote(${present})`;
  if (name === 'bytea') return `from_base64(${given})`;
  if (name === 'uuid') return checkedCast(`lower(${given})`, { name: 'text' }, collation);
  const cast = (text: string): string =>
    checkedCast(text, { name }, collation).replace(`sluice_misfit ${name}`, `sluice_misfit json_${name}`);
  const text = Object.entries((saturates && EXTREMES[name]) || {}).reduce(
    (inner, [word, standIn]) => `replace(${inner}, '${word}', '${standIn}')`,
    given,
  );
  if (name === 'date') return cast(`regexp_replace(${text}, '[T ]00:00.*', '')`);
  return name.startsWith('timestamp') ? instantIn(text, cast) : cast(text);
}

export function spellItems(json: string): string {
  return `json_table(${json}, '$[*]' columns (\`key\` for ordinality, value json path '$'))`;
}

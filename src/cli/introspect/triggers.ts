import type { ListedTrigger } from '../../sql/objects.js';
import type { QualifiedName } from '../../sql/types.js';

/** A column that a trigger gives its value. */
export interface ColumnSetter {
  readonly table: QualifiedName;
  /** In lower case. */
  readonly column: string;
  readonly event: 'insert' | 'update';
}

const NAME = /"(?:[^"]|"")+"|`[^`]+`|\[[^\]]+\]|[\p{L}_][\p{L}\d_$]*/u.source;
const COMMENTS_AND_STRINGS = /--[^\n]*|\/\*[^]*?\*\/|'(?:[^']|'')*'/g;
/** After any other word, `new.x = y` is a comparison. */
const ASSIGNMENT = new RegExp(
  String.raw`(?:^|;|,|\b(?:begin|then|else|loop|set)\b)\s*new\s*\.\s*(${NAME})\s*:?=(?=([^;]*))`,
  'giu',
);
const SELECT_INTO = new RegExp(String.raw`\binto\s+(?:strict\s+)?new\s*\.\s*(${NAME})`, 'giu');
const OWN_ROW_UPDATE = new RegExp(
  String.raw`\bupdate\s+(${NAME})\s+set\b([^;]*?)\bwhere\b[^;]*\b(?:new|old)\s*\.`,
  'giu',
);
const SET_TERM = new RegExp(String.raw`(?:^|,)\s*(${NAME})\s*=(?=([^]*))`, 'giu');
/** The functions of PostgreSQL and its extensions that set the column which they are passed first. */
const SETS_ITS_ARGUMENT = [
  'tsvector_update_trigger',
  'tsvector_update_trigger_column',
  'moddatetime',
  'insert_username',
];

function bare(name: string): string {
  return (/^["`[]/.test(name) ? name.slice(1, -1).replaceAll('""', '"') : name).toLowerCase();
}

/** A trigger that only respells what it is sent, as `new.email = lower(new.email)` does, leaves the column the user's. */
function readsItself(column: string, value: string): boolean {
  const read = value.matchAll(new RegExp(String.raw`\bnew\s*\.\s*(${NAME})(?!\s*:?=)`, 'giu'));
  return [...read].some(([, name]) => bare(name) === column);
}

function columnsSetBy({ table, timing, body, call }: ListedTrigger): string[] {
  if (call && SETS_ITS_ARGUMENT.includes(call.name)) return call.arguments.slice(0, 1).map(bare);
  const code = body.replace(COMMENTS_AND_STRINGS, ' ');
  // SQLite's triggers cannot assign, so they update the row that was written.
  const assignments =
    timing === 'before'
      ? [...code.matchAll(ASSIGNMENT), ...code.matchAll(SELECT_INTO)]
      : [...code.matchAll(OWN_ROW_UPDATE)]
          .filter(([, name]) => bare(name) === table.name.toLowerCase())
          .flatMap(([, , terms]) => [...terms.matchAll(SET_TERM)]);
  return assignments
    .filter(([, name, value = '']) => !readsItself(bare(name), value))
    .map(([, name]) => bare(name));
}

/** As far as their text shows. A flush reads back what any other trigger does too, so one that is missed costs only a mark. */
export function settersIn(triggers: readonly ListedTrigger[]): ColumnSetter[] {
  return triggers
    .filter(({ forEachRow, isEnabled }) => forEachRow && isEnabled)
    .flatMap((trigger) =>
      columnsSetBy(trigger).flatMap((column) =>
        trigger.events
          .filter((event) => event === 'insert' || event === 'update')
          .map((event) => ({ table: trigger.table, column, event })),
      ),
    );
}

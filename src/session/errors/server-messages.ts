import { defineUnprinted, HIDDEN, wordsOf } from '../../errors/redaction.js';
import { printable } from '../../errors/wording.js';
import type { Model } from '../../mapping/model-class.js';
import type { FailureDetails } from '../../sql/driver.js';
import { withoutLiterals } from '../../sql/literals.js';
import { isError } from '../../util/built-ins.js';

// A server quotes values and names alike, in any language. So a piece of its message is shown only if the statement
// or the mapping shows its words anyway.

/** An apostrophe inside a word, as in "doesn't", is none. */
const QUOTE_MARK = /["`«»“”„‘「」]|(?<!\p{L})['’]|['’](?!\p{L})/gu;
/** Servers do not quote numbers, times and bytes. The size of a type, as in `varying(10)`, is none of them. */
const NUMBER = /(?<![\p{L}\p{N}_])(?<!\p{L}\()\d[\w.:+-]*/gu;

const RAISED = 'a trigger or function raised an error, whose text logParameters shows';

/** The fields of drivers' errors that hold only codes, names and places. */
const PRINTED_FIELDS = new Set(
  [
    'name message stack code errno sqlState severity severity_local file line routine position index length',
    'schema schema_name table table_name column column_name constraint constraint_name dataType data_type_name',
    'fatal syscall address hostname port errors',
  ].flatMap((names) => names.split(' ')),
);

/** What each error said before it was redacted. One failure may be translated several times. */
const ORIGINAL_MESSAGES = new WeakMap<Error, string>();

type IsKnown = (text: string) => boolean;

function knownWords({ types }: Model, { statement, schema, table, constraint }: FailureDetails): IsKnown {
  const names = types.flatMap((type) => [type.table.name, ...type.columns.map(({ name }) => name)]);
  const shown = [withoutLiterals(statement?.text ?? ''), schema, table, constraint, ...names];
  const known = new Set(wordsOf(shown.join(' ')));
  return (text) => {
    const words = wordsOf(text);
    return words.length > 0 && words.every((word) => known.has(word));
  };
}

/** A value may hold quote marks itself, so unless all pairs hold names, everything between the outermost goes. */
function withoutQuoted(message: string, isKnown: IsKnown): string {
  const marks = Array.from(message.matchAll(QUOTE_MARK), ({ index }) => index);
  if (marks.length % 2 === 1) return message.slice(0, marks[0]) + HIDDEN;
  const holdsNames = marks.every((at, i) => i % 2 === 1 || isKnown(message.slice(at + 1, marks[i + 1])));
  return holdsNames ? message : message.slice(0, marks[0]) + HIDDEN + message.slice(marks.at(-1)! + 1);
}

function withoutValues(message: string, isKnown: IsKnown): string {
  return withoutQuoted(message, isKnown)
    .replace(/: (.+)/s, (whole, rest: string) => (isKnown(rest) ? whole : `: ${HIDDEN}`))
    .replace(NUMBER, (word) => (isKnown(word) ? word : HIDDEN));
}

function redacted(model: Model, details: FailureDetails, message: string): string {
  if (details.isRaised) return RAISED;
  const { kind, sqlState } = details;
  // These name a server, a role or a table, which the statement may not.
  const holdsOnlyNames = kind === 'connection' || kind === 'denied' || sqlState?.startsWith('42S');
  return printable(holdsOnlyNames ? message : withoutValues(message, knownWords(model, details)));
}

/** The error keeps its class and its fields, for the programs that read them. Printing it shows no value. */
function conceal(error: Error, message: string): void {
  if (ORIGINAL_MESSAGES.has(error)) return;
  const { message: original, stack = '' } = error;
  ORIGINAL_MESSAGES.set(error, original);
  for (const name of Object.getOwnPropertyNames(error))
    if (!PRINTED_FIELDS.has(name)) defineUnprinted(error, name, Reflect.get(error, name));
  if (message === original) return;
  const header = `${error.name}: ${original}`;
  const start = stack.indexOf(`${original}\n`);
  const frames = start >= 0 && start <= header.length ? stack.slice(start + original.length) : '';
  Reflect.set(error, 'message', message);
  Reflect.set(error, 'stack', `${error.name}: ${message}${frames}`);
}

/** The cause of an abort is the caller's own, and that of a failure to connect has met no value. */
function isOfStatement({ kind, statement, mayHaveFinished }: FailureDetails): boolean {
  return kind === 'connection' ? statement !== undefined || mayHaveFinished === true : kind !== 'aborted';
}

/** Takes the values out of a failure's cause, unless they are to be shown, and gives the failure's message to match. */
export function redactFailure(model: Model, details: FailureDetails): string {
  const { cause } = details;
  const message = (model.showsValues && details.messageWithValue) || details.message;
  if (!isError(cause) || !isOfStatement(details)) return printable(message);
  const original = ORIGINAL_MESSAGES.get(cause) ?? cause.message;
  defineUnprinted(cause, 'originalMessage', original);
  if (model.showsValues) return printable(message);
  const safe = redacted(model, details, original);
  conceal(cause, safe);
  if (original === '' || !message.includes(original)) return printable(message);
  // A trigger also words the hint that follows its message.
  return details.isRaised ? safe : printable(message.replace(original, () => safe));
}

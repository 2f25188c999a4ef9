import { spellingsOf } from './spellings.js';

/** Stands in a message where a value would. */
export const HIDDEN = '[hidden]';

const WORD = /[\p{L}\p{N}_]+/gu;
/** A shorter word is part of too many others by chance. */
const SHORTEST_PART = 4;

/** The words of a text, in lower case. */
export function wordsOf(text: string): string[] {
  return text.toLowerCase().match(WORD) ?? [];
}

/** Gives an object a property that programs can use, and that neither `util.inspect` nor `JSON.stringify` prints. */
export function defineUnprinted(target: object, name: string, initial: unknown): void {
  let value = initial;
  Reflect.defineProperty(target, name, {
    configurable: true,
    enumerable: false,
    get: () => value,
    set: (next: unknown) => {
      value = next;
    },
  });
}

/** What another's code said about `value`, without the words that it took from it, whole or cut short. */
export function withoutValue(message: string, value: unknown): string {
  const text = spellingsOf(value).join(' ').toLowerCase();
  const words = new Set(wordsOf(text));
  const isOfValue = (word: string): boolean =>
    words.has(word) ||
    (word.length >= SHORTEST_PART && text.includes(word)) ||
    (word.length > SHORTEST_PART && [word.slice(1), word.slice(0, -1)].some((part) => words.has(part)));
  return message
    .replace(WORD, (word) => (isOfValue(word.toLowerCase()) ? HIDDEN : word))
    .replace(/\[hidden\](?:[^\p{L}\p{N}[]{0,3}\[hidden\])+/gu, HIDDEN);
}

const PRINTED_MESSAGES = new WeakMap<object, string>();

/** Notes what to print for a problem whose own message holds a value. */
export function printedAs<T extends { readonly message: string }>(problem: T, message: string): T {
  if (message !== problem.message) PRINTED_MESSAGES.set(problem, message);
  return problem;
}

export function printedMessage(problem: { readonly message: string }): string {
  return PRINTED_MESSAGES.get(problem) ?? problem.message;
}

const OF_STORED_VALUES = new WeakSet<object>();

/** A problem with a value in a row. Only code that reads its `message` gets the value: no log does, and no client. */
export function storedValueProblem(
  entity: string,
  path: string,
  { message, messageWithValue = message }: { message: string; messageWithValue?: string | undefined },
): { entity: string; path: string; message: string } {
  const problem = printedAs({ entity, path, message: messageWithValue }, message);
  OF_STORED_VALUES.add(problem);
  return problem;
}

/** A client may be told the value that it sent itself. */
export function messageForClient(problem: { readonly message: string }): string {
  return OF_STORED_VALUES.has(problem) ? printedMessage(problem) : problem.message;
}

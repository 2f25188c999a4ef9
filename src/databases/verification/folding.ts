import type { Inspector, Run } from '../../sql/dialect.js';
import { isFailure } from '../../sql/driver.js';
import type { Collation } from '../../sql/table-behaviour.js';

// A collation is learnt, not imitated: the database sorts sample texts into classes of equal ones, and from those
// comes a table that gives every text one spelling for all that are equal to it.

/** Gives the same text for texts that the database holds equal. */
export type Fold = (text: string) => string;

/** The code points that some collation holds equal to others. Ideographs and syllables are equal only to themselves. */
const RANGES = [
  [0x80, 0x33ff],
  [0xa640, 0xabff],
  [0xf900, 0xfffd],
  [0x10400, 0x104ff],
  [0x1d400, 0x1d7ff],
  [0x1e900, 0x1e94f],
];
/** Some collations hold all characters beyond the basic plane equal. */
const FAR_APART = ['\u{1f600}', '\u{20000}'];
const LONGEST_SAMPLE = 4;

function charactersIn(first: number, last: number): string[] {
  const all = Array.from({ length: last - first + 1 }, (_, i) => String.fromCodePoint(first + i));
  return all.filter((character) => /\p{Assigned}/u.test(character));
}

/** The longer spellings that a character may be equal to, as `ß` to `ss`. */
function expansionsOf(character: string): string[] {
  const decomposed = character.normalize('NFKD');
  const spellings = [character.normalize('NFD'), decomposed, decomposed.replace(/\p{M}/gu, '')];
  return [...spellings, character.toLowerCase(), character.toUpperCase()].filter((text) => {
    const { length } = Array.from(text);
    return length > 1 && length <= LONGEST_SAMPLE;
  });
}

/** Each comes after the samples that it may be made of. */
function samples(): string[] {
  const ascii = charactersIn(1, 0x7f).sort((a, b) => Number(/[A-Z]/.test(a)) - Number(/[A-Z]/.test(b)));
  const letters = ascii.filter((character) => /[a-z]/i.test(character));
  const pairs = letters.flatMap((first) => letters.map((second) => first + second));
  const others = RANGES.flatMap(([first, last]) => charactersIn(first, last));
  const expansions = others.map(expansionsOf);
  const simple = others.filter((_, i) => expansions[i].length === 0);
  return [...new Set(['', ...ascii, ...pairs, ...simple, ...expansions.flat(), ...others, ...FAR_APART])];
}

class FoldTable {
  readonly #spellings = new Map<string, string>();
  /** The first characters of the entries that have more than one, such as the Czech `ch`. */
  readonly #openers = new Set<string>();
  /** What stands for any character beyond the basic plane, if they are all equal. */
  beyond: string | undefined;

  set(text: string, spelling: string): void {
    this.#spellings.set(text, spelling);
    const [first, second] = text;
    if (second !== undefined) this.#openers.add(first);
  }

  apply(text: string): string {
    const characters = Array.from(text);
    let folded = '';
    for (let at = 0; at < characters.length;) {
      let length = this.#openers.has(characters[at]) ? Math.min(LONGEST_SAMPLE, characters.length - at) : 1;
      while (length > 1 && !this.#spellings.has(characters.slice(at, at + length).join(''))) length--;
      const part = length === 1 ? characters[at] : characters.slice(at, at + length).join('');
      folded +=
        this.#spellings.get(part) ?? (length === 1 && part.length === 2 ? this.beyond : undefined) ?? part;
      at += length;
    }
    return folded;
  }
}

/** Whether two letters count as one, as the Danish `aa` does. That shows in a mixed case which is not equal to them. */
function isContraction(text: string, classOf: ReadonlyMap<string, number>): boolean {
  if (!/^[a-z]{2}$/.test(text) || classOf.get(text[1]) !== classOf.get(text[1].toUpperCase())) return false;
  return classOf.get(text) !== classOf.get(text[0] + text[1].toUpperCase());
}

function tableFrom(texts: readonly string[], classes: readonly number[]): FoldTable {
  const table = new FoldTable();
  const spellingOfClass = new Map<number, string>();
  const taken = new Set<string>();
  const classOf = new Map(texts.map((text, i) => [text, classes[i]]));
  texts.forEach((text, i) => {
    const predicted = table.apply(text);
    // No stored text holds a lone surrogate.
    const spelling =
      spellingOfClass.get(classes[i]) ??
      (taken.has(predicted) || isContraction(text, classOf) ? `\ud800${text}\ud800` : predicted);
    if (spelling !== predicted) table.set(text, spelling);
    spellingOfClass.set(classes[i], spelling);
    taken.add(spelling);
  });
  const [one, other] = FAR_APART.map((text) => table.apply(text));
  if (one === other) table.beyond = one;
  return table;
}

function withoutTrailing(text: string, space: string): string {
  let end = text.length;
  while (space !== '' && text.endsWith(space, end)) end -= space.length;
  return text.slice(0, end);
}

/** A contraction may end in any form of its second letter, as `aá` does. */
function accentedContractions(texts: readonly string[], classes: readonly number[]): string[] {
  const classOf = new Map(texts.map((text, i) => [text, classes[i]]));
  return texts
    .filter((text) => isContraction(text, classOf))
    .flatMap(([first, second]) =>
      texts
        .filter((text) => text > '\x7f' && text.length === 1 && classOf.get(text) === classOf.get(second))
        .flatMap((text) => [first + text, first.toUpperCase() + text]),
    );
}

async function learn(collation: Collation, inspector: Inspector, run: Run): Promise<Fold | undefined> {
  // Between two letters, a space is not taken for padding.
  const classify = (texts: readonly string[]): Promise<number[]> =>
    inspector.classify(collation, ['x', 'x ', ...texts.map((text) => `x${text}x`)], run);
  let texts = collation.mayFoldLetters ? samples() : [];
  const [, padded, ...classes] = await classify(texts);
  const isPadded = padded === 0;
  if (new Set(classes).size === texts.length)
    return isPadded ? (text) => withoutTrailing(text, ' ') : undefined;

  const more = accentedContractions(texts, classes);
  texts = [...texts, ...more];
  const table = tableFrom(texts, more.length > 0 ? (await classify(texts)).slice(2) : classes);
  const space = isPadded ? table.apply(' ') : '';
  return (text) => withoutTrailing(table.apply(text), space);
}

const learnt = new WeakMap<Inspector, Map<string, Fold | undefined>>();

/** Gives nothing for a collation that holds no two texts equal, or that the server cannot be asked about. */
export async function foldFor(
  collation: Collation,
  inspector: Inspector,
  run: Run,
): Promise<Fold | undefined> {
  const folds = learnt.get(inspector) ?? new Map<string, Fold | undefined>();
  learnt.set(inspector, folds);
  if (!folds.has(collation.suffix)) {
    const fold = await learn(collation, inspector, run).catch((error: unknown) =>
      isFailure(error, 'other') ? undefined : Promise.reject(error),
    );
    folds.set(collation.suffix, fold);
  }
  return folds.get(collation.suffix);
}

import { unsupported } from '../../sql/dialect.js';
import type { Search } from '../../sql/tree.js';

// Text search without an index or a dictionary: words are found by regular expressions, which ignore case.

/** How one database looks for a regular expression in a text. */
export interface TextMatcher {
  join(texts: readonly string[]): string;
  holds(text: string, pattern: string): string;
  count(text: string, pattern: string): string;
  /** The operator that divides whole numbers. */
  readonly divide: string;
}

/** Words that must follow each other. */
interface Phrase {
  readonly words: readonly string[];
  readonly isExcluded: boolean;
}

const LETTER = String.raw`\p{L}\p{M}\p{N}`;
const WORD = new RegExp(`[${LETTER}]+`, 'gu');
/** Minus signs, and then a quoted or a bare phrase. */
const TERM = /([\s!&|()<:-]*)(?:"([^"]*)"?|([^\s!&|()<:"-][^\s!&|()<:"]*))/uy;
const OR = new RegExp(String.raw`[\s!&|()<]*or(?=[^${LETTER}_-]\s*\S)`, 'iuy');
/** Of the first properties, in the proportions that PostgreSQL has. The rest weigh as the last. */
const WEIGHTS = [1000, 400, 200, 100];
/** The default is taken although it stems, or no search would run on every database. */
const LANGUAGES = ['simple', 'english'];

/** Reads a search as `websearch_to_tsquery` does: alternatives, each of phrases that must all hold. */
function alternativesIn(text: string): Phrase[][] {
  const alternatives: Phrase[][] = [[]];
  TERM.lastIndex = 0;
  for (let term; (term = TERM.exec(text));) {
    const [, signs, quoted, bare] = term;
    const words = (quoted ?? bare).match(WORD);
    if (words) alternatives.at(-1)!.push({ words, isExcluded: signs.split('-').length % 2 === 0 });
    OR.lastIndex = TERM.lastIndex;
    if (!OR.test(text)) continue;
    alternatives.push([]);
    TERM.lastIndex = OR.lastIndex;
  }
  return alternatives.filter((phrases) => phrases.length > 0);
}

/** Words hold nothing that a regular expression gives a meaning. */
function patternOf(words: readonly string[]): string {
  return `(?<![${LETTER}])${words.join(`[^${LETTER}]+`)}(?![${LETTER}])`;
}

/** As a balanced tree, since databases limit how deep an expression may be. */
function combined(terms: readonly string[], operator: string, none: string): string {
  if (terms.length <= 1) return terms[0] ?? none;
  const halves = [terms.slice(0, terms.length >> 1), terms.slice(terms.length >> 1)];
  return `(${halves.map((half) => combined(half, operator, none)).join(` ${operator} `)})`;
}

function condition(
  matcher: TextMatcher,
  texts: readonly string[],
  alternatives: readonly Phrase[][],
): string {
  const whole = matcher.join(texts);
  const holds = ({ words, isExcluded }: Phrase): string =>
    `(${isExcluded ? 'not ' : ''}${matcher.holds(whole, patternOf(words))})`;
  return combined(
    alternatives.map((phrases) => combined(phrases.map(holds), 'and', 'true')),
    'or',
    'false',
  );
}

/** Each word counts half its property's weight, and less with each repeat. Whole numbers keep a cursor exact. */
function relevance(
  matcher: TextMatcher,
  texts: readonly string[],
  alternatives: readonly Phrase[][],
): string {
  const wanted = alternatives.flat().flatMap(({ words, isExcluded }) => (isExcluded ? [] : words));
  const scores = texts.flatMap((text, i) => {
    const weight = WEIGHTS[i] ?? WEIGHTS.at(-1);
    return [...new Set(wanted)].map(
      (word) => `(${weight} - ${weight} ${matcher.divide} (1 + ${matcher.count(text, patternOf([word]))}))`,
    );
  });
  // In an order, a bare number would name an output.
  return combined(scores, '+', '(0 + 0)');
}

export function spellSearch(
  database: string,
  matcher: TextMatcher,
  { kind, text, language }: Search & { kind: 'search' | 'relevance' },
  columns: readonly string[],
): string {
  if (!LANGUAGES.includes(language))
    throw unsupported(database, "a language for matches() other than 'simple', which finds whole words");
  const texts = columns.map((column) => `coalesce(${column}, '')`);
  return (kind === 'search' ? condition : relevance)(matcher, texts, alternativesIn(text));
}

const COMPOUNDS = new Set(['if', 'case', 'loop', 'while', 'repeat', 'for']);
/** BEGIN is no reserved word. After one of these it is a name. */
const BEFORE_NAME =
  /^(?:[.,@=<>+*/|-]|select|distinct|set|declare|where|and|or|not|by|of|on|if|when|return|into|from|update|table|exists)$/;
const AFTER_NAME = /\s*(?:[,.=;]|(?:from|else|when)\b)/iy;
/** After one of these a statement of a body may start. */
const BEFORE_STATEMENT = /^(?:[;:)]|row|do|then|else|loop|repeat|deterministic|data|sql|definer|invoker)$/;
const ENDS_COMPOUND = /\s+(?:if|case|loop|while|repeat|for)\b/iy;
const ATOMIC = /\s+atomic\b/iy;
const NOT_ATOMIC = /\s+not\s+atomic\b/iy;

/** Follows the tokens of one statement, to tell a semicolon inside it from the one that ends it. */
export class Nesting {
  readonly #script: string;
  readonly #start: number;
  readonly #bodyPattern: RegExp;
  #hasBody: boolean | undefined;
  /** The actions of a rule stand in parentheses. */
  #parentheses = 0;
  /** Inside BEGIN only other blocks count. Outside, a body may be a bare IF or loop. */
  readonly #open: ('block' | 'compound' | 'expression')[] = [];
  #previous = '';

  constructor(script: string, start: number, bodyPattern: RegExp) {
    this.#script = script;
    this.#start = start;
    this.#bodyPattern = bodyPattern;
  }

  get isOpen(): boolean {
    return this.#parentheses > 0 || this.#open.some((kind) => kind !== 'expression');
  }

  /** Takes each token that is neither space nor a comment, with the place where it ends. */
  take(token: string, end: number): void {
    const word = token.toLowerCase();
    if (word === '(') this.#parentheses++;
    else if (word === ')') this.#parentheses--;
    else if (this.#parentheses === 0 && this.#previous !== '.' && this.#previous !== '@') {
      if (word === 'begin') this.#begin(end);
      else if (word === 'end') this.#end(end);
      else if (COMPOUNDS.has(word)) this.#compound(word, end);
    }
    // What follows a dot, and the table of a trigger, may be spelt as a keyword.
    const isName =
      this.#previous === '.' || (this.#previous === 'on' && /^\w/.test(word) && word !== 'begin');
    this.#previous = isName ? 'name' : word;
  }

  #begin(end: number): void {
    if (this.#previous === '') this.#hasBody = this.#isAt(NOT_ATOMIC, end);
    const mayBeName = BEFORE_NAME.test(this.#previous) || this.#isAt(AFTER_NAME, end);
    if (this.#isInBody(end) && (!mayBeName || this.#isAt(ATOMIC, end))) this.#open.push('block');
  }

  #compound(word: string, end: number): void {
    const inner = this.#open.at(-1);
    if (inner === 'block' || this.#previous === 'end' || !this.#isInBody(end)) return;
    const mayStart = inner !== 'expression' && BEFORE_STATEMENT.test(this.#previous);
    // As in FOR EACH ROW and FOR UPDATE.
    if (word === 'for' && !this.#isAt(/\s+\S+\s+in\b/iy, end)) return;
    if (mayStart) this.#open.push('compound');
    else if (word === 'case') this.#open.push('expression');
  }

  #end(end: number): void {
    const inner = this.#open.at(-1);
    const endsCompound = this.#isAt(ENDS_COMPOUND, end);
    // The END of a CASE expression, or a column of that name, never stands where a statement would.
    const endsBlock = !endsCompound && [';', 'begin', 'atomic'].includes(this.#previous);
    if (inner === 'expression' || (inner === 'block' ? endsBlock : endsCompound)) this.#open.pop();
  }

  #isInBody(end: number): boolean {
    return (this.#hasBody ??= this.#bodyPattern.test(this.#script.slice(this.#start, end)));
  }

  #isAt(pattern: RegExp, at: number): boolean {
    pattern.lastIndex = at;
    return pattern.test(this.#script);
  }
}

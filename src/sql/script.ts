import { UnsupportedError } from '../errors.js';

export interface Lexicon {
  /** Matches a string, a quoted name or a comment where it starts, and nothing if that has no end. Sticky. */
  readonly quoted: RegExp;
  /** Matches the start of a statement whose body lies between BEGIN and END, with semicolons of its own. */
  readonly hasBody: RegExp;
}

const WORD = /[\p{L}_][\p{L}\d_$]*/uy;

function matchAt(pattern: RegExp, text: string, at: number): string | undefined {
  pattern.lastIndex = at;
  return pattern.exec(text)?.[0];
}

/** Cuts a script at its semicolons. Comments between statements are dropped, and those within one kept. */
export function splitScript(script: string, { quoted, hasBody }: Lexicon): string[] {
  const statements: string[] = [];
  let [statement, depth, previous] = ['', 0, ''];
  for (let at = 0; at < script.length;) {
    const token = matchAt(quoted, script, at) ?? matchAt(WORD, script, at) ?? script[at];
    at += token.length;
    const word = token.toLowerCase();
    if (token === ';' && depth <= 0) {
      statements.push(statement);
      [statement, depth] = ['', 0];
    } else if (statement !== '' || !/^(?:\s|--|\/\*(?!!)|#)/.test(token)) {
      if (
        (word === 'begin' || (word === 'case' && depth > 0 && previous !== 'end')) &&
        hasBody.test(statement)
      )
        depth++;
      if (word === 'end' && !matchAt(/\s+(?:if|loop|while|repeat)\b/iy, script, at))
        depth = Math.max(depth - 1, 0);
      statement += token;
    }
    if (token.trim() !== '') previous = word;
  }
  return [...statements, statement].map((each) => each.trim()).filter((each) => each !== '');
}

const LEADING_COMMENTS = /^(?:[\s;]|--[^\n]*\n|\/\*[^]*?\*\/)*/;
const TRANSACTION_CONTROL =
  /^(?:begin|start\s+transaction|commit|end|abort|rollback|savepoint|release|prepare\s+transaction)\b/i;

const SCHEMA_CHANGE =
  /^(?:create(?!\s+temp(?:orary)?\s+table\b)|alter|drop|rename|grant|revoke|reassign|import|attach|do)\b/i;

/** Whether a statement is of a kind that may change how a table behaves. */
export function changesSchema(text: string): boolean {
  return SCHEMA_CHANGE.test(text.replace(LEADING_COMMENTS, ''));
}

/** Each call may get another connection, so a transaction begun by raw SQL would cover nothing. */
export function refuseTransactionControl(text: string): void {
  if (TRANSACTION_CONTROL.test(text.replace(LEADING_COMMENTS, '')))
    throw new UnsupportedError(
      'execute() cannot begin or end transactions and savepoints. Use transaction(fn).',
    );
}

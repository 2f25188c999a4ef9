import { Evictions } from '../cache/evictions.js';
import { tablesNamed } from '../cache/tables.js';
import { checkOptionNames, CriteriaError, describeValue, quote, UnsupportedError } from '../errors.js';
import type { RawStatement, SchemaDialect } from '../sql/dialect.js';
import type { Result } from '../sql/driver.js';
import { raw, sql } from '../sql/fragment.js';
import { shownStep } from '../sql/literals.js';
import {
  controlsTransaction,
  type Lexicon,
  outlinesOf,
  type ScriptStatement,
  statementsIn,
  tokenAt,
} from '../sql/script.js';
import type { SessionAccess } from './context/access.js';
import type { ExecuteOptions } from './raw.js';
import type { Round } from './routing/channel.js';
import type { UnitOfWork } from './unit-of-work.js';

/** Why a statement has no place in a script, with the remedy. */
function refusalOf(access: SessionAccess, schema: SchemaDialect, text: string): string | undefined {
  const { lexicon, refusalOf: ownRefusalOf } = schema.scripts;
  if (controlsTransaction(text, lexicon))
    return 'begins or ends a transaction. Take it out: the script as a whole is one';
  if (schema.outlastsCall?.(text))
    return 'locks tables or switches autocommit off. Take it out, and lock rows with "for update"';
  if (access.inTransaction && schema.endsTransaction?.(text))
    return `would commit the transaction that it is in, on ${access.capabilities.name}. Run the script outside, or in a migration that exports transaction = false`;
  return outlinesOf(text, lexicon)
    .map((outline) => ownRefusalOf?.(text, outline))
    .find(Boolean);
}

/** Whether a comment runs on past a carriage return, which to this database ends no line. */
function hasRunawayComment(script: string, lexicon: Lexicon): boolean {
  if (!/\r(?!\n)/.test(script)) return false;
  for (let at = 0; at < script.length;) {
    const token = tokenAt(script, at, lexicon);
    if (/^(?:--|#)/.test(token) && token.trimEnd().includes('\r')) return true;
    at += token.length;
  }
  return false;
}

/** Refuses text that would run, but not as its file means it. */
function checkText(script: string, lexicon: Lexicon): void {
  if (script.includes('\0'))
    throw new CriteriaError(
      'The script has a NUL character, as a file in UTF-16 has when it is read as UTF-8. Save the file as UTF-8.',
    );
  if (script.includes('\ufffd'))
    throw new CriteriaError(
      'The script has the character U+FFFD, as a file has that is read in the wrong encoding. Save the file as UTF-8. If that character is meant, use execute().',
    );
  if (hasRunawayComment(script, lexicon))
    throw new CriteriaError(
      'The lines of the script end in carriage returns alone, so a comment would hide the statements after it. Save the file with line feeds.',
    );
}

/** One run of a script: a round for each statement, so that a failure is known to be that statement's. */
class ScriptRun {
  readonly #access: SessionAccess;
  readonly #schema: SchemaDialect;
  readonly #script: string;
  readonly #statements: readonly ScriptStatement[];
  readonly #touches: RawStatement['touches'];
  /** How many of the statements have been sent, and how many answered. */
  #sent = 0;
  #done = 0;

  constructor(access: SessionAccess, script: string, { touches }: ExecuteOptions) {
    this.#access = access;
    this.#schema = access.runtime.driver.dialect.schema;
    this.#script = script;
    this.#statements = statementsIn(script, this.#schema.scripts.lexicon);
    this.#touches = touches && tablesNamed(access.runtime.model, touches);
  }

  async run(): Promise<void> {
    checkText(this.#script, this.#schema.scripts.lexicon);
    for (const [i, { text }] of this.#statements.entries()) {
      const refusal = refusalOf(this.#access, this.#schema, text);
      if (refusal) throw new UnsupportedError(`${this.#label(i)} ${refusal}. Nothing was run.`);
    }
    if (this.#statements.length === 0) return;
    const rounds = this.#withoutTemporaries(this.#statements.map(({ text }) => this.#round(text)));
    try {
      // The commit has a round of its own, since a deferred constraint fails there.
      await this.#access.writeRounds([...rounds, { statements: () => [], accept: () => {} }]);
    } catch (error) {
      throw await this.#explained(error as Error);
    }
  }

  #raw(text: string): RawStatement {
    return { ...raw(sql.unsafe(text)), touches: this.#touches, isOfScript: true };
  }

  #round(text: string): Round {
    const confined = this.#schema.scripts.confined?.(text) ?? text;
    return {
      statements: () => (this.#sent++, [this.#access.compile(this.#raw(confined))]),
      accept: () => void this.#done++,
    };
  }

  /** Drops the temporary objects that the script makes, and no others. */
  #withoutTemporaries(rounds: Round[]): Round[] {
    const { temporaries } = this.#schema.scripts;
    if (temporaries === undefined || !/(?:\b|pg_)temp(?:orary)?\b/i.test(this.#script)) return rounds;
    const compile = (text: string): ReturnType<SessionAccess['compile']> =>
      this.#access.compile(raw(sql.unsafe(text)));
    const lists: string[][] = [];
    const listing: Round = {
      statements: () => [compile(temporaries)],
      accept: ([{ rows }]: readonly Result[]) => void lists.push(rows.map(([drop]) => drop as string)),
    };
    const dropping: Round = {
      statements: () => ['select 1', ...lists[1].filter((drop) => !lists[0].includes(drop))].map(compile),
      accept: () => {},
    };
    return [listing, ...rounds, listing, dropping];
  }

  #label(index: number): string {
    const { text, start } = this.#statements[index];
    const line = this.#script.slice(0, start).split(/\r\n?|\n/).length;
    const shown = quote(shownStep(text, this.#access.runtime.model).replace(/\s+/g, ' '));
    return `Statement ${index + 1} of the script, ${shown} on line ${line},`;
  }

  /** The error keeps its class, so that it can be caught as that of a single statement is. */
  async #explained(error: Error): Promise<Error> {
    const sent = this.#statements.slice(0, this.#sent);
    const hasCommitted = sent.some(({ text }) => this.#schema.endsTransaction?.(text));
    const mayHaveCommitted = hasCommitted || sent.some(({ text }) => this.#schema.scripts.mayCommit?.(text));
    if (mayHaveCommitted) await this.#forgetCached();
    let lead: string;
    if (this.#sent > this.#done) {
      const fate = hasCommitted
        ? 'and what ran before it stays: undo that by hand'
        : `and the script was rolled back${mayHaveCommitted ? ', but for what a procedure has committed' : ''}`;
      lead = `${this.#label(this.#done)} failed, ${fate}.`;
    } else if (this.#done === this.#statements.length) lead = 'The script failed at its commit.';
    else return error;
    const { message, stack } = error;
    error.message = `${lead} ${message}`;
    if (stack !== undefined) error.stack = stack.replace(message, () => error.message);
    return error;
  }

  /** The cache is told of a commit, but not of one that the database makes by itself. */
  async #forgetCached(): Promise<void> {
    const { model, cache } = this.#access.runtime;
    const evictions = new Evictions(model);
    evictions.addWrite(this.#raw(''));
    await cache.invalidate(evictions);
  }
}

export async function executeScript(
  session: UnitOfWork,
  script: string,
  options: ExecuteOptions,
): Promise<void> {
  checkOptionNames('executeScript()', options, ['touches']);
  if (typeof script !== 'string')
    throw new CriteriaError(
      `executeScript() needs text, not ${describeValue(script)}. Read a file with the encoding 'utf8'. For a statement with values, use execute().`,
    );
  await session.accessAlone((access) => new ScriptRun(access, script, options).run());
}

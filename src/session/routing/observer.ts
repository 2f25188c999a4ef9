import type { Compiled } from '../../sql/dialect.js';
import type { Driver } from '../../sql/driver.js';
import { shownText, withoutLiterals } from '../../sql/literals.js';
import type { Log, LogEvent } from '../../util/log.js';
import { performance } from '../../util/timers.js';
import { endSpan, recordFailure, startSpan, type Tracer } from './spans.js';

export interface ObserverOptions {
  /** Is told of every statement, and of all warnings. Without one, those warnings that need no timing go to the console. */
  logger?: ((event: LogEvent) => unknown) | undefined;
  /** Let values into logs and errors: parameters, literals, keys and the database's full messages. Spans never hold any. */
  logParameters?: boolean | undefined;
  /** The milliseconds from which a round trip is logged as slow. The default is 1,000. */
  slowQueryTime?: number | undefined;
  /** How often a session may run one select before the logger is warned. The default is 20. */
  repeatedQueryCount?: number | undefined;
  /** Gets a span for each round trip, as from `trace.getTracer('sluice')`. */
  tracer?: Tracer | undefined;
}

export type Listener = (statements: readonly Compiled[]) => void;

function oneLine(text: string): string {
  return text
    .replace(/[\s\p{Cc}]+/gu, ' ')
    .trim()
    .slice(0, 1000);
}

function readsSchema({ source }: Compiled): boolean {
  return source?.kind === 'raw' && source.readsSchema === true;
}

/** Tells the logger and the tracer what a database is sent. */
export class Observer {
  readonly #options: ObserverOptions;
  readonly #log: Log;

  readonly #listener: Listener | undefined;

  constructor(options: ObserverOptions, log: Log, listener: Listener | undefined) {
    this.#listener = listener;
    this.#options = options;
    this.#log = log;
  }

  async watch<T>(driver: Driver, statements: readonly Compiled[], send: () => Promise<T>): Promise<T> {
    this.#listener?.(statements);
    const { tracer } = this.#options;
    const { address } = driver;
    const span = tracer && startSpan(tracer, address, statements);
    const started = performance.now();
    let failed = false;
    try {
      return await send();
    } catch (error) {
      failed = true;
      if (span) recordFailure(span, error);
      throw error;
    } finally {
      if (span) endSpan(span, address, driver.address);
      if (this.#options.logger) this.#report(statements, performance.now() - started, failed);
    }
  }

  /** `counts` are a session's own. */
  noteRepeat(statement: Compiled, counts: Map<string, number>): void {
    if (!this.#options.logger) return;
    // A dialect may spell a value into the text, which makes it no other query.
    const text = withoutLiterals(statement.text);
    const count = (counts.get(text) ?? 0) + 1;
    if (counts.size < 1000 || count > 1) counts.set(text, count);
    if (count !== (this.#options.repeatedQueryCount ?? 20)) return;
    const message = `One session ran the same query ${count} times; use include(), load() or oneOf() for all rows at once: ${oneLine(text)}`;
    this.#log({ type: 'repeatedQuery', level: 'warn', message, sql: text });
  }

  #report(statements: readonly Compiled[], duration: number, failed: boolean): void {
    const { logParameters, slowQueryTime = 1000 } = this.#options;
    const texts = statements.map(({ text }) => shownText(text, { showsValues: logParameters === true }));
    for (const [i, { parameters }] of statements.entries())
      this.#log({
        type: 'query',
        level: 'debug',
        message: oneLine(texts[i]),
        sql: texts[i],
        parameters: logParameters ? parameters : parameters.map(() => '?'),
        duration,
        failed,
      });
    // A user can do nothing to speed up Sluice's own reading of the schema.
    if (duration < slowQueryTime || statements.some(readsSchema)) return;
    const text = texts.join(';\n');
    this.#log({
      type: 'slowQuery',
      level: 'warn',
      message: `A round trip took ${Math.round(duration)} ms: ${oneLine(text)}`,
      sql: text,
      duration,
      failed,
    });
  }
}

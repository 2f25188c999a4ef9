import { type Compiled, isHousekeeping, tableOf } from '../sql/dialect.js';
import { type Address, DriverFailure } from '../sql/driver.js';
import type { Log, LogEvent } from '../sql/log.js';

/** The part of an OpenTelemetry tracer that Sluice uses. */
export interface Tracer {
  startSpan(
    name: string,
    options: { kind: number; attributes: Record<string, string | number | undefined> },
  ): {
    setAttribute(key: string, value: string): unknown;
    setStatus(status: { code: number }): unknown;
    end(): void;
  };
}

export interface ObserverOptions {
  /** Is told of every statement, and of all warnings. Without one, those warnings that need no timing go to the console. */
  logger?: ((event: LogEvent) => unknown) | undefined;
  /** Show the logger the values of parameters. */
  logParameters?: boolean | undefined;
  /** The milliseconds from which a round trip is logged as slow. The default is 1,000. */
  slowQueryTime?: number | undefined;
  /** How often a session may run one select before the logger is warned. The default is 20. */
  repeatedQueryCount?: number | undefined;
  /** Gets a span for each round trip, as from `trace.getTracer('sluice')`. */
  tracer?: Tracer | undefined;
}

const [CLIENT_SPAN, ERROR_STATUS] = [2, 2];

export type Listener = (statements: readonly Compiled[]) => void;

function operationOf({ kind, text }: Compiled): string {
  return (
    /^(insert|update|delete)(?:Rows|Where)$/.exec(kind)?.[1] ??
    /^\s*([a-z]+)/i.exec(text)?.[1] ??
    'sql'
  ).toUpperCase();
}

function oneLine(text: string): string {
  return text
    .replace(/[\s\p{Cc}]+/gu, ' ')
    .trim()
    .slice(0, 1000);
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

  async watch<T>(address: Address, statements: readonly Compiled[], send: () => Promise<T>): Promise<T> {
    this.#listener?.(statements);
    const span = this.#startSpan(address, statements);
    const started = performance.now();
    let failed = false;
    try {
      return await send();
    } catch (error) {
      failed = true;
      // Not the message, which may quote values.
      const { sqlState, kind } =
        error instanceof DriverFailure ? error.details : { sqlState: undefined, kind: '_OTHER' };
      if (sqlState) span?.setAttribute('db.response.status_code', sqlState);
      span?.setAttribute('error.type', sqlState ?? kind);
      span?.setStatus({ code: ERROR_STATUS });
      throw error;
    } finally {
      span?.end();
      if (this.#options.logger) this.#report(statements, performance.now() - started, failed);
    }
  }

  /** `counts` are a session's own. */
  noteRepeat({ text }: Compiled, counts: Map<string, number>): void {
    const count = (counts.get(text) ?? 0) + 1;
    if (counts.size < 1000 || count > 1) counts.set(text, count);
    if (!this.#options.logger || count !== (this.#options.repeatedQueryCount ?? 20)) return;
    const message = `One session ran the same query ${count} times; use include(), load() or oneOf() for all rows at once: ${oneLine(text)}`;
    this.#log({ type: 'repeatedQuery', level: 'warn', message, sql: text });
  }

  #report(statements: readonly Compiled[], duration: number, failed: boolean): void {
    const { logParameters, slowQueryTime = 1000 } = this.#options;
    for (const { text, parameters } of statements)
      this.#log({
        type: 'query',
        level: 'debug',
        message: oneLine(text),
        sql: text,
        parameters: logParameters ? parameters : parameters.map(() => '?'),
        duration,
        failed,
      });
    if (duration < slowQueryTime) return;
    const text = statements.map((each) => each.text).join(';\n');
    this.#log({
      type: 'slowQuery',
      level: 'warn',
      message: `A round trip took ${Math.round(duration)} ms: ${oneLine(text)}`,
      sql: text,
      duration,
      failed,
    });
  }

  #startSpan(
    { system, database, host, port }: Address,
    all: readonly Compiled[],
  ): ReturnType<Tracer['startSpan']> | undefined {
    if (!this.#options.tracer) return undefined;
    const work = all.filter((each) => !isHousekeeping(each));
    const statements = work.length > 0 ? work : all;
    const theOne = (values: (string | undefined)[]): string | undefined =>
      new Set(values).size === 1 ? values[0] : undefined;
    const table = theOne(statements.map(({ source }) => tableOf(source)?.name));
    const operation = [statements.length > 1 && 'BATCH', theOne(statements.map(operationOf))]
      .filter(Boolean)
      .join(' ');
    return this.#options.tracer.startSpan(table === undefined ? operation : `${operation} ${table}`, {
      kind: CLIENT_SPAN,
      attributes: {
        'db.system.name': system,
        'db.namespace': database,
        'db.collection.name': table,
        'db.operation.name': operation,
        'db.operation.batch.size': statements.length > 1 ? statements.length : undefined,
        'db.query.text': statements.map(({ text }) => text).join('; '),
        'server.address': host,
        'server.port': port,
      },
    });
  }
}

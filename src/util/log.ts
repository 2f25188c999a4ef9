import { isPromise } from './built-ins.js';

/** What a logger is told. */
export interface LogEvent {
  readonly type: 'query' | 'slowQuery' | 'repeatedQuery' | 'unflushed' | 'cacheDown' | 'replicaDown';
  /** Only a statement is `debug`. A `query` that is `warn` tells of a part of the URL, or of a mapping, that has no effect. */
  readonly level: 'debug' | 'warn';
  /** One line, without values. */
  readonly message: string;
  readonly sql?: string;
  /** Each is `?`, unless `logParameters` is set. */
  readonly parameters?: readonly unknown[];
  /** In milliseconds, of the whole round trip that the statement was in. */
  readonly duration?: number;
  readonly failed?: boolean;
}

export type Log = (event: LogEvent) => void;

/** A logger's own fault must not fail a write that is committed. Without a logger, warnings go to the console. */
export function logTo(logger: Log | undefined): Log {
  const warn = (error: unknown): void => process.emitWarning(`Sluice's logger threw: ${String(error)}`);
  return (event) => {
    try {
      const result: unknown = logger?.(event);
      if (isPromise(result)) result.catch(warn);
      if (!logger && event.level === 'warn') console.warn(`sluice: ${event.message}`);
    } catch (error) {
      warn(error);
    }
  };
}

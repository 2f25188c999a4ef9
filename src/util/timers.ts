import { hostGlobal } from './host.js';

// Sluice waits for databases, which keep real time whatever a test does to its clock. Under fake timers a batch would
// never be sent and a time limit never reached, or reached at once. So every wait and every duration uses these.
// Only the time that is written into rows comes from the global `Date`.

/** Jest fakes only the timers of its sandbox. */
const HOST = hostGlobal();

/** The fake timers of vitest and Sinon keep what they replace, in case they were on before this file loaded. */
function real<Owner extends object, Name extends keyof Owner & string>(
  owner: Owner,
  name: Name,
): Owner[Name] {
  const found = owner[name] as { clock?: Record<string, unknown> } | undefined;
  const original: unknown = found?.clock?.[`_${name}`] ?? found;
  // Browsers and workerd refuse any other `this`.
  return (typeof original === 'function' ? original.bind(owner) : original) as Owner[Name];
}

export const setTimeout = real(HOST, 'setTimeout');
export const clearTimeout = real(HOST, 'clearTimeout');
export const setInterval = real(HOST, 'setInterval');
export const clearInterval = real(HOST, 'clearInterval');
export const setImmediate = real(HOST, 'setImmediate');
export const clearImmediate = real(HOST, 'clearImmediate');
export const performance = real(HOST, 'performance');
export const nextTick: (callback: () => void) => void = HOST.process
  ? real(HOST.process, 'nextTick')
  : (callback) => setTimeout(callback);

const NOW = Promise.resolve();

/** Calls back when the running code has ended, and all the promise callbacks that follow from it. */
export function afterTick(callback: () => void): void {
  void NOW.then(() => nextTick(callback));
}

interface SleepOptions {
  /** Ends the wait, which then fails with the signal's reason. */
  readonly signal?: AbortSignal | undefined;
  /** With `false`, the wait does not keep the process alive. */
  readonly ref?: boolean;
}

export function sleep(milliseconds: number, { signal, ref = true }: SleepOptions = {}): Promise<void> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const abort = (): void => {
      clearTimeout(timer);
      reject(signal!.reason);
    };
    const timer = setTimeout(() => {
      signal?.removeEventListener('abort', abort);
      resolve();
    }, milliseconds);
    if (!ref) timer.unref();
    signal?.addEventListener('abort', abort, { once: true });
  });
}

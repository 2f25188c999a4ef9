import { builtInName, builtInWithPrototype } from '../../util/built-ins.js';
import { isDateOrBytes, isObject, isPlainData, samePlainData } from './plain-data.js';

// An instance may keep its state where no comparison reaches: in #private fields or closures. But a function can
// learn that state only by reading properties and calling methods. So the function is run on a proxy that records
// the answers: two objects that answer alike are the same to it, whatever randomness it adds of its own.

type Reader = (value: unknown) => unknown;
type Method = (...args: unknown[]) => unknown;

export interface Trace {
  /** Each question that the function asked, and its answer. */
  readonly events: readonly unknown[];
  /** Prototypes and classes that it was shown, which compare by identity, or by name if they are built in. */
  readonly classes: readonly unknown[];
  /** Objects that it got and asked nothing of. It may know them by identity, as a WeakMap does. */
  readonly unread: readonly object[];
}

class Tracer {
  readonly #events: unknown[] = [];
  readonly #classes: unknown[] = [];
  readonly #unread = new Set<object>();
  readonly #proxies = new Map<object, { proxy: object; number: number }>();
  readonly #originals = new Map<unknown, object>();
  /** How many levels of method calls are still traced from the inside. */
  #levels: number;

  constructor(levels: number) {
    this.#levels = levels;
  }

  run(read: Reader, value: object): Trace {
    read(this.#watch(value));
    return { events: this.#events, classes: this.#classes, unread: [...this.#unread] };
  }

  /** Records a value on its way to the function, and gives what the function gets in its place. */
  #watch(value: unknown): unknown {
    if (!isObject(value) || isDateOrBytes(value)) {
      this.#events.push(isObject(value) ? structuredClone(value) : value);
      return value;
    }
    let known = this.#proxies.get(value);
    if (!known) {
      known = { proxy: this.#proxyFor(value, this.#proxies.size), number: this.#proxies.size };
      this.#proxies.set(value, known);
      this.#originals.set(known.proxy, value);
      if (typeof value !== 'function') this.#unread.add(value);
    }
    this.#events.push([Array.isArray(value) ? 'array' : typeof value, known.number]);
    return known.proxy;
  }

  #proxyFor(original: object, number: number): object {
    const ask = (question: string, key?: string | symbol): void => {
      this.#unread.delete(original);
      this.#events.push(number, question, key);
    };
    const get = (key: string | symbol): unknown => {
      const value: unknown = Reflect.get(original, key);
      if (key === 'constructor' && typeof value === 'function') return this.#showClass(value);
      ask('get', key);
      // The methods of arrays work on a proxy, which then sees each item that they read.
      return Array.isArray(original) && isArrayMethod(value, key) ? value : this.#watch(value);
    };
    // A proxy of the original itself could not replace the values of a frozen one.
    const blank = Array.isArray(original) ? [] : typeof original === 'function' ? () => {} : {};
    return new Proxy(blank, {
      get: (_, key) => get(key),
      has: (_, key) => {
        ask('has', key);
        return this.#watch(key in original) as boolean;
      },
      ownKeys: () => {
        ask('keys');
        const keys = Reflect.ownKeys(original);
        this.#events.push(keys);
        return keys;
      },
      getOwnPropertyDescriptor: (_, key) => {
        ask('describe', key);
        const enumerable = Reflect.getOwnPropertyDescriptor(original, key)?.enumerable;
        this.#events.push(enumerable);
        if (enumerable === undefined) return undefined;
        if (key === 'length' && Array.isArray(original)) return { value: get(key), writable: true };
        return { enumerable, configurable: true, get: () => get(key) };
      },
      getPrototypeOf: () => this.#showClass(Reflect.getPrototypeOf(original)),
      apply: (_, receiver: unknown, args: unknown[]) => {
        ask('call');
        return this.#call(original as Method, receiver, args);
      },
      // Looking must change nothing.
      set: () => true,
    });
  }

  #showClass<T>(shown: T): T {
    this.#classes.push(builtInName(shown) ?? builtInWithPrototype(shown) ?? shown);
    return shown;
  }

  #call(method: Method, receiver: unknown, args: unknown[]): unknown {
    const original = this.#originals.get(receiver);
    if (this.#levels > 0 && original && isMethodOfClass(method, original))
      return this.#enter(method, receiver, args);
    const given = args.map((arg) => this.#handOver(arg));
    const result = method.apply(original ?? receiver, given);
    // The method may have answered by writing into an argument.
    for (const arg of args) {
      if (!isObject(arg) || typeof arg === 'function' || this.#originals.has(arg)) continue;
      this.#events.push(isPlainData(arg) ? structuredClone(arg) : Symbol('unknown'));
    }
    return this.#watch(result);
  }

  /** Records what a method reads in place of what it gives, for one that adds the randomness itself. */
  #enter(method: Method, receiver: unknown, args: unknown[]): unknown {
    const before = this.#events.length;
    this.#levels--;
    const result = method.apply(receiver, args);
    this.#levels++;
    // One that read nothing has its answer from elsewhere.
    return this.#events.length === before ? this.#watch(result) : result;
  }

  /** An argument for a method that runs on the original. What it passes to a callback is an answer too. */
  #handOver(arg: unknown): unknown {
    const original = this.#originals.get(arg);
    if (original) return original;
    if (typeof arg !== 'function') return arg;
    return (...answers: unknown[]) => (arg as Method)(...answers.map((answer) => this.#watch(answer)));
  }
}

function isNative(method: Method): boolean {
  return Function.prototype.toString.call(method).includes('[native code]');
}

/** Each realm has its own. */
function isArrayMethod(value: unknown, key: string | symbol): boolean {
  const own: unknown = Reflect.get(Array.prototype, key);
  if (typeof value !== 'function' || typeof own !== 'function') return false;
  return value === own || (value.name === own.name && isNative(value as Method));
}

/** Unlike a function of the instance's own, such a method has no closure that could hold the instance's state. */
function isMethodOfClass(method: Method, instance: object): boolean {
  if (isNative(method) || Object.hasOwn(instance, method.name)) return false;
  return Reflect.get(instance, method.name) === method;
}

/** The levels of method calls to trace from the inside, in the order in which they are tried. */
const LEVELS = [0, 1, 2];

/** Gives nothing if the function cannot work on a proxy, as when it reads a #private field itself. */
function trace(read: Reader, value: object, levels: number): Trace | undefined {
  try {
    return new Tracer(levels).run(read, value);
  } catch {
    return undefined;
  }
}

function sameItems(a: readonly unknown[], b: readonly unknown[]): boolean {
  return a.length === b.length && a.every((item, i) => item === b[i]);
}

function sameTrace(a: Trace, b: Trace | undefined): boolean {
  if (!b) return false;
  return (
    samePlainData(a.events, b.events) && sameItems(a.classes, b.classes) && sameItems(a.unread, b.unread)
  );
}

/** What a function learns of one object, by the levels that are traced. */
export type Traces = (levels: number) => Trace | undefined;

export function tracesOf(read: Reader, value: object): Traces {
  return (levels) => trace(read, value, levels);
}

/** The traces of an object as it is now, to compare it with later. Its identity would then prove nothing. */
export function savedTracesOf(read: Reader, value: object): Traces {
  const traces = LEVELS.map((levels) => trace(read, value, levels));
  return (levels) => (traces[levels]?.unread.length === 0 ? traces[levels] : undefined);
}

/** True only if `read` learns from `value` just what it learnt in `other`. */
export function readsAlike(read: Reader, value: object, other: Traces): boolean {
  for (const levels of LEVELS) {
    const own = trace(read, value, levels);
    if (!own) return false;
    if (sameTrace(own, other(levels))) return true;
    // A difference that repeats is real. Otherwise a method is random itself, and the next level looks inside it.
    if (sameTrace(own, trace(read, value, levels))) return false;
  }
  return false;
}

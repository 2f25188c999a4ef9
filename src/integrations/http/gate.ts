import type { ServerResponse } from 'node:http';
import type { RequestSession } from '../../session/request.js';
import { isPlainObject } from '../../mapping/codecs/json.js';
import { stateOf } from '../../tracking/state.js';
import { anyErrorResponse, JSON_TYPE, outlivesSuccess } from './answers.js';

type Method = (...given: unknown[]) => unknown;
type Sending = 'write' | 'end' | 'flushHeaders';
interface Call {
  readonly method: Sending;
  readonly given: unknown[];
}

/** No less than any stream's own limit, so that passing on this much makes the layer below emit 'drain'. */
const HELD_BYTES = 64 * 1024;

function sizeOf([chunk, encoding]: unknown[]): number {
  if (typeof chunk !== 'string') return (chunk as Uint8Array | undefined)?.byteLength ?? 0;
  return Buffer.byteLength(chunk, typeof encoding === 'string' ? (encoding as BufferEncoding) : 'utf8');
}

/** The headers among the arguments of `writeHead`, which may be an object, a list of pairs or a flat list. */
function headersIn(head: unknown[] | undefined): [string, string][] {
  const given = head?.slice(1).find((each) => typeof each === 'object' && each !== null) ?? {};
  if (!Array.isArray(given)) return Object.entries(given);
  if (Array.isArray(given[0])) return given as [string, string][];
  return given.flatMap((name: string, i): [string, string][] => (i % 2 ? [] : [[name, given[i + 1]]]));
}

/** Whoever awaits a call that is dropped must not wait for good. */
function drop({ method, given }: Call): void {
  const callback = given.findLast((each) => typeof each === 'function') as Method | undefined;
  if (callback)
    process.nextTick(callback, method === 'write' ? new Error('The response has ended.') : undefined);
}

/**
 * Keeps Node's response from telling of success until the request's session has settled. That is asked before the
 * first bytes and before the last. Node sends no head until there is a body or an end, so `writeHead` waits too.
 */
export class ResponseGate {
  readonly #response: ServerResponse;
  readonly #request: RequestSession;
  readonly #label: () => string;
  readonly #below: Record<Sending | 'writeHead', Method>;
  /** The arguments of a `writeHead` that is yet to be passed on. */
  #head: unknown[] | undefined;
  /** The calls that wait for the session. */
  #held: Call[] | undefined;
  #heldBytes = 0;
  /** What is left of a declared Content-Length. The write that uses it up ends the response for the client. */
  #due = NaN;
  /** What the client will hear, once a head is written. */
  #status: number | undefined;
  #hasBegun = false;
  #hasEnded = false;
  #isPassing = false;
  #failure: { readonly error: unknown } | undefined;

  constructor(response: ServerResponse, request: RequestSession, label: () => string) {
    this.#response = response;
    this.#request = request;
    this.#label = label;
    const methods = response as unknown as Record<Sending | 'writeHead', Method>;
    const { writeHead, write, end, flushHeaders } = methods;
    this.#below = { writeHead, write, end, flushHeaders };
    methods.writeHead = (...given) => this.#writeHead(given);
    methods.write = (...given) => this.#take({ method: 'write', given });
    methods.end = (...given) => (this.#take({ method: 'end', given }), response);
    methods.flushHeaders = () => void this.#take({ method: 'flushHeaders', given: [] });
  }

  get #isSuccess(): boolean {
    return (this.#status ?? this.#response.statusCode) < 400;
  }

  /** Makes a framework's method that serializes its argument wait for the flush, so that entities have their keys. */
  settleBefore(owner: object, name: string): void {
    const methods = owner as Record<string, Method | undefined>;
    const send = methods[name];
    if (typeof send !== 'function') return;
    methods[name] = (...given) => {
      if (this.#held && this.#hasEnded) return owner;
      const [body] = given;
      const mayHoldEntities = Array.isArray(body) || isPlainObject(body) || stateOf(body) !== undefined;
      const settling = mayHoldEntities && !this.#hasBegun && !this.#held && this.#settle();
      if (!settling) return send.apply(owner, given);
      this.#hasEnded = true;
      // After a failure it is called all the same, since the framework may keep headers for the error too.
      this.#hold(settling, () => {
        this.#hasEnded = false;
        send.apply(owner, given);
      });
      return owner;
    };
  }

  #writeHead(given: unknown[]): unknown {
    const response = this.#response;
    if (this.#isPassing || (this.#hasBegun && !this.#held))
      return this.#below.writeHead.apply(response, given);
    // Middleware that looks past `headersSent` may ask for a head again.
    if (this.#held || this.#head) return response;
    this.#head = given;
    this.#status = response.statusCode = given[0] as number;
    this.#pretend('headersSent');
    return response;
  }

  /** Gives what `write` would. */
  #take(call: Call): unknown {
    if (this.#isPassing) return this.#below[call.method].apply(this.#response, call.given);
    if (this.#hasEnded) {
      if (!this.#held && !this.#failure) return this.#pass(call);
      drop(call);
      return false;
    }
    if (this.#held) {
      this.#queue(call);
      return this.#heldBytes < HELD_BYTES;
    }
    if (this.#failure) {
      drop(call);
      this.#refuse();
      return false;
    }
    if (!this.#hasBegun && call.method !== 'end') this.#due = this.#declaredLength();
    const isLast = call.method === 'end' || (this.#due -= sizeOf(call.given)) <= 0;
    const settling = (isLast || !this.#hasBegun) && this.#settle();
    if (!settling) return this.#pass(call);
    this.#hold(settling, (held) => this.#replay(held));
    this.#queue(call);
    return this.#heldBytes < HELD_BYTES;
  }

  #settle(): Promise<void> | undefined {
    return this.#isSuccess ? this.#request.settle(this.#label()) : undefined;
  }

  #declaredLength(): number {
    const given = headersIn(this.#head).find(([name]) => name.toLowerCase() === 'content-length');
    return Number(given?.[1] ?? this.#response.getHeader('content-length'));
  }

  #queue(call: Call): void {
    this.#held!.push(call);
    this.#heldBytes += sizeOf(call.given);
    if (call.method !== 'end') return;
    this.#hasEnded = true;
    this.#pretend('writableEnded');
  }

  /** To the program the answer has left, so what the program does to the status and the headers meanwhile is undone. */
  #hold(settling: Promise<void>, resume: (held: Call[]) => void): void {
    const response = this.#response;
    const [status, headers] = [response.statusCode, response.getHeaders()];
    const held: Call[] = (this.#held = []);
    this.#heldBytes = 0;
    this.#pretend('headersSent');
    if (this.#hasEnded) this.#pretend('writableEnded');
    void settling
      .catch((error: unknown) => void (this.#failure = { error }))
      .then(() => {
        this.#held = undefined;
        this.#stopPretending();
        response.statusCode = status;
        if (!response.headersSent) {
          for (const name of response.getHeaderNames()) if (!(name in headers)) response.removeHeader(name);
          for (const [name, value] of Object.entries(headers))
            if (response.getHeader(name) !== value) response.setHeader(name, value!);
        }
        resume(held);
      })
      // No caller is left to catch what an invalid header or body throws.
      .catch((error: unknown) => {
        this.#failure ??= { error };
        this.#refuse();
      });
  }

  #replay([settled, ...later]: Call[]): void {
    if (this.#failure) {
      for (const call of [settled, ...later]) drop(call);
      return this.#refuse();
    }
    const owesDrain = this.#heldBytes >= HELD_BYTES;
    this.#hasEnded = false;
    let hasRoom = this.#pass(settled);
    for (const call of later) hasRoom = this.#take(call);
    if (owesDrain && hasRoom !== false && !this.#hasEnded) this.#response.emit('drain');
  }

  #passHead(): void {
    const head = this.#head!;
    this.#head = this.#status = undefined;
    this.#stopPretending();
    this.#below.writeHead.apply(this.#response, head);
  }

  #pass({ method, given }: Call): unknown {
    const response = this.#response;
    // The layers below call back into the response's own methods.
    this.#isPassing = true;
    try {
      if (this.#head) this.#passHead();
      if (method === 'end') this.#request.end(this.#isSuccess ? this.#label() : undefined);
      const result = this.#below[method].apply(response, given);
      this.#status ??= response.statusCode;
      this.#hasBegun = true;
      this.#hasEnded ||= method === 'end';
      return result;
    } finally {
      this.#isPassing = false;
    }
  }

  /** Answers with the failure. Once a head has left, only a broken connection can tell the client. */
  #refuse(): void {
    const response = this.#response;
    const { status, body } = anyErrorResponse(this.#failure!.error);
    const kept = headersIn(this.#head).filter(
      ([name, value]) => outlivesSuccess(name) && value !== undefined,
    );
    this.#head = undefined;
    this.#hasEnded = true;
    this.#stopPretending();
    this.#request.end(undefined);
    if (response.headersSent) return void response.destroy();
    for (const name of response.getHeaderNames()) if (!outlivesSuccess(name)) response.removeHeader(name);
    for (const [name, value] of kept) response.setHeader(name, value);
    const text = JSON.stringify(body);
    response.setHeader('content-type', JSON_TYPE);
    response.setHeader('content-length', Buffer.byteLength(text));
    if (Object.hasOwn(response, 'statusMessage')) response.statusMessage = '';
    this.#head = [(response.statusCode = status)];
    this.#pass({ method: 'end', given: [text] });
  }

  #pretend(property: 'headersSent' | 'writableEnded'): void {
    Object.defineProperty(this.#response, property, { value: true, configurable: true });
  }

  #stopPretending(): void {
    Reflect.deleteProperty(this.#response, 'writableEnded');
    Reflect.deleteProperty(this.#response, 'headersSent');
  }
}

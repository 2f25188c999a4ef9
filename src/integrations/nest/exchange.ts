import { AsyncResource } from 'node:async_hooks';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { ForbiddenException } from '@nestjs/common';
import type { Database } from '../../database.js';
import { describeValue, invalidOptions } from '../../errors.js';
import { type Amendments, SecondTenant } from '../../session/amendments.js';
import type { RequestSession } from '../../session/request.js';
import type { ResponseGate } from '../http/gate.js';
import { endWithResponse, labelOfMessage, openRequest } from '../http/lifetime.js';
import type { SluiceModuleOptions } from './options.js';
import { withoutEntities } from './responses.js';

/** One database of an application. */
export interface Root {
  readonly db: Database;
  readonly options: SluiceModuleOptions;
}

interface Opened extends Root {
  readonly request: RequestSession;
  readonly amendments: Amendments;
  readonly gate: ResponseGate | undefined;
}

const exchanges = new WeakMap<object, Exchange>();

/**
 * An HTTP request with its sessions, one for each database. They open with no options, which come in as they become
 * known. So an entity that a guard has read, such as the user, is the handler's to change.
 */
export class Exchange {
  readonly #message: IncomingMessage;
  readonly #response: ServerResponse;
  readonly #opened: readonly Opened[];
  /** The response's method for bodies, as `watchBodies` left it. */
  #send: unknown;
  #hasMutated = false;

  constructor(roots: readonly Root[], message: IncomingMessage, response: ServerResponse) {
    this.#message = message;
    this.#response = response;
    this.#opened = roots.map(({ db, options }) => {
      const gone = new AbortController();
      const request = openRequest(db, {}, message.method, gone.signal, options.unflushed ?? 'fail');
      const gate = endWithResponse(request, message, response, gone);
      return { db, options, request, amendments: request.allowAmendments(), gate };
    });
    exchanges.set(message, this);
  }

  /** For Node's request, or for Fastify's around it. */
  static of(request: unknown): Exchange | undefined {
    const { raw } = Object(request) as { raw?: object };
    return exchanges.get(request as object) ?? (raw && exchanges.get(raw));
  }

  /** Makes the sessions current, also where a library's callback has lost them or has brought another request's. */
  run<T>(work: () => T): T {
    return this.#opened.reduce(
      (inner, { request }) => (request.surroundsCaller ? inner : () => request.run(inner)),
      work,
    )();
  }

  /** Gives a function that runs work where the caller is now, unless that work already has the caller's sessions. */
  bookmark(): <T>(work: () => T) => T {
    const here = new AsyncResource('SluiceRequest');
    const tests = this.#opened.map(({ request }) => request.markCaller());
    return (work) => (tests.every((isHere) => isHere()) ? work() : here.runInAsyncScope(work));
  }

  /** Gives the sessions what one of the user's two functions says. */
  async apply(option: 'beforeGuards' | 'session', given: unknown): Promise<void> {
    for (const { options, amendments, request } of this.#opened) {
      if (option === 'session') request.watchUser(given);
      if (!options[option]) continue;
      const more = await this.run(() => options[option]!(given as never));
      if (typeof more !== 'object' || more === null)
        throw invalidOptions(
          `The option ${option} of SluiceModule must give an object such as { tenant, actor }, not ${describeValue(more)}. For no options, give {}.`,
        );
      try {
        amendments.add(more);
      } catch (cause) {
        // The request has named one tenant, and its user is of another.
        throw cause instanceof SecondTenant ? new ForbiddenException(undefined, { cause }) : cause;
      }
    }
  }

  /** For the bodies that are no handler's result: those of `@Res()`, of interceptors and of exceptions. */
  watchBodies(given: object): void {
    const response = given as Record<string, ((...given: unknown[]) => unknown) | undefined>;
    const names = typeof response.json === 'function' ? ['json', 'jsonp'] : ['send'];
    // Middleware may have put a method of its own around ours meanwhile.
    if (response[names[0]] === this.#send) return;
    for (const name of names) {
      const send = response[name];
      if (!send) continue;
      response[name] = (...bodies) =>
        send.apply(
          response,
          bodies.map((body) => withoutEntities(body)),
        );
      for (const { request, gate } of this.#opened)
        if (request.unflushed === 'flush') gate!.settleBefore(response, name);
    }
    this.#send = response[names[0]];
  }

  /** Prepares the sessions for a stream of events, and gives what makes each event fit to send. */
  openStream(): (event: unknown) => unknown {
    for (const { request } of this.#opened) request.readAnew();
    const check = (entity: object): void => {
      for (const { request } of this.#opened) request.refuseOtherTenant(entity);
    };
    return (event) => withoutEntities(event, check);
  }

  /** Says whether `unflushed: 'flush'` may store what the sessions hold. If not, such changes fail the request. */
  allowFlush(mayFlush: boolean): void {
    for (const { request } of this.#opened) request.mayFlush = mayFlush;
  }

  /** A mutation of GraphQL must not store what the field resolvers or the guards of an earlier one have left. */
  async beginMutation(): Promise<void> {
    if (this.#hasMutated) await this.settle();
    this.#hasMutated = true;
  }

  /** Flushes or fails, as `unflushed` says, once a handler has its result. */
  async settle(): Promise<void> {
    if (this.#response.statusCode >= 400 || this.#response.writableEnded) return;
    for (const { db, request } of this.#opened) {
      // A transaction or a session that an interceptor has opened would flush too late for the result's keys.
      if (request.surroundsCaller && request.hasInnerCaller) await db.currentSession().flush();
      else await request.settle(labelOfMessage(this.#message));
    }
  }

  /** Drops what a failed part of the request has left, so that no later part flushes it. */
  discard(): void {
    for (const { request } of this.#opened) request.discard();
  }
}

import type { IncomingMessage, ServerResponse } from 'node:http';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { bindEvents } from '../http/lifetime.js';
import { Exchange, type Root } from './exchange.js';

type Next = (error?: unknown) => void;
type Middleware = (message: IncomingMessage, response: ServerResponse, next: Next) => void;

interface Fastify {
  addHook(
    name: 'onRequest',
    hook: (request: { raw: IncomingMessage }, reply: { raw: ServerResponse }, done: Next) => void,
  ): void;
}

/** On the adapter itself, so that no prefix, version or excluded route leaves a request out. */
export function mount(adapter: AbstractHttpAdapter, middleware: Middleware): void {
  try {
    adapter.use(middleware);
  } catch (error) {
    // Fastify has `use` only with its plugin for middleware, which an application may skip.
    if (adapter.getType() !== 'fastify') throw error;
    adapter
      .getInstance<Fastify>()
      .addHook('onRequest', ({ raw }, reply, done) => middleware(raw, reply.raw, done));
  }
}

/** Runs what follows in the request's sessions, which it opens unless the request has them. */
export function openSessions(roots: readonly Root[]): Middleware {
  return (message, response, next) => {
    if (Exchange.of(message)) return next();
    let exchange: Exchange;
    try {
      exchange = new Exchange(roots, message, response);
    } catch (error) {
      return next(error);
    }
    exchange.run(() => {
      bindEvents(message);
      next();
    });
  };
}

/** A module's middleware may call `next` in another request's context, as from a callback of a shared connection. */
export function resumeAfterMiddleware(adapter: AbstractHttpAdapter): void {
  const resuming =
    (middleware: Middleware): Middleware =>
    (message, response, next) => {
      const exchange = Exchange.of(message);
      return middleware(message, response, exchange ? (error) => exchange.run(() => next(error)) : next);
    };
  const create = adapter.createMiddlewareFactory.bind(adapter);
  adapter.createMiddlewareFactory = (method) => {
    type Register = (path: string, middleware: Function) => unknown;
    const wrap =
      (register: Register): Register =>
      (path, middleware) =>
        register(path, resuming(middleware as Middleware));
    const made = create(method);
    return typeof made === 'function' ? wrap(made) : made.then(wrap);
  };
}

export const beforeGuards: Middleware = (message, response, next) => {
  const exchange = Exchange.of(message)!;
  // On Fastify, middleware has only Node's response.
  if ('json' in response) exchange.watchBodies(response);
  exchange
    .apply('beforeGuards', message)
    .then(() => exchange.run(next))
    // An empty error would let the request go on.
    .catch((error: unknown) => next(error || new Error('The option beforeGuards of SluiceModule failed.')));
};

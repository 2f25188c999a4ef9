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

export const beforeGuards: Middleware = (message, _response, next) => {
  const exchange = Exchange.of(message)!;
  exchange
    .apply('beforeGuards', message)
    .then(() => exchange.run(next))
    // An empty error would let the request go on.
    .catch((error: unknown) => next(error || new Error('The option beforeGuards of SluiceModule failed.')));
};

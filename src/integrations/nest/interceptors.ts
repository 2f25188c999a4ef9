import { AsyncResource } from 'node:async_hooks';
import {
  type CallHandler,
  type CanActivate,
  type ExecutionContext,
  type NestInterceptor,
  type Type,
  UseInterceptors,
} from '@nestjs/common';
import { MetadataScanner, type ModulesContainer } from '@nestjs/core';
import { concatMap, defer, finalize, map, type Observable, tap } from 'rxjs';
import { Exchange } from './exchange.js';
import { withoutEntities } from './responses.js';
import { withinRequest } from './subscribers.js';

const isMarked = (context: ExecutionContext, mark: '__renderTemplate__' | '__sse__'): boolean =>
  Reflect.hasMetadata(mark, context.getHandler());

/** A template needs the entities themselves. */
function serializing(context: ExecutionContext, results: Observable<unknown>): Observable<unknown> {
  if (isMarked(context, '__renderTemplate__')) return results;
  return results.pipe(map((result) => withoutEntities(result)));
}

/** Results may come from outside the transaction of an interceptor. */
function settling(exchange: Exchange, results: Observable<unknown>): Observable<unknown> {
  const settle = AsyncResource.bind(() => exchange.settle());
  return results.pipe(concatMap((result) => settle().then(() => result)));
}

/** The request of a route or of a GraphQL resolver. */
function requestOf(context: ExecutionContext): unknown {
  const type = context.getType<string>();
  if (type === 'graphql') return context.getArgByIndex<{ req?: unknown } | undefined>(2)?.req;
  return type === 'http' ? context.getArgByIndex(0) : undefined;
}

/** Only the fields of a mutation run one after the other, so only there are the session's changes one resolver's. */
function isMutation(context: ExecutionContext): boolean {
  const info = context.getArgByIndex<{ operation?: { operation?: string }; path?: { prev?: object } }>(3);
  return info?.operation?.operation === 'mutation' && !info.path?.prev;
}

/** Runs before every other guard. Those may fail half-way, or throw a body with an entity. */
export const firstGuard: CanActivate = {
  canActivate(context) {
    const exchange = Exchange.of(requestOf(context));
    exchange?.allowFlush(false);
    if (context.getType() === 'http') exchange?.watchBodies(context.getArgByIndex(1));
    else if (exchange && isMutation(context)) return exchange.beginMutation().then(() => true);
    return true;
  },
};

function resolving(context: ExecutionContext, exchange: Exchange, next: CallHandler): Observable<unknown> {
  if (!isMutation(context)) return next.handle();
  return settling(exchange, next.handle().pipe(tap(() => exchange.allowFlush(true)))).pipe(
    // The result's field resolvers come next, whose failures no interceptor sees.
    tap({ next: () => exchange.allowFlush(false), error: () => exchange.discard() }),
  );
}

function routing(context: ExecutionContext, exchange: Exchange, next: CallHandler): Observable<unknown> {
  exchange.allowFlush(true);
  // Events are written to the response itself, past the method for bodies.
  return isMarked(context, '__sse__') ? next.handle().pipe(map(exchange.openStream())) : next.handle();
}

/** Runs after the guards and before every other interceptor: completes the sessions. */
export const outermost: NestInterceptor = {
  intercept(context, next) {
    const request = requestOf(context);
    const exchange = Exchange.of(request);
    if (!exchange) return next.handle();
    const isRoute = context.getType() === 'http';
    const results = defer(() => exchange.apply('session', request)).pipe(
      concatMap(() =>
        withinRequest(exchange, () => (isRoute ? routing : resolving)(context, exchange, next)),
      ),
    );
    // A filter may answer an error with a status under 400.
    return isRoute ? results.pipe(tap({ error: () => exchange.discard() })) : results;
  },
};

/** An interceptor may answer with success for a handler that has failed, or that it has stopped waiting for. */
function flushingIfDone(exchange: Exchange, results: Observable<unknown>): Observable<unknown> {
  let hasResult = false;
  exchange.allowFlush(true);
  return results.pipe(
    tap({ next: () => (hasResult = true), error: () => exchange.allowFlush(false) }),
    finalize(() => hasResult || exchange.allowFlush(false)),
  );
}

/** Runs right around a handler, so that no other interceptor can copy an entity's hidden columns into a plain object. */
const innermost: NestInterceptor = {
  intercept(context, next) {
    const exchange = context.getType() === 'http' ? Exchange.of(context.getArgByIndex(0)) : undefined;
    if (!exchange) return serializing(context, next.handle());
    return withinRequest(exchange, () => {
      const results = flushingIfDone(exchange, next.handle());
      return serializing(context, isMarked(context, '__sse__') ? results : settling(exchange, results));
    });
  },
};

const wrapped = new WeakSet<object>();

function wrapMethods(handlers: Type): void {
  const prototype = handlers.prototype as Record<string, object>;
  for (const name of new MetadataScanner().getAllMethodNames(prototype)) {
    const value = prototype[name];
    if (wrapped.has(value)) continue;
    wrapped.add(value);
    UseInterceptors(innermost)(prototype, name, { value });
  }
}

/** Global interceptors run outside those of a class or a method, so the innermost has to be each method's last. */
export function wrapHandlers(modules: ModulesContainer): void {
  for (const { controllers, providers } of modules.values()) {
    for (const { metatype } of controllers.values()) wrapMethods(metatype as Type);
    for (const { metatype } of providers.values())
      if (metatype && Reflect.hasMetadata('websockets:is_gateway', metatype)) wrapMethods(metatype as Type);
  }
}

import { AsyncResource } from 'node:async_hooks';
import {
  type CallHandler,
  type ExecutionContext,
  type NestInterceptor,
  type Type,
  UseInterceptors,
} from '@nestjs/common';
import { MetadataScanner, type ModulesContainer } from '@nestjs/core';
import { concatMap, defer, map, Observable, tap } from 'rxjs';
import { Exchange } from './exchange.js';
import { withoutEntities } from './responses.js';

const isMarked = (context: ExecutionContext, mark: '__renderTemplate__' | '__sse__'): boolean =>
  Reflect.hasMetadata(mark, context.getHandler());

/** A template needs the entities themselves. */
function serializing(context: ExecutionContext, results: Observable<unknown>): Observable<unknown> {
  return isMarked(context, '__renderTemplate__') ? results : results.pipe(map(withoutEntities));
}

/** For results, which may come from code that runs in another asynchronous context. */
function settling(exchange: Exchange, results: Observable<unknown>): Observable<unknown> {
  const settle = AsyncResource.bind(() => exchange.settle());
  return results.pipe(concatMap((result) => settle().then(() => result)));
}

function resolving(context: ExecutionContext, exchange: Exchange, next: CallHandler): Observable<unknown> {
  const info = context.getArgByIndex<{ operation?: { operation?: string }; path?: { prev?: object } }>(3);
  // Only the fields of a mutation run one after the other, so only there are the session's changes one resolver's.
  if (info?.operation?.operation !== 'mutation' || info.path?.prev) return next.handle();
  return settling(exchange, next.handle()).pipe(tap({ error: () => exchange.discard() }));
}

/** Runs after the guards and before every other interceptor: completes the sessions. */
export const outermost: NestInterceptor = {
  intercept(context, next) {
    const type = context.getType<string>();
    if (type !== 'http' && type !== 'graphql') return next.handle();
    const request: unknown =
      type === 'http'
        ? context.getArgByIndex(0)
        : context.getArgByIndex<{ req?: unknown } | undefined>(2)?.req;
    const exchange = Exchange.of(request);
    if (!exchange) return next.handle();
    if (type === 'http') exchange.watchBodies(context.getArgByIndex(1));
    const handle = (): Observable<unknown> => {
      if (type === 'graphql') return resolving(context, exchange, next);
      // Events are written to the response itself, past the method for bodies.
      return isMarked(context, '__sse__') ? serializing(context, next.handle()) : next.handle();
    };
    return defer(() => exchange.apply('session', request)).pipe(
      concatMap(() => new Observable((subscriber) => exchange.run(() => handle().subscribe(subscriber)))),
    );
  },
};

/** Runs right around a handler, so that no other interceptor can copy an entity's hidden columns into a plain object. */
const innermost: NestInterceptor = {
  intercept(context, next) {
    const exchange = context.getType() === 'http' ? Exchange.of(context.getArgByIndex(0)) : undefined;
    const settles = exchange && !isMarked(context, '__sse__');
    return serializing(context, settles ? settling(exchange, next.handle()) : next.handle());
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

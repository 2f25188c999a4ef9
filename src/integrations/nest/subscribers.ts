import { Observable, type Observer, type Subscriber, type TeardownLogic } from 'rxjs';
import type { Exchange } from './exchange.js';

type Run = ReturnType<Exchange['bookmark']>;

function isSubscriber(teardown: TeardownLogic): teardown is Subscriber<unknown> {
  return typeof (teardown as Partial<Observer<unknown>> | undefined)?.next === 'function';
}

/** Each operator's subscriber adds itself to the one that it feeds, so `add` leads to every source, also a later one. */
function bind(subscriber: Subscriber<unknown>, run: Run): void {
  const unbound = Object.getPrototypeOf(subscriber) as Subscriber<unknown>;
  subscriber.next = (value) => run(() => unbound.next.call(subscriber, value));
  subscriber.error = (error) => run(() => unbound.error.call(subscriber, error));
  subscriber.complete = () => run(() => unbound.complete.call(subscriber));
  subscriber.add = (teardown) => {
    if (isSubscriber(teardown)) bind(teardown, run);
    unbound.add.call(subscriber, teardown);
  };
}

/**
 * Keeps all operators of an observable in the sessions of its request. A `Subject` or an emitter calls them in the
 * context of whoever emits, which may be a request of another tenant.
 */
export function withinRequest(exchange: Exchange, make: () => Observable<unknown>): Observable<unknown> {
  return new Observable((subscriber) =>
    exchange.run(() => {
      bind(subscriber, exchange.bookmark());
      return make().subscribe(subscriber);
    }),
  );
}

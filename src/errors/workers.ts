import { AsyncLocalStorage } from 'node:async_hooks';
import { UnsupportedError } from '../errors.js';
import { clearTimeout, setTimeout } from '../util/timers.js';

interface WorkersGlobals {
  readonly navigator?: { readonly userAgent?: string };
  readonly Cloudflare?: { readonly compatibilityFlags?: Readonly<Record<string, boolean>> };
}

const { navigator, Cloudflare } = globalThis as WorkersGlobals;

/** Whether this is a Cloudflare Worker, where a socket, a timer or a promise serves only the request that made it. */
export const IN_WORKER = navigator?.userAgent === 'Cloudflare-Workers';

export function refuseInWorker(what: string, remedy: string): void {
  if (IN_WORKER) throw new UnsupportedError(`${what} cannot be used in a Cloudflare Worker. ${remedy}.`);
}

const FOR_EACH_REQUEST = 'Call connect() in each request, and end it with ctx.waitUntil(db.close()).';

/** Refuses to connect where `bindToRequest` would have no request to hold on to. */
export function requireRequest(): void {
  if (!IN_WORKER) return;
  if (Cloudflare?.compatibilityFlags?.bind_asynclocalstorage_snapshot_to_request !== true)
    throw new UnsupportedError(
      "With this Worker's compatibility date, Sluice cannot tell one request from another. Set compatibility_date to 2025-09-15 or later.",
    );
  try {
    clearTimeout(setTimeout(() => {}));
  } catch (cause) {
    throw new UnsupportedError(
      `A Cloudflare Worker cannot connect outside a request, as at the top level of a module. ${FOR_EACH_REQUEST}`,
      { cause },
    );
  }
}

/**
 * In a Worker, gives a check that throws in any other request than the running one. Such a request would otherwise
 * wait for ever on a socket that nobody reads. All requests of one Durable Object count as the same.
 */
export function bindToRequest(what: string, remedy = FOR_EACH_REQUEST): (() => void) | undefined {
  if (!IN_WORKER) return undefined;
  // The runtime refuses to run a snapshot in another request.
  const run = AsyncLocalStorage.snapshot();
  return () => {
    try {
      run(() => {});
    } catch {
      throw new UnsupportedError(
        `${what} belongs to another request, and a Cloudflare Worker can use a connection only in the request that opened it. ${remedy}`,
      );
    }
  };
}

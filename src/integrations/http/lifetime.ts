import { AsyncResource } from 'node:async_hooks';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Database } from '../../database.js';
import { quote } from '../../errors.js';
import type { SessionOptions } from '../../session/options.js';
import type { RequestSession, Unflushed } from '../../session/request.js';
import { INTERNAL, outlivesSuccess } from './answers.js';
import { sendError } from './errors.js';
import { ResponseGate } from './gate.js';

/** `gone` tells that the client has left. */
export function openRequest(
  db: Database,
  options: SessionOptions,
  method: string | undefined,
  gone: AbortSignal,
  unflushed: Unflushed,
): RequestSession {
  return db.openRequest(options, {
    readSignal: gone,
    mayWrite: method !== 'GET' && method !== 'HEAD',
    unflushed,
  });
}

/** The query is left out, since it may hold secrets. */
export function labelOf(method: string | undefined, path: string | undefined): string {
  return `${method} ${quote(path?.split('?')[0] ?? '')}`;
}

export function labelOfMessage(message: IncomingMessage): string {
  return labelOf(message.method, (message as { originalUrl?: string }).originalUrl ?? message.url);
}

/** Where changes are discarded, nothing has to wait, and the session simply ends with the response. */
function endAlong(response: ServerResponse, opened: RequestSession, label: () => string): void {
  const finish = response.end.bind(response) as (...given: unknown[]) => ServerResponse;
  response.end = ((...given: unknown[]) => {
    const isSuccess = response.statusCode < 400;
    // Closing the session rolls it back, so the client must not hear of success.
    const isPremature = isSuccess && opened.isInTransaction;
    // A failed request is expected to leave changes behind.
    opened.end(isSuccess ? label() : undefined);
    if (!isPremature) return finish(...given);
    for (const name of response.headersSent ? [] : response.getHeaderNames())
      if (!outlivesSuccess(name)) response.removeHeader(name);
    sendError(response, INTERNAL);
    return response;
  }) as ServerResponse['end'];
}

/** Ends the session with Node's response, before its last bytes are sent. Unless changes are discarded, that takes a gate. */
export function endWithResponse(
  opened: RequestSession,
  message: IncomingMessage,
  response: ServerResponse,
  gone: AbortController,
): ResponseGate | undefined {
  // The handler of a client that has left may still flush, so its session stays open until it answers.
  const onClose = (): void => {
    if (!response.writableEnded) gone.abort(new Error('The client went away.'));
    opened.abandon();
  };
  if (response.closed || response.destroyed) onClose();
  else response.once('close', onClose);
  const label = (): string => labelOfMessage(message);
  if (opened.unflushed !== 'discard') return new ResponseGate(response, opened, label);
  endAlong(response, opened, label);
  return undefined;
}

/** A body's events come from the socket, which knows nothing of the session that is current now. */
export function bindEvents(message: IncomingMessage): void {
  message.emit = AsyncResource.bind(message.emit.bind(message));
}

import type { ServerResponse } from 'node:http';
import { checkOptionNames, describeValue, invalidOptions } from '../../errors.js';
import { answerTo, answerWith, anyErrorResponse, type ErrorResponse, JSON_TYPE } from './answers.js';

/** What the error handlers take. */
export interface ErrorHandlerOptions {
  /** Answers every error in JSON, as `anyErrorResponse` says. By default only Sluice's errors are answered. */
  all?: boolean;
}

/** Of the body that the handler had in mind. */
export const BODY_HEADER = /^(?:content-(?:type|length|encoding|disposition|range)|etag|last-modified)$/;

function answererFor(
  handler: string,
  options: ErrorHandlerOptions,
): (error: unknown) => ErrorResponse<number> | undefined {
  checkOptionNames(handler, options, ['all']);
  const { all = false } = options;
  if (typeof all !== 'boolean')
    throw invalidOptions(`The option all of ${handler} must be true or false, not ${describeValue(all)}.`);
  return all ? anyErrorResponse : answerTo;
}

/** Those that http-errors lets an error carry, such as WWW-Authenticate. An HTTP client's error has the other server's. */
function headersOf(error: unknown): [string, string][] {
  const { headers, expose } = Object(error) as { headers?: Record<string, string>; expose?: unknown };
  return typeof expose === 'boolean' ? Object.entries(headers ?? {}) : [];
}

export function sendError(
  response: ServerResponse,
  { status, body }: ErrorResponse<number>,
  headers: readonly [string, string][] = [],
): void {
  if (response.writableEnded) return;
  if (response.headersSent) return void response.destroy();
  for (const name of response.getHeaderNames()) if (BODY_HEADER.test(name)) response.removeHeader(name);
  for (const [name, value] of headers) response.setHeader(name, value);
  response.writeHead(status, { 'content-type': JSON_TYPE }).end(JSON.stringify(body));
}

/**
 * Error middleware for Express. It passes on errors that are not Sluice's, unless `all` is set.
 *
 * @example
 * ```ts
 * app.use(expressErrors({ all: true })); // after the routes
 * ```
 */
export function expressErrors(
  options: ErrorHandlerOptions = {},
): (error: unknown, request: unknown, response: ServerResponse, next: (error: unknown) => void) => void {
  const answerer = answererFor('expressErrors()', options);
  return (error, _request, response, next) => {
    const answer = answerer(error);
    if (answer) sendError(response, answer, headersOf(error));
    else next(error);
  };
}

/** What `fastifyErrors` uses of Fastify's reply. That of `frameworkErrors` is too generic to be seen to have it. */
interface Reply {
  status(code: number): { send(body: unknown): unknown };
}

/**
 * For Fastify's `setErrorHandler`. It passes on errors that are not Sluice's, unless `all` is set.
 *
 * @example
 * ```ts
 * fastify.setErrorHandler(fastifyErrors({ all: true }));
 * ```
 */
export function fastifyErrors(
  options: ErrorHandlerOptions = {},
): (error: unknown, request: unknown, reply: Reply | { raw: unknown; status: unknown }) => void {
  const answerer = answererFor('fastifyErrors()', options);
  return (error, _request, reply) => {
    const answer = answerer(error);
    if (!answer) throw error;
    for (const [name, value] of headersOf(error))
      (reply as { header?: (name: string, value: string) => unknown }).header?.(name, value);
    (reply as Reply).status(answer.status).send(answer.body);
  };
}

/** What `honoErrors` uses of Hono's context. */
interface HonoContext {
  readonly req: { readonly raw: Request; json(): Promise<unknown> };
  newResponse(body: never, init: Response): Response;
}

/** `c.req.json()` throws a bare SyntaxError, as a bug might. Hono keeps the body, so parsing it again tells which. */
async function isMalformedBody(error: unknown, { req }: HonoContext): Promise<boolean> {
  const { name, message } = Object(error) as Error;
  if (name !== 'SyntaxError' || !req.raw.bodyUsed) return false;
  return req.json().then(
    () => false,
    (again: Error) => again.message === message,
  );
}

/**
 * For Hono's `onError`. Unless `all` is set, errors that are not Sluice's are answered as Hono would, in plain text.
 *
 * @example
 * ```ts
 * hono.onError(honoErrors({ all: true }));
 * ```
 */
export function honoErrors(
  options: ErrorHandlerOptions = {},
): (error: unknown, context: HonoContext) => Promise<Response> {
  const answerer = answererFor('honoErrors()', options);
  return async (error, context) => {
    // The context adds the headers that middleware has set.
    const send = (response: Response): Response => context.newResponse(response.body as never, response);
    const own = (Object(error) as { getResponse?: () => Response }).getResponse?.();
    if (own && (!options.all || own.status < 400)) return send(own);
    const isMalformed = options.all && (await isMalformedBody(error, context));
    const answer = isMalformed ? answerWith(400, 'The body is not valid JSON.') : answerer(error);
    if (!answer) {
      console.error(error);
      return send(new Response('Internal Server Error', { status: 500 }));
    }
    const headers = [...(own?.headers ?? [])].filter(([name]) => !BODY_HEADER.test(name));
    headers.push(['content-type', JSON_TYPE]);
    return send(new Response(JSON.stringify(answer.body), { status: answer.status, headers }));
  };
}

/**
 * The handler for requests that match no route, in Express, Fastify or Hono. It throws an error with the status
 * 404, which an error handler with `{ all: true }` answers in JSON.
 *
 * @example
 * ```ts
 * app.use(routeNotFound, expressErrors({ all: true }));
 * fastify.setNotFoundHandler(routeNotFound);
 * hono.notFound(routeNotFound);
 * ```
 */
export function routeNotFound(): never {
  throw Object.assign(new Error('There is no such route.'), { status: 404, expose: true });
}

import { AsyncLocalStorage } from 'node:async_hooks';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { DependencyContainer } from 'tsyringe';
import { checkDatabase, type Database } from '../../database.js';
import { checkFunction, checkOptionNames, SessionError, SluiceError } from '../../errors.js';
import type { SessionOptions } from '../../session/options.js';
import { checkUnflushed, type RequestSession } from '../../session/request.js';
import { Session } from '../../session/session.js';
import { isStrict } from '../../util/strict.js';
import { answerTo, anyErrorResponse, INTERNAL, JSON_TYPE, outlivesSuccess } from './answers.js';
import { sendError } from './errors.js';
import { bindEvents, endWithResponse, labelOf, openRequest } from './lifetime.js';

/** What the middleware takes. */
export interface RequestSessionOptions<Request> {
  /** Gives the options of a request's session, such as its tenant and actor. What it throws is the request's error. */
  session?: (request: Request) => SessionOptions | Promise<SessionOptions>;
  /** Gives each request a child of this tsyringe container, which `requestContainer()` finds. */
  container?: DependencyContainer;
  /**
   * What becomes of changes that are not flushed when a request answers with a status under 400. `'discard'` drops
   * them with a warning, `'flush'` stores them before the response leaves, and `'fail'` drops them and answers
   * with a 500. The default is `'discard'`, or `'fail'` in a program that imports `sluice-orm/strict`.
   */
  unflushed?: 'discard' | 'flush' | 'fail';
}

const containers = new AsyncLocalStorage<DependencyContainer>();

/**
 * The child container of the request that the caller is in. It needs the middleware's `container` option.
 *
 * @example
 * ```ts
 * app.use(expressSession(db, { container }));
 * app.use((request, response, next) => {
 *   requestContainer().register('user', { useValue: userOf(request) });
 *   next();
 * });
 * ```
 */
export function requestContainer(): DependencyContainer {
  const container = containers.getStore();
  if (container) return container;
  throw new SessionError(
    'NO_SESSION',
    'There is no container here. Pass { container } to the middleware, and call this while a request is handled.',
  );
}

/** Opens the request's session. `run` makes it, and the request's container, the current ones. */
async function open<Request>(
  db: Database,
  options: RequestSessionOptions<Request>,
  request: Request,
  method: string | undefined,
  gone: AbortSignal,
): Promise<{ opened: RequestSession; run: RequestSession['run'] }> {
  let given: SessionOptions;
  try {
    given = (await options.session?.(request)) ?? {};
  } catch (error) {
    // Express and Fastify take an empty error for none, and would let the request go on.
    throw error || new Error('The option session of the middleware failed.');
  }
  const opened = openRequest(db, given, method, gone, options.unflushed ?? (isStrict() ? 'fail' : 'discard'));
  opened.watchUser(request);
  const child = options.container?.createChildContainer().registerInstance(Session, opened.session);
  return {
    opened,
    run: (work) => (child ? containers.run(child, () => opened.run(work)) : opened.run(work)),
  };
}

/**
 * Runs `next` in a session that ends with Node's response, before its last bytes are sent. `serializer` is the
 * framework's method that turns a value into a body.
 */
async function alongResponse<Request, T>(
  db: Database,
  options: RequestSessionOptions<Request>,
  request: Request,
  message: IncomingMessage,
  response: ServerResponse,
  next: (session: Session) => T,
  serializer?: [owner: object, method: string],
): Promise<T> {
  const gone = new AbortController();
  const { opened, run } = await open(db, options, request, message.method, gone.signal);
  const gate = endWithResponse(opened, message, response, gone);
  if (serializer && opened.unflushed === 'flush') gate!.settleBefore(...serializer);
  return run(() => {
    bindEvents(message);
    return next(opened.session);
  });
}

/** Puts an error in the place of Hono's response. */
function replaceResponse(context: { res: Response }, error: unknown): void {
  const { status, body } = anyErrorResponse(error);
  const headers = [...context.res.headers].filter(([name]) => outlivesSuccess(name));
  headers.push(['content-type', JSON_TYPE]);
  context.res.body?.cancel().catch(() => {});
  // Hono would copy the headers of the response that it has into the new one.
  (context as { res: Response | undefined }).res = undefined;
  context.res = new Response(JSON.stringify(body), { status, headers });
}

function check(db: Database, options: RequestSessionOptions<never>): void {
  checkDatabase('The middleware', db);
  checkOptionNames('The middleware', options, ['session', 'container', 'unflushed']);
  checkUnflushed(options.unflushed);
}

/**
 * Middleware for Express, and for NestJS on it, that gives each request a current session. Flush before you
 * answer, or see the option `unflushed`.
 *
 * @example
 * ```ts
 * app.use(expressSession(db, { session: (request: Request) => ({ actor: userOf(request).id }) }));
 * ```
 */
export function expressSession<Request extends IncomingMessage>(
  db: Database,
  options: RequestSessionOptions<Request> = {},
): (request: Request, response: ServerResponse, next: (error?: unknown) => void) => void {
  check(db, options);
  return (request, response, next) =>
    void alongResponse(db, options, request, request, response, () => next(), [response, 'json']).catch(next);
}

/**
 * A hook for Fastify that gives each request a current session. Flush before you answer, or see the
 * option `unflushed`.
 *
 * @example
 * ```ts
 * fastify.addHook('preHandler', fastifySession(db));
 * ```
 */
export function fastifySession<Request extends { raw: IncomingMessage }>(
  db: Database,
  options: RequestSessionOptions<Request> = {},
): (request: Request, reply: { raw: ServerResponse }, done: (error?: Error) => void) => void {
  check(db, options);
  return (request, reply, done) =>
    void alongResponse(db, options, request, request.raw, reply.raw, () => done(), [reply, 'send']).catch(
      done,
    );
}

/**
 * Middleware for Hono that gives each request a current session, until the handler returns. Flush before
 * then, or see the option `unflushed`.
 *
 * @example
 * ```ts
 * hono.use(honoSession(db));
 * ```
 */
export function honoSession<Context extends { req: { raw: Request; path: string }; res: Response }>(
  db: Database,
  options: RequestSessionOptions<Context> = {},
): (context: Context, next: () => Promise<void>) => Promise<void> {
  check(db, options);
  return async (context, next) => {
    const { raw: request, path } = context.req;
    const { opened, run } = await open(db, options, context, request.method, request.signal);
    try {
      await run(next);
      // Without a response Hono throws later, and after an error its handler may have chosen any status.
      const { finalized, error } = context as { finalized?: boolean; error?: unknown };
      if (context.res.status >= 400) return;
      const label = labelOf(request.method, path);
      if (finalized !== false && error === undefined)
        await run(() => opened.settle(label))?.catch((failure: unknown) => replaceResponse(context, failure));
      opened.end(label);
    } finally {
      opened.end(undefined);
    }
  };
}

/**
 * A listener for `http.createServer` that gives each request a current session. An error of the handler is
 * answered as `errorResponse` or its own `status` says, or else logged and a 500.
 *
 * @example
 * ```ts
 * const listener = nodeSession(db, async (request, response, session) => {
 *   response.end(JSON.stringify(serialize(await session.repository(Tag).find())));
 * });
 * createServer(listener).listen(3000);
 * ```
 */
export function nodeSession(
  db: Database,
  handler: (request: IncomingMessage, response: ServerResponse, session: Session) => unknown,
  options: RequestSessionOptions<IncomingMessage> = {},
): (request: IncomingMessage, response: ServerResponse) => void {
  check(db, options);
  checkFunction('nodeSession()', handler);
  return (request, response) =>
    void alongResponse(db, options, request, request, response, (session) =>
      handler(request, response, session),
    ).catch((error: unknown) => {
      const { status = 500 } = Object(error) as { status?: number };
      if (status >= 400 && status < 500 && !response.headersSent)
        return void response.writeHead(status).end();
      if (!(error instanceof SluiceError)) console.error(error);
      sendError(response, answerTo(error) ?? INTERNAL);
    });
}

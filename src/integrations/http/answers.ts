import { AbortError, SluiceError, type UniqueViolationError, type ValidationError } from '../../errors.js';
import { messageForClient } from '../../errors/redaction.js';
import { type Refusal, refusalIn, refusedDeletes } from '../../errors/refusals.js';
import { WithheldAnswer } from '../../session/request.js';

/** An answer that is safe to send: it holds no SQL, no stored value, and no name of a table or a constraint. */
export interface ErrorResponse<Status extends number = 400 | 404 | 409 | 422 | 500 | 503> {
  readonly status: Status;
  readonly body: {
    readonly code: string;
    readonly message: string;
    readonly problems?: readonly { readonly path: string; readonly message: string }[];
  };
}

export const JSON_TYPE = 'application/json; charset=utf-8';

export const INTERNAL: ErrorResponse = {
  status: 500,
  body: { code: 'INTERNAL', message: 'The request failed.' },
};

/** The client gets the same answer whether Sluice or the database has refused its value. */
function answerToRefusal({ isWrite, properties }: Refusal): ErrorResponse {
  if (!isWrite)
    return {
      status: 400,
      body: { code: 'INVALID_CRITERIA', message: 'A value in the query does not fit its type.' },
    };
  const problems = properties.map((path) => ({ path, message: 'does not fit its type' }));
  return {
    status: 422,
    body: {
      code: 'INVALID_VALUE',
      message: 'The data is invalid.',
      ...(problems.length > 0 && { problems }),
    },
  };
}

/**
 * The HTTP status and body that answer an error of Sluice's. For any other error it gives `undefined`.
 *
 * @example
 * ```ts
 * hono.onError((error, c) => {
 *   const answer = errorResponse(error);
 *   if (!answer) throw error;
 *   return c.json(answer.body, answer.status);
 * });
 * ```
 */
export function errorResponse(error: unknown): ErrorResponse | undefined {
  if (!(error instanceof SluiceError)) return undefined;
  const refusal = refusalIn(error);
  if (refusal) return answerToRefusal(refusal);
  const { code } = error;
  const answer = (
    status: ErrorResponse['status'],
    message: string,
    problems?: ErrorResponse['body']['problems'],
  ): ErrorResponse => ({ status, body: { code, message, ...(problems?.length && { problems }) } });
  const at = (message: string): ErrorResponse['body']['problems'] =>
    (error as UniqueViolationError).properties.map((path) => ({ path, message }));
  switch (code) {
    case 'INVALID_CRITERIA':
      return answer(400, error.message);
    case 'KEY_CHANGED':
      return answer(422, 'A key cannot be changed.');
    case 'NOT_FOUND':
      return answer(404, 'Not found.');
    case 'STALE_ENTITY':
      return answer(409, 'It was changed or deleted meanwhile. Read it again.');
    case 'TRANSACTION_CONFLICT':
    case 'LOCK_TIMEOUT':
      return answer(409, 'Another request was in the way. Try again.');
    case 'UNIQUE_VIOLATION':
      return answer(409, 'It exists already.', at('is taken'));
    case 'FOREIGN_KEY_VIOLATION':
      return answer(
        409,
        'It refers to what does not exist, or is still referred to.',
        at(
          refusedDeletes.has(error)
            ? 'still refers to what was to be deleted'
            : 'refers to what does not exist',
        ),
      );
    case 'INVALID_VALUE':
      return answer(
        422,
        'The data is invalid.',
        (error as ValidationError).problems.slice(0, 100).map((problem) => ({
          path: problem.path,
          message: messageForClient(problem).replace(/; give it .*/, ''),
        })),
      );
    case 'NOT_NULL_VIOLATION':
      return answer(422, 'The data is invalid.', at('is required'));
    case 'CHECK_VIOLATION':
      return answer(422, 'The data is invalid.');
    case 'CONNECTION_FAILED':
    case 'POOL_TIMEOUT':
    case 'STATEMENT_TIMEOUT':
    case 'ABORTED':
      return answer(503, 'Try again later.');
    case 'COMMIT_UNKNOWN':
      return answer(500, 'It may or may not have been stored.');
    case 'AFTER_COMMIT_FAILED':
      return answer(500, 'It was stored, and what was to follow failed.');
    default:
      return INTERNAL;
  }
}

/** The client is not told what went wrong on the server, so the console is. */
export function answerTo(
  error: unknown,
  print: (stack: string) => void = console.error,
): ErrorResponse | undefined {
  const answer = errorResponse(error);
  if (answer && answer.status >= 500 && !(error instanceof AbortError || error instanceof WithheldAnswer))
    print(`${(error as Error).stack}`);
  return answer;
}

/** Of the statuses that frameworks and programs give their errors. */
const PHRASES: Readonly<Record<number, string | undefined>> = {
  400: 'Bad request',
  401: 'Unauthorized',
  403: 'Forbidden',
  404: 'Not found',
  405: 'Method not allowed',
  406: 'Not acceptable',
  408: 'Request timeout',
  409: 'Conflict',
  410: 'Gone',
  412: 'Precondition failed',
  413: 'Content too large',
  414: 'URI too long',
  415: 'Unsupported media type',
  422: 'Unprocessable content',
  429: 'Too many requests',
  501: 'Not implemented',
  502: 'Bad gateway',
  503: 'Service unavailable',
  504: 'Gateway timeout',
};

export function answerWith(status: number, message?: string): ErrorResponse<number> {
  const phrase = PHRASES[status] ?? (status < 500 ? 'Refused' : undefined);
  if (phrase === undefined) return { status, body: INTERNAL.body };
  return {
    status,
    body: { code: phrase.toUpperCase().replaceAll(' ', '_'), message: message || `${phrase}.` },
  };
}

/** By the marks of http-errors, Fastify, Hono and NestJS. Another library's message may hold anything. */
function isForClient(error: Record<string, unknown>): boolean {
  if (typeof error.expose === 'boolean') return error.expose;
  return String(error.code).startsWith('FST_') || 'getResponse' in error;
}

/**
 * The HTTP status and body that answer any error. An error of Sluice's is answered as by `errorResponse`, an
 * error with a `status` or `statusCode` keeps that status, and the rest are a 500. An error that is answered with
 * 500 or more is printed to the console, since the body does not tell its cause.
 *
 * @example
 * ```ts
 * function toResponse(error: unknown) {
 *   const { status, body } = anyErrorResponse(error);
 *   return globalThis.Response.json(body, { status });
 * }
 * ```
 */
export function anyErrorResponse(error: unknown): ErrorResponse<number> {
  const own = answerTo(error);
  if (own) return own;
  const fields = Object(error) as Record<string, unknown>;
  const status =
    [fields.status, fields.statusCode].find(
      (each): each is number => Number.isInteger(each) && (each as number) >= 400 && (each as number) < 600,
    ) ?? 500;
  if (status >= 500) console.error(error);
  const isShown = status < 500 && typeof fields.message === 'string' && isForClient(fields);
  return answerWith(status, isShown ? (fields.message as string) : undefined);
}

const OF_ANY_ANSWER =
  /^(?:access-control-|cross-origin-|content-security-policy|(?:x-)?ratelimit|(?:vary|connection|strict-transport-security|referrer-policy|x-content-type-options|x-frame-options|x-request-id)$)/i;

/** Whether a header stays when an error takes the place of a success. Any other may tell of what was not stored. */
export function outlivesSuccess(header: string): boolean {
  return OF_ANY_ANSWER.test(header);
}

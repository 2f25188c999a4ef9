import { Hono } from 'hono';
import { cors } from 'hono/cors';
import { HTTPException } from 'hono/http-exception';
import type { ContentfulStatusCode } from 'hono/utils/http-status';
import type { Database } from 'sluice-orm';
import { errorResponse, honoSession } from 'sluice-orm/http';
import { ZodError } from 'zod';
import { articleRoutes } from './articles.js';
import { authenticate, type Env } from './auth.js';
import { commentRoutes } from './comments.js';
import { userRoutes } from './users.js';

function explain(error: Error): [status: number, messages: string[]] {
  if (error instanceof HTTPException) return [error.status, [error.message]];
  if (error instanceof SyntaxError) return [400, ['body is not JSON']];
  if (error instanceof ZodError)
    return [422, error.issues.map(({ path, message }) => `${path.join('.')}: ${message}`)];
  const answer = errorResponse(error);
  if (!answer || answer.status >= 500) console.error(error);
  if (!answer) return [500, ['something went wrong']];
  const { message, problems = [] } = answer.body;
  return [
    answer.status,
    problems.length > 0 ? problems.map((each) => `${each.path} ${each.message}`) : [message],
  ];
}

/** The RealWorld API, a blog with follows, favorites, tags and comments. `secret` signs its tokens. */
export function createApp(db: Database, secret: string): Hono<Env> {
  return new Hono<Env>()
    .basePath('/api')
    .use(cors(), authenticate(secret), honoSession(db))
    .route('/', userRoutes(db))
    .route('/', articleRoutes(db))
    .route('/', commentRoutes(db))
    .onError((error, c) => {
      const [status, body] = explain(error);
      return c.json({ errors: { body } }, status as ContentfulStatusCode);
    });
}

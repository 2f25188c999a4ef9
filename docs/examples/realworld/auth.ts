import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import type { Context, MiddlewareHandler } from 'hono';
import { HTTPException } from 'hono/http-exception';
import { sign, verify } from 'hono/jwt';
import { type Criteria, oneOf } from 'sluice-orm';
import type { User } from './entities.js';

/** What every handler knows: the key of the user who is signed in, if any. */
export interface Env {
  Variables: { viewer: number | undefined; secret: string };
}

const DAY = 24 * 60 * 60;
const derive = promisify<string, string, number, Buffer>(scrypt);

export async function hashPassword(password: string): Promise<string> {
  const salt = randomBytes(16).toString('hex');
  return `${salt}:${(await derive(password, salt, 32)).toString('hex')}`;
}

export async function isPassword(password: string, stored: string): Promise<boolean> {
  const [salt, hash] = stored.split(':');
  return timingSafeEqual(await derive(password, salt, 32), Buffer.from(hash, 'hex'));
}

export function tokenFor(c: Context<Env>, { id }: User): Promise<string> {
  return sign({ sub: String(id), exp: Math.floor(Date.now() / 1000) + DAY }, c.var.secret, 'HS256');
}

/** The token is signed, so knowing the viewer costs no query. */
export function authenticate(secret: string): MiddlewareHandler<Env> {
  return async (c, next) => {
    const token = c.req.header('authorization')?.replace(/^(?:Token|Bearer) /, '');
    const claims =
      token && (await verify(token, secret, 'HS256').catch(() => refuse(401, 'token is invalid')));
    c.set('secret', secret);
    c.set('viewer', claims ? Number(claims.sub) : undefined);
    await next();
  };
}

export function refuse(status: 401 | 403, message: string): never {
  throw new HTTPException(status, { message });
}

export function signedIn(c: Context<Env>): number {
  return c.var.viewer ?? refuse(401, 'token is missing');
}

/** Matches the user who is signed in, and nobody for a guest. */
export function isViewer({ var: { viewer } }: Context<Env>): Criteria<User> {
  return { id: oneOf(viewer === undefined ? [] : [viewer]) };
}

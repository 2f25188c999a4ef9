import { type Context, Hono } from 'hono';
import type { Database } from 'sluice-orm';
import { z } from 'zod';
import { type Env, hashPassword, isPassword, isViewer, refuse, signedIn, tokenFor } from './auth.js';
import { User } from './entities.js';

const Login = z.object({ email: z.string(), password: z.string().min(1).max(200) });
const Registration = Login.extend({ username: z.string() });
const Changes = Registration.extend({ bio: z.string().nullable(), image: z.string().nullable() }).partial();

export function profileOf({ username, bio, image }: User, following: boolean) {
  return { username, bio, image, following };
}

export function userRoutes(db: Database): Hono<Env> {
  const users = db.repository(User);

  async function account(c: Context<Env>, user: User) {
    const { email, username, bio, image } = user;
    return { user: { email, username, bio, image, token: await tokenFor(c, user) } };
  }

  async function follow(c: Context<Env>, change: 'link' | 'unlink') {
    const viewer = signedIn(c);
    const user = await users.where({ username: c.req.param('username')! }).one();
    const session = db.currentSession();
    session[change](user, 'followers', [viewer]);
    await session.flush();
    return c.json({ profile: profileOf(user, change === 'link') });
  }

  return new Hono<Env>()
    .post('/users', async (c) => {
      const { password, ...rest } = z.object({ user: Registration }).parse(await c.req.json()).user;
      const user = users.create({ ...rest, passwordHash: await hashPassword(password) });
      await db.currentSession().flush();
      return c.json(await account(c, user), 201);
    })
    .post('/users/login', async (c) => {
      const { email, password } = z.object({ user: Login }).parse(await c.req.json()).user;
      const user = await users.findOne({ email });
      if (!user || !(await isPassword(password, user.passwordHash)))
        refuse(401, 'email or password is wrong');
      return c.json(await account(c, user));
    })
    .get('/user', async (c) => c.json(await account(c, await users.getOrThrow(signedIn(c)))))
    .put('/user', async (c) => {
      const user = await users.getOrThrow(signedIn(c));
      const { password, ...rest } = z.object({ user: Changes }).parse(await c.req.json()).user;
      users.assign(user, password ? { ...rest, passwordHash: await hashPassword(password) } : rest);
      await db.currentSession().flush();
      return c.json(await account(c, user));
    })
    .get('/profiles/:username', async (c) => {
      const { entity, following } = await users
        .where({ username: c.req.param('username') })
        .compute((user) => ({ following: user.followers.where(isViewer(c)).exists() }))
        .one();
      return c.json({ profile: profileOf(entity, following) });
    })
    .post('/profiles/:username/follow', (c) => follow(c, 'link'))
    .delete('/profiles/:username/follow', (c) => follow(c, 'unlink'));
}

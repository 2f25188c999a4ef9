import { type Context, Hono } from 'hono';
import { type Criteria, type Database, has } from 'sluice-orm';
import { z } from 'zod';
import { type Env, isViewer, refuse, signedIn } from './auth.js';
import { Article, Comment } from './entities.js';
import { profileOf } from './users.js';

const NewComment = z.object({ comment: z.object({ body: z.string() }) });

export function commentRoutes(db: Database): Hono<Env> {
  const [articles, comments] = [db.repository(Article), db.repository(Comment)];

  async function shown(c: Context<Env>, criteria: Criteria<Comment>) {
    const found = await comments
      .where(criteria)
      .compute((comment) => ({ following: comment.author.followers.where(isViewer(c)).exists() }))
      .include('author')
      .orderBy({ id: 'asc' })
      .all();
    return found.map(({ entity: { id, body, createdAt, updatedAt, author }, following }) => ({
      id,
      body,
      createdAt,
      updatedAt,
      author: profileOf(author, following),
    }));
  }

  return new Hono<Env>()
    .get('/articles/:slug/comments', async (c) => {
      const article = await articles.where({ slug: c.req.param('slug') }).one();
      return c.json({ comments: await shown(c, { article }) });
    })
    .post('/articles/:slug/comments', async (c) => {
      const author = signedIn(c);
      const { body } = NewComment.parse(await c.req.json()).comment;
      const article = await articles.where({ slug: c.req.param('slug') }).one();
      const comment = comments.create({ body, article, author });
      await db.currentSession().flush();
      return c.json({ comment: (await shown(c, { id: comment.id }))[0] }, 201);
    })
    .delete('/articles/:slug/comments/:id{[0-9]+}', async (c) => {
      const viewer = signedIn(c);
      const { slug, id } = c.req.param();
      const comment = await comments.where({ id: Number(id), article: has({ slug }) }).one();
      if (comment.author.id !== viewer) refuse(403, 'comment is not yours');
      comments.remove(comment);
      await db.currentSession().flush();
      return c.body(null, 204);
    });
}

import { randomBytes } from 'node:crypto';
import { type Context, Hono } from 'hono';
import { type Criteria, type Database, gt, has, some } from 'sluice-orm';
import { z } from 'zod';
import { type Env, isViewer, refuse, signedIn } from './auth.js';
import { Article, Tag } from './entities.js';
import { profileOf } from './users.js';

const Draft = z.object({
  title: z.string(),
  description: z.string(),
  body: z.string(),
  tagList: z.array(z.string()).max(20).optional(),
});

function slugFor(title: string): string {
  const words = title.toLowerCase().match(/[\p{L}\d]+/gu) ?? [];
  return [...words, randomBytes(4).toString('hex')].join('-');
}

export function articleRoutes(db: Database): Hono<Env> {
  const [articles, tags] = [db.repository(Article), db.repository(Tag)];

  /** All that a page shows of its articles. With the page's total, it is one round trip. */
  const shown = (c: Context<Env>, criteria: Criteria<Article>) =>
    articles
      .where(criteria)
      .compute((article) => ({
        favoritesCount: article.favoritedBy.count(),
        favorited: article.favoritedBy.where(isViewer(c)).exists(),
        following: article.author.followers.where(isViewer(c)).exists(),
      }))
      .include(['author', 'tags']);

  type Shown = Awaited<ReturnType<ReturnType<typeof shown>['one']>>;

  function jsonOf({ entity, favoritesCount, favorited, following }: Shown) {
    const { slug, title, description, body, createdAt, updatedAt } = entity;
    const tagList = entity.tags.map(({ label }) => label).sort();
    const author = profileOf(entity.author, following);
    return {
      slug,
      title,
      description,
      body,
      tagList,
      createdAt,
      updatedAt,
      favorited,
      favoritesCount,
      author,
    };
  }

  async function list(c: Context<Env>, criteria: Criteria<Article>) {
    const { limit = 20, offset = 0 } = c.req.query() as Partial<Record<string, string>>;
    const { items, total } = await shown(c, criteria)
      .orderBy({ createdAt: 'desc', id: 'desc' })
      .page({ offset, size: limit });
    return c.json({ articles: items.map(jsonOf), articlesCount: total });
  }

  async function save(c: Context<Env>, article: Article) {
    await db.currentSession().flush();
    return { article: jsonOf(await shown(c, { id: article.id }).one()) };
  }

  /** The flush that stores the article finds or creates each tag. */
  const tagsFor = (labels: string[] = []) =>
    tags.upsertMany(
      [...new Set(labels)].map((label) => ({ label })),
      { on: 'label', ignore: true },
    );

  const named = (c: Context<Env>) => articles.where({ slug: c.req.param('slug')! });

  async function own(c: Context<Env>) {
    const viewer = signedIn(c);
    const article = await named(c).include('tags').one();
    return article.author.id === viewer ? article : refuse(403, 'article is not yours');
  }

  async function favorite(c: Context<Env>, change: 'link' | 'unlink') {
    const viewer = signedIn(c);
    const article = await named(c).one();
    db.currentSession()[change](article, 'favoritedBy', [viewer]);
    return c.json(await save(c, article));
  }

  return new Hono<Env>()
    .get('/articles', (c) => {
      const { tag, author, favorited } = c.req.query();
      return list(c, {
        ...(tag && { tags: some({ label: tag }) }),
        ...(author && { author: has({ username: author }) }),
        ...(favorited && { favoritedBy: some({ username: favorited }) }),
      });
    })
    .get('/articles/feed', (c) => list(c, { author: has({ followers: some({ id: signedIn(c) }) }) }))
    .get('/articles/:slug', async (c) =>
      c.json({ article: jsonOf(await shown(c, { slug: c.req.param('slug') }).one()) }),
    )
    .post('/articles', async (c) => {
      const author = signedIn(c);
      const { tagList, ...texts } = z.object({ article: Draft }).parse(await c.req.json()).article;
      const article = articles.create({
        ...texts,
        author,
        slug: slugFor(texts.title),
        tags: tagsFor(tagList),
      });
      return c.json(await save(c, article), 201);
    })
    .put('/articles/:slug', async (c) => {
      const article = await own(c);
      const { tagList, ...texts } = z.object({ article: Draft.partial() }).parse(await c.req.json()).article;
      articles.assign(article, {
        ...texts,
        ...(texts.title && texts.title !== article.title && { slug: slugFor(texts.title) }),
        ...(tagList && { tags: tagsFor(tagList) }),
      });
      return c.json(await save(c, article));
    })
    .delete('/articles/:slug', async (c) => {
      articles.remove(await own(c));
      await db.currentSession().flush();
      return c.body(null, 204);
    })
    .post('/articles/:slug/favorite', (c) => favorite(c, 'link'))
    .delete('/articles/:slug/favorite', (c) => favorite(c, 'unlink'))
    .get('/tags', async (c) => {
      const popular = await tags
        .query()
        .compute((tag) => ({ uses: tag.articles.count() }))
        .where({ uses: gt(0) })
        .orderBy({ uses: 'desc', label: 'asc' })
        .limit(20)
        .select('label');
      return c.json({ tags: popular.map(({ label }) => label) });
    });
}

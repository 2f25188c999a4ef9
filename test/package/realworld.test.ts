import { sql } from 'sluice-orm';
import { beforeEach, expect, test } from 'vitest';
import { createApp } from '../../docs/examples/realworld/app.js';
import { entities } from '../../docs/examples/realworld/entities.js';
import { useDatabase } from '../support/database.js';

const t = useDatabase(entities);
const tokens: Record<string, string> = {};

async function call(line: string, as?: string, body?: object) {
  const [method, path] = line.split(' ');
  const response = await createApp(t.db, 'secret').request(`/api${path}`, {
    method,
    headers: as ? { authorization: `Token ${tokens[as]}` } : {},
    body: body && JSON.stringify(body),
  });
  return { status: response.status, ...(response.status === 204 ? {} : ((await response.json()) as any)) };
}

const publish = (as, title, tagList) =>
  call('POST /articles', as, { article: { title, description: 'd', body: 'b', tagList } });

beforeEach(async () => {
  for (const username of ['ada', 'bob']) {
    const user = { username, email: `${username}@example.com`, password: 'open sesame' };
    tokens[username] = (await call('POST /users', undefined, { user })).user.token;
  }
});

test('the signed-in list, with authors, tags, counts, flags and its total, is one round trip', async () => {
  const { article } = await publish('ada', 'First', ['b', 'a']);
  await publish('bob', 'Second', ['a']);
  await publish('ada', 'Third', []);
  for (const name of ['ada', 'bob']) await call(`POST /articles/${article.slug}/favorite`, name);
  await call('POST /profiles/ada/follow', 'bob');

  const { result, roundTrips } = await t.proxy.watch(() => call('GET /articles?offset=1&limit=2', 'bob'));
  expect(roundTrips).toBe(1);
  expect(result).toMatchObject({
    articlesCount: 3,
    articles: [
      {
        title: 'Second',
        tagList: ['a'],
        favoritesCount: 0,
        favorited: false,
        author: { username: 'bob', following: false },
      },
      {
        title: 'First',
        tagList: ['a', 'b'],
        favoritesCount: 2,
        favorited: true,
        author: { username: 'ada', following: true },
      },
    ],
  });
  const titles = async (line, as?) => (await call(line, as)).articles.map(({ title }) => title);
  expect(await titles('GET /articles/feed', 'bob')).toEqual(['Third', 'First']);
  expect(await titles('GET /articles?tag=a&author=ada')).toEqual(['First']);
  expect((await call('GET /tags')).tags).toEqual(['a', 'b']);
});

test('an article and its tags, old and new, are stored by one flush', async () => {
  await t.db.execute(sql`insert into tag (label) values ('old')`);
  expect((await publish('ada', 'First', ['old', 'new'])).article.tagList).toEqual(['new', 'old']);
  const transactions = await t.column(sql`
    select xmin::text from article union all select xmin::text from article_tags
    union all select xmin::text from tag where label = 'new'`);
  expect([transactions.length, new Set(transactions).size]).toEqual([4, 1]);

  expect((await publish('ada', 'Second', ['newer', ''])).status).toBe(422);
  expect(await t.column(sql`select label from tag order by 1`)).toEqual(['new', 'old']);
});

test('only its author changes an article or a comment', async () => {
  const path = `/articles/${(await publish('ada', 'First', ['a', 'b'])).article.slug}`;
  const { comment } = await call(`POST ${path}/comments`, 'bob', { comment: { body: 'Hello' } });
  const changes = { article: { tagList: ['b', 'c'] } };
  const statuses = [
    await call(`PUT ${path}`, undefined, changes),
    await call(`PUT ${path}`, 'bob', changes),
    await call(`DELETE ${path}/comments/${comment.id}`, 'ada'),
    await call(`DELETE ${path}/comments/${comment.id}`, 'bob'),
    await call(`PUT ${path}`, 'ada', changes),
  ].map(({ status }) => status);
  expect(statuses).toEqual([401, 403, 403, 204, 200]);
  expect(await t.column(sql`select label from article_tags join tag on tag.id = tag_id order by 1`)).toEqual([
    'b',
    'c',
  ]);
});

import { createRequire } from 'node:module';
import { Readable, Writable } from 'node:stream';
import { compileFunction } from 'node:vm';
import { transformSync } from 'esbuild';
import * as sluice from 'sluice-orm';
import { sql } from 'sluice-orm';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { failure, gate, until, useDatabase } from '../support/database.js';
import { moduleOf } from '../support/pages.js';

/** Runs the code of a how-to page, and gives what it exports. doc-samples.test.ts checks its types. */
function recipe(name: string) {
  const { code } = transformSync(moduleOf(`docs/how-to/${name}.md`), {
    loader: 'ts',
    format: 'cjs',
    target: 'es2022',
    tsconfigRaw: { compilerOptions: { experimentalDecorators: true } },
  });
  const module = { exports: {} as any };
  const load = (path) => (path === 'sluice-orm' ? sluice : createRequire(import.meta.url)(path));
  compileFunction(code, ['module', 'require'])(module, load);
  return module.exports;
}

const times = <T>(count: number, work: (index: number) => Promise<T>) =>
  Promise.all(Array.from({ length: count }, (_, index) => work(index)));

describe('counts and flags', () => {
  const page = recipe('counts-and-flags');
  const t = useDatabase([page.Person, page.Post, page.Comment]);
  beforeEach(() =>
    t.db.executeScript(`
      insert into person (name) select 'person ' || n from generate_series(1, 6) n;
      insert into post (title, author_id) select 'post ' || n, n % 6 + 1 from generate_series(1, 45) n;
      insert into post_liked_by (post_id, person_id) select post.id, person.id from post, person where post.id * person.id % 7 > post.id % 8;
      insert into comment (post_id, is_spam) select id, n = 2 from post, generate_series(1, id % 5) n;`),
  );
  const posts = (me) => sql`(
    select p.id, title, json_build_object('name', name) as author, count(distinct l.person_id)::int as likes,
      count(distinct c.id)::int as replies, coalesce(bool_or(l.person_id = ${me}), false) as "isLiked"
    from post p join person a on a.id = author_id left join post_liked_by l on l.post_id = p.id
      left join comment c on c.post_id = p.id and not is_spam
    group by p.id, name) posts`;

  test.each([3, null])('a page for the reader %s takes one round trip', async (me) => {
    const all = await t.db.execute(sql`select * from ${posts(me)} order by likes desc, id`);
    const { result, roundTrips } = await t.proxy.watch(() => page.mostLiked(t.db.session(), me, '2'));
    expect(result).toMatchObject({ items: all.slice(20, 40), total: 45, pageCount: 3, hasNext: true });
    expect(roundTrips).toBe(1);
  });

  test('a filter uses a flag and a count', async () => {
    const expected = await t.column(sql`
      select format('%s by %s (%s)', title, author->>'name', replies) from ${posts(3)}
      where "isLiked" and replies >= 2 order by id desc`);
    expect(expected).not.toEqual([]);
    expect(await page.likedDiscussions(t.db.session(), 3)).toEqual(expected);
  });

  test('the feed has each post once', async () => {
    const seen = [];
    let after;
    do {
      const { items, next } = await page.feed(t.db.session(), 3, after);
      seen.push(...items);
      after = next;
    } while (after);
    expect(seen).toEqual(
      await t.db.execute(sql`select id, title, likes, "isLiked" from ${posts(3)} order by likes desc, id`),
    );
  });

  test('liking and unliking can be repeated', async () => {
    for (const isLiked of [true, true, false, false]) {
      const likes = await page.setLiked(t.db.session(), 3, 7, isLiked);
      expect(await t.rows(sql`select likes, "isLiked" from ${posts(3)} where id = 7`)).toEqual([
        [likes, isLiked],
      ]);
    }
  });
});

describe('reports', () => {
  const page = recipe('reports');
  const t = useDatabase([page.Customer, page.Sale, page.CustomerTotal]);
  beforeEach(() =>
    t.db.executeScript(`
      insert into customer (name, country) select 'customer "' || n, (array['NO', 'PE', 'JP'])[n % 3 + 1] from generate_series(1, 7) n;
      insert into sale (customer_id, amount, sold_at)
        select n % 7 + 1, n * 37 % 101 + 0.1, timestamptz '2025-01-01 00:00Z' + n * interval '12 hours' from generate_series(0, 199) n;`),
  );
  const [february, march] = [new Date('2025-02-01'), new Date('2025-03-01')];
  const sales = sql`sale s join customer c on c.id = customer_id`;

  test('totals leave out the end of the period, and are zero without sales', async () => {
    const [expected] = await t.db.execute(sql`
      select count(*)::int as sales, count(distinct customer_id)::int as buyers, sum(amount) as revenue
      from sale where to_char(sold_at at time zone 'UTC', 'MM') = '02'`);
    expect(await page.totals(t.db.session(), february, march)).toEqual(expected);
    expect(await page.totals(t.db.session(), march, march)).toEqual({ sales: 0, buyers: 0, revenue: '0.00' });
  });

  test('groups are filtered and sorted by their sums', async () => {
    const all = await t.db.execute(sql`
      select json_build_object('country', country) as customer, sum(amount) as revenue from ${sales} group by country order by 2 desc`);
    expect(await page.bestCountries(t.db.session(), all[1].revenue)).toEqual(all.slice(0, 2));
  });

  test.each(['UTC', 'America/Lima'])('months are those of %s', async (zone) => {
    expect(await page.revenueByMonth(t.db.session(), zone)).toEqual(
      await t.db.execute(sql`
        select to_char(timezone(${zone}, sold_at), 'YYYY-MM-01') as month, sum(amount) as revenue from sale group by 1 order by 1`),
    );
  });

  test('each country has its three largest sales', async () => {
    expect(await page.largestSalesByCountry(t.db.session(), march)).toEqual(
      await t.db.execute(sql`
        select json_build_object('country', country) as customer, place::int, id, amount from (
          select country, s.id, amount, row_number() over (partition by country order by amount desc, s.id) as place
          from ${sales} where sold_at >= ${march}) ranked
        where place <= 3 order by country, place`),
    );
  });

  test('the view shows the sales once it is refreshed', async () => {
    expect((await page.bestCustomers(t.db.session(), 1)).items).toEqual([]);
    await page.refreshTotals(t.db);
    expect((await page.bestCustomers(t.db.session(), 1)).items).toEqual(
      await t.db.execute(sql`
        select json_build_object('name', name) as customer, count(*)::int as sales, sum(amount) as revenue
        from ${sales} group by c.id order by 3 desc, c.id`),
    );
  });

  test('an export has every sale, and one that fails gives its connection back', async () => {
    const broken = new Writable({ write: (_line, _encoding, done) => done(new Error('The disk is full')) });
    expect((await failure(page.exportSales(t.db, broken))).message).toBe('The disk is full');
    await until(() => t.db.health().then(({ pool }) => pool.idle === pool.open));

    const lines = [];
    const output = new Writable({ write: (line, _encoding, done) => (lines.push(JSON.parse(line)), done()) });
    await page.exportSales(t.db, output);
    const expected = await t.db.execute(
      sql`select s.id, name as customer, amount, sold_at as "soldAt" from ${sales} order by 1`,
    );
    expect(lines).toEqual(JSON.parse(JSON.stringify(expected)));
  });
});

describe('find or create', () => {
  const page = recipe('find-or-create');
  const t = useDatabase([page.Account, page.Tag, page.Article]);

  test('of logins at the same moment, one is the first', async () => {
    const logins = await times<any>(4, (n) => page.logIn(t.db.session(), 'Ada@example.com', `Ada ${n}`));
    const firsts = logins
      .filter(({ isFirstLogin }) => isFirstLogin)
      .map(({ account }) => [account.id, account.name]);
    expect(await t.rows(sql`select id, name from account where email = 'ada@example.com'`)).toEqual(firsts);
    expect(logins.map(({ account }) => [account.id, account.name])).toEqual(Array(4).fill(firsts[0]));
  });

  test('articles share their tags, each linked once', async () => {
    await t.db.execute(sql`insert into tag (label, searches) values ('old', 5)`);
    await times(4, (n) => page.publish(t.db.session(), `Article ${n}`, ['new', 'old', 'new']));
    expect(
      await t.rows(sql`
        select label, searches, count(*)::int from tag join article_tags on tag_id = id group by id order by 1`),
    ).toEqual([
      ['new', 0, 4],
      ['old', 5, 4],
    ]);
  });

  test('a sync tells what it did to each row', async () => {
    await t.db.execute(sql`insert into account (email, name) values ('b', 'Old')`);
    const rows = ['b', 'a'].map((email) => ({ email, name: 'New' }));
    const outcomes = await page.syncAccounts(t.db.session(), rows);
    const [b, a] = await t.column(sql`select id from account where name = 'New' order by email desc`);
    expect(outcomes).toEqual([
      { id: b, outcome: 'updated' },
      { id: a, outcome: 'inserted' },
    ]);
  });

  test('no search goes uncounted', async () => {
    const counts = await times(4, () => page.countSearch(t.db.session(), 'maths'));
    expect(new Set(counts)).toEqual(new Set([1, 2, 3, 4]));
    expect(await t.column(sql`select searches from tag`)).toEqual([4]);
  });
});

describe('jobs', () => {
  const page = recipe('jobs');
  const t = useDatabase([page.Contact, page.Job, page.Draft]);
  const signUp = async (count) => {
    for (let n = 1; n <= count; n++) await page.signUp(t.db, `${n}@example.com`, ` Name ${n} `);
  };
  const addPoint = async (job, session) => {
    (await session.repository(page.Contact).getOrThrow(job.contactId)).points += 1;
  };
  const points = () => t.column(sql`select points from contact order by id`);

  test("a job's session is flushed", async () => {
    await signUp(1);
    await page.rename(t.db, { contactId: 1, name: 'Ada' });
    expect(await t.column(sql`select name from contact`)).toEqual(['Ada']);
  });

  test('workers pass over a running job, and finish it before they stop', async () => {
    await signUp(5);
    const [stopping, slow] = [new AbortController(), gate()];
    const handle = async (job, session) => {
      if (job.contactId === 1) await slow.opened;
      await addPoint(job, session);
    };
    const working = times(3, () => page.work(t.db, handle, stopping.signal));
    await until(async () => (await t.column(sql`select contact_id from job`)).join() === '1');
    stopping.abort();
    slow.open();
    await working;
    expect([await points(), await t.column(sql`select id from job`)]).toEqual([[1, 1, 1, 1, 1], []]);
  });

  test('a job that fails stores nothing, and is put off', async () => {
    const logged = vi.spyOn(console, 'error').mockImplementation(() => {});
    onTestFinished(() => logged.mockRestore());
    await signUp(1);
    const handle = async (job, session) => {
      await addPoint(job, session);
      await session.flush();
      await session.execute(sql`select 1 / 0`);
    };
    expect([await page.runNextJob(t.db, handle), await page.runNextJob(t.db, handle)]).toEqual([true, false]);
    expect(await t.rows(sql`select failures, run_at > now() from job`)).toEqual([[1, true]]);
    expect(await points()).toEqual([0]);
  });

  test('batches reach every row, and write only those that change', async () => {
    await signUp(5);
    await t.db.execute(sql`update contact set name = trim(name) where id = 3`);
    const expected = await t.rows(sql`select trim(name), version + (id <> 3)::int from contact order by id`);
    await page.tidyNames(t.db, 2);
    expect(await t.rows(sql`select name, version from contact order by id`)).toEqual(expected);
  });

  test.each([2, 3])('an import in chunks of %i can be run again, and may repeat a key', async (size) => {
    const rows = ['a', 'a', 'b', 'c'].map((email, n) => ({ email, name: `Name ${n}` }));
    await page.importContacts(t.db, Readable.from(rows), size);
    await page.importContacts(t.db, Readable.from(rows), size);
    expect(await t.column(sql`select email || name from contact order by 1`)).toEqual([
      'aName 1',
      'bName 2',
      'cName 3',
    ]);
  });

  test('awards at the same moment are all stored, and each is told once', async () => {
    await signUp(1);
    const told = [];
    await times(3, () => page.award(t.db, 1, async (total) => void told.push(total)));
    expect([await points(), told.sort((a, b) => a - b)]).toEqual([[30], [10, 20, 30]]);
  });

  test('old drafts go in every tenant', async () => {
    await t.db.execute(sql`
      insert into draft (tenant_id, saved_at) select n % 3, timestamptz '2025-01-01 00:00Z' + n * interval '24 hours' from generate_series(0, 7) n`);
    const before = new Date('2025-01-06');
    const kept = await t.column(sql`select id from draft where saved_at >= ${before} order by id`);
    await page.dropOldDrafts(t.db, before);
    expect(await t.column(sql`select id from draft order by id`)).toEqual(kept);
  });
});

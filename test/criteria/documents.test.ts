import {
  and,
  between,
  containedIn,
  containsAll,
  containsAny,
  every,
  gt,
  gte,
  has,
  jsonAt,
  jsonHasKey,
  lt,
  matches,
  ne,
  none,
  not,
  oneOf,
  or,
  parseCriteria,
  parseOrderBy,
  some,
  sql,
  startsWith,
} from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { DIALECTS, failure, useDatabase } from '../support/database.js';
import { Label, Link, Page } from '../support/documents.js';

const [A, B] = ['https://a.example/', 'https://b.example/'];
const UUID = '0198c5f2-0000-7000-8000-00000000000a';
const at = (time: string) => new Date(`2025-03-04T${time}Z`);

/** As several programs might have stored them. */
const ROWS = [
  {
    main: { url: A, clicks: 9 },
    links: [
      { url: A, clicks: 9, labels: [{ text: 'news' }] },
      { url: B, clicks: 10, other: true },
    ],
    facts: {
      text: 'a',
      uuid: UUID.toUpperCase(),
      count: 9,
      big: '9007199254740993',
      ratio: 0.5,
      price: '9.50',
      flag: true,
      at: '2025-03-04T12:00:00+02:00',
      local: '2025-03-04T12:00:00+02:00',
      day: '2025-03-04',
      time: '09:00',
      bytes: 'AP8=',
      level: 'high',
      home: A,
      ids: ['1', 2],
      extra: { a: 1 },
      label: { text: 'x' },
    },
  },
  {
    main: { url: B },
    links: [{ url: B, seen_at: '2025-03-04T10:00:00.000001Z' }],
    facts: {
      text: 'A',
      count: '10',
      big: '9007199254740992',
      ratio: 'NaN',
      price: 10,
      flag: 0,
      at: '2025-03-04 10:30:00',
      day: '2025-03-05T00:00:00.000Z',
      time: '10:00:00.5',
      level: 'low',
      ids: [],
    },
  },
  {
    main: null,
    links: [],
    facts: {
      text: 'null',
      count: null,
      ratio: '-Infinity',
      price: '9.5',
      at: '2025-03-04T05:15:00-0530',
      level: 'medium',
    },
  },
  { main: null, links: [{ url: A, clicks: 10 }], facts: null },
];

describe.each(DIALECTS)('criteria on value objects in JSON on %s', (engine) => {
  const t = useDatabase([Page], { engine });
  const pages = <T>(work: (pages: any) => T) =>
    t.db.withSession(async (session) => work(session.repository(Page)));
  const ids = (criteria, order: any = { id: 'asc' }) =>
    pages(async (pages) => (await pages.where(criteria).orderBy(order).select('id')).map(({ id }) => id));
  beforeEach(async () => {
    const json = (value) => sql.unsafe(`'${JSON.stringify(value)}'`);
    const rows = ROWS.map(
      ({ main, links, facts }, i) =>
        sql`(${i + 1}, ${i === 3 ? null : json(main)}, ${json(links)}, ${facts && json(facts)})`,
    );
    await t.db.execute(sql`insert into page (id, main, links, facts) values ${sql.join(rows)}`);
  });
  const check = async (cases: [unknown, number[]][]) => {
    const found: unknown[] = [];
    for (const [i, [criteria]] of cases.entries()) found.push([i, await ids(criteria).catch(String)]);
    expect(found).toEqual(cases.map(([, expected], i) => [i, expected]));
  };

  test('compare each field by its type', () =>
    check(
      (
        [
          [{ text: 'a' }, [1]],
          [{ text: 'null' }, [3]],
          [{ text: startsWith('a', { ignoreCase: true }) }, [1, 2]],
          [{ uuid: UUID }, [1]],
          [{ count: gt(9) }, [2]],
          [{ count: null }, [3]],
          [{ count: ne(9) }, [2, 3]],
          [{ big: 9007199254740993n }, [1]],
          [{ big: oneOf([9007199254740992n, 1n]) }, [2]],
          [{ ratio: gt(0) }, [1, 2]],
          [{ price: lt('10') }, [1, 3]],
          [{ price: oneOf(['9.5', '7']) }, [1, 3]],
          [{ flag: false }, [2]],
          [{ flag: true }, [1]],
          [{ at: at('10:00:00') }, [1]],
          [{ at: between(at('10:15:00'), at('10:40:00')) }, [2]],
          [{ at: at('10:45:00') }, [3]],
          [{ local: at('10:00:00') }, [1]],
          [{ day: gt('2025-03-04') }, [2]],
          [{ time: '09:00:00' }, [1]],
          [{ time: gt('10:00') }, [2]],
          [{ bytes: Uint8Array.of(0, 255) }, [1]],
          [{ level: gte('medium') }, [1, 3]],
          [{ level: oneOf(['low', 'high']) }, [1, 2]],
          [{ home: new URL(A) }, [1]],
          [{ ids: containsAll([2n, 1n]) }, [1]],
          [{ ids: containsAny([2n, 7n]) }, [1]],
          [{ ids: containedIn([1n]) }, [2]],
          [{ ids: [1n, 2n] }, [1]],
          [{ ids: [] }, [2]],
          [{ ids: null }, [3]],
          [{ extra: jsonAt('a', 1) }, [1]],
          [{ extra: { a: 1 } }, [1]],
          [{ label: has({ weight: 1 }) }, [1]],
          [{ label: null }, [2, 3]],
        ] as [object, number[]][]
      ).map(([criteria, expected]) => [{ facts: has(criteria) }, expected]),
    ));

  test('match whole objects, and take a missing field for its default', () =>
    check([
      [{ main: null }, [3, 4]],
      [{ main: has() }, [1, 2]],
      [{ main: { clicks: 0 } }, [2]],
      [{ main: or(null, has({ url: A })) }, [1, 3, 4]],
      [{ main: Object.assign(new Link(), { url: B }) }, [2]],
      [{ main: ne(Object.assign(new Link(), { url: A })) }, [1, 2, 3, 4]],
      [{ main: jsonHasKey('clicks') }, [1]],
      [{ facts: { label: oneOf([Object.assign(new Label(), { text: 'x' })]) } }, [1]],
      [{ links: [] }, [3]],
      [{ links: [{ url: A, clicks: 10 }] }, [4]],
      [sql`${sql.property('main.clicks')} > ${5}`, [1]],
      [{ facts: { text: matches('a', { language: 'simple' }) } }, [1, 2]],
    ]));

  test('test the items of an array', () =>
    check([
      [{ links: some() }, [1, 2, 4]],
      [{ links: none() }, [3]],
      [{ links: some({ url: A, clicks: gte(10) }) }, [4]],
      [{ links: and(some({ url: A }), some({ url: B })) }, [1]],
      [{ links: every({ clicks: gt(8) }) }, [1, 3, 4]],
      [{ links: every({ seenAt: gt(at('10:00:00')) }) }, [2, 3]],
      [{ links: none({ url: B }) }, [3, 4]],
      [not({ links: some({ clicks: 0 }) }), [1, 3, 4]],
      [{ links: some({ labels: some({ text: 'news', weight: 1 }) }) }, [1]],
      [{ links: some({ labels: none() }) }, [1, 2, 4]],
      [{ links: some(sql`${sql.property('clicks')} = 9`) }, [1]],
    ]));

  test('sort, page, select, group and compute by a field', async () => {
    const sorted = (order) => ids({}, [{ facts: order }, { id: 'asc' }]);
    expect(await sorted({ count: 'desc nulls last' })).toEqual([2, 1, 3, 4]);
    expect(await sorted({ level: 'asc' })).toEqual([2, 3, 1, 4]);
    expect(await sorted({ ratio: 'asc' })).toEqual([3, 1, 2, 4]);
    await pages(async (pages) => {
      for (const name of ['at', 'level', 'price', 'ratio']) {
        const query = pages.query().orderBy({ facts: { [name]: 'desc' } });
        const first = await query.cursorPage({ size: 2 });
        const second = await query.cursorPage({ size: 2, after: first.next });
        expect([...first.items, ...second.items].map(({ id }) => id)).toEqual(
          await sorted({ [name]: 'desc' }),
        );
      }
      const firstOfEach = pages
        .where({ id: lt(4) })
        .distinctOn('facts.level')
        .orderBy({ facts: { level: 'asc' } });
      expect((await firstOfEach.all()).map(({ id }) => id)).toEqual([2, 3, 1]);
      const some = pages.where({ id: oneOf([2, 3]) }).orderBy({ id: 'asc' });
      expect(await some.select('main.clicks', 'links.url', 'facts.ratio')).toEqual([
        { main: { clicks: 0 }, links: [{ url: B }], facts: { ratio: NaN } },
        { main: null, links: [], facts: { ratio: -Infinity } },
      ]);
      const totals = { n: { sum: 'facts.count' }, last: { max: 'facts.at' } };
      expect(await pages.query().aggregate(totals, { groupBy: 'facts.price' })).toEqual([
        { facts: { price: '9.50' }, n: 9, last: at('10:45:00') },
        { facts: { price: '10.00' }, n: 10, last: at('10:30:00') },
        { facts: { price: null }, n: null, last: null },
      ]);
      const levels = await pages.query().aggregate({ n: { count: '*' } }, { groupBy: 'facts.level' });
      expect(levels.map(({ facts }) => facts.level)).toEqual(['low', 'medium', 'high', null]);
      const computed = some.compute((page) => ({ level: page.facts.level, clicks: page.main.clicks }));
      expect(await computed.where({ level: lt('high') }).select('level', 'clicks')).toEqual([
        { level: 'low', clicks: 0 },
        { level: 'medium', clicks: null },
      ]);
    });
  });

  test('compute over the items of an array', async () => {
    const computed = (pages) =>
      pages.query().compute((page) => ({
        size: page.links.count(),
        clicks: page.links.sum('clicks'),
        hasB: page.links.where({ url: B }).exists(),
        first: page.links.first('url'),
        best: page.links.orderBy({ clicks: 'desc' }).first('url'),
      }));
    const rows = await pages((pages) =>
      computed(pages).orderBy({ id: 'asc' }).select('size', 'clicks', 'hasB', 'first', 'best'),
    );
    expect(rows.map(Object.values)).toEqual([
      [2, 19, true, A, B],
      [1, 0, true, B, B],
      [0, null, false, null, null],
      [1, 10, false, A, A],
    ]);
  });

  test('test the items of each row anew, also where rows are alike in all else', async () => {
    await t.db.execute(sql`update page set main = null where id > 1`);
    const computed = (pages) =>
      pages.query().compute((page) => ({
        n: page.links.where({ clicks: gt(sql`coalesce(${page.main.clicks}, 0)`) }).count(),
      }));
    const rows = await pages((pages) => computed(pages).orderBy({ id: 'asc' }).select('n'));
    expect(rows.map(({ n }) => n)).toEqual([1, 0, 0, 1]);
  });

  test('choose the rows of set-based writes', async () => {
    await pages((pages) => pages.where({ facts: has({ at: gt(at('10:40:00')) }) }).update({ facts: null }));
    await pages((pages) => pages.where({ links: some({ url: B }) }).delete());
    expect(await t.rows(sql`select id, facts from page order by id`)).toEqual([
      [3, null],
      [4, null],
    ]);
  });

  test('come from requests', async () => {
    const allow = [
      'main',
      'main.clicks',
      'links.url',
      'links.clicks',
      'links.labels.text',
      'facts.at',
      'facts.ids',
    ] as const;
    const parsed = (filter) => parseCriteria(Page, filter, { allow });
    await check([
      [parsed({ 'main.clicks': { $gt: '5' } }), [1]],
      [parsed({ main: { $null: true } }), [3, 4]],
      [parsed({ facts: { at: '2025-03-04T11:00:00+01:00', ids: { $containsAny: '2' } } }), [1]],
      [parsed({ 'links.labels.text': 'news' }), [1]],
      [parsed({ links: { $some: { url: A, clicks: 10 } } }), [4]],
      [parsed({ links: { $every: { url: B } } }), [2, 3]],
    ]);
    expect(await ids({ main: has() }, parseOrderBy(Page, 'main.clicks', { allow: ['main.clicks'] }))).toEqual(
      [2, 1],
    );
    for (const filter of [
      { 'main.token': 'x' },
      { main: { token: 'x' } },
      { links: { $some: { token: 'x' } } },
    ])
      expect(() => parsed(filter)).toThrow(/token' is not allowed|token" is not allowed/);
    expect(() => parseOrderBy(Page, '', { allow: ['links.url'] })).toThrow(/no single value/);
  });

  test('refuse what has no answer', async () => {
    const refusal = async (...given: [unknown, unknown?]) => (await failure(ids(...given))).message;
    expect(await refusal({ main: has({ ulr: A }) })).toMatch(/Page\.main has no mapped property .ulr/);
    expect(await refusal({ links: some({ clicks: '1' }) })).toMatch(
      /Page\.links\.clicks must be a whole number/,
    );
    expect(await refusal({ links: has({ url: A }) })).toMatch(/use some\(\), none\(\) or every\(\)/);
    expect(await refusal({ main: some() })).toMatch(/It is a value object/);
    expect(await refusal({}, { links: { url: 'asc' } })).toMatch(/no single value/);
    await t.db.execute(sql`update page set facts = '{"count": "many"}' where id = 4`);
    const unreadable = await refusal({ facts: { count: 0 } });
    expect(unreadable).toMatch(/integer|numeric/);
    expect(unreadable).not.toContain('many');
  });
});

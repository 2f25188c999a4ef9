import {
  Check,
  Column,
  connect,
  type CustomType,
  Embedded,
  Entity,
  type Lazy,
  ManyToOne,
  PrimaryKey,
  sql,
  Variant,
} from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { DIALECTS, failure, isPostgres, useDatabase } from '../support/database.js';
import { Facts, Label, Link, Page } from '../support/documents.js';

let salt = 0;
const hashed: CustomType<string, string> = {
  type: 'text',
  toDatabase: (text) => `${++salt}#${text.length}`,
  fromDatabase: (text) => text,
};
const sealed: CustomType<string, string> = {
  type: 'text',
  toDatabase: (text) => `${++salt}:${text}`,
  fromDatabase: (text) => text.replace(/^\d+:/, ''),
};

class Login {
  @Column('text', { schema: z.string().refine(async (name) => name !== 'root', 'taken') }) name!: string;
  @Column(hashed, { nullable: true }) password!: string | null;
  @Column(sealed, { nullable: true }) hint!: string | null;
}
class Contact {
  @Column('text') city!: string;
  @Embedded(() => Label, { json: true, array: true, name: 'tags' }) labels!: Label[];
}
@Entity('site', { discriminator: 'kind' })
abstract class Site {
  @PrimaryKey('integer') id!: number;
  @Column('text') kind?: string;
  @Embedded(() => Login, { json: true, array: true, maxLength: 2 }) logins!: Login[];
  @Embedded(() => Contact, { nullable: true }) contact!: Contact | null;
  @Embedded(() => Label, { json: true, lazy: true, default: { text: 'none' } }) motto?: Lazy<Label>;
}
@Variant('blog')
class Blog extends Site {}
@Variant('shop')
class Shop extends Site {
  @Embedded(() => Label, { json: true }) brand!: Label;
}

const A = 'https://a.example/';
const B = 'https://b.example/';
const pathsOf = (error) => error.problems.map(({ path }) => path);

describe.each([...DIALECTS, 'pg-mem'] as const)('value objects in JSON on %s', (engine) => {
  const t = useDatabase([Page, Site], { engine });
  const pages = <T>(work: (pages: any, session: any) => T) =>
    t.db.withSession(async (session) => work(session.repository(Page), session));
  const text = async (column: string, table = 'page') => {
    const name = sql.identifier(column);
    const read = isPostgres(engine)
      ? sql`${name}::text`
      : engine === 'mariadb'
        ? sql`concat(' ', ${name})`
        : engine === 'sqlite'
          ? sql`' ' || ${name}`
          : name;
    const [value] = await t.column(sql`select ${read} as doc from ${sql.identifier(table)} order by id`);
    return typeof value === 'string' ? value : JSON.stringify(value);
  };
  const stored = async (column: string, table?: string) => JSON.parse(await text(column, table));
  const store = (column: string, json: string) =>
    t.db.execute(
      sql`insert into page (id, ${sql.identifier(column)}) values (1, ${sql.unsafe(`'${json}'`)})`,
    );

  test('come back as instances, with their defaults', async () => {
    await pages((pages) => {
      const page = pages.create({ id: 1, links: [{ url: A, labels: [{ text: 'x' }] }] });
      expect(page.links[0].host).toBe('a.example');
      expect(page.links[0].labels[0]).toStrictEqual(Object.assign(new Label(), { text: 'x', weight: 1 }));
      expect(pages.create({ id: 2 }).links).toEqual([]);
    });
    expect(await stored('links')).toEqual([
      { url: A, clicks: 0, seen_at: null, token: null, labels: [{ text: 'x', weight: 1 }] },
    ]);
    const page = await pages((pages) => pages.get(1));
    expect(page.main).toBeNull();
    expect(page.links[0]).toBeInstanceOf(Link);
    expect(page.links[0].labels[0]).toBeInstanceOf(Label);
  });

  test('hold every type exactly, in the documented format', async () => {
    const document = {
      text: 'é"😀',
      uuid: '0198c5f2-0000-7000-8000-00000000000a',
      count: -7,
      big: '9223372036854775807',
      ratio: 'NaN',
      price: '1234567890123456789012345678.90',
      flag: false,
      at: '2025-03-04T10:00:00.123456Z',
      local: '0044-03-15T12:00:00.000000Z BC',
      day: '2025-03-04',
      time: '10:00:00.5',
      bytes: 'AP8=',
      level: 'high',
      home: A,
      ids: ['1', null],
      extra: { any: [1, null] },
      label: { text: 'x', weight: 2 },
    };
    await store('facts', JSON.stringify(document).replace('\\"', ''));
    const { facts } = await pages((pages) => pages.get(1));
    expect(facts).toMatchObject({
      big: 2n ** 63n - 1n,
      ratio: NaN,
      price: document.price,
      at: new Date('2025-03-04T10:00:00.123Z'),
      local: new Date('-000043-03-15T12:00:00Z'),
      bytes: Uint8Array.of(0, 255),
      home: new URL(A),
      ids: [1n, null],
    });
    await pages((pages) => pages.insert([{ id: 0, facts: { ...facts, text: document.text } }]));
    expect(await stored('facts')).toEqual(document);
    await pages((pages) => pages.where({ id: 0 }).update({ facts: { ratio: -0 } }));
    expect((await pages((pages) => pages.get(0))).facts.ratio).toBe(-0);
  });

  test('read what others stored, and loading is no edit', async () => {
    await store(
      'facts',
      '{"price": 12.5, "count": "3", "big": 4, "flag": 1, "at": "2025-03-04 12:00+02", "label": {}}',
    );
    await t.db.execute(sql`update page set main = 'null'`);
    await pages(async (pages, session) => {
      const page = await pages.get(1);
      expect(page.main).toBeNull();
      expect(page.facts).toMatchObject({ price: '12.50', count: 3, big: 4n, flag: true, text: null });
      expect(page.facts.at).toEqual(new Date('2025-03-04T10:00:00Z'));
      expect({ ...page.facts.label }).toEqual({ weight: 1 });
      expect(session.changes(page)).toEqual({});
      page.facts.count = 4;
      expect(pathsOf(await failure(session.flush()))).toEqual(['facts.label.text']);
      page.facts.label = null;
    });
    expect(await stored('facts')).toMatchObject({ price: 12.5, count: 4, at: '2025-03-04 12:00+02' });
  });

  test('name the place of a stored value that cannot be read', async () => {
    await store('links', `[{"url": "${A}"}, {"clicks": "many"}]`);
    const error = await failure(pages((pages) => pages.get(1)));
    expect(error.name).toBe('ValidationError');
    expect(error.message).toMatch(/Page\.links at 1\.clicks holds .* which is no integer/);
  });

  test('see edits in place, and keep unmapped keys with their items', async () => {
    await store(
      'links',
      `[{"url": "${A}", "a": 1, "labels": [{"text": "x", "deep": true}]}, {"url": "${B}", "b": 2}]`,
    );
    await pages(async (pages, session) => {
      const { links } = await pages.get(1);
      links.reverse();
      links[1].labels[0].weight++;
      links.push(Object.assign(new Link(), { url: `${B}c` }));
      await session.flush();
      expect(links[2].clicks).toBe(0);
      links[2].clicks++;
    });
    const [b, a, c] = await stored('links');
    expect(a).toMatchObject({ url: A, a: 1, labels: [{ text: 'x', weight: 2, deep: true }] });
    expect([b.b, b.a, c.a, c.b, c.clicks]).toEqual([2, undefined, undefined, undefined, 1]);
  });

  test('keep unmapped keys and hidden fields when they are replaced', async () => {
    await store('main', `{"url": "${A}", "token": "t", "other": 1}`);
    await t.db.execute(
      sql`update page set links = ${sql.unsafe(`'[{"url": "${A}", "token": "t", "other": 1}]'`)}`,
    );
    const data = { main: { url: B }, links: [{ url: B }, { url: A }] };
    await pages(async (pages) => pages.assign(await pages.get(1), data));
    expect(await stored('main')).toMatchObject({ url: B, token: 't', other: 1 });
    expect((await stored('links')).map(({ token, other }) => [token, other])).toEqual([
      [null, undefined],
      ['t', 1],
    ]);
    await pages(async (pages) => {
      const page = await pages.get(1);
      page.main = Object.assign(new Link(), { url: A });
      page.links = [{ ...page.links[1] }];
    });
    expect(await stored('main')).toMatchObject({ url: A, token: null, other: 1 });
    expect(await stored('links')).toMatchObject([{ url: A, other: 1 }]);
  });

  test('report each field that fails, by its path', async () => {
    const links = [{ url: A }, { clicks: -1 }, { url: 'no', labels: [{ text: 1 }] }];
    const data = { id: 1, links, facts: { text: 'too long', price: '1.234' } };
    const paths = [
      'links.1.url',
      'links.1.clicks',
      'links.2.url',
      'links.2.labels.0.text',
      'facts.text',
      'facts.price',
    ];
    for (const write of ['create', 'insert', 'upsert'])
      expect(
        pathsOf(await failure(pages((pages) => pages[write](write === 'insert' ? [data] : data)))),
      ).toEqual(paths);
    for (const write of ['create', 'insert']) {
      const stray = { id: 1, links: [{ url: A, ulr: A }, null] };
      const error = await failure(pages((pages) => pages[write](write === 'insert' ? [stray] : stray)));
      expect(pathsOf(error)).toEqual(['links.0.ulr', 'links.1']);
    }
    const create = (logins) => failure(t.db.withSession((s) => s.repository(Blog).create({ id: 1, logins })));
    expect(pathsOf(await create([{ name: 'a' }, { name: 'root' }]))).toEqual(['logins.1.name']);
    expect((await create([{ name: 'a' }, { name: 'b' }, { name: 'c' }])).message).toMatch(/at most 2 items/);
  });

  test('are written by upserts and set-based updates', async () => {
    await pages((pages) => pages.upsert({ id: 1, links: [{ url: A }] }));
    await pages(async (pages, session) => {
      const page = await pages.get(1);
      pages.upsert({ id: 1, links: [{ url: B }] });
      await session.flush();
      expect(page.links[0].host).toBe('b.example');
      await pages.where({ id: 1, main: null }).update({ main: { url: A } });
      expect(page.main.host).toBe('a.example');
      const error = await failure(() => pages.where({ id: 1 }).update({ 'main.url': B }));
      expect(error.message).toMatch(/lies in JSON, which is written whole/);
    });
    expect(await stored('main')).toMatchObject({ url: A, clicks: 0 });
  });

  test('write a type whose encodings vary only when it is edited', async () => {
    await t.db.withSession(async (session) => {
      const blog = session
        .repository(Blog)
        .create({ id: 1, logins: [{ name: 'a', password: 'secret', hint: 'h' }] });
      await session.flush();
      expect(session.changes(blog)).toEqual({});
    });
    const [before] = await stored('logins', 'site');
    await t.db.withSession(async (session) => {
      const [login] = (await session.repository(Blog).getOrThrow(1)).logins;
      expect(login.hint).toBe('h');
      login.name = 'b';
    });
    expect(await stored('logins', 'site')).toEqual([{ ...before, name: 'b' }]);
  });

  test('lie in variants, in flat value objects and in lazy columns', async () => {
    await t.db.withSession((session) => {
      session
        .repository(Shop)
        .create({ id: 1, brand: { text: 'b' }, contact: { city: 'Oslo', labels: [{ text: 'x' }] } });
      session.repository(Blog).create({ id: 2 });
    });
    expect(await stored('contact_tags', 'site')).toEqual([{ text: 'x', weight: 1 }]);
    const [shop, blog] = await t.db.withSession((session) =>
      session.repository(Site).query().include('motto').orderBy({ id: 'asc' }).all(),
    );
    expect(
      [(shop as any).brand, shop.contact!.labels[0], blog.motto].every((each) => each instanceof Label),
    ).toBe(true);
    expect([blog.contact, blog.motto]).toEqual([null, { text: 'none', weight: 1 }]);
  });

  if (engine === 'pg-mem') return;

  test('keep numbers that no double holds', async () => {
    await store('facts', '{"price": 1234567890123456789.25, "other": 12345678901234567890123}');
    await pages(async (pages) => {
      const { facts } = await pages.get(1);
      expect(facts).toBeInstanceOf(Facts);
      expect(facts.price).toBe('1234567890123456789.25');
      facts.count = 1;
    });
    expect(await text('facts')).toMatch(/"other": ?12345678901234567890123\b/);
  });

  test('go back with a transaction that fails', async () => {
    await store('links', `[{"url": "${A}", "a": 1}]`);
    await pages(async (pages, session) => {
      const page = await pages.get(1);
      await failure(
        session.transaction(async () => {
          page.links[0].clicks = 5;
          await session.flush();
          throw new Error('no');
        }),
      );
      expect(page.links[0].clicks).toBe(0);
      page.links[0].url = B;
    });
    expect(await stored('links')).toMatchObject([{ url: B, clicks: 0, a: 1 }]);
  });

  test('show no drift', async () => {
    expect(await t.db.schema.diff()).toEqual([]);
    expect(await t.tableNames()).toEqual(['page', 'site']);
  });
});

test('what cannot hold in JSON is refused at connect', async () => {
  @Check(sql`a > 0`)
  class Bad {
    @Column('text', { unique: true, index: true, lazy: true }) a!: string;
    @Column('timestamptz', { default: sql`now()`, onUpdate: () => new Date() }) b!: Date;
    @Column('integer', { name: 'a' }) c!: number;
    @Column('integer', { range: true }) d!: unknown;
    @ManyToOne(() => Page) page!: Page;
    @Embedded(() => Bad) self!: Bad;
  }
  @Entity('holder')
  class Holder {
    @PrimaryKey('integer') id!: number;
    @Embedded(() => Bad, { json: true, prefix: 'p' }) bad!: Bad;
    @Embedded(() => Label, { array: true }) flat!: Label[];
    @Embedded(() => Label, { json: true, default: { weight: 2 }, minLength: 1 }) label!: Label;
  }
  const { message } = await failure(connect({ url: 'sqlite::memory:', entities: [Holder] }));
  for (const expected of [
    'Holder.bad: prefix is for',
    'Holder.bad: @Check on Bad cannot hold in JSON',
    'Holder.bad.a: unique needs a column',
    'Holder.bad.a: index needs a column',
    'Holder.bad.a: lazy needs a column',
    'Holder.bad.b: a default in sql needs a column',
    'Holder.bad.b: onUpdate needs a column',
    'Holder.bad.c: another field has the same key',
    'Holder.bad.d: a range needs a column',
    'Holder.bad.page: a value object takes only',
    'Holder.bad.self: @Embedded needs',
    'Holder.flat: array is for a value object in one column',
    'Holder.label: its default.text is required',
    'Holder.label: this minLength cannot check',
  ])
    expect(message).toContain(expected);
});

import {
  Embedded,
  Entity,
  GlobalFilter,
  IntId,
  mixin,
  none,
  On,
  some,
  sql,
  TenantScoped,
  View,
} from 'sluice-orm';
import {
  Archived,
  ArchivedRow,
  contentAddressed,
  restoreArchived,
  storeContent,
} from 'sluice-orm/extensions';
import { createTestDatabase } from 'sluice-orm/testing';
import { describe, expect, onTestFinished, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { Label, Link } from '../support/documents.js';

const A = 'https://a.example/';

@Entity('board')
@GlobalFilter<Board>('shown', () => ({ labels: none({ text: 'spam' }) }))
class Board extends mixin(IntId, TenantScoped.by('integer')) {
  @Embedded(() => Label, { json: true, array: true }) labels!: Label[];

  @On('beforeUpdate') weigh() {
    for (const label of this.labels) label.weight = label.text.length;
  }
}
@Entity('card', { cache: { ttl: 60_000 } })
class Card extends mixin(IntId, Archived) {
  @Embedded(() => Link, { json: true }) link!: Link;
}
@View('card_link', { as: sql`select link from card` })
class CardLink {
  @Embedded(() => Link, { json: true }) link!: Link;
}
@Entity('blob')
class Blob extends mixin(contentAddressed()) {
  @Embedded(() => Label, { json: true }) label!: Label;
}

describe('value objects in JSON', () => {
  const t = useDatabase([Board, Card, CardLink, Blob, ArchivedRow], {
    engine: 'sqlite',
    cache: { maxBytes: 100_000 },
  });
  const cards = (work) =>
    t.db.withSession((session) => work(session.repository(Card), session)) as Promise<any>;

  test('serve global filters and hooks, within a tenant', async () => {
    const boards = (tenant, work) =>
      t.db.withSession((session) => work(session.repository(Board)), { tenant }) as any;
    await boards(1, (boards) => boards.insert([{ labels: [{ text: 'a' }] }, { labels: [{ text: 'spam' }] }]));
    await boards(2, (boards) => boards.create({ labels: [{ text: 'a' }] }));
    await boards(
      1,
      async (boards) => ((await boards.where({ labels: some() }).one()).labels[0].text = 'abc'),
    );
    expect(await t.column(sql`select labels ->> '$[0].weight' from board order by id`)).toEqual([3n, 1n, 1n]);
  });

  test('are not shared through the cache or by a copy', async () => {
    await t.db.execute(sql`insert into card (id, link) values (1, ${JSON.stringify({ url: A, other: 1 })})`);
    const [first, second] = [await cards((cards) => cards.get(1)), await cards((cards) => cards.get(1))];
    expect(second.link).toStrictEqual(first.link);
    expect(second.link).not.toBe(first.link);
    await cards(async (cards, session) => {
      const copy = await session.copy(await cards.get(1));
      copy.link.labels.push({ text: 'new' });
    });
    expect(
      await t.rows(sql`select link ->> 'other', link ->> '$.labels[0].text' from card order by id`),
    ).toEqual([
      [1n, null],
      [1n, 'new'],
    ]);
  });

  test('are read from views, and restored from the archive', async () => {
    const card = await cards((cards) => cards.create({ link: { url: A, token: 't', seenAt: new Date(1) } }));
    const rows = await t.db.withSession((session) =>
      session.repository(CardLink).find({ link: { clicks: 0 } }),
    );
    expect(rows.map(({ link }) => link.host)).toEqual(['a.example']);
    await cards(async (cards) => cards.remove(await cards.get(card.id)));
    await cards((_, session) => restoreArchived(session, Card, card.id));
    expect((await cards((cards) => cards.get(card.id))).link).toStrictEqual(card.link);
  });

  test('are content, with their defaults', async () => {
    const idOf = (label) => t.db.withSession((session) => storeContent(session, Blob, { label }).id);
    expect(await idOf({ text: 'a' })).toBe(await idOf({ weight: 1, text: 'a' }));
    expect(await idOf({ text: 'a' })).not.toBe(await idOf({ text: 'b' }));
    expect(await t.column(sql`select label ->> 'text' from blob order by 1`)).toEqual(['a', 'b']);
  });

  test('are made up by factories', async () => {
    const kit = await createTestDatabase({ entities: [Card, ArchivedRow], engine: 'sqlite::memory:' });
    onTestFinished(() => kit.close());
    const { link } = await kit.factory(Card).create();
    expect(link).toBeInstanceOf(Link);
    expect(URL.canParse(link.url)).toBe(true);
  });
});

import {
  Column,
  deserialize,
  Embedded,
  Entity,
  IntId,
  mixin,
  serialize,
  sql,
  TenantScoped,
} from 'sluice-orm';
import {
  Archived,
  ArchivedRow,
  attach,
  Attachment,
  contentAddressed,
  contentHash,
  restoreArchived,
  storeContent,
} from 'sluice-orm/extensions';
import { describe, expect, test } from 'vitest';
import { DIALECTS, failure, useDatabase } from '../support/database.js';
import { Label, Link } from '../support/documents.js';

@Entity('card')
class Card extends mixin(IntId, Archived) {
  @Embedded(() => Link, { json: true, array: true }) links!: Link[];
}

@Entity('sticker')
class Sticker extends mixin(contentAddressed(), Archived, TenantScoped.by('integer')) {
  @Embedded(() => Label, { json: true }) label!: Label;
}

describe.each(DIALECTS)('value objects in JSON and the extensions on %s', (engine) => {
  const t = useDatabase([Card, Sticker, ArchivedRow, Attachment], { engine });
  const inSession = (work, tenant = 1) => t.db.withSession(work, { tenant }) as Promise<any>;
  const textOf = async (column, table) =>
    (
      await t.column(sql`select concat(${sql.identifier(column)}, '') from ${sql.identifier(table)}`)
    )[0] as string;
  const archiveAndRestore = async (entityClass, key) => {
    await inSession(async (session) => session.remove(await session.repository(entityClass).get(key)));
    await inSession((session) => restoreArchived(session, entityClass, key));
  };

  test('the archive keeps the keys that no class maps, at every depth and with all digits', async () => {
    const link = '"url": "https://a.example/", "clicks": 1, "seen_at": null, "token": null';
    const links = `[{${link}, "labels": [{"text": "a", "weight": 1, "seenAt": [null]}], "big": 12345678901234567890123, "$unmapped": 1}, {${link}, "labels": []}]`;
    await t.db.execute(sql`insert into card (id, links) values (1, ${sql.unsafe(`'${links}'`)})`);
    await archiveAndRestore(Card, 1);
    const restored = await textOf('links', 'card');
    expect(JSON.parse(restored)).toEqual(JSON.parse(links));
    expect(restored).toContain('12345678901234567890123');
    const card = await inSession((session) => session.repository(Card).get(1));
    expect(JSON.stringify(serialize(card))).not.toContain('unmapped');
  });

  test('content keeps them too, and they are not hashed', async () => {
    const { id } = await inSession((session) => storeContent(session, Sticker, { label: { text: 'a' } }));
    await t.db.execute(sql`update sticker set label = '{"text": "a", "weight": 1, "other": 2}'`);
    expect(contentHash(Sticker, await inSession((session) => session.repository(Sticker).get(id)))).toBe(id);
    await archiveAndRestore(Sticker, id);
    expect(JSON.parse(await textOf('label', 'sticker'))).toEqual({ text: 'a', weight: 1, other: 2 });
  });

  test('content that is not flushed takes attachments, but only in its own tenant', async () => {
    const sticker = await inSession((session) => {
      const stored = storeContent(session, Sticker, { label: { text: 'a' } });
      attach(session, stored, 'note', {});
      return stored;
    });
    const unflushed = storeContent(t.db.session({ tenant: 1 }), Sticker, { label: { text: 'a' } });
    const error = await failure(inSession((session) => attach(session, unflushed, 'note', {}), 2));
    expect(error.name).toBe('ForeignKeyViolationError');
    expect(await t.rows(sql`select tenant, owner_key from sluice_attachment`)).toEqual([
      ['1', `["${sticker.id}"]`],
    ]);
  });
});

test('a key that was unmapped when it was serialized goes to the field that maps it by now', () => {
  const label = { text: 'a', $unmapped: '{"weight": 5}' };
  expect(deserialize(Sticker, { label })).toEqual({ label: { text: 'a', weight: 5 } });
  expect(() => deserialize(Sticker, { label: { ...label, $unmapped: '[' } })).toThrow('label.$unmapped');
});

test('a nullable field that is added to a value object changes no hash', () => {
  class Wider extends Label {
    @Column('text', { nullable: true }) colour!: string | null;
  }
  const [before, after] = [Label, Wider].map((valueClass) => {
    @Entity('sheet')
    class Sheet extends mixin(contentAddressed()) {
      @Embedded(() => valueClass, { json: true, array: true }) labels!: Label[];
    }
    return (label) => contentHash(Sheet, { labels: [label] });
  });
  expect(after({ text: 'a' })).toBe(before({ text: 'a' }));
  expect(after({ text: 'a', colour: 'red' })).not.toBe(before({ text: 'a' }));
});

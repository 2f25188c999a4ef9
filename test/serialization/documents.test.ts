import {
  Column,
  describeEntity,
  deserialize,
  Embedded,
  Entity,
  PrimaryKey,
  schemaFor,
  serialize,
} from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { failure, useDatabase } from '../support/database.js';
import { Label, Link, Page } from '../support/documents.js';

const A = 'https://a.example/';
const pathsOf = (error) => error.problems.map(({ path }) => path);

describe('value objects in JSON', () => {
  const t = useDatabase([Page], { engine: 'sqlite' });
  const create = (data) => t.db.withSession((session) => session.repository(Page).create(data));
  const seenAt = '2025-03-04T10:00:00.000Z';
  const data = { id: 1, links: [{ url: A, token: 't', seenAt: new Date(seenAt) }], facts: { big: 5n } };

  test('are serialized by property, without hidden fields', async () => {
    const page = await create(data);
    expect(serialize(page).links).toEqual([{ url: A, clicks: 0, seenAt, labels: [] }]);
    expect(serialize(page, { fields: ['links.url', 'facts.big'], getters: ['links.host'] })).toEqual({
      links: [{ url: A, host: 'a.example' }],
      facts: { big: '5' },
    });
    expect(serialize(page, { omit: ['links.labels', 'links.seenAt'] }).links).toEqual([
      { url: A, clicks: 0 },
    ]);
  });

  test('come back through deserialize', async () => {
    const page = await create(data);
    const saved = JSON.parse(JSON.stringify(serialize(page, { withHidden: true })));
    const copy = await create({ ...deserialize(Page, saved), id: 2 });
    expect([copy.links, copy.facts]).toStrictEqual([page.links, page.facts]);
  });

  test('are checked by schemaFor', async () => {
    const schema = schemaFor(Page, 'update');
    expect(await schema.parse({ links: [{ url: A, seenAt }], main: null })).toEqual({
      links: [{ url: A, seenAt: new Date(seenAt) }],
      main: null,
    });
    const error = await failure(schema.parse({ links: [{ url: A, token: 't' }, { clicks: -1 }], main: [] }));
    expect(pathsOf(error)).toEqual(['main', 'links.0.token', 'links.1.url', 'links.1.clicks']);
    const { links } = schemaFor(Page, 'create').jsonSchema().properties as any;
    expect(links).toMatchObject({ type: 'array', items: { required: ['url'], additionalProperties: false } });
    expect(Object.keys(links.items.properties)).toEqual(['url', 'clicks', 'seenAt', 'labels']);
    expect(links.items.properties.labels).toMatchObject({ maxItems: 3, items: { required: ['text'] } });
  });

  test('show instances to the validator of the whole', async () => {
    const isLight = async (label) => label instanceof Label && label.weight < 5;
    @Entity('crate')
    class Crate {
      @PrimaryKey('integer') id!: number;
      @Column('text', { nullable: true }) note!: string | null;
      @Embedded(() => Label, { json: true, schema: z.any().refine(isLight) }) label!: Label;
    }
    const schema = schemaFor(Crate, 'update');
    expect(await schema.parse({ label: { text: 'a' } })).toEqual({ label: { text: 'a' } });
    expect(pathsOf(await failure(schema.parse({ label: { text: 'a', weight: 5 } })))).toEqual(['label']);
  });

  test('are described', () => {
    const links = describeEntity(Page).properties.find(({ name }) => name === 'links')!;
    expect(links).toMatchObject({
      kind: 'column',
      type: 'jsonb',
      columns: ['links'],
      embedded: { class: Link, array: true },
    });
    expect(links.embedded!.properties[2]).toMatchObject({ name: 'seenAt', type: 'timestamptz', columns: [] });
  });
});

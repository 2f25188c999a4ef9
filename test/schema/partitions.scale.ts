import { Column, ManyToOne, PrimaryKey, Unique } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { DUMPED, dumpableDatabase } from '../support/dumps.js';
import { entity } from '../support/entities.js';
import { POST, post, upAndDown } from '../support/objects.js';

const SCHEMA = `${POST}
  create table event (id integer primary key, post_id integer, kind text) partition by range (id);
  create table early partition of event for values from (0) to (10);
  create table late partition of event default;
  create index mine on early (kind);
  comment on index mine is 'It''s $$ mine';
  alter table early cluster on mine;
  create index lowered on late (lower(kind)) where id > 20;
  alter table early add constraint once unique (kind, id), add constraint said check (kind <> '');
  alter table late add constraint linked foreign key (post_id) references post;
  create statistics spread on kind, id from late;`;

const Post = post();
const id = PrimaryKey('integer');
const postId = Column('integer', { nullable: true });
const indexed = () =>
  entity(
    'event',
    {
      id,
      post: ManyToOne(() => Post, { nullable: true, index: false }),
      kind: Column('text', { nullable: true, index: true }),
    },
    {},
    Unique(['kind', 'id']),
  );

describe.runIf(DUMPED.includes('postgres'))('what a partition has of its own', () => {
  test("comes back after the parent's indexes and keys took it over", async () => {
    await upAndDown(await dumpableDatabase('postgres', SCHEMA), { entities: [Post, indexed()] });
  });

  test('comes back with a column', async () => {
    await upAndDown(await dumpableDatabase('postgres', SCHEMA), {
      entities: [Post, entity('event', { id, postId })],
    });
  });

  test('comes back with the table', async () => {
    await upAndDown(await dumpableDatabase('postgres', SCHEMA), {
      entities: [Post],
      removedTables: ['event'],
    });
  });

  test('is not lost by the way down of an online migration, which is refused', async () => {
    const site = await dumpableDatabase('postgres', SCHEMA);
    await site.with({ entities: [Post, indexed()] }, async (db) => {
      await db.migrations.generate('index', { online: true });
      await db.migrations.up();
      await expect(db.migrations.down()).rejects.toThrow("a partition's own indexes");
    });
  });
});

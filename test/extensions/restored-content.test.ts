import {
  Column,
  Entity,
  IntId,
  jsonNull,
  type Lazy,
  ManyToMany,
  ManyToOne,
  mixin,
  PrimaryKey,
  sql,
  TenantScoped,
  Timestamps,
} from 'sluice-orm';
import {
  Archived,
  ArchivedRow,
  attach,
  Attachment,
  contentAddressed,
  ownerOf,
  restoreArchived,
  storeContent,
} from 'sluice-orm/extensions';
import { describe, expect, test } from 'vitest';
import { DIALECTS, failure, useDatabase } from '../support/database.js';

@Entity('topic')
class Topic extends mixin(IntId) {}

@Entity('doc')
class Doc extends mixin(
  contentAddressed({ except: ['note'] }),
  Archived,
  Timestamps,
  TenantScoped.by('text'),
) {
  @Column('text') text!: string;
  @Column('jsonb', { nullable: true }) meta!: unknown;
  @Column('text', { nullable: true, lazy: true }) note!: string | null;
  @ManyToMany(() => Topic) topics!: Lazy<Topic[]>;
}

@Entity('issue')
class Issue {
  @ManyToOne(() => Topic, { primaryKey: true }) topic!: Lazy<Topic>;
  @PrimaryKey('bigint') number!: bigint;
  @PrimaryKey('timestamptz') at!: Date;
}

describe.each(DIALECTS)('on %s', (engine) => {
  const t = useDatabase([Topic, Doc, Issue, ArchivedRow, Attachment], { engine });
  const as = <T>(tenant, work: (session) => T) => t.db.withSession(work, { tenant });
  const dump = () =>
    Promise.all(
      [sql`select * from doc`, sql`select * from doc_topics`, sql`select id from sluice_archive`].map(t.rows),
    );
  const store = (session, note) => storeContent(session, Doc, { text: 'a', meta: jsonNull, note });

  async function archived() {
    const { id } = await as('a', (session) => {
      const doc = store(session, 'first');
      session.link(doc, 'topics', session.repository(Topic).create({}));
      return doc;
    });
    const before = await dump();
    await as('a', async (session) => session.remove(await session.repository(Doc).getOrThrow(id)));
    expect((await dump()).map(({ length }) => length)).toEqual([0, 0, 1]);
    return { id, before };
  }

  test('an archived content-addressed row returns as it was', async () => {
    const { id, before } = await archived();
    expect(await failure(as('b', (s) => restoreArchived(s, Doc, id)))).toMatchObject({ code: 'NOT_FOUND' });
    expect(await as('a', (s) => restoreArchived(s, Doc, id))).toMatchObject({ id, text: 'a' });
    expect(await dump()).toEqual(before);
  });

  test('it gives way to equal content that was stored meanwhile', async () => {
    const { id } = await archived();
    await as('a', (s) => store(s, 'second'));
    await as('a', (s) => restoreArchived(s, Doc, id));
    expect(await t.column(sql`select note from doc`)).toEqual(['second']);
    expect((await dump()).map(({ length }) => length)).toEqual([1, 1, 0]);
  });

  test('an attachment leads to its row', async () => {
    await as('a', async (s) => {
      const issue = s.repository(Issue).create({ topic: {}, number: 2n ** 60n, at: new Date(5) });
      const doc = store(s, null);
      await s.flush();
      attach(s, issue, '1', {});
      attach(s, doc, '2', {});
    });
    await as('a', async (s) => {
      const [first, second] = await s.repository(Attachment).query().orderBy({ kind: 'asc' }).all();
      expect(await ownerOf(s, first, Issue)).toBe(await s.repository(Issue).query().one());
      expect(await ownerOf(s, second, [Issue, Doc])).toBe(await s.repository(Doc).query().one());
      expect(await as('b', (other) => ownerOf(other, second, Doc))).toBeNull();
      await expect(ownerOf(s, second, Issue)).rejects.toThrow(/table doc/);
    });
  });
});

describe('a hashed array of keys', () => {
  @Entity('part')
  class Part extends mixin(contentAddressed(), Archived) {
    @Column('text') text!: string;
    @ManyToMany(() => Part, { keyArray: 'part_ids' }) parts!: Part[];
  }
  const t = useDatabase([Part, ArchivedRow]);
  const remove = (...ids) => t.db.withSession((s) => ids.forEach((id) => s.remove(s.reference(Part, id))));
  const build = () =>
    t.db.withSession((s) => {
      const parts = ['b', 'a'].map((text) => storeContent(s, Part, { text }));
      return [storeContent(s, Part, { text: 'root', parts }), ...parts].map(({ id }) => id);
    });

  test('returns whole, before its members do', async () => {
    const [root, ...leaves] = await build();
    await remove(root, ...leaves);
    await t.db.withSession((s) => restoreArchived(s, Part, root));
    expect(await t.rows(sql`select id, part_ids from part`)).toEqual([[root, leaves]]);
  });

  test('does not return as other content under the old key', async () => {
    const [root, leaf] = await build();
    await remove(leaf);
    await remove(root);
    await expect(t.db.withSession((s) => restoreArchived(s, Part, root))).rejects.toThrow(/another hash/);
  });
});

import { Column, Embedded, Entity, ManyToOne, OneToMany, PrimaryKey, Rule, sql } from 'sluice-orm';
import { afterEach, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { DIALECTS, failure, gate, useDatabase } from '../support/database.js';

class Place {
  @Column('text', { nullable: true }) city!: string | null;
}
@Entity('doc')
@Rule('note', (doc: Doc) => doc.note !== 'bad')
class Doc {
  @PrimaryKey('integer') id!: number;
  @Column('text') name!: string;
  @Column('text', { nullable: true }) note!: string | null;
  @Column('text', { nullable: true }) secret!: string | null;
  @Column('text', { nullable: true, lazy: true }) body!: string | null;
  @Column('json', { nullable: true }) meta!: any;
  @Embedded(() => Place) place!: Place;
  @OneToMany(() => Line, 'doc') lines!: Line[];
}
@Entity('line')
class Line {
  @PrimaryKey('integer') id!: number;
  @ManyToOne(() => Doc) doc!: Doc;
}

describe.each(DIALECTS)('an edit during an awaited hook on %s', (engine) => {
  const t = useDatabase([Doc, Line], { engine, create: false });
  const cleanups: (() => void)[] = [];
  const line = (id: number) => Object.assign(new Line(), { id });

  beforeAll(async () => {
    await t.db
      .execute(sql`create table doc (id integer primary key, name varchar(9) not null unique, note text,
      secret text, body text, meta json, place_city text)`);
    await t.db.execute(
      sql`create table line (id integer primary key, doc_id integer not null references doc (id))`,
    );
  });
  beforeEach(async () => {
    await t.db.execute(sql`delete from line`);
    await t.db.execute(sql`delete from doc`);
    await t.db.execute(
      sql`insert into doc (id, name, meta) values (1, 'a', '{}'), (2, 'b', null), (3, 'c', null)`,
    );
  });
  afterEach(() => cleanups.splice(0).forEach((stop) => stop()));

  /** Flushes, and runs `meanwhile` while the first call of `hook` is in its `wait`. Gives the flush's error, if any. */
  async function during(
    session,
    hook: (event: any, wait: () => Promise<void>) => unknown,
    meanwhile: () => unknown,
  ) {
    const [reached, released] = [gate(), gate()];
    const listener = (event) => hook(event, () => (reached.open(), released.opened));
    cleanups.push(t.db.subscribe({ entities: [Doc], beforeInsert: listener, beforeUpdate: listener }));
    const flushing = session.flush().then(
      () => undefined,
      (error) => error,
    );
    await reached.opened;
    await meanwhile();
    released.open();
    return flushing;
  }
  async function open() {
    const session = t.db.session();
    return { session, doc: await session.repository(Doc).where({ id: 1 }).include('lines').one() };
  }
  const hashFirst = async ({ entity, changes }, wait) => {
    const { secret } = entity;
    await wait();
    if (changes.secret) entity.secret = `#${secret}`;
  };
  const hashLast = async ({ entity, changes }, wait) => {
    await wait();
    if (changes.secret) entity.secret = `#${entity.secret}`;
  };

  test("outlives a failure, where the hook's own do not", async () => {
    const { session, doc } = await open();
    Object.assign(doc, { name: 'b', secret: 's' });
    const hook = async (event, wait) => {
      if (event.changes.name) event.entity.lines.push(line(1));
      await hashFirst(event, wait);
    };
    const error = await during(session, hook, () => {
      Object.assign(doc, { note: 'mine', body: 'long' });
      doc.meta.seen = true;
      doc.place.city = 'Rome';
      doc.lines.push(line(2));
    });
    expect(error).toMatchObject({ code: 'UNIQUE_VIOLATION' });
    expect(doc).toMatchObject({
      secret: 's',
      note: 'mine',
      body: 'long',
      meta: { seen: true },
      place: { city: 'Rome' },
      lines: [{ id: 2 }],
    });
    expect(Object.values(Object.getOwnPropertyDescriptors(doc)).filter(({ writable }) => !writable)).toEqual(
      [],
    );
    doc.name = 'z';
    await session.flush();
    expect(await t.rows(sql`select secret, note, body, place_city from doc where id = 1`)).toEqual([
      ['#s', 'mine', 'long', 'Rome'],
    ]);
    expect(await t.column(sql`select id from line order by id`)).toEqual([1, 2]);
  });

  describe.each([
    ['before', hashFirst],
    ['after', hashLast],
  ])('of a value that the hook reads %s it waits', (_, hook) => {
    test.each([{ secret: 'old' }, { note: 'n' }])('is hooked once, on top of %j', async (edit) => {
      const { session, doc } = await open();
      Object.assign(doc, edit);
      expect(await during(session, hook, () => (doc.secret = 'new'))).toBeUndefined();
      expect(await t.column(sql`select secret from doc where id = 1`)).toEqual(['#new']);
    });

    test('is hooked once on a new entity that did not have it', async () => {
      const session = t.db.session();
      const doc = session.repository(Doc).create({ id: 4, name: 'd', place: {} } as any);
      Reflect.deleteProperty(doc, 'secret');
      expect(await during(session, hook, () => (doc.secret = 'new'))).toBeUndefined();
      expect(await t.column(sql`select secret from doc where id = 4`)).toEqual(['#new']);
    });
  });

  test.each(['before', 'after'])(
    'stays on any entity if the hook uses the session %s it waits',
    async (when) => {
      const { session, doc } = await open();
      const docs = session.repository(Doc);
      const early = await docs.getOrThrow(2);
      let late!: Doc;
      doc.name = 'b';
      const hook = async ({ entity }, wait) => {
        if (entity !== doc) return;
        if (when === 'after') await wait();
        (await docs.getOrThrow(2)).secret = 'hooked';
        await wait();
      };
      const error = await during(session, hook, async () => {
        early.note = 'mine';
        late = await docs.getOrThrow(3);
        late.note = 'mine';
      });
      expect(error).toMatchObject({ code: 'UNIQUE_VIOLATION' });
      expect([early.note, early.secret, late.note]).toEqual(['mine', null, 'mine']);
    },
  );

  test('is validated', async () => {
    const { session, doc } = await open();
    doc.name = 'z';
    expect(await during(session, hashLast, () => (doc.note = 'bad'))).toMatchObject({
      code: 'INVALID_VALUE',
    });
    expect(doc.note).toBe('bad');
  });

  test('that comes right after flush() is not taken for that of a hook that never waits', async () => {
    const { session, doc } = await open();
    cleanups.push(t.db.subscribe({ entities: [Doc], beforeUpdate() {} }));
    doc.name = 'b';
    const flushing = failure(session.flush());
    doc.note = 'mine';
    await flushing;
    expect(doc.note).toBe('mine');
  });
});

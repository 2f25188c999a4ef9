// What the model-based test on foreign schemas does not generate: transactions, changes under a running app, links and round trips.
import {
  Column,
  Entity,
  IntId,
  type Lazy,
  ManyToMany,
  ManyToOne,
  mixin,
  oneOf,
  PrimaryKey,
  SoftDeletes,
  sql,
} from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { DIALECTS, failure, testIf } from '../../support/database.js';
import { startProxy } from '../../support/proxy.js';
import { useStranger } from '../../support/stranger.js';

@Entity('tag')
class Tag {
  @PrimaryKey('varchar', { length: 20 }) name!: string;
}

@Entity('note')
class Note extends mixin(IntId) {
  @Column('text') body!: string;
  @ManyToOne(() => Tag, { name: 'main_tag', nullable: true }) mainTag?: Lazy<Tag> | null;
  @ManyToMany(() => Tag, { table: 'note_tag', column: 'note', targetColumn: 'tag' }) tags!: Lazy<Tag[]>;
}

const ID = { postgres: 'serial', sqlite: 'integer', mariadb: 'integer auto_increment' };

describe.each(DIALECTS)('verified writes on %s', (dialect) => {
  const t = useStranger(dialect);
  const canSkip = dialect !== 'mariadb';
  const tables = [
    'create table tag (name varchar(20) primary key)',
    `create table note (id ${ID[dialect]} primary key, body text not null, main_tag varchar(20) references tag (name))`,
    'create table note_tag (note integer, tag varchar(20), primary key (note, tag))',
  ];
  const open = async (...more: string[]) => (await t.run(...tables, ...more), t.connect([Tag, Note]));
  const bodies = async () => (await t.rows('select body from note order by id')).flat();

  function trigger(table, event, body) {
    const name = `${table}_${event.replace(' ', '_')}`;
    const head = `create trigger ${name} ${event} on ${table} for each row`;
    if (dialect !== 'postgres') return [`${head} begin ${body}; end`];
    return [
      `create function ${name}() returns trigger language plpgsql as $$ begin ${body}; return coalesce(new, old); end $$`,
      `${head} execute function ${name}()`,
    ];
  }
  const skipping = (table, operation, when) =>
    trigger(
      table,
      `before ${operation}`,
      dialect === 'sqlite' ? `select raise(ignore) where ${when}` : `if ${when} then return null; end if`,
    );
  const setting = (table, key, operation, column, value) =>
    dialect === 'sqlite'
      ? trigger(
          table,
          `after ${operation}`,
          `update ${table} set ${column} = ${value} where ${key} = new.${key}`,
        )
      : trigger(
          table,
          `before ${operation}`,
          `${dialect === 'mariadb' ? 'set ' : ''}new.${column} = ${value}`,
        );

  /** The places from which a flush is sent. Each of them undoes a failed statement in its own way. */
  const PLACES = {
    'outside a transaction': (db, work) => db.withSession(work),
    'at the end of a transaction': (db, work) =>
      db.transaction(async (session) => (await session.repository(Tag).count(), work(session))),
    'in the middle of a transaction': (db, work) =>
      db.transaction(async (session) => {
        const value = await work(session);
        await session.flush();
        await session.repository(Tag).count();
        return value;
      }),
  };

  describe.each(Object.entries(PLACES))('%s', (_, flushing) => {
    test('a trigger that another process adds is heeded by the very next write', async () => {
      const db = await open();
      const store = (body) => flushing(db, (session) => session.repository(Note).create({ body }));
      expect((await store('a')).body).toBe('a');
      await t.run(...setting('note', 'id', 'insert', 'body', 'upper(new.body)'));
      expect((await store('b')).body).toBe('B');
      expect(await bodies()).toEqual(['a', 'B']);
    });

    test('a new row is referred to by the key that a trigger gave it', async () => {
      const db = await open(...setting('tag', 'name', 'insert', 'name', 'lower(new.name)'));
      const note = await flushing(db, (session) => {
        const tag = session.repository(Tag).create({ name: 'Urgent' });
        return session.repository(Note).create({ body: 'a', mainTag: tag, tags: [tag] });
      });
      expect(note.mainTag.name).toBe('urgent');
      expect(await t.rows('select main_tag, tag from note, note_tag')).toEqual([['urgent', 'urgent']]);
    });

    testIf(canSkip).each([3, 150])(
      'one skipped row of %i fails the flush, and nothing is stored',
      async (count) => {
        const db = await open();
        await t.run(...skipping('note', 'insert', "new.body = '1'"));
        const error = await failure(
          flushing(db, (session) => {
            session.repository(Tag).create({ name: 'a' });
            for (let i = 0; i < count; i++) session.repository(Note).create({ body: String(i) });
          }),
        );
        expect(error).toMatchObject({
          code: 'QUERY_FAILED',
          entity: 'Note',
          message: expect.stringMatching(/trigger/),
        });
        expect(await t.rows('select 1 from note union all select 1 from tag')).toEqual([]);
      },
    );

    testIf(canSkip)(
      'a row that outlives its delete fails the flush, and one that was gone does not',
      async () => {
        const db = await open("insert into note (body) values ('a'), ('keep')");
        await t.run(...skipping('note', 'delete', "old.body = 'keep'"));
        const remove = (...ids) =>
          flushing(db, (session) => ids.forEach((id) => session.remove(session.reference(Note, id))));
        expect((await failure(remove(1, 2))).message).toMatch(/^Note 2 is still there after its delete/);
        expect(await bodies()).toEqual(['a', 'keep']);
        await remove(1, 99);
        expect(await bodies()).toEqual(['keep']);
      },
    );
  });

  testIf(canSkip)('a skipped row is noticed however many writes came just before', async () => {
    const db = await open();
    const store = (body) => db.withSession((session) => session.repository(Note).create({ body }));
    for (let i = 0; i < 60; i++) await store('a');
    await t.run(...skipping('note', 'insert', 'true'), ...skipping('note', 'delete', 'true'));
    const remove = db.withSession((session) => session.remove(session.reference(Note, 1)));
    expect((await failure(remove)).message).toMatch(/still there/);
    expect((await failure(store('b'))).message).toMatch(/not inserted/);
    expect(await bodies()).toHaveLength(60);
  });

  testIf(canSkip)('a transaction goes on after a flush whose row was skipped', async () => {
    const db = await open(...skipping('note', 'insert', "new.body = 'noise'"));
    await db.transaction(async (session) => {
      const [, noise] = ['a', 'noise'].map((body) => session.repository(Note).create({ body }));
      expect((await failure(session.flush())).entity).toBe('Note');
      session.detach(noise);
    });
    expect(await bodies()).toEqual(['a']);
  });

  testIf(canSkip)('a link that is not made, or not broken, fails the flush', async () => {
    const db = await open(
      "insert into tag values ('a'), ('b')",
      "insert into note (body) values ('x')",
      "insert into note_tag values (1, 'a')",
      ...skipping('note_tag', 'insert', 'true'),
      ...skipping('note_tag', 'delete', 'true'),
    );
    const setTags = (...names) =>
      db.withSession(async (session) => {
        const note = await session.repository(Note).query().include('tags').one();
        note.tags = names.map((name) => session.reference(Tag, name));
      });
    expect((await failure(setTags('a', 'b'))).message).toMatch(/was not inserted/);
    expect((await failure(setTags())).message).toMatch(/still there/);
    expect(await t.rows('select tag from note_tag')).toEqual([['a']]);
  });

  test.each([2, 150])(
    'of %i removed rows, one that was gone is neither counted nor announced',
    async (count) => {
      const db = await open();
      const ids = Array.from({ length: count }, (_, i) => i + 1);
      const removeAll = async () => {
        await t.run(
          `insert into note (id, body) values ${ids
            .slice(1)
            .map((id) => `(${id}, '')`)
            .join()}`,
        );
        const session = db.session();
        for (const id of ids) session.remove(session.reference(Note, id));
        return (await session.flush()).deleted;
      };
      expect(await removeAll()).toBe(count - 1);

      await t.run("insert into note (id, body) values (1000, ''), (1001, '')");
      const announced = [];
      db.subscribe({ afterDelete: ({ entity }) => void announced.push(entity.id) });
      await db.withSession(async (session) => {
        for (const note of await session.repository(Note).find()) session.remove(note);
        await t.run('delete from note where id = 1000');
      });
      expect(announced).toEqual([1001]);
    },
  );

  testIf(canSkip)('a new row that gets no key fails the flush', async () => {
    await t.run(tables[0], 'create table note (id int, body text, main_tag text)', tables[2]);
    const db = await t.connect([Tag, Note]);
    const error = await failure(db.withSession((session) => session.repository(Note).create({ body: 'a' })));
    expect(error.message).toMatch(/Note was not inserted.*its key/);
    expect(await bodies()).toEqual([]);
  });

  testIf(dialect === 'postgres')(
    'a rule that another process adds cannot swallow a write unnoticed',
    async () => {
      const db = await open("insert into tag values ('a')");
      await t.run('create rule no_delete as on delete to tag do instead nothing');
      const remove = db.withSession((session) => session.remove(session.reference(Tag, 'a')));
      expect((await failure(remove)).message).toMatch(/still there/);

      const other = await t.connect([Tag, Note]);
      await t.run('create rule no_insert as on insert to tag do instead nothing');
      const create = other.withSession((session) => session.repository(Tag).create({ name: 'b' }));
      expect((await failure(create)).message).toMatch(/^Tag \[hidden\] was not inserted/);
    },
  );

  testIf(dialect === 'postgres')('a flush to a table with triggers is one round trip', async () => {
    await t.run(
      ...tables,
      "insert into note (body) values ('a'), ('b'), ('c')",
      ...setting('note', 'id', 'update', 'body', 'upper(new.body)'),
      ...trigger('note', 'after insert', "update note set body = 'new ' || body where id = new.id"),
      ...trigger('note', 'after delete', "insert into tag values ('gone ' || old.body)"),
    );
    const proxy = await startProxy(t.url());
    const db = await t.connect([Tag, Note], { url: proxy.url });
    const session = db.session();
    const notes = session.repository(Note);
    const [a, b] = await notes.find();
    a.body = 'edited';
    session.remove(b);
    const created = ['d', 'e'].map((body) => notes.create({ body }));
    const upsert = notes.upsert({ id: 3, body: 'merged' });
    const { roundTrips } = await proxy.watch(() => session.flush());
    await db.close();
    await proxy.close();
    expect(roundTrips).toBe(1);
    expect([a, upsert.entity, ...created].map(({ body }) => body)).toEqual(await bodies());
    expect(await bodies()).toEqual(['EDITED', 'MERGED', 'NEW D', 'NEW E']);
  });

  testIf(dialect === 'postgres')('upserts that a trigger finds redundant cost no trip each', async () => {
    await t.run(
      ...tables,
      "insert into note select n, 'same' from generate_series(1, 200) as n",
      'create trigger quiet before update on note for each row execute function suppress_redundant_updates_trigger()',
    );
    const proxy = await startProxy(t.url());
    const db = await t.connect([Tag, Note], { url: proxy.url });
    const session = db.session();
    const rows = Array.from({ length: 201 }, (_, i) => ({ id: i + 1, body: i === 7 ? 'other' : 'same' }));
    const handles = session.repository(Note).upsertMany(rows);
    const { result, roundTrips } = await proxy.watch(() => session.flush());
    await db.close();
    await proxy.close();
    const written = handles.filter(({ outcome }) => outcome !== 'ignored');
    expect(written.map(({ entity, outcome }) => [entity.id, outcome])).toEqual([
      [8, 'updated'],
      [201, 'inserted'],
    ]);
    expect(result.upserted).toBe(2);
    expect(roundTrips).toBeLessThan(20);
  });

  test('a value that the real column rounds is shown as it is stored', async () => {
    @Entity('reading')
    class Reading extends mixin(IntId) {
      @Column('numeric') amount!: string;
      @Column('timestamptz') at!: Date;
      @Column('text') code!: string;
    }
    const types = {
      postgres: 'amount numeric(6, 1), at timestamptz(0), code char(5)',
      mariadb: 'amount decimal(6, 1), at datetime, code char(5)',
      sqlite: 'amount text, at text, code int',
    };
    await t.run(`create table reading (id ${ID[dialect]} primary key, ${types[dialect]})`);
    const db = await t.connect([Reading]);
    const session = db.session();
    const reading = session.repository(Reading).create({ amount: '1', at: new Date(0), code: 'a' });
    const rounded = { amount: '1.26', at: new Date(1700), code: '007 ' };
    const other = session.repository(Reading).create(rounded);
    await session.flush();
    Object.assign(reading, rounded);
    await session.flush();
    const stored = {
      postgres: { amount: '1.3', at: new Date(2000), code: '007  ' },
      mariadb: { amount: '1.3', at: new Date(1000), code: '007' },
      sqlite: { ...rounded, code: '7' },
    }[dialect];
    expect([reading, other]).toMatchObject([stored, stored]);
    expect((await session.flush()).statements).toBe(0);
  });

  test('text whose last spaces do not fit the real column is shown as it is stored', async () => {
    @Entity('label')
    class Label extends mixin(IntId) {
      @Column('text') code!: string;
      @Column('text') note!: string;
    }
    const note = dialect === 'mariadb' ? 'tinytext' : 'varchar(255)';
    await t.run(`create table label (id ${ID[dialect]} primary key, code varchar(3), note ${note})`);
    const db = await t.connect([Label]);
    const session = db.session();
    const updated = session.repository(Label).create({ code: 'a ', note: 'b' });
    await session.flush();
    const long = { code: 'ab   ', note: 'x'.repeat(254).padEnd(260) };
    const inserted = session.repository(Label).create(long);
    Object.assign(updated, long);
    await session.flush();
    const stored = dialect === 'sqlite' ? long : { code: 'ab ', note: long.note.slice(0, 255) };
    expect(await db.execute(sql`select code, note from label`)).toEqual([stored, stored]);
    expect([updated, inserted]).toMatchObject([stored, stored]);
    expect((await session.flush()).statements).toBe(0);
  });

  test('a soft delete that a trigger undoes fails the flush', async () => {
    @Entity('page')
    class Page extends mixin(IntId, SoftDeletes) {}
    await t.run(
      `create table page (id integer primary key, deleted_at ${{ postgres: 'timestamptz', sqlite: 'text', mariadb: 'datetime(6)' }[dialect]})`,
      'insert into page (id) values (1)',
      ...setting('page', 'id', 'update', 'deleted_at', 'null'),
    );
    const removing = (await t.connect([Page])).withSession(async (session) =>
      session.remove(await session.repository(Page).getOrThrow(1)),
    );
    expect((await failure(removing)).message).toMatch(/^Page 1 is still there after its delete/);
  });

  test('rows that refer to each other get the keys that a trigger gives them', async () => {
    @Entity('node')
    class Node {
      @PrimaryKey('varchar', { length: 9 }) id!: string;
      @ManyToOne(() => Node, { nullable: true }) next?: Lazy<Node> | null;
    }
    await t.run(
      'create table node (id varchar(9) primary key, next_id varchar(9) references node (id))',
      ...setting('node', 'id', 'insert', 'id', 'lower(new.id)'),
    );
    await (
      await t.connect([Node])
    ).withSession((session) => {
      const [a, b] = ['A', 'B'].map((id) => session.repository(Node).create({ id }));
      [a.next, b.next] = [b, a];
    });
    expect(await t.rows('select id, next_id from node order by id')).toEqual([
      ['a', 'b'],
      ['b', 'a'],
    ]);
  });

  test('an update may take a row out of its view', async () => {
    await t.run(
      tables[0],
      tables[2],
      tables[1].replace('note', 'all_notes'),
      "create view note as select * from all_notes where body <> 'archived'",
      "insert into all_notes (body) values ('a'), ('b')",
      ...(dialect === 'sqlite'
        ? trigger('note', 'instead of update', 'update all_notes set body = new.body where id = old.id').map(
            (text) => text.replace('note_instead_of update', 'note_update'),
          )
        : []),
    );
    const db = await t.connect([Tag, Note]);
    const session = db.session();
    const [a] = await session.repository(Note).find();
    a.body = 'archived';
    expect((await session.flush()).updated).toBe(1);
    expect(await session.repository(Note).where({ id: 2 }).update({ body: 'archived' })).toBe(1);
    expect(await session.repository(Note).get(2)).toBe(null);
    expect(await t.rows('select body from all_notes')).toEqual([['archived'], ['archived']]);
  });

  testIf(dialect === 'postgres')('a trigger in place of an update of a view runs once', async () => {
    await t.run(
      tables[0],
      tables[1].replace('note', 'all_notes'),
      "create view note as select * from all_notes where body <> 'archived'",
      "insert into all_notes (body) values ('a'), ('b')",
      // No rollback takes back what a sequence gave.
      'create sequence calls',
      ...trigger(
        'note',
        'instead of update',
        "perform nextval('calls'); update all_notes set body = new.body where id = old.id",
      ).map((text) => text.replaceAll('note_instead_of update', 'note_update')),
    );
    const session = (await t.connect([Tag, Note])).session();
    for (const note of await session.repository(Note).find()) note.body += '!';
    expect((await session.flush()).updated).toBe(2);
    expect(await t.rows('select last_value::int from calls')).toEqual([[2]]);
  });

  test('the error of a write that was verified row by row shows no value in its SQL', async () => {
    const refusal = {
      postgres: "if new.id = 424243 then raise 'no'; end if; return null",
      sqlite: "select raise(abort, 'no') where new.id = 424243",
      mariadb:
        "if new.id = 424243 then signal sqlstate '45000' set message_text = 'no'; end if; set new.id = 7",
    };
    const db = await open(
      "insert into note (id, body) values (424242, 'a'), (424243, 'b')",
      ...trigger('note', 'before update', refusal[dialect]),
    );
    const session = db.session();
    for (const note of await session.repository(Note).find()) note.body = 'planted';
    const error = await failure(session.flush());
    expect(error).toMatchObject({ code: 'QUERY_FAILED', sql: expect.stringContaining('note') });
    expect(error.sql).not.toMatch(/planted|42424/);
  });

  testIf(canSkip)('a set-based delete that a trigger turns into an update shows in the entity', async () => {
    const archive = "update note set body = 'archived' where id = old.id";
    const db = await open(
      "insert into note (body) values ('keep'), ('drop'), ('other')",
      ...trigger(
        'note',
        'before delete',
        dialect === 'sqlite'
          ? `${archive}; select raise(ignore) where old.body = 'keep'`
          : `if old.body = 'keep' then ${archive}; return null; end if`,
      ),
    );
    const session = db.session();
    const notes = session.repository(Note);
    const [kept, , other] = await notes.query().orderBy({ id: 'asc' }).all();
    expect(await notes.where({ id: oneOf([1, 2]) }).delete()).toBe(1);
    expect(await bodies()).toEqual(['archived', 'other']);
    expect([kept.body, other.body]).toEqual(['archived', 'other']);
    expect(await notes.get(2)).toBe(null);
    expect((await session.flush()).statements).toBe(0);
  });

  test('a value that a trigger sets and the mapping cannot show fails the next read, not the flush', async () => {
    @Entity('job')
    class Job extends mixin(IntId) {
      @Column('enum', { values: ['open', 'done'] }) state!: string;
      @Column('json', { nullable: true }) data?: unknown;
    }
    await t.run(
      `create table job (id ${ID[dialect]} primary key, state text, data text)`,
      ...setting('job', 'id', 'insert', 'data', "'{broken'"),
    );
    const session = (await t.connect([Job])).session();
    const job = session.repository(Job).create({ state: 'open' });
    const flushed = await session.flush().catch((error) => error);
    const stored = await t.rows('select data from job');
    // Where the driver reads JSON itself, it does so before the commit.
    if (flushed instanceof Error) return expect(stored).toEqual([]);
    expect(stored).toEqual([['{broken']]);
    expect((await failure(session.repository(Job).get(job.id))).message).toMatch(/Job\.data/);
  });

  testIf(dialect === 'postgres')(
    'a role that is set for one transaction has its own privileges',
    async () => {
      const db = await open("insert into tag values ('a'), ('b'), ('c'), ('d')");
      await t.grant('select, delete on tag');
      await t.grant('select, delete on note_tag');
      const [{ role }] = await (await t.connectAsRole([])).execute(sql`select current_user::text as role`);
      await db.transaction(async (session) => {
        await session.execute(sql`set local role ${sql.identifier(role as string)}`);
        for (const name of ['a', 'b']) session.remove(session.reference(Tag, name));
      });
      expect(await t.rows('select name from tag')).toEqual([['c'], ['d']]);
    },
  );
});

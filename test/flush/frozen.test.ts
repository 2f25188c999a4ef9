import { Column, Embedded, Entity, ManyToOne, OneToMany, PrimaryKey, sql, Version } from 'sluice-orm';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { DIALECTS, failure, useDatabase } from '../support/database.js';

class Size {
  @Column('integer', { nullable: true }) width!: number | null;
}
@Entity('box')
class Box {
  @PrimaryKey('integer', { generated: 'identity' }) id!: number;
  @Column('text') label!: string;
  @Version() version!: number;
  @Embedded(() => Size) size!: Size;
  @OneToMany(() => Item, 'box') items!: Item[];
}
@Entity('item')
class Item {
  @PrimaryKey('integer') id!: number;
  @Column('text') name!: string;
  @ManyToOne(() => Box, { nullable: true, onDelete: 'set null' }) box!: Box | null;
}
@Entity('token')
class Token {
  @PrimaryKey('uuid', { generated: 'uuid' }) id!: string;
}

const IDENTITY = {
  postgres: 'serial primary key',
  sqlite: 'integer primary key',
  mariadb: 'integer primary key auto_increment',
};

describe.each(DIALECTS)('entities that cannot be written to on %s', (engine) => {
  const t = useDatabase([Box, Item, Token], { engine, create: false });
  const run = (text: string) => t.db.execute(sql`${sql.unsafe(text)}`);
  const newBox = (more = {}) =>
    Object.assign(
      new Box(),
      { id: undefined, label: 'new', version: undefined, size: new Size(), items: [] },
      more,
    );
  const readOnly = (entity: object, property: string) =>
    Object.defineProperty(entity, property, { writable: false });
  const stored = async () => [
    await t.rows(sql`select id, label from box order by id`),
    await t.rows(sql`select * from item order by id`),
  ];
  async function open() {
    const session = t.db.session();
    const box = await session.repository(Box).query().include('items').one();
    return {
      session,
      box,
      item: box.items[0],
      boxes: session.repository(Box),
      items: session.repository(Item),
    };
  }

  beforeAll(async () => {
    await run(
      `create table box (id ${IDENTITY[engine]}, label text not null, version integer not null default 1, size_width integer)`,
    );
    await run(
      'create table item (id integer primary key, name text not null, box_id integer references box (id) on delete set null)',
    );
  });
  beforeEach(async () => {
    for (const name of ['item', 'box']) await run(`delete from ${name}`);
    await run(`insert into box (id, label) values (100, 'old')`);
    await run(`insert into item values (1, 'old', 100)`);
  });

  test.each([
    ['a frozen new entity', ({ session }) => session.add(Object.freeze(newBox()))],
    ['one that is only reached', ({ item }) => (item.box = Object.freeze(newBox()))],
    ['a read-only key', ({ session }) => session.add(readOnly(newBox(), 'id'))],
    ['a key that add() would give', ({ session }) => session.add(Object.freeze(new Token()))],
    [
      'a sealed one that lacks a property',
      ({ session }) => {
        const box = newBox();
        Reflect.deleteProperty(box, 'items');
        session.add(Object.seal(box));
      },
    ],
    ['a read-only version', ({ box }) => readOnly(Object.assign(box, { label: 'new' }), 'version')],
    ['a child that loses its parent', ({ session, box, item }) => (Object.freeze(item), session.remove(box))],
  ])('%s is refused before anything is sent', async (_, change) => {
    const opened = await open();
    const sent = opened.session.statistics();
    change(opened);
    expect(await failure(opened.session.flush())).toMatchObject({
      code: 'INVALID_VALUE',
      message: expect.stringContaining('frozen or read-only'),
    });
    expect(opened.session.statistics()).toEqual(sent);
  });

  test('a sealed one works, and so does a frozen one that needs nothing set', async () => {
    const { session, item } = await open();
    const box = session.add(
      Object.seal(newBox({ size: Object.seal(Object.assign(new Size(), { width: undefined })) })),
    );
    session.add(Object.freeze(Object.assign(new Item(), { id: 2, name: 'new', box: null })));
    session.remove(Object.freeze(item));
    await session.flush();
    box.label = 'newer';
    await session.flush();
    expect(await t.rows(sql`select id, version, size_width from box where label = 'newer'`)).toEqual([
      [box.id, box.version, box.size.width],
    ]);
    expect(await t.column(sql`select id from item`)).toEqual([2]);
  });

  test.each([
    [
      'an upsert',
      ({ session, items }) => (items.upsert({ id: 1, name: 'new' }), session.flush()),
      ['new', 100],
    ],
    ['an update', ({ items }) => items.where({ id: 1 }).update({ name: 'new' }), ['new', 100]],
    ['an insert', ({ items }) => items.insert([{ id: 1, name: 'new' }]).onConflict({}), ['new', 100]],
    ['a delete', ({ boxes }) => boxes.where({ id: 100 }).delete(), ['old', null]],
  ])('one whose row %s changes is detached', async (_, write, row) => {
    const opened = await open();
    Object.freeze(opened.item);
    await write(opened);
    await opened.session.flush();
    expect(await t.rows(sql`select name, box_id from item`)).toEqual([row]);
    const again = await opened.items.getOrThrow(1);
    expect([again.name, again.box?.id ?? null]).toEqual(row);
  });

  test('its unflushed edit is not dropped in silence', async () => {
    const { session, item, items } = await open();
    Object.freeze(Object.assign(item, { name: 'mine' }));
    await items.where({ id: 1 }).update({ box: null });
    expect(await failure(session.flush())).toMatchObject({ code: 'STALE_ENTITY' });
  });

  test('one that is frozen while its write is under way is detached', async () => {
    const { session, box, boxes } = await open();
    box.label = 'new';
    const flushing = session.flush();
    Object.freeze(box);
    await flushing;
    await session.flush();
    expect(await boxes.getOrThrow(100)).toMatchObject({ label: 'new', version: 2 });
  });

  test.each([
    ['its array', (box) => Object.freeze(box), [1, 2, 3]],
    ['nothing', (box) => Object.freeze(Object.freeze(box).items), [1]],
  ])('a frozen parent that can change %s loses no child', async (_, freeze, shown) => {
    const { session, box, items } = await open();
    await run(`insert into item values (3, 'old', null)`);
    freeze(box);
    items.create({ id: 2, name: 'new', box });
    await session.flush();
    await items.where({ id: 3 }).update({ box });
    await session.flush();
    expect(box.items.map(({ id }) => id).sort((a, b) => a - b)).toEqual(shown);
    expect(await t.column(sql`select box_id from item`)).toEqual([100, 100, 100]);
  });

  test('a frozen reference makes way for its row, and a sealed entity gets its key from add()', async () => {
    const session = t.db.session();
    const item = await session.repository(Item).getOrThrow(1);
    Object.freeze(item.box);
    expect(await session.repository(Box).getOrThrow(100)).toMatchObject({ label: 'old' });
    expect(await session.flush()).toMatchObject({ statements: 0 });
    expect(session.add(Object.seal(Object.assign(new Token(), { id: undefined }))).id).toHaveLength(36);
  });

  test('a rollback gives its own error, and assign() sets all or nothing', async () => {
    const { session, box, item, boxes } = await open();
    const before = await stored();
    Object.freeze(item);
    const stop = new RangeError('stop');
    expect(await failure(session.transaction(() => Promise.reject(stop)))).toBe(stop);
    expect(() => boxes.assign(box, { label: 'new', items: [{ id: 1, name: 'new' }] })).toThrow(
      /items.0.name is frozen/,
    );
    await session.flush();
    expect(await stored()).toEqual(before);
  });
});

import {
  Column,
  describeEntity,
  deserialize,
  Embedded,
  Entity,
  type Hidden,
  Index,
  IntId,
  type Lazy,
  ManyToMany,
  ManyToOne,
  mixin,
  OneToMany,
  PrimaryKey,
  schemaFor,
  serialize,
  SoftDeletes,
  sql,
  Unique,
} from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';

class Door {
  @Column('text', { comment: 'As on the sign' }) street!: string;
  @Column('text', { hidden: true, nullable: true }) code!: Hidden<string> | null;
  get line() {
    return `At ${this.street}`;
  }
}

@Entity('shelf')
class Shelf {
  @PrimaryKey('text') room!: string;
  @PrimaryKey('bigint') place!: bigint;
}

@Entity('writer', { comment: 'Who writes' })
class Writer extends mixin(IntId) {
  @Column('text', { comment: 'In full' }) name!: string;
  @Column('text', { hidden: true, nullable: true }) password!: Hidden<string> | null;
  @Embedded(() => Door, { nullable: true }) door!: Door | null;
  @OneToMany(() => Work, 'writer') works!: Lazy<Work[]>;
  get initial() {
    return this.name[0];
  }
  get mixed() {
    return {
      at: new Date(0),
      big: 2n,
      bytes: new Uint8Array([255]),
      odd: [NaN],
      door: this.door,
      no: undefined,
    };
  }
  get later() {
    return Promise.resolve(1);
  }
}

@Entity('label')
class Label extends mixin(IntId) {}

@Entity('work')
class Work extends mixin(IntId) {
  @Column('text') title!: string;
  @ManyToOne(() => Writer) writer!: Lazy<Writer>;
  @ManyToOne(() => Shelf, { nullable: true }) shelf!: Lazy<Shelf> | null;
  @ManyToMany(() => Label) labels!: Lazy<Label[]>;
  get by() {
    return this.writer;
  }
}

describe('serialize', () => {
  const t = useDatabase([Shelf, Writer, Label, Work], { engine: 'sqlite' });
  const seed = () =>
    t.db.withSession((session) =>
      session.repository(Work).create({
        title: 'Notes',
        writer: { name: 'Ada', password: 'secret', door: { street: 'Elm', code: 'secret' } },
        shelf: session.repository(Shelf).create({ room: 'a', place: 2n }),
        labels: [{}, {}],
      }),
    );

  test('writes the getters that are named, in JSON forms and without what is hidden', async () => {
    const work = await seed();
    expect(serialize(work)).not.toHaveProperty('by');
    expect(
      serialize(work, { fields: ['title'], getters: ['writer.initial', 'writer.mixed', 'writer.door.line'] }),
    ).toStrictEqual({
      title: 'Notes',
      writer: {
        initial: 'A',
        door: { line: 'At Elm' },
        mixed: {
          at: '1970-01-01T00:00:00.000Z',
          big: '2',
          bytes: '/w==',
          odd: ['NaN'],
          door: { street: 'Elm' },
        },
      },
    });
    const plain = serialize(work, { getters: ['by'] });
    expect(plain).toMatchObject({ title: 'Notes', by: { name: 'Ada' } });
    expect(JSON.stringify(plain)).not.toContain('secret');
    (work.writer as Writer).door = null;
    expect(serialize(work.writer as Writer, { fields: [], getters: ['door.line'] })).toEqual({ door: null });
  });

  test('refuses what is no getter, or gives no data', async () => {
    const writer: any = (await seed()).writer;
    expect(() => serialize(writer, { getters: ['intial'] })).toThrow(/Choose from: initial, mixed, later/);
    expect(() => serialize(writer, { getters: ['password'] })).toThrow(/no getter "password". It is mapped/);
    expect(() => serialize(writer, { fields: ['initial'] })).toThrow(
      /is a getter, so name it in { getters }/,
    );
    expect(() => serialize(writer, { getters: ['works'] })).toThrow(/no getter "works"/);
    expect(() => serialize(writer, { getters: ['__proto__'] })).toThrow(/no getter/);
    expect(() => serialize(writer, { getters: ['later'] })).toThrow(/Writer.later gives a Promise/);
  });

  test('writes bare keys, which schemaFor, deserialize and create take', async () => {
    await seed();
    const works = t.db.session().repository(Work);
    const work = await works.getOrThrow(1);
    expect(() => serialize(work, { keys: ['labels'] })).toThrow(/not loaded/);
    const bare = serialize(work, { keys: ['writer', 'shelf'], omit: ['id'] });
    expect(bare).toEqual({ title: 'Notes', writer: 1, shelf: { room: 'a', place: '2' } });
    const [loaded] = await works.query().include('labels').include('writer.works').all();
    const whole = serialize(loaded, { keys: ['writer', 'shelf', 'labels'], omit: ['id'] });
    expect(whole.labels).toEqual([1, 2]);
    expect(serialize(loaded, { fields: ['writer.name'], keys: ['writer.works'] })).toEqual({
      writer: { name: 'Ada', works: [1] },
    });
    await t.db.withSession(async (session) => {
      session.repository(Work).create(await schemaFor(Work, 'create').parse(bare));
      session.repository(Work).create(deserialize(Work, whole));
    });
    expect(await t.rows(sql`select distinct writer_id, shelf_room from work`)).toEqual([[1, 'a']]);
    expect(await t.column(sql`select label_id from work_labels where work_id = 3 order by 1`)).toEqual([
      1, 2,
    ]);
  });

  test('refuses bare keys that cannot be written', () => {
    const work: any = t.db
      .session()
      .repository(Work)
      .create({ title: 'New', writer: { name: 'Bo' } });
    expect(() => serialize(work, { keys: ['writer'] })).toThrow(/Writer has no key yet/);
    expect(() => serialize(work, { keys: ['title'] })).toThrow(/only relations/);
    expect(() => serialize(work, { keys: ['writer'], fields: ['writer.name'] })).toThrow(/bare key and also/);
  });
});

describe('schemaFor', () => {
  test('strips what is unknown or must not be set, at every depth', async () => {
    const writer = { id: 1, name: 'Ada', password: 'x', age: 3, door: { street: 'Elm', code: 'x', bell: 1 } };
    const schema = schemaFor(Writer, 'update', { unknownKeys: 'strip' });
    expect(await schema.parse(writer)).toStrictEqual({ name: 'Ada', door: { street: 'Elm' } });
    await expect(schema.parse({ name: 1, age: 3 })).rejects.toMatchObject({ problems: [{ path: 'name' }] });
    await expect(schemaFor(Writer, 'update', { unknownKeys: 'refuse' }).parse(writer)).rejects.toThrow(
      /door.bell/,
    );
    const works = schemaFor(Work, 'update', { unknownKeys: 'strip' });
    expect(await works.parse({ shelf: { room: 'a', place: '2', wood: 1 } })).toStrictEqual({
      shelf: { room: 'a', place: 2n },
    });
    expect(JSON.stringify([schema.jsonSchema(), works.jsonSchema()])).not.toContain('additionalProperties');
    expect(schema['~standard'].jsonSchema.output({})).toEqual(schemaFor(Writer, 'update').jsonSchema());
    expect(() => schemaFor(Writer, 'update', { unknownKeys: 'keep' as never })).toThrow(
      /'refuse' or 'strip'/,
    );
  });

  test.each(['create', 'update', 'read'] as const)('has comments as descriptions for %s', (mode) => {
    expect(schemaFor(Writer, mode).jsonSchema({ target: 'openapi-3.0' })).toMatchObject({
      description: 'Who writes',
      properties: {
        name: { description: 'In full' },
        door: { properties: { street: { description: 'As on the sign' } } },
      },
    });
    expect(JSON.stringify(schemaFor(Work, mode).jsonSchema())).not.toContain('description');
  });
});

test('describeEntity lists unique keys', () => {
  @Entity('seat')
  @Unique(['row', 'number'], { name: 'one_seat' })
  @Index([sql`lower(code)`], { unique: true, name: 'one_code' })
  @Index(['row'], { unique: true, name: 'one_first', where: sql`number = 1` })
  @Index(['number'])
  class Seat extends mixin(IntId) {
    @Column('text') row!: string;
    @Column('integer') number!: number;
    @Column('text') code!: string;
  }
  @Entity('login')
  class Login extends mixin(IntId, SoftDeletes) {
    @Column('text', { unique: true }) email!: string;
  }
  expect(describeEntity(Seat).uniqueKeys.toSorted((a, b) => a.name.localeCompare(b.name))).toEqual([
    { name: 'one_code', properties: ['code'], partial: false, expression: true },
    { name: 'one_first', properties: ['row'], partial: true, expression: false },
    { name: 'one_seat', properties: ['row', 'number'], partial: false, expression: false },
  ]);
  expect(describeEntity(Login).uniqueKeys).toMatchObject([{ properties: ['email'], partial: true }]);
  expect(describeEntity(Shelf).uniqueKeys).toEqual([]);
});

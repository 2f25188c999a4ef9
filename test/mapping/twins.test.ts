import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import {
  Check,
  Column,
  Computed,
  connect,
  type Database,
  defineEntity,
  Embedded,
  Entity,
  GlobalFilter,
  Immutable,
  ManyToOne,
  MappingError,
  NotLoadedError,
  On,
  PrimaryKey,
  Rule,
  schemaFor,
  serialize,
  sql,
  Variant,
} from 'sluice-orm';
import { createTestDatabase } from 'sluice-orm/testing';
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { failure, useDatabase } from '../support/database.js';
import { entity } from '../support/entities.js';
import { evaluate } from '../support/reloaded.js';

describe('a class that is defined twice', () => {
  const t = useDatabase(evaluate('tables').entities, { engine: 'sqlite' });
  let one: ReturnType<typeof evaluate>;
  let two: typeof one;
  let db: Database;

  beforeEach(async () => {
    await t.db.executeScript(`
      insert into animal (id, name, kind) values (1, 'Rex', 'dog'), (2, 'Tom', 'cat');
      insert into writer (id, name, address_city, links) values (1, 'Ann', 'Oslo', '[{"href":"a"}]');
      insert into story (id, name, writer_id, shelf, stamp) values (1, 'All', 1, 'any', ''), (2, 'Old', 1, 'one', ''), (3, 'New', 1, 'two', '');`);
    one = evaluate('one');
    db = await connect({ url: t.url, entities: one.entities });
    two = evaluate('two', { isMinified: true });
  });
  afterEach(() => db.close());

  test('has one object for a row, which is an instance of both', async () => {
    const session = db.session();
    const before = await session.repository(one.Writer).getOrThrow(1);
    expect(await session.repository(two.Writer).get(1)).toBe(before);
    expect(session.reference(two.Writer, 1)).toBe(before);
    const after = await session.repository(one.Story).getOrThrow(1);
    for (const { Writer, Story, Named, Address, Link } of [one, two]) {
      expect([before instanceof Writer, after instanceof Story, after instanceof Named]).toEqual([
        true,
        true,
        true,
      ]);
      expect([before.address instanceof Address, before.links[0] instanceof Link]).toEqual([true, true]);
      expect([before instanceof Story, after instanceof Writer, {} instanceof Named]).toEqual([
        false,
        false,
        false,
      ]);
      expect(before instanceof class extends Writer {}).toBe(false);
    }
  });

  test('runs the newest methods and getters, in all that it leads to, whichever definition asks', async () => {
    await db.session().repository(one.Story).query().include('writer').all();
    for (const { Story } of [two, one, two]) {
      const [story] = await db.session().repository(Story).where({ id: 1 }).include('writer').all();
      const { writer } = story;
      expect([story.describe(), writer.label, writer.address!.label, writer.links[0].label]).toEqual([
        'two',
        'Ann two',
        'Oslo two',
        'a two',
      ]);
      expect(serialize(writer, { fields: ['id'], getters: ['label'] })).toEqual({ id: 1, label: 'Ann two' });
    }
  });

  test('does not go back to an older definition that is met later', async () => {
    const three = evaluate('three');
    for (const { Story } of [three, two])
      expect((await db.session().repository(Story).getOrThrow(1)).constructor).toBe(three.Story);
  });

  test('runs the newest hooks, stamps and custom types', async () => {
    await db.withSession((session) =>
      session.repository(one.Story).create({ name: 'A', writer: 1, code: 'x' } as any),
    );
    await db.withSession(async (session) => {
      session.repository(two.Story).create({ name: 'B', writer: 1, code: 'x' } as any);
      (await session.repository(two.Story).getOrThrow(1)).name = 'C';
    });
    expect(await t.rows(sql`select name, stamp, code from story where stamp <> '' order by name`)).toEqual([
      ['A', 'one', 'x:one'],
      ['B', 'two', 'x:two'],
      ['C', 'updated two', null],
    ]);
    expect([one.calls, two.calls]).toEqual([['hook'], ['hook']]);
  });

  test('runs the newest filters, formulas, rules and validators', async () => {
    const read = async ({ Story }: typeof one) =>
      (await db.session().repository(Story).query().include('mark').orderBy({ id: 'asc' }).all()).map(
        ({ name, mark }) => [name, mark],
      );
    expect(await read(one)).toEqual([
      ['All', 'one'],
      ['Old', 'one'],
    ]);
    expect(await read(two)).toEqual([
      ['All', 2],
      ['New', 2],
    ]);
    const write = (name: string, href: string) =>
      db.withSession((session) =>
        session.repository(two.Story).create({ name, writer: { name: 'Bo', links: [{ href }] } } as any),
      );
    expect((await failure(write('bad two', ''))).message).toMatch(/Story\.name is refused/);
    expect((await failure(write('', 'link two'))).message).toMatch(/href is invalid/);
    await write('bad one', 'link one');
    expect(await t.column(sql`select name from story where name like 'bad%'`)).toEqual(['bad one']);
  });

  test('guards what is not loaded', async () => {
    const story = await db.session().repository(two.Story).getOrThrow(1);
    expect(() => story.cast).toThrow(NotLoadedError);
    expect(() => story.writer.name).toThrow(NotLoadedError);
  });

  const annie = ({ Writer, Address, Link }: typeof one) =>
    Object.assign(new Writer(), {
      name: 'Annie',
      address: Object.assign(new Address(), { city: 'Rome' }),
      links: [Object.assign(new Link(), { href: 'b' })],
    });

  test.each<[string, (session: ReturnType<Database['session']>, writer: any) => unknown]>([
    ['added', (session, writer) => session.add(writer)],
    [
      'put in a relation',
      async (session, writer) => ((await session.repository(one.Story).getOrThrow(1)).writer = writer),
    ],
    [
      'given to create',
      (session, writer) => session.repository(one.Story).create({ name: '', writer } as any),
    ],
    [
      'put in a polymorphic relation',
      (session, on) => session.add(Object.assign(new one.Remark(), { name: '', on })),
    ],
  ])('is first met as an instance that is %s', async (_, use) => {
    await db.withSession((session) => use(session, annie(two)));
    expect(await t.rows(sql`select address_city, links from writer where name = 'Annie'`)).toEqual([
      ['Rome', [{ href: 'b' }]],
    ]);
  });

  test('still takes instances of the older definition', async () => {
    db.repository(two.Writer);
    await db.withSession((session) => {
      session.add(Object.assign(annie(one), { dog: Object.assign(new one.Dog(), { name: 'Fido' }) }));
    });
    expect(
      await t.rows(sql`select address_city, kind from writer join animal on animal.id = dog_id`),
    ).toEqual([['Rome', 'dog']]);
  });

  test('is first met in criteria', async () => {
    const writer = Object.assign(new two.Writer(), { id: 1 });
    expect(await db.session().repository(one.Story).count({ writer, shelf: 'any' })).toBe(1);
  });

  test('takes value objects from the schema of a definition that it has not met', async () => {
    const given = { name: 'Annie', address: { city: 'Rome' }, links: [{ href: 'b' }] };
    const data = await schemaFor(two.Writer, 'create').parse(given);
    await db.withSession((session) => session.repository(one.Writer).create(data as any));
    expect(await t.column(sql`select address_city from writer where links like '%"b"%'`)).toEqual(['Rome']);
    expect(serialize(Object.assign(annie(two), { password: 'x' }))).toEqual(given);
    expect(serialize(annie(evaluate('three')), { fields: ['address.city'] })).toEqual({
      address: given.address,
    });
  });

  test('keeps its variants apart, and links through its link entity', async () => {
    await db.withSession(async (session) => {
      expect((await session.repository(two.Dog).find()).map((dog) => dog.speak())).toEqual(['woof two']);
      expect(await session.repository(one.Dog).get(2)).toBe(null);
      const [dog, cat] = await session.repository(one.Animal).query().orderBy({ id: 'asc' }).all();
      expect([dog instanceof one.Dog, dog instanceof two.Cat, cat instanceof one.Cat]).toEqual([
        true,
        false,
        true,
      ]);
      const [story] = await session.repository(two.Story).where({ id: 1 }).include('cast').all();
      story.cast.push(dog, Object.assign(new one.Cat(), { name: 'Kit' }));
    });
    expect(
      await t.column(sql`select kind from role join animal on animal.id = animal_id order by 1`),
    ).toEqual(['cat', 'dog']);
    const wrong = db.withSession((session) => session.add(Object.assign(annie(two), { dog: new two.Cat() })));
    expect((await failure(wrong)).message).toMatch(/Writer\.dog must be an entity of Dog/);
  });

  test('runs a variant that was reloaded without its entity', async () => {
    const Dog = one.evaluateDog('bark');
    const dog: any = await db.session().repository(one.Animal).get(1);
    expect([dog.speak(), dog instanceof Dog, dog instanceof one.Dog]).toEqual(['bark', true, true]);
    await t.with({ entities: one.entities }, async (other) => {
      expect((await other.session().repository(one.Dog).getOrThrow(1)).speak()).toBe('bark');
    });
  });

  test('leaves each instance with the class whose private fields it has', async () => {
    await t.db.execute(sql`insert into safe (id, name) values (1, 'a'), (2, 'b')`);
    const session = db.session();
    const early = session.reference(one.Safe, 1);
    const safes = await session.repository(two.Safe).query().orderBy({ id: 'asc' }).all();
    expect(safes[0]).toBe(early);
    expect(safes.map((safe) => safe.open())).toEqual(['one', 'two']);
  });

  test('is heard by the subscribers of either definition, and of its bases', async () => {
    const heard: string[] = [];
    const lists = {
      old: one.Writer,
      oldBase: one.Named,
      new: two.Writer,
      newBase: two.Named,
      other: two.Story,
    };
    for (const [name, listed] of Object.entries(lists))
      db.subscribe<any>({ entities: [listed], afterLoad: () => heard.push(name) });
    await db.session().repository(one.Writer).get(1);
    expect(heard).toEqual(['old', 'oldBase', 'new', 'newBase']);
  });

  test.each([
    ['both definitions', () => [...two.entities, ...one.entities]],
    ['some classes of each', () => [two.Writer, one.Story, two.Role, one.Animal, two.Remark]],
  ])('can be connected with %s', async (_, entities) => {
    await t.with({ entities: entities() }, async (other) => {
      await other.withSession((session) => session.add(annie(one)));
      expect((await other.session().repository(one.Story).getOrThrow(1)).describe()).toBe('two');
    });
    expect(await t.column(sql`select address_city from writer order by id`)).toEqual(['Oslo', 'Rome']);
  });

  test('keeps a short name outside strict mode', async () => {
    expect(two.Writer.name.length).toBeLessThan(3);
    await t.with({ entities: two.entities }, async (other) => {
      expect((await failure(other.session().repository(two.Writer).getOrThrow(9))).entity).toBe(
        two.Writer.name,
      );
    });
  });

  test('is named after its table or its variant once it is minified, in strict mode', async () => {
    vi.stubGlobal(Symbol.for('sluice-orm.strict'), true);
    onTestFinished(() => void vi.unstubAllGlobals());
    await t.with({ entities: two.entities }, async (other) => {
      const session = other.session();
      expect((await failure(session.repository(two.Writer).getOrThrow(9))).entity).toBe('Writer');
      await session.repository(two.Animal).get(2);
      expect(() => session.reference(two.Dog, 2)).toThrow(/is a Cat, not a Dog/);
    });
  });

  test('has factories', async () => {
    const made = await createTestDatabase({ entities: one.entities, engine: 'sqlite::memory:' });
    onTestFinished(() => made.close());
    for (const { Writer } of [one, two, one])
      await made.factory(Writer, (n) => ({ name: `w${n}` }) as any).create();
    expect(await made.db.execute(sql`select name from writer order by id`)).toEqual(
      ['w1', 'w2', 'w3'].map((name) => ({ name })),
    );
  });

  test('lets go of the definitions between the first and the newest', async () => {
    const reload = async () => {
      const { Remark, Story, Dog, Address, Safe } = evaluate('again');
      await db.session().repository(Remark).find();
      await db.session().repository(Story).query().include(['writer', 'cast', 'mark']).all();
      await db.session().repository(Safe).find();
      return [Remark, Story, Dog, Address, Safe].map((each) => new WeakRef(each));
    };
    const references = [];
    for (let i = 0; i < 12; i++) references.push(await reload());
    setFlagsFromString('--expose-gc');
    await new Promise(setImmediate);
    runInNewContext('gc')();
    // The engine's own caches may hold a few.
    expect(references.filter((round) => round.some((each) => each.deref())).length).toBeLessThan(5);
  });
});

describe('a class with the table of another, and another mapping', () => {
  const named = (name: string, made: any) => Object.defineProperty(made, 'name', { value: name });
  const key = () => ({ id: PrimaryKey('integer') });
  const note = (fields = {}, ...decorators: unknown[]) =>
    named(
      'Note',
      entity('note', { ...key(), title: Column('varchar', { length: 80 }), ...fields }, {}, ...decorators),
    );
  const open = async (...entities: any[]) => {
    const db = await connect({ url: 'sqlite::memory:', entities });
    onTestFinished(() => db.close());
    return db;
  };
  const hooked = (made: any) => {
    made.prototype.audit = () => {};
    On('beforeInsert')(made.prototype, 'audit');
  };

  test.each<[() => any, string]>([
    [
      () => note({ title: Column('varchar', { length: 120 }) }),
      'the option length of Note.title is 120 in this definition, and 80 in the other',
    ],
    [
      () => note({ title: Column('text') }),
      'Note.title is @Column("text") in this definition, and @Column("varchar") in the other',
    ],
    [
      () => note({ body: Column('text') }),
      'Note.body is @Column("text") in this definition, and absent in the other',
    ],
    [() => entity('note', key()), 'Note.title is absent in this definition'],
    [
      () => note({ title: Column('varchar', { length: 80, hidden: true }) }),
      'the option hidden of Note.title is true',
    ],
    [
      () => note({ title: Column('varchar', { length: 80, onCreate: () => '' }) }),
      'onCreate of Note.title is a function',
    ],
    [() => note({}, Check(sql`id > 0`)), '@Check(sql`id > 0`) on Note is declared'],
    [
      () =>
        note(
          {},
          GlobalFilter('live', () => ({})),
        ),
      '@GlobalFilter("live") on Note is declared',
    ],
    [
      () =>
        note(
          {},
          Rule('title', () => true),
        ),
      '@Rule("title") on Note is declared',
    ],
    [() => note({}, Immutable()), '@Immutable({ except: [] }) on Note is declared'],
    [() => note({}, hooked), '@On("beforeInsert") audit() on Note is declared'],
  ])('is refused with the first difference (%#)', async (define, difference) => {
    const [Note, Other] = [note(), define()];
    const db = await open(Note);
    for (const use of [() => db.repository(Other), () => db.session().add(new Other())]) {
      const error = await failure(use);
      expect(error).toBeInstanceOf(MappingError);
      expect(error.message).toContain(difference);
      expect(error.message).toMatch(/restart the server/);
    }
    expect(new Note() instanceof Other).toBe(false);
    expect((await failure(open(Note, Other))).message).toContain(difference);
    expect(() => db.repository(note())).not.toThrow();
  });

  test('is refused for a difference in what it leads to', async () => {
    const define = (length: number, cityLength = 9) => {
      class Place {}
      Column('varchar', { length: cityLength })(Place.prototype, 'city');
      const Note = note({ title: Column('varchar', { length }), place: Embedded(() => Place) });
      return [entity('pin', { ...key(), note: ManyToOne(() => Note) }), Note];
    };
    const db = await open(...define(80));
    expect(() => db.repository(define(90)[0])).toThrow(/length of Note\.title is 90/);
    expect(() => db.repository(define(80, 10)[0])).toThrow(/length of Note\.place\.city is 10/);
    expect((await failure(open(define(90)[0], define(80)[1]))).message).toMatch(
      /its target Note is not an entity of this database\. Its mapping differs.*length of Note\.title is 90/,
    );
  });

  test('is refused for other SQL in a custom type, whose other properties stay out of the message', async () => {
    const define = (name: string) => {
      const convert = (value: unknown) => value;
      const toDatabaseSql = (value: unknown) => sql`${sql.unsafe(name)}(${value})`;
      const type = {
        secret: name.length,
        type: 'text',
        toDatabase: convert,
        fromDatabase: convert,
        toDatabaseSql,
      };
      return note({ title: Column(type as any) });
    };
    const db = await open(define('lower'));
    db.repository(define('lower'));
    expect(() => db.repository(define('trim'))).toThrow(/: the SQL to write Note\.title is/);
  });

  test('is refused if only its name and its code tell it apart', async () => {
    const Active = named(
      'ActiveNote',
      note(
        {},
        GlobalFilter('scope', () => ({ title: 'active' })),
      ),
    );
    const banned = () =>
      note(
        {},
        GlobalFilter('scope', () => ({ title: 'banned' })),
      );
    const db = await open(Active);
    expect(() => db.repository(named('BannedNote', banned()))).toThrow(
      /BannedNote has another name than ActiveNote/,
    );
    for (const name of ['ActiveNote2', 'ActiveNote$1', '_ActiveNote', 'notes_ActiveNote', 'eA'])
      expect(() => db.repository(named(name, banned()))).not.toThrow();
    expect((await failure(open(note(), named('Memo', note())))).message).toMatch(/Note has the same table/);
  });

  test.each<[string, (word: string) => any]>([
    [
      'a filter',
      (title) =>
        note(
          {},
          GlobalFilter('scope', () => ({ title })),
        ),
    ],
    ['an option', (word) => note({ title: Column('text', { onCreate: () => word }) })],
    [
      'a custom type',
      (word) => note({ title: Column({ type: 'text', toDatabase: () => word, fromDatabase: String }) }),
    ],
    ['a formula', (word) => note({ word: Computed(() => sql`${word}`.as('text')) })],
    ['a method', (word) => note({}, ({ prototype }) => (prototype.toJSON = () => word))],
  ])('is refused under another name if %s has the same text, and another closure', async (_, define) => {
    const db = await open(named('V1Note', define('one')));
    expect(() => db.repository(named('V2Note', define('two')))).toThrow(
      /V2Note has another name than V1Note/,
    );
  });

  test('may have another name if it has no code of its own', async () => {
    const shared = GlobalFilter('scope', () => ({ title: 'live' }));
    const define = () => note({ body: Column('text', { lazy: true }) }, shared);
    const Note = define();
    const db = await open(Note);
    const Memo = named('Memo', define());
    db.repository(Memo);
    expect(new Memo()).toBeInstanceOf(Note);
  });

  test('is refused if it extends the other', async () => {
    const Note = note();
    const Draft = class extends Note {};
    Entity('note')(Draft);
    const db = await open(Note);
    expect(() => db.repository(Draft)).toThrow(/one of Draft and Note extends the other/);
  });

  test('may lack variants, and may not add one', async () => {
    const define = (...values: string[]) => {
      const Shape = entity('shape', { ...key(), kind: Column('text') }, { discriminator: 'kind' });
      const variants = values.map((value) => named(value.toUpperCase(), class extends Shape {}));
      variants.forEach((each, i) => Variant(values[i])(each));
      return [Shape, ...variants];
    };
    const [Shape, Round, Square] = define('round', 'square');
    const db = await open(Shape);
    const [Twin, TwinSquare] = define('square');
    db.repository(Twin);
    expect([new Round() instanceof Twin, new Round() instanceof TwinSquare]).toEqual([true, false]);
    expect(new Square() instanceof TwinSquare).toBe(true);
    db.repository(define('round')[1]);
    expect(() => db.repository(define('round', 'oval')[0])).toThrow(
      /has the variant "oval" in this definition/,
    );
    const Late = class extends Shape {};
    Variant('oval')(Late);
    expect(() => db.repository(Late)).toThrow(/has the variant "oval" in this definition/);
  });

  test('is the same entity when defineEntity made it, with the methods of its subclasses', async () => {
    const define = (edition: string) => {
      class Pet extends defineEntity('pet', { ...key(), kind: Column('text') }, { discriminator: 'kind' }) {
        get label() {
          return `pet ${edition}`;
        }
      }
      const defineFish = (label: string) =>
        class Fish extends defineEntity(Variant('fish'), {}, { extends: Pet }) {
          get label() {
            return label;
          }
        };
      return { Pet, Fish: defineFish(`fish ${edition}`), defineFish };
    };
    const [one, two, three] = ['one', 'two', 'three'].map(define);
    const db = await open(one.Pet, one.Fish);
    await db.schema.create();
    await db.execute(sql`insert into pet values (1, 'fish')`);
    const labelBy = async (each: any) => (await db.session().repository<any>(each).getOrThrow(1)).label;
    expect(await labelBy(three.Pet)).toBe('fish one');
    for (const each of [three.Fish, two.Fish, one.Pet]) expect(await labelBy(each)).toBe('fish three');
    expect(await labelBy(three.defineFish('alone'))).toBe('alone');
    expect(await labelBy(one.defineFish('alone again'))).toBe('alone again');
  });

  test('stays a class of its own while each has its own database', async () => {
    const [First, Second] = [note(), note()];
    const [first, second] = [await open(First), await open(Second)];
    for (const entities of [[First, Second], [Second]]) first.subscribe({ entities, afterLoad() {} });
    const made = first.session().repository<any>(First).create({ id: 1, title: '' });
    second.repository(Second);
    expect([made.constructor === First, made instanceof Second]).toEqual([true, false]);
  });
});

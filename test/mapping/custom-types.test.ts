import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';
import { deserialize, serialize } from 'node:v8';
import { Column, type CustomType, Embedded, ne, oneOf, PrimaryKey, sql, Version } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { DIALECTS, failure, supports, testIf, useDatabase } from '../support/database.js';
import { entity } from '../support/entities.js';

const KEY = Buffer.alloc(32, 7);

function seal(text: string | Uint8Array) {
  const iv = randomBytes(16);
  const cipher = createCipheriv('aes-256-ctr', KEY, iv);
  return Buffer.concat([iv, cipher.update(text), cipher.final()]).toString('hex');
}

function openBytes(sealed: string) {
  const bytes = Buffer.from(sealed, 'hex');
  return createDecipheriv('aes-256-ctr', KEY, bytes.subarray(0, 16)).update(bytes.subarray(16));
}

const open = (sealed: string) => openBytes(sealed).toString();

class Open {
  constructor(public text: string) {}
  seal() {
    return seal(this.text);
  }
}

class Hidden {
  #text: string;
  readonly kind = 'hidden';
  constructor(text: string) {
    this.#text = text;
  }
  static sealOf(hidden: Hidden) {
    return seal(hidden.#text);
  }
  get text() {
    return this.#text;
  }
  set text(text) {
    this.#text = text;
  }
  toJSON() {
    return this.#text;
  }
  each(visit: (letter: string) => void) {
    for (const letter of this.#text) visit(letter);
  }
  writeTo(parts: string[]) {
    parts.push(this.#text);
  }
  seal() {
    return seal(this.text);
  }
}

const closure = (text: string) => ({ read: () => text, write: (next: string) => (text = next) });
const sideTable = new WeakMap<object, string>();
class Handle {
  constructor(text: string) {
    sideTable.set(this, text);
  }
}

function collected(fill: (parts: string[]) => void) {
  const parts: string[] = [];
  fill(parts);
  return seal(parts.join(''));
}

interface Shape {
  make: (text: string) => any;
  toDatabase: (value: any) => string;
  /** Changes the text in place. */
  edit?: (value: any, text: string) => unknown;
  /** By default, `make` of the opened text. */
  fromDatabase?: (stored: string) => unknown;
}

const setText = (value, text) => (value.text = text);
const hidden = (toDatabase: Shape['toDatabase']): Shape => ({
  make: (text) => new Hidden(text),
  toDatabase,
  edit: setText,
});
const document = { toDatabase: (value) => seal(JSON.stringify(value)), edit: setText };
const parsed = (stored) => JSON.parse(open(stored));
let loads = 0;

const SHAPES: Record<string, Shape> = {
  string: { make: String, toDatabase: seal },
  trimmed: { make: (text) => ` ${text} `, toDatabase: (text) => seal(text.trim()), fromDatabase: open },
  masked: { make: String, toDatabase: seal, fromDatabase: () => '***' },
  document: { ...document, make: (text) => ({ text, list: [1, {}] }), fromDatabase: parsed },
  lossy: { ...document, make: (text) => ({ text, at: new Date(0), gone: undefined }), fromDatabase: parsed },
  bytes: { make: (text) => Buffer.from(text), toDatabase: seal, edit: (bytes, text) => bytes.write(text) },
  map: {
    make: (text) => new Map([['text', text]]),
    toDatabase: (map) => seal(serialize(map)),
    fromDatabase: (stored) => deserialize(openBytes(stored)),
    edit: (map, text) => map.set('text', text),
  },
  url: {
    make: (text) => new URL(`https://example.com/${text}`),
    toDatabase: (url) => seal(url.pathname.slice(1)),
    edit: (url, text) => (url.pathname = text),
  },
  instance: { make: (text) => new Open(text), toDatabase: ({ text }) => seal(text), edit: setText },
  stamped: { make: (text) => ({ text, load: ++loads }), toDatabase: ({ text }) => seal(text), edit: setText },
  sealsItself: { make: (text) => new Open(text), toDatabase: (value) => value.seal(), edit: setText },
  getter: hidden(({ text }) => seal(text)),
  hiddenSealsItself: hidden((value) => value.seal()),
  callback: hidden((value) => collected((parts) => value.each((letter) => parts.push(letter)))),
  argument: hidden((value) => collected((parts) => value.writeTo(parts))),
  nested: {
    make: (text) => Object.freeze({ list: [new Hidden(text)] }),
    toDatabase: (value) => seal(JSON.stringify({ ...value })),
    fromDatabase: (stored) => Object.freeze({ list: [new Hidden(parsed(stored).list[0])] }),
    edit: ({ list }, text) => (list[0].text = text),
  },
  closure: {
    make: closure,
    toDatabase: (value) => seal(value.read()),
    edit: (value, text) => value.write(text),
  },
};

/** Nothing outside `toDatabase` can see the state of these. */
const OPAQUE: Record<string, Shape> = {
  direct: hidden((value) => Hidden.sealOf(value)),
  handle: {
    make: (text) => new Handle(text),
    toDatabase: (value) => seal(sideTable.get(value) ?? ''),
    edit: (value, text) => sideTable.set(value, text),
  },
};

const ALL = { ...SHAPES, ...OPAQUE };
const typeOf = ({ make, toDatabase, fromDatabase }: Shape): CustomType<any, string> => ({
  type: 'text',
  toDatabase,
  fromDatabase: fromDatabase ?? ((stored) => make(open(stored))),
});

let ticks = 0;
const timed: CustomType<Hidden, string> = {
  type: 'text',
  toDatabase: ({ text }) => `${Math.floor(ticks++ / 7)}:${text}`,
  fromDatabase: (stored) => new Hidden(stored.split(':')[1]),
};
const picky: CustomType<Open, string> = {
  type: 'text',
  toDatabase({ text }) {
    if (text.length > 3) throw new Error('too long');
    return text;
  },
  fromDatabase: (text) => new Open(text),
};

class Card {
  @Column(typeOf(SHAPES.getter), { nullable: true }) number!: Hidden;
}

describe.each(DIALECTS)('a custom type whose text varies, on %s', (engine) => {
  const hasArrays = supports(engine, 'arrays');
  const Vault = entity('vault', {
    id: PrimaryKey('integer'),
    version: Version(),
    ...Object.fromEntries(
      Object.entries(ALL).map(([name, shape]) => [name, Column(typeOf(shape), { name, nullable: true })]),
    ),
    timed: Column(timed, { nullable: true }),
    picky: Column(picky, { nullable: true }),
    card: Embedded(() => Card, { nullable: true }),
    ...(hasArrays && { list: Column(typeOf(SHAPES.lossy), { array: true, nullable: true }) }),
  });
  const t = useDatabase([Vault], { engine });
  const stored = async (name) =>
    open((await t.column(sql`select ${sql.identifier(name)} from vault`))[0] as string);
  const version = async () => (await t.column(sql`select version from vault`))[0];
  const create = (data) =>
    t.db.withSession((session) => session.repository<any>(Vault).create({ id: 1, ...data }));
  const load = async () => {
    const session = t.db.session();
    return { session, vault: await session.repository<any>(Vault).getOrThrow(1) };
  };

  test('cannot be searched for a value, which no row would equal', async () => {
    await create({ masked: 'one', picky: new Open('one') });
    const vaults = t.db.session().repository<any>(Vault);
    for (const masked of ['one', ne('one'), oneOf(['one'])])
      expect((await failure(vaults.count({ masked }))).message).toContain('another result each time');
    expect(await vaults.count({ masked: ne(null), picky: new Open('one') })).toBe(1);
  });

  test.each(Object.keys(SHAPES))(
    '%s is clean after a flush, a load, a refresh and an upsert',
    async (name) => {
      const { make } = SHAPES[name];
      const writer = t.db.session();
      const made = writer.repository<any>(Vault).create({ id: 1, [name]: make('one') });
      await writer.flush();
      await writer.flush();
      made[name] = make('two');
      await writer.flush();
      await writer.flush();
      expect([await version(), await stored(name)]).toEqual([2, expect.stringContaining('two')]);

      const { session, vault } = await load();
      expect(session.changes(vault)).toEqual({});
      await session.flush();
      await session.refresh(vault);
      await session.flush();
      session.repository<any>(Vault).upsert({ id: 1, [name]: make('six') });
      await session.flush();
      await session.flush();
      expect([await version(), await stored(name)]).toEqual([3, expect.stringContaining('six')]);
    },
  );

  test.each(Object.keys(ALL))('%s loses no edit', async (name) => {
    const { make, edit } = ALL[name];
    const writer = t.db.session();
    const made = writer.repository<any>(Vault).create({ id: 1, [name]: make('one') });
    await writer.flush();
    const change = async ({ session, vault }, text) => {
      if (edit) edit(vault[name], text);
      else vault[name] = make(text);
      await session.plan();
      await session.flush();
      expect(await stored(name)).toContain(text);
    };
    await change({ session: writer, vault: made }, 'two');
    await change({ session: writer, vault: made }, 'one');
    await change(await load(), 'six');
  });

  test('an entity from the cache is clean', async () => {
    await create({ getter: new Hidden('one'), document: SHAPES.document.make('one') });
    const cached = (session) => session.repository(Vault).query().cache({ ttl: 60_000 }).all();
    await cached(t.db.session());
    await t.db.execute(sql`update vault set getter = null`, { touches: [] });
    const session = t.db.session();
    expect([(await cached(session))[0].getter.text, await session.plan()]).toEqual(['one', []]);
  });

  test('a clock that ticks during a comparison changes nothing', async () => {
    await create({ timed: new Hidden('one') });
    const { session, vault } = await load();
    for (let i = 0; i < 30; i++, ticks += i) expect(session.changes(vault)).toEqual({});
    vault.timed.text = 'two';
    await session.flush();
    expect(await t.column(sql`select timed from vault`)).toEqual([expect.stringMatching(/:two$/)]);
  });

  test('an old value that toDatabase refuses matters only once it is edited', async () => {
    await t.db.execute(sql`insert into vault (id, version, picky) values (1, 1, 'ancient')`);
    const { session, vault } = await load();
    expect(await session.plan()).toEqual([]);
    vault.picky.text = 'modern';
    expect((await failure(session.flush())).message).toMatch(/vault\.picky failed.*too long/);
  });

  test('a rollback restores values, and leaves pending just what was pending', async () => {
    await create({ getter: new Hidden('one'), card: { number: new Hidden('one') } });
    const { session, vault } = await load();
    const lossy = SHAPES.lossy.make('two');
    Object.assign(vault, { masked: 'two', lossy });
    expect(
      (
        await failure(
          session.transaction(async () => {
            vault.getter.text = 'six';
            await session.flush();
            throw new Error('undone');
          }),
        )
      ).message,
    ).toBe('undone');
    expect([vault.getter.text, vault.masked, vault.lossy === lossy]).toEqual(['one', 'two', true]);
    expect(Object.keys(session.changes(vault))).toEqual(['masked', 'lossy']);
    vault.card.number.text = 'ten';
    await session.flush();
    expect([await stored('masked'), await stored('card_number'), await session.plan()]).toEqual([
      'two',
      'ten',
      [],
    ]);
  });

  testIf(hasArrays)('the items of an array are compared one by one', async () => {
    const session = t.db.session();
    const vault = session.repository<any>(Vault).create({ id: 1, list: [SHAPES.lossy.make('one'), null] });
    await session.flush();
    expect([await session.plan(), await (await load()).session.plan()]).toEqual([[], []]);
    vault.list[0].text = 'two';
    await session.flush();
    expect(open((await t.column(sql`select list[1] from vault`))[0] as string)).toContain('two');
  });
});

import { connect, serialize, sql } from 'sluice-orm';
import { storeContent } from 'sluice-orm/extensions';
import { Address, Author, Book, Cents, entities, Login, Novel, Publisher, Safe } from './entities.js';

/** Prints the JSON of all kinds of entity, and what is stored. `afterConnect` may import the switch. */
export async function main(afterConnect?: () => Promise<unknown>) {
  const json = (value: unknown) => {
    try {
      return JSON.parse(JSON.stringify(value));
    } catch (error) {
      return (error as Error).name;
    }
  };
  class Guest extends Author {}
  const early = json(Object.assign(new Author(), { name: 'Eve', passwordHash: 'secret' }));

  const db = await connect({ entities, url: 'sqlite::memory:' });
  await db.schema.create();
  await afterConnect?.();
  const lock = { serial: 2n ** 60n, code: 'secret' };
  const data = {
    name: 'Ada',
    passwordHash: 'secret',
    views: 2n ** 60n,
    avatar: Uint8Array.of(1, 2, 3),
    fee: new Cents(250),
    address: { city: 'London', street: 'secret', locks: [lock] },
  };
  const writing = db.session();
  const created = writing.repository(Author).create(data);
  const unflushed = json(created);
  const publisher = writing.repository(Publisher).create({ name: 'Murray', terms: 'secret' });
  const novel = { author: created, referee: created, ending: 'secret', isbn: { digits: '7' }, publisher };
  writing.repository(Novel).create(novel as never);
  storeContent(writing, Safe, { lock });
  await writing.flush();
  const removed = writing.repository(Author).create({ ...data, name: 'Bob' });
  await writing.flush();
  writing.repository(Author).remove(removed);
  await writing.flush();

  const session = db.session();
  const authors = session.repository(Author);
  const reference = json(session.reference(Author, 1));
  const ada = await authors.query().include('books').one();
  const shown = {
    unflushed,
    reference,
    constructed: json(Object.assign(new Guest(), { name: 'Eve', passwordHash: 'secret', scratch: 1 })),
    loaded: json(ada),
    response: await Promise.resolve(ada)
      .then((each) => Response.json({ nested: [each] }).json())
      .catch((error) => error.name),
    page: json((await authors.query().page({ page: 1, size: 5 })).items),
    computed: json(
      await authors
        .query()
        .compute((each) => ({ n: each.books.count() }))
        .all(),
    ),
    view: json(await session.repository(Login).find()),
    valueObjects: json([ada.address, ada.firstLock, Object.assign(new Address(), { street: 'secret' })]),
    ownToJson: json(await session.repository(Book).query().include('publisher.books').one()),
    detached: (session.clear(), json(ada)),
  };
  const stored = {
    getter: serialize(ada, { fields: [], getters: ['firstLock'], withHidden: true }),
    rows: await Promise.all(
      ['* from author', '* from book', '* from safe', 'data from sluice_archive'].map((text) =>
        db.execute(sql`select ${sql.unsafe(text)}`),
      ),
    ),
  };
  const exact = (_: string, value: unknown) => (typeof value === 'bigint' ? String(value) : value);
  console.log(JSON.stringify({ early, shown, stored, names: Object.keys(ada) }, exact));
  await db.close();
}

import { AssertionError } from 'node:assert';
import { randomUUID } from 'node:crypto';
import { checkConnectOptions, type ConnectOptions, connectTo } from '../connect.js';
import type { Database } from '../database.js';
import {
  HOST_OPTIONS,
  LOGIN_OPTIONS,
  type LoginOptions,
  refuseOptions,
} from '../databases/location/options.js';
import { type Engine, engineFor, type Neighbours } from '../databases/open.js';
import { PG_MEM_CAPABILITIES } from '../databases/pg-mem/dialect.js';
import { openPgMem, type PgMemDriver } from '../databases/pg-mem/driver.js';
import { checkFunction, invalidOptions } from '../errors.js';
import type { EntityClass } from '../mapping/options.js';
import { emptyTables } from '../schema/changes.js';
import { checkWholeNumber } from '../session/options.js';
import { type Compiled, isHousekeeping } from '../sql/dialect.js';
import { sql } from '../sql/fragment.js';
import { Factory, type FactoryData, type BuildContext } from './factory.js';
import type { ForAwaitUsing } from '../util/disposal.js';

/** Those of `connect`, with an engine in place of the URL. */
export interface TestDatabaseOptions extends Omit<
  ConnectOptions,
  'url' | 'host' | 'port' | 'database' | 'dialect' | 'client' | 'replicas' | 'createDatabase'
> {
  /** `'pg-mem'`, `'pglite'`, or a URL. On a server, the tests get a new database beside the one that is named. */
  engine: 'pg-mem' | 'pglite' | (string & {});
}

/** Where a test database lives, and how it is emptied and taken away. */
interface Site {
  readonly engine: Engine;
  readonly createsDatabase?: boolean;
  /** Called once the tables exist. */
  readonly emptier: (db: Database) => () => Promise<void> | void;
  readonly remove: (db: Database | undefined, hasTables: boolean) => Promise<void>;
}

const byDeleting: Site['emptier'] = (db) => () => emptyTables(db.schemaPort);

function pgMemSite(): Site {
  let driver: PgMemDriver;
  return {
    engine: {
      identity: 'pg-mem:',
      capabilities: PG_MEM_CAPABILITIES,
      open: async (options) => (driver = await openPgMem(options)),
    },
    emptier: () => driver.snapshot(),
    remove: async (db) => db?.close(),
  };
}

function serverSite(neighbours: (database: string) => Neighbours): Site {
  const name = `sluice_test_${randomUUID().replaceAll('-', '')}`;
  const { made, named } = neighbours(name);
  return {
    engine: made,
    createsDatabase: true,
    emptier: byDeleting,
    async remove(db) {
      if (!db) return;
      await db.close();
      const beside = await connectTo(named, { entities: [] });
      await beside.execute(sql`drop database ${sql.identifier(name)}`).finally(() => beside.close());
    },
  };
}

/** Tables that were there before make `create` fail, so only its own are ever emptied or dropped. */
function embeddedSite(engine: Engine): Site {
  return {
    engine,
    emptier: byDeleting,
    async remove(db, hasTables) {
      if (hasTables) await db!.schema.drop();
      await db?.close();
    },
  };
}

function siteFor(name: string, login: LoginOptions): Site {
  if (name === 'pg-mem') {
    refuseOptions(login, LOGIN_OPTIONS, 'is for a server, and pg-mem is none. Leave it out');
    return pgMemSite();
  }
  const engine = engineFor(name === 'pglite' ? 'pglite:' : name, login);
  return engine.beside ? serverSite(engine.beside) : embeddedSite(engine);
}

/** `await using` closes it at the end of its block. */
// oxlint-disable-next-line no-unsafe-declaration-merging -- the class has the method
export interface TestDatabase extends ForAwaitUsing {}

/** A database with the entities' tables, empty, and what tests need around it. */
// oxlint-disable-next-line no-unsafe-declaration-merging -- as above
export class TestDatabase {
  readonly db: Database;
  readonly #site: Site;
  readonly #empty: ReturnType<Site['emptier']>;
  readonly #context: BuildContext;
  readonly #recordings: Set<string[]>;
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(db: Database, site: Site, recordings: Set<string[]>) {
    this.db = db;
    this.#site = site;
    this.#empty = site.emptier(db);
    this.#context = { db, model: db.schemaPort.model, sequences: new Map() };
    this.#recordings = recordings;
  }

  /**
   * Makes a factory that makes up a valid value for each required column and relation that you leave out.
   *
   * @example
   * ```ts
   * const book = await kit.factory(Book).create({ title: 'Notes' }); // with an author of its own
   * ```
   */
  factory<T extends object>(entityClass: EntityClass<T>): Factory<T>;
  /**
   * Makes a factory for an entity. `defaults` is given 1, 2, 3 and so on, counted for each entity. Where a
   * related entity goes, another factory makes a new one.
   *
   * @example
   * ```ts
   * const authorFactory = kit.factory(Author, (n) => ({ email: `author${n}@example.com` }));
   * const bookFactory = kit.factory(Book, (n) => ({ title: `Book ${n}`, author: authorFactory }));
   * ```
   */
  factory<T extends object>(
    entityClass: EntityClass<T>,
    defaults: (sequence: number) => NoInfer<FactoryData<T>>,
  ): Factory<T>;
  factory<T extends object>(
    entityClass: EntityClass<T>,
    ...rest: ((sequence: number) => object)[]
  ): Factory<T> {
    const makesUp = rest.length === 0;
    return new Factory(this.#context, entityClass, makesUp ? () => ({}) : rest[0], makesUp);
  }

  /**
   * Empties every table and the cache, and starts identity columns and factories at 1 again.
   *
   * @example
   * ```ts
   * beforeEach(() => kit.reset());
   * ```
   */
  async reset(): Promise<void> {
    await this.#empty();
    await this.db.cache.evict();
    this.#context.sequences.clear();
  }

  /**
   * Runs `work` and gives its value, or throws an `AssertionError` that lists the SQL. It counts the reads
   * and writes of all sessions meanwhile, and not transaction control, the flush's row locks or drawing keys.
   *
   * @example
   * ```ts
   * const authors = kit.db.session().repository(Author);
   * await kit.assertStatements({ atMost: 2 }, () => authors.query().include('books').all());
   * ```
   */
  async assertStatements<T>(expected: number | { atMost: number }, work: () => T | Promise<T>): Promise<T> {
    const isExact = typeof expected === 'number';
    const limit = isExact ? expected : expected?.atMost;
    checkWholeNumber('The number of statements', limit ?? NaN, 0);
    checkFunction('assertStatements()', work);
    const texts: string[] = [];
    this.#recordings.add(texts);
    const result = await (async () => work())().finally(() => this.#recordings.delete(texts));
    if (isExact ? texts.length === limit : texts.length <= limit) return result;
    const listed = texts.slice(0, 50).map((text, i) => `\n${i + 1}. ${text.slice(0, 300)}`);
    throw new AssertionError({
      message: `Expected ${isExact ? '' : 'at most '}${limit} statement${limit === 1 ? '' : 's'}, and ${texts.length} ran.${listed.join('')}`,
      actual: texts.length,
      expected: limit,
    });
  }

  /**
   * Closes the database, and takes away what was made for it.
   *
   * @example
   * ```ts
   * afterAll(() => kit.close());
   * ```
   */
  close(): Promise<void> {
    return (this.#closing ??= this.#site.remove(this.db, true));
  }

  /** @internal Declared by `ForAwaitUsing`. */
  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }
}

/**
 * Makes a database for tests, with the entities' tables.
 *
 * @example
 * ```ts
 * const kit = await createTestDatabase({ entities: [Author, Book, Tag], engine: 'pglite' });
 * beforeEach(() => kit.reset());
 * afterAll(() => kit.close());
 * ```
 */
export async function createTestDatabase(options: TestDatabaseOptions): Promise<TestDatabase> {
  const { engine, ...rest } = options ?? {};
  if (typeof engine !== 'string' || (!engine.includes(':') && engine !== 'pg-mem' && engine !== 'pglite'))
    throw invalidOptions("createTestDatabase() needs { engine }: 'pg-mem', 'pglite' or a database URL.");
  const own = ['url', ...HOST_OPTIONS, 'client', 'replicas', 'createDatabase'].find((name) => name in rest);
  if (own) throw invalidOptions(`createTestDatabase() takes no ${own}. Name the server as its engine.`);
  checkConnectOptions(rest);

  const site = siteFor(engine, rest);
  const recordings = new Set<string[]>();
  const record = (statements: readonly Compiled[]): void => {
    for (const texts of recordings)
      texts.push(...statements.filter((each) => !isHousekeeping(each)).map(({ text }) => text));
  };
  let db: Database | undefined;
  try {
    db = await connectTo(site.engine, { ...rest, createDatabase: site.createsDatabase }, record);
    await db.schema.create();
    return new TestDatabase(db, site, recordings);
  } catch (error) {
    await site.remove(db, false).catch(() => {});
    throw error;
  }
}

import { cp, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { runInNewContext } from 'node:vm';
import { build, type BuildOptions } from 'esbuild';
import { beforeAll, expect, inject, test } from 'vitest';
import { folderIn, node, ROOT } from '../support/project.js';

// The switch holds for a whole process, so each case is a process of its own.

let cwd: string;
let without;
let count = 0;

const MAIN = "import { main } from './program.js';";
const SWITCH = "import 'sluice-orm/strict';";
const LEGACY = { tsconfigRaw: { compilerOptions: { experimentalDecorators: true } } };

async function bundle(contents: string, options: BuildOptions) {
  const stdin = { contents, resolveDir: cwd, loader: 'ts' } as const;
  const built = await build({ stdin, bundle: true, write: false, target: 'es2022', ...options });
  return built.outputFiles![0].text;
}

async function run(source: string, options: BuildOptions = LEGACY) {
  const file = join(cwd, `main${++count}.${options.format === 'cjs' ? 'cjs' : 'js'}`);
  await writeFile(
    file,
    await bundle(source, { platform: 'node', format: 'esm', packages: 'external', ...options }),
  );
  return JSON.parse(await node([file], { cwd }));
}

beforeAll(async () => {
  cwd = await folderIn(inject('projectDirectory'), 'strict-json', {});
  await cp(join(ROOT, 'test/support/strict-json'), cwd, { recursive: true });
  without = await run(`${MAIN} main();`);
});

const lock = { serial: '1152921504606846976' };
const address = { city: 'London', locks: [lock] };
const columns = { name: 'Ada', views: '1152921504606846976', avatar: 'AQID', fee: 250, address };
const novel = { id: 1, kind: 'novel', isbn: 'ISBN 7', author: { id: 1 }, publisher: { id: 1 } };
const ada = { id: 1, ...columns, books: [novel] };
const publisher = { name: 'Murray', books: [{ id: 1 }] };
const SHOWN = {
  unflushed: { ...columns, books: [] },
  reference: { id: 1 },
  constructed: { name: 'Eve', scratch: 1 },
  loaded: ada,
  response: { nested: [ada] },
  page: [ada],
  computed: [{ entity: ada, n: 1 }],
  view: [{ name: 'Ada' }],
  valueObjects: [address, lock, {}],
  ownToJson: { ...novel, author: { ...ada, books: [{ id: 1 }] }, publisher },
  detached: { ...ada, books: [{ ...novel, publisher }] },
};

test('without the switch, JSON shows what is hidden, and fails for a circle or a bigint', () => {
  expect(without.early).toEqual({ name: 'Eve', passwordHash: 'secret' });
  expect(without.shown).toMatchObject({ loaded: 'TypeError', view: [{ passwordHash: 'secret' }] });
  expect(without.stored.getter).toEqual({ firstLock: { ...lock, code: 'secret' } });
  expect(without.stored.rows.map(({ length }) => length)).toEqual([1, 1, 1, 1]);
});

test.for<[string, string, BuildOptions]>([
  ['before the entities', `${SWITCH} ${MAIN} main();`, LEGACY],
  ['after the entities, with standard decorators', `${MAIN} ${SWITCH} main();`, {}],
  ['in CommonJS', `${SWITCH} ${MAIN} main();`, { ...LEGACY, format: 'cjs' }],
  [
    'in a bundle that has been shaken',
    `${MAIN} ${SWITCH} main();`,
    { ...LEGACY, format: 'cjs', packages: 'bundle', minifySyntax: true, treeShaking: true },
  ],
])('imported %s, the switch changes JSON and nothing that is stored', async ([, source, options]) => {
  expect(await run(source, options)).toEqual({ ...without, early: { name: 'Eve' }, shown: SHOWN });
});

test('the switch may be imported after connect', async () => {
  const output = await run(`${MAIN} main(() => import('sluice-orm/strict'));`);
  expect(output).toEqual({ ...without, shown: SHOWN });
});

test('classes that are defined without decorators, and defined again, hide what is hidden', async () => {
  const source = `${SWITCH} import { Column, connect, defineEntity, Embedded, IntId } from 'sluice-orm';
    const load = () => {
      const Card = defineEntity(null, { brand: Column('text'), pin: Column('text', { hidden: true }) });
      const spare = Embedded(() => Card, { json: true, hidden: true, default: Object.assign(new Card(), { brand: '', pin: '0' }) });
      return class Wallet extends defineEntity('wallet', { card: Embedded(() => Card), spare }, { extends: IntId }) {};
    };
    const db = await connect({ entities: [load()], url: 'sqlite::memory:' });
    await db.schema.create();
    const wallets = db.repository(load());
    await db.withSession(() => void wallets.create({ card: { brand: 'Visa', pin: 'secret' } }));
    const wallet = await db.withSession(() => wallets.getOrThrow(1));
    console.log(JSON.stringify([wallet, wallet.card]));
    await db.close();`;
  expect(await run(source)).toEqual([{ id: 1, card: { brand: 'Visa' } }, { brand: 'Visa' }]);
});

test('a class that extends an entity keeps the properties that it adds, also inside another entity', async () => {
  const source = `${SWITCH} import { Column, defineEntity, IntId, ManyToOne } from 'sluice-orm';
    const columns = { name: Column('text'), hash: Column('text', { hidden: true }) };
    class User extends defineEntity('user', columns, { extends: IntId }) {}
    class Post extends defineEntity('post', { user: ManyToOne(() => User) }, { extends: IntId }) {}
    class Profile extends User { visits = 5n; }
    const user = Object.assign(new User(), { id: 1, name: 'Ada', hash: 'secret' });
    const profile = Object.assign(new Profile(), user, { friends: [user] });
    profile.self = profile;
    user.unmapped = 'secret';
    console.log(JSON.stringify([profile, Object.assign(new Post(), { user: profile })]));`;
  const user = { id: 1, name: 'Ada' };
  const profile = { ...user, visits: '5', friends: [user], self: { id: 1 } };
  expect(await run(source)).toEqual([profile, { user: profile }]);
});

test('a response that was made of an entity before its flush does not go out without the key', async () => {
  const source = `${SWITCH} import { Hono } from 'hono';
    import { connect, Entity, IntId } from 'sluice-orm';
    import { honoSession } from 'sluice-orm/http';
    @Entity() class Note extends IntId {}
    const db = await connect({ entities: [Note], url: 'sqlite::memory:' });
    await db.schema.create();
    const app = new Hono()
      .use(honoSession(db, { unflushed: 'flush' }))
      .post('/', (c) => c.json(db.repository(Note).create({})));
    let logged;
    console.warn = (message) => (logged = message);
    const response = await app.request('/', { method: 'POST' });
    console.log(JSON.stringify([response.status, logged]));
    await db.close();`;
  expect(await run(source)).toEqual([500, expect.stringMatching(/Note.*\bid\b|\bid\b.*Note/)]);
});

test('the switch works in a bundle for browsers', async () => {
  const source = `import { Column, Entity, IntId } from 'sluice-orm';
    ${SWITCH}
    @Entity() class Note extends IntId {
      @Column('bigint') size = 5n;
      @Column('text', { hidden: true }) draft = 'secret';
    }
    globalThis.json = JSON.stringify(new Note());`;
  const page: Record<string, unknown> = { TextEncoder, TextDecoder, crypto };
  runInNewContext(await bundle(source, { platform: 'browser', minify: true }), page);
  expect(page.json).toBe('{"size":"5"}');
});

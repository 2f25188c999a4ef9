import { cp, readFile, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { beforeAll, describe, expect, inject, onTestFinished, test } from 'vitest';
import { failure, useDatabase } from '../support/database.js';
import { folderIn, node, ROOT } from '../support/project.js';

const t = useDatabase([]);
let cwd: string;

/** Installs the built package once more, under another name. */
async function install(name: string) {
  const folder = join(cwd, 'node_modules', name);
  await cp(join(inject('projectDirectory'), 'node_modules/sluice-orm'), folder, { recursive: true });
  return folder;
}

beforeAll(async () => {
  cwd = await folderIn(inject('projectDirectory'), 'copies', {});
  await install('second');
  const core = join(await install('later'), 'dist/chunks/core.js');
  const code = await readFile(core, 'utf8');
  await writeFile(core, code.replace(/evaluateOnce\("[^"]+"/, 'evaluateOnce("99.0.0+0"'));
});

describe('copies of one build', () => {
  const PROGRAM = `
    import { createRequire } from 'node:module';
    const require = createRequire(import.meta.url);
    const load = async (copy, entry) =>
      copy.endsWith('.cjs')
        ? require(require.resolve(copy.slice(0, -4) + '/package.json').replace('package.json', 'dist/' + (entry ?? 'index') + '.cjs'))
        : import(entry ? copy + '/' + entry : copy);
    const [first, second] = process.argv.slice(2);
    const [a, b] = [await load(first), await load(second)];

    class Note extends a.mixin(b.IntId) {}
    b.Column('integer')(Note.prototype, 'stars');
    a.Entity('note')(Note);
    const db = await b.connect({ entities: [Note] });
    await db.schema.create();
    const notes = db.repository(Note);
    await db.withSession(() => [1, 5].forEach((stars) => notes.create({ stars })));

    // Only the second copy loads these.
    const [{ errorResponse }, { registerSluice }] = [await load(second, 'http'), await load(second, 'tsyringe')];
    const { container } = require('tsyringe');
    registerSluice(container, db);
    const error = await db.withSession(() => notes.where({ stars: a.gt(9) }).one()).catch((error) => error);
    const count = (criteria) => db.withSession(() => container.resolve(a.Session).repository(Note).count(criteria));
    console.log(JSON.stringify({
      counts: [await count({ stars: b.gt(1) }), await count(a.sql\`stars > \${b.sql\`0\`}\`)],
      isOurs: [error instanceof a.SluiceError, error instanceof b.NotFoundError],
      status: errorResponse(error).status,
      files: Object.keys(require.cache).filter((file) => file.endsWith('core.cjs')).length,
    }));
    await db.schema.drop();
    await db.close();`;

  test.for([
    ['sluice-orm', 'second', 0],
    ['sluice-orm.cjs', 'second', 1],
    ['second', 'second.cjs', 1],
  ] as const)('%s and %s work together', async ([first, second, files]) => {
    await writeFile(join(cwd, 'main.js'), PROGRAM);
    const output = await node(['main.js', first, second], { cwd, env: { DATABASE_URL: t.url } });
    expect(JSON.parse(output)).toEqual({ counts: [1, 2], isOurs: [true, true], status: 404, files });
  });

  test('a copy that comes with another tsyringe uses that one', async () => {
    const own = join(await install('third'), 'node_modules/tsyringe');
    await cp(join(ROOT, 'node_modules/tsyringe'), own, { recursive: true });
    const script = `
      const { Repository } = require('sluice-orm');
      require('sluice-orm/tsyringe');
      class Notes extends Repository {}
      require('third/tsyringe').RepositoryFor(class Note {})(Notes);
      console.log(['tsyringe', ${JSON.stringify(own)}].map((name) => require(name).container.isRegistered(Notes)));`;
    expect(await node(['-e', script], { cwd })).toBe('[ false, true ]\n');
  });
});

describe('a copy of another version', () => {
  const NAMED = /another copy of sluice-orm.*npm ls sluice-orm.*npm dedupe/;
  let ours, other, require;

  beforeAll(() => {
    require = createRequire(join(cwd, 'main.js'));
    [ours, other] = [require('sluice-orm'), require('later')];
  });

  function entityOf(copy, fields = {}, Base: any = class {}, ...decorators) {
    class Note extends Base {}
    for (const [name, decorate] of Object.entries<any>({ id: copy.PrimaryKey('integer'), ...fields }))
      decorate(Note.prototype, name);
    for (const decorate of [copy.Entity('note'), ...decorators]) decorate(Note);
    return Note;
  }

  async function open(copy, Note) {
    const db = await copy.connect({ url: 'sqlite::memory:', entities: [Note] });
    onTestFinished(() => db.close());
    await db.schema.create();
    return db;
  }

  const MAPPINGS = {
    'an entity': () => entityOf(other),
    'a column': () => entityOf(ours, { text: other.Column('text') }),
    'a base class': () => entityOf(ours, {}, other.SoftDeletes),
    'a mixin': () => entityOf(ours, {}, ours.mixin(ours.Timestamps, other.SoftDeletes)),
    'a constraint': () => entityOf(ours, {}, undefined, other.Unique(['id'])),
    'the sql of a check': () => entityOf(ours, {}, undefined, ours.Check(other.sql`id > 0`)),
    'the sql of an exclusion': () => entityOf(ours, {}, undefined, ours.Exclusion([[other.sql`id`, '=']])),
    'the sql of a default': () => entityOf(ours, { text: ours.Column('text', { default: other.sql`'a'` }) }),
    'a standard decorator on a field': () => {
      const metadata = {};
      other.Column('text')(undefined, { kind: 'field', name: 'text', metadata });
      return Object.assign(entityOf(ours), { [Symbol.metadata]: metadata });
    },
  };

  test.for(Object.keys(MAPPINGS))('is named for %s', async (name) => {
    const Note = MAPPINGS[name]();
    const error = await failure(ours.connect({ url: 'sqlite::memory:', entities: [Note] }));
    expect([error.code, error.message]).toEqual(['INVALID_MAPPING', expect.stringMatching(NAMED)]);
    expect((await failure(() => ours.serialize(new Note()))).message).toMatch(NAMED);
  });

  const USES = {
    'an operator': (notes) => notes.find({ id: other.gt(1) }),
    'an operator on text': (notes) => notes.find({ text: other.contains('a') }),
    'an operator on JSON': (notes) => notes.find({ data: other.ne(null) }),
    'an operator on a custom type': (notes) => notes.find({ custom: other.ne('a') }),
    'an operator on a value object': (notes) => notes.find({ place: other.has({ name: 'a' }) }),
    'an operator on a document': (notes) => notes.find({ document: other.has({ name: 'a' }) }),
    'an operator inside ours': (notes) => notes.find({ id: ours.not(other.oneOf([1])) }),
    'whole criteria': (notes) => notes.find(other.or({ id: 1 }, { id: 2 })),
    'sql as criteria': (notes) => notes.find(other.sql`id > 1`),
    'sql as an order': (notes) =>
      notes
        .query()
        .orderBy(other.sql`id`)
        .all(),
    'sql inside ours': (notes) => notes.find(ours.sql`id > ${other.sql`1`}`),
    'sql in an update': (notes) => notes.where({ id: 1 }).update({ custom: other.sql`'a'` }),
    'sql in an update of JSON': (notes) => notes.where({ id: 1 }).update({ data: other.sql`'1'` }),
    'sql in an update of a document': (notes) => notes.where({ id: 1 }).update({ document: other.sql`'{}'` }),
    'sql as a statement': (_, db) => db.execute(other.sql`select 1`),
    jsonNull: (notes) => notes.where({ id: 1 }).update({ data: other.jsonNull }),
    'a query': async (notes) => {
      const Note = entityOf(other);
      const query = (await open(other, Note)).session().repository(Note).query();
      return notes.find({ id: ours.oneOf(query) });
    },
  };

  test.for(Object.keys(USES))('is named for %s', async (name) => {
    class Place {}
    ours.Column('text', { nullable: true })(Place.prototype, 'name');
    const Note = entityOf(ours, {
      text: ours.Column('text'),
      data: ours.Column('json'),
      custom: ours.Column({ type: 'text', toDatabase: JSON.stringify, fromDatabase: JSON.parse }),
      place: ours.Embedded(() => Place),
      document: ours.Embedded(() => Place, { json: true }),
    });
    const db = await open(ours, Note);
    expect((await failure(() => USES[name](db.session().repository(Note), db))).message).toMatch(NAMED);
  });

  test('is named if it is release 0.1.0, which claims nothing', async () => {
    // Its classes, cut down to what they are known by.
    const classes =
      'class Fields {\n    }, class OperatorNode { static meaningOf() {} }, class Sql { get parts() {} }';
    await writeFile(join(cwd, 'released.cjs'), `module.exports = [${classes}];`);
    const [Fields, OperatorNode, Sql] = require('./released.cjs');
    const Note = entityOf(ours);
    const notes = (await open(ours, Note)).session().repository(Note);
    for (const use of [
      () => open(ours, entityOf(ours, {}, ours.mixin(Fields))),
      () => notes.find({ id: new OperatorNode() }),
      () => notes.find(new Sql()),
    ])
      expect((await failure(use)).message).toMatch(NAMED);
  });

  test('is named for its database and its entity, and goes on working by itself', async () => {
    const Note = entityOf(other);
    const [db, own] = [await open(other, Note), await open(ours, entityOf(ours))];
    const { container } = require('tsyringe');
    for (const use of [
      () => require('sluice-orm/http').expressSession(db),
      () => require('sluice-orm/tsyringe').registerSluice(container.createChildContainer(), db),
      () => own.session().repository(Note),
      () => ours.schemaFor(Note, 'create').parse({}),
    ])
      expect((await failure(use)).message).toMatch(NAMED);
    await db.withSession((session) => session.repository(Note).create({ id: 2 }));
    expect(
      await db
        .session()
        .repository(Note)
        .count({ id: other.gt(1) }),
    ).toBe(1);
    expect(other.serialize(Object.assign(new Note(), { id: 3 }))).toEqual({ id: 3 });
  });
});

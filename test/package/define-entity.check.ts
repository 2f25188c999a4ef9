import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { beforeAll, describe, expect, inject, test } from 'vitest';
import { folderIn } from '../support/project.js';
import { DEFINED, DEFINED_OPTIONS, expectInferredTypes } from './support/defined-types.js';
import { databaseUrl, emptyProject, NODE_PACKAGE, npmInstall, run, writeFiles } from './support/projects.js';

// Entities without decorators, from the tarball, with no build step.

let project: string;
const installed = (path) => join(project, 'node_modules', path);
const source = (name) => readFile(join(DEFINED, name), 'utf8');

beforeAll(async () => {
  project = await emptyProject('defined');
  const nodes = [20, 24].map((version) => `node${version}@npm:${NODE_PACKAGE}@${version}`);
  const compilers = ['ts5@npm:typescript@5.9', 'ts7@npm:typescript@7', '@types/node@20'];
  await npmInstall(project, [inject('tarball'), ...nodes, ...compilers, '--no-bin-links']);
});

/** Makes the tables with the command, from the config's entities, and then runs the program. */
async function migrateAndRun(version: string, extension: string, files: Record<string, string>) {
  const cwd = await folderIn(project, `run-${version}`, {});
  await writeFiles(cwd, files);
  const start = (...args: string[]) =>
    run(installed(`${version}/bin/node`), args, cwd, { DATABASE_URL: databaseUrl(`defined_${version}`) });
  const sluice = (...args: string[]) => start(installed('sluice-orm/dist/cli/main.js'), ...args);
  await sluice('migrate', 'generate', 'first');
  await sluice('migrate', 'up');
  expect(await sluice('schema', 'check')).toContain('The database matches the entities.');
  return JSON.parse(await start(`main.${extension}`));
}

const program = (extension, work) => `import { connect, serialize } from 'sluice-orm';
  import config from './sluice.config.${extension}';
  const entities = Object.fromEntries(config.entities.map((each) => [each.name, each]));
  const db = await connect(config);
  ${work}
  await db.close();`;

describe.concurrent('defineEntity', () => {
  test("runs under Node 24's type stripping", async () => {
    const stripped = async (name) => (await source(name)).replaceAll(".js';", ".ts';");
    const output = await migrateAndRun('node24', 'ts', {
      'author.ts': await stripped('author.ts'),
      'book.ts': await stripped('book.ts'),
      'sluice.config.ts': `import { Author, Profile } from './author.ts';
        import { Book, BookTag, Rating, Remark, Tag } from './book.ts';
        export default { entities: [Author, Profile, Book, BookTag, Rating, Remark, Tag], createDatabase: true };`,
      'main.ts': program(
        'ts',
        `await db.withSession((session) => {
          const book: object = { title: 'Notes', tags: [{ label: 'maths' }] };
          const ada = session.repository(entities.Author).create({ email: ' ada ', password: 'x', books: [book] });
          session.repository(entities.Rating).create({ stars: 5, subject: ada.books[0] });
        });
        console.log(JSON.stringify(await db.withSession(async (session) => [
          serialize(await session.repository(entities.Author).query().include('books.tags').one()),
          (await session.repository(entities.Remark).query().one()).describe(),
        ])));`,
      ),
    });
    expect(output).toMatchObject([
      { email: 'ada', books: [{ siblings: 1, tags: [{ label: 'maths' }] }] },
      '5 stars',
    ]);
    expect(output[0]).not.toHaveProperty('password');
  });

  test('runs as plain JavaScript on Node 20', async () => {
    const output = await migrateAndRun('node20', 'js', {
      'plain.js': await source('plain.js'),
      'sluice.config.js': `import { Box, Shelf } from './plain.js';
        export default { entities: [Box, Shelf], createDatabase: true };`,
      'main.js': program(
        'js',
        `await db.withSession((session) => session.repository(entities.Shelf).create({ label: 'top', boxes: [{}] }));
        const box = await db.withSession((session) => session.repository(entities.Box).query().include('shelf').one());
        console.log(JSON.stringify(serialize(box)));`,
      ),
    });
    expect(output).toEqual({ id: 1, shelf: { id: 1, label: 'top' } });
  });

  test.for([
    ['ts5', false],
    ['ts5', true],
    ['ts7', true],
  ] as const)('has its types inferred by %s; strict mode: %s', async ([version, isStrict]) => {
    // Only the faster compiler checks the declaration files themselves.
    const options = { ...DEFINED_OPTIONS, skipLibCheck: version === 'ts5' };
    const cwd = await folderIn(project, `types-${version}-${isStrict}`, options);
    await expectInferredTypes(cwd, isStrict, (folder) =>
      run(process.execPath, [installed(`${version}/bin/tsc`), '-p', '.', '--pretty', 'false'], folder),
    );
  });
});

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFile, mkdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { sql } from 'sluice-orm';
import { beforeEach, expect, inject, test } from 'vitest';
import { commandPath, sluice } from '../support/command.js';
import { until, useDatabase } from '../support/database.js';
import { folderIn, node, ROOT, TSC } from '../support/project.js';

const t = useDatabase([]);
beforeEach(() => t.wipe());
const CONFIG = `import { entities } from './entities/index.js';\nexport default { entities };\n`;

test('tells its version, and fails with a code for each kind of trouble', async () => {
  const [version, usage, noConfig] = await Promise.all([
    sluice(['--version']),
    sluice(['migrate', 'sideways']),
    sluice(['schema', 'check', '--json']),
  ]);
  expect([version.code, usage.code, noConfig.code]).toEqual([0, 2, 1]);
  expect(version.out).toMatch(/^\d+\.\d+\.\d+/);
  expect(JSON.parse(noConfig.out).error.message).toMatch(/sluice init/);
});

test.each(['module', 'commonjs'])('takes a %s project through two migrations', async (type) => {
  const cwd = await folderIn(inject('projectDirectory'), `migrated-${type}`, {}, type);
  const run = (line) => sluice(line.split(' '), { cwd });
  await mkdir(join(cwd, 'entities'));
  await writeFile(join(cwd, 'sluice.config.ts'), CONFIG);
  await writeFile(join(cwd, '.env'), `\ufeffDATABASE_URL="${t.url}"\r\n`);
  await writeFile(
    join(cwd, 'entities/index.ts'),
    `import { Entity, IntId, mixin } from 'sluice-orm';\n@Entity('note') export class Note extends mixin(IntId) {}\nexport const entities = [Note];`,
  );
  expect(await run('schema check')).toMatchObject({
    error: '',
    code: 3,
    out: expect.stringContaining('Create table note'),
  });
  expect(await run('migrate generate first')).toMatchObject({
    error: '',
    out: expect.stringMatching(/Wrote migrations.\d{14}_first.sql/),
  });
  await writeFile(
    join(cwd, 'migrations/99999999999999_data.ts'),
    `import type { Session } from 'sluice-orm';\nimport { Note } from '../entities/index.js';\nexport const up = (session: Session) => session.repository(Note).create({});`,
  );
  expect(JSON.parse((await run('migrate up --json')).out).applied).toHaveLength(2);
  expect([(await run('schema check')).code, await t.column(sql`select id from note`)]).toEqual([0, [1]]);
});

test('adopts an existing database: its entities compile, show no drift, and work', async () => {
  const cwd = await folderIn(inject('projectDirectory'), 'adopted', {
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    noUnusedLocals: true,
  });
  const run = (line) => sluice([...line.split(' '), '--url', t.url], { cwd });
  await mkdir(join(cwd, 'migrations'));
  await writeFile(
    join(cwd, 'migrations/1_legacy.sql'),
    `-- sluice:up\n${await readFile(join(ROOT, 'test/cli/legacy.sql'), 'utf8')}`,
  );
  expect(await run('migrate up')).toMatchObject({ error: '', code: 0 });

  const { out } = await run(`introspect --out entities --schema ${t.schema}`);
  expect(out).toMatch(/Wrote 10 entity files[^]*log has no primary key[^]*film.fulltext is tsvector/);
  expect((await run(`introspect --out entities --schema ${t.schema}`)).error).toMatch(/--force/);
  await writeFile(join(cwd, 'sluice.config.ts'), CONFIG);
  await writeFile(
    join(cwd, 'main.ts'),
    `import { connect } from 'sluice-orm';
    import { entities, Film } from './entities/index.js';
    const db = await connect({ entities });
    await db.withSession(async (session) => {
      const film = await session.repository(Film).query().include('actors').include('language').one();
      const copy = session.repository(Film).create({ language: film.language, actors: film.actors, ratings: film.ratings });
      await session.flush();
      console.log(JSON.stringify([film.releaseYear, film.actors[0].email, copy.ratings, copy.title, copy.originalLanguageId]));
    });
    await db.close();`,
  );
  const [check, diagram] = await Promise.all([
    run('schema check'),
    run('diagram'),
    node([TSC, '-p', '.'], { cwd }),
  ]);
  expect(check).toMatchObject({ error: '', code: 0, out: 'The database matches the entities.\n' });
  expect(JSON.parse(await node(['out/main.js'], { cwd, env: { DATABASE_URL: t.url } }))).toEqual([
    1999,
    'a',
    ['G'],
    'n/a \\ `${x}`',
    1,
  ]);
  expect(diagram.out).toMatch(/^erDiagram\n[^]*"film" \}o--\|\| "language" : "language"[^]*/);
  expect(diagram.out).toContain('"film" }o--o{ "actors" : "actors"');
});

test('generate writes schemas, and again when a file changes', async () => {
  const cwd = await folderIn(inject('projectDirectory'), 'watched', {});
  await writeFile(
    join(cwd, 'sluice.config.ts'),
    `import { Column, Entity, IntId, mixin } from 'sluice-orm';\n@Entity() class Note extends mixin(IntId) {}\nexport default { entities: [Note] };\n`,
  );
  const child = spawn(process.execPath, [commandPath(), 'generate', '--watch'], { cwd, stdio: 'ignore' });
  const shows = (text) =>
    until(async () =>
      (await readFile(join(cwd, 'generated/openapi.json'), 'utf8').catch(() => '')).includes(text),
    );
  try {
    await shows('NoteCreate');
    await appendFile(join(cwd, 'sluice.config.ts'), `Column('text')(Note.prototype, 'heading');`);
    await shows('heading');
  } finally {
    child.kill();
    await once(child, 'close');
  }
  expect(
    JSON.parse(await readFile(join(cwd, 'generated/schemas.json'), 'utf8')).$defs.NoteCreate.required,
  ).toEqual(['heading']);
});

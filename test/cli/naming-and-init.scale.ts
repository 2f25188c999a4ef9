import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, inject, test } from 'vitest';
import { sluice } from '../support/command.js';
import { useDatabase } from '../support/database.js';
import { folderIn, node } from '../support/project.js';

const t = useDatabase([]);

test('introspect suggests a naming, and writes for that of its flag or of the config', async () => {
  await t.db.executeScript(`
    create table "Team" (id integer primary key, "shortName" text not null);
    create table "Player" (id integer primary key, "homeTeamId" integer not null references "Team", "shirtNo" integer, born_on date);
    create view "Shirt" as select "shirtNo" from "Player"`);
  const cwd = await folderIn(inject('projectDirectory'), 'named', { experimentalDecorators: true });
  const run = (line: string) =>
    sluice([...line.replace('introspect', `$& --schema ${t.schema}`).split(' '), '--url', t.url], { cwd });
  const read = (file: string) => readFile(join(cwd, file), 'utf8');

  const [plain] = await Promise.all([
    run('introspect --out plain'),
    run('introspect --out camel --naming camelCase'),
  ]);
  expect(plain.out).toContain('--naming camelCase');
  expect(await read('plain/player.ts')).toContain("name: 'homeTeamId'");
  const written = (
    await Promise.all(['player', 'team', 'shirt'].map((name) => read(`camel/${name}.ts`)))
  ).join();
  expect(written.match(/name: '\w+'/g)).toEqual(["name: 'born_on'"]);

  await writeFile(
    join(cwd, 'sluice.config.ts'),
    `import { entities } from './camel/index.js';\nexport default { entities, naming: { column: (name: string) => name } };`,
  );
  const [check, diagram] = await Promise.all([
    run('schema check'),
    run('diagram'),
    run('introspect --out again'),
  ]);
  expect(check).toMatchObject({ code: 0, error: '' });
  expect(diagram.out).toContain('integer homeTeamId FK');
  expect(await read('again/player.ts')).toBe(await read('camel/player.ts'));
});

test('init --database writes a project for that database', async () => {
  const started = async (database: string) => {
    const cwd = join(inject('projectDirectory'), `on-${database}`);
    await sluice(['init', cwd, '--database', database]);
    const [manifest, environment] = await Promise.all(
      ['package.json', '.env'].map((file) => readFile(join(cwd, file), 'utf8')),
    );
    return {
      cwd,
      packages: Object.keys(JSON.parse(manifest).dependencies),
      url: /^DATABASE_URL=(.*)/m.exec(environment)![1],
    };
  };
  const [sqlite, mysql, mariadb, postgres] = await Promise.all(
    ['sqlite', 'mysql', 'mariadb', 'postgres'].map(started),
  );
  expect(mariadb).toMatchObject({ packages: mysql.packages, url: 'mysql://root@localhost/on_mariadb' });
  expect(mysql).toMatchObject({
    packages: ['mysql2', 'sluice-orm', 'tsx'],
    url: 'mysql://root@localhost/on_mysql',
  });
  expect(postgres).toMatchObject({
    packages: ['sluice-orm', 'tsx'],
    url: 'postgres://postgres@localhost/on_postgres',
  });
  expect(sqlite.packages).toContain('better-sqlite3');
  expect((await sluice(['init', 'nowhere', '--database', 'oracle'])).code).toBe(2);

  const output = await node(['--import', 'tsx', 'src/main.ts'], {
    cwd: sqlite.cwd,
    env: { DATABASE_URL: sqlite.url },
  });
  expect(output).toContain('Try Sluice');
});

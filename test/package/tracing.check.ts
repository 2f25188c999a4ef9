import { cp } from 'node:fs/promises';
import { join } from 'node:path';
import { beforeAll, expect, inject, test } from 'vitest';
import { ROOT } from '../support/project.js';
import { projectWith } from './support/programs.js';
import { databaseUrl, run, writeFiles } from './support/projects.js';

// A deployment that has only the files which @vercel/nft finds, as a Vercel function does.

const PROGRAM = `(async () => {
  const options = [{ url: 'sqlite::memory:' }, { url: 'pglite:' }, { createDatabase: true }];
  for (const each of options) {
    const db = await connect({ ...each, entities: [] });
    await db.migrations.up();
    console.log((await db.execute(sql\`select word from greeting\`))[0].word);
    await db.close();
  }
})();`;
const MIGRATIONS = {
  'package.json': '{ "type": "module" }',
  'migrations/0001_greeting.ts': `import { type Session, sql } from 'sluice-orm';
    export const up = (session: Session) => session.execute(sql\`create table greeting as select 'hello' as word\`);
    export const down = (session: Session) => session.execute(sql\`drop table greeting\`);`,
};
const TRACE = `require('@vercel/nft').nodeFileTrace([process.argv[1]]).then(({ fileList }) => console.log([...fileList].join('\\n')))`;

let project: string;

beforeAll(async () => {
  project = await projectWith('tracing', ['@vercel/nft@1']);
  // The one that is compiled already. A tracer would follow a link out of the project.
  for (const name of ['better-sqlite3', 'bindings', 'file-uri-to-path'])
    await cp(join(ROOT, 'node_modules', name), join(project, 'node_modules', name), { recursive: true });
  await writeFiles(project, {
    'main.mjs': `import { connect, sql } from 'sluice-orm';\n${PROGRAM}`,
    'main.cjs': `const { connect, sql } = require('sluice-orm');\n${PROGRAM}`,
  });
});

test.for(['mjs', 'cjs'])('main.%s runs from its traced files alone', async (extension) => {
  const main = `main.${extension}`;
  const traced = await run(process.execPath, ['--input-type=commonjs', '-e', TRACE, main], project);
  const deployed = join(inject('packageHome'), `traced-${extension}`);
  for (const file of traced.trim().split('\n')) await cp(join(project, file), join(deployed, file));
  await writeFiles(deployed, MIGRATIONS);
  const env = { DATABASE_URL: databaseUrl(`traced_${extension}`) };
  expect(await run(process.execPath, [main], deployed, env)).toBe('hello\n'.repeat(3));
});

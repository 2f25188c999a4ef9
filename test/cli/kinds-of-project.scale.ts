import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { build } from 'esbuild';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { writeFiles } from '../package/support/projects.js';
import { failure } from '../support/database.js';
import { createProject, folderIn, node } from '../support/project.js';

let directory: string;
beforeAll(async () => void (directory = await createProject()));
afterAll(() => rm(directory, { recursive: true, force: true }));

const sluice = (cwd: string, ...args: string[]) =>
  node([join(directory, 'node_modules/sluice-orm/dist/cli/main.js'), ...args, '--url', 'sqlite:data'], {
    cwd,
  });

const entity = (type: string) => `
  import { Column, Entity, IntId, mixin } from 'sluice-orm';
  @Entity('tag') export class Tag extends mixin(IntId) { @Column(${type}) label!: string; }`;

const config = (from: string) => `import { Tag } from '${from}'; export default { entities: [Tag] };`;

const migration = (from: string) => `
  import { type Session, sql } from 'sluice-orm';
  import { Tag } from '${from}';
  export async function up(session: Session) {
    await session.execute(sql\`create table tag (id integer primary key, label text not null)\`);
    await session.repository(Tag).insert([{ label: 'a' }]);
    console.log(JSON.stringify(await session.execute(sql\`select label from tag\`)));
  }`;

const NEST = { experimentalDecorators: true, emitDecoratorMetadata: true, baseUrl: './' };
const NEXT = { module: 'esnext', moduleResolution: 'bundler', paths: { '@/*': ['./src/*'] } };

describe.concurrent('the command', () => {
  test.each([
    ['NestJS', NEST, 'src/tag'],
    ['Next.js', NEXT, '@/tag'],
  ])('loads the config, entities and migrations of a project of %s', async (name, options, from) => {
    const folder = await folderIn(directory, name, options, 'commonjs');
    await writeFiles(folder, {
      'src/tag.ts': entity("'text'"),
      'sluice.config.ts': config(from),
      'migrations/1_tags.ts': migration(from),
    });
    expect(await sluice(folder, 'migrate', 'up')).toContain('[{"label":"a"}]');
  });

  test('says why it cannot infer a type that the app can', async () => {
    const folder = await folderIn(directory, 'inferred', NEST, 'commonjs');
    await writeFiles(folder, { 'src/tag.ts': entity(''), 'sluice.config.ts': config('./src/tag') });
    expect((await failure(sluice(folder, 'migrate', 'up'))).message).toMatch(
      /Tag\.label: the column needs a type.*the sluice command.*@Column\('text'\)/,
    );
  });
});

test.concurrent.each([
  ['esm', 'mjs'],
  ['cjs', 'cjs'],
] as const)(
  'a bundle in %s holds no loader, and runs a migration in TypeScript',
  async (format, extension) => {
    const folder = await folderIn(directory, format, {});
    await writeFiles(folder, {
      'tag.ts': entity("'text'"),
      'migrations/1_tags.ts': migration('../tag.js'),
      'main.ts': `
      import { connect } from 'sluice-orm';
      import { Tag } from './tag.js';
      void connect({ url: 'sqlite::memory:', entities: [Tag] }).then((db) => db.migrations.up());`,
    });
    const outfile = join(folder, `out/main.${extension}`);
    const { metafile } = await build({
      entryPoints: [join(folder, 'main.ts')],
      outfile,
      format,
      bundle: true,
      platform: 'node',
      target: 'node20',
      metafile: true,
    });
    expect(
      Object.keys(metafile.inputs).filter((path) => /node_modules\/(?:tsx|esbuild)\//.test(path)),
    ).toEqual([]);
    expect(await node([outfile], { cwd: folder })).toContain('[{"label":"a"}]');
  },
);

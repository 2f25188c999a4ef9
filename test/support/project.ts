import { execFile } from 'node:child_process';
import { cp, mkdir, mkdtemp, readdir, symlink, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const TSC = join(ROOT, 'node_modules/typescript/bin/tsc');

export async function node(args: string[], options: { cwd?: string; env?: object } = {}) {
  const run = promisify(execFile)(process.execPath, args, {
    cwd: options.cwd ?? ROOT,
    env: { ...process.env, ...options.env },
  });
  return (await run.catch((error) => Promise.reject(new Error(`${error.message}\n${error.stdout}`)))).stdout;
}

/** A user's project outside the checkout, with a fresh build of Sluice installed. */
export async function createProject() {
  const directory = await mkdtemp(join(tmpdir(), 'sluice-project-'));
  const modules = join(directory, 'node_modules');
  await mkdir(join(modules, 'sluice-orm'), { recursive: true });
  for (const name of await readdir(join(ROOT, 'node_modules'))) {
    if (!name.startsWith('.'))
      await symlink(join(ROOT, 'node_modules', name), join(modules, name), 'junction');
  }
  await cp(join(ROOT, 'package.json'), join(modules, 'sluice-orm/package.json'));
  await node(['--import', 'tsx', '.build/main.ts', join(modules, 'sluice-orm/dist')]);
  return directory;
}

/** Makes a folder in that project, with these compiler options. */
export async function folderIn(directory: string, name: string, compilerOptions: object, type = 'module') {
  const folder = join(directory, name);
  const base = {
    target: 'es2022',
    module: 'nodenext',
    strict: true,
    types: ['node'],
    outDir: 'out',
    rootDir: '.',
  };
  await mkdir(folder);
  await writeFile(join(folder, 'package.json'), JSON.stringify({ type }));
  await writeFile(
    join(folder, 'tsconfig.json'),
    JSON.stringify({ compilerOptions: { ...base, ...compilerOptions } }),
  );
  return folder;
}

import { execFile } from 'node:child_process';
import { mkdtemp, readdir, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import type { TestProject } from 'vitest/node';
import { ROOT } from '../../support/project.js';
import { startServer } from '../../support/server.js';

declare module 'vitest' {
  interface ProvidedContext {
    packageHome: string;
    tarball: string;
    serverUrl: string;
  }
}

export default async function setup(project: TestProject) {
  const home = await mkdtemp(join(tmpdir(), 'sluice-install-'));
  await promisify(execFile)('npm', ['pack', '--pack-destination', home], { cwd: ROOT });
  const [tarball] = await readdir(home);
  const server = await startServer();
  project.provide('packageHome', home);
  project.provide('tarball', join(home, tarball));
  project.provide('serverUrl', server.url);
  return async () => {
    await server.dispose();
    await rm(home, { recursive: true, force: true });
  };
}

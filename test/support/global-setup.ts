import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PGlite } from '@electric-sql/pglite';
import type { TestProject } from 'vitest/node';
import { createProject } from './project.js';
import { startServer } from './server.js';

declare module 'vitest' {
  interface ProvidedContext {
    postgresUrl: string;
    pgliteTemplate: string;
    projectDirectory: string;
  }
}

export default async function setup(project: TestProject) {
  const starting = process.env.TEST_DATABASE_URL ? undefined : startServer();
  const building = createProject();
  // Copying a directory is several times faster than a cold start.
  const template = await mkdtemp(join(tmpdir(), 'sluice-pglite-'));
  await (await PGlite.create(template)).close();
  const server = await starting;

  project.provide('postgresUrl', server?.url ?? process.env.TEST_DATABASE_URL!);
  project.provide('pgliteTemplate', template);
  const directory = await building;
  project.provide('projectDirectory', directory);
  return async () => {
    await rm(directory, { recursive: true });
    await server?.dispose();
    await rm(template, { recursive: true, force: true });
  };
}

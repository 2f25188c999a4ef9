import { rm } from 'node:fs/promises';
import type { TestProject } from 'vitest/node';
import { pgliteTemplate } from './pglite-template.js';
import { createProject } from './project.js';
import { startServer } from './server.js';
import { isMissing, PROGRAMS, startMariaDb } from './services.js';

declare module 'vitest' {
  interface ProvidedContext {
    postgresUrl: string;
    installedPostgresUrl: string;
    mariadbUrl: string;
    pgliteTemplate: string;
    projectDirectory: string;
  }
}

export default async function setup(project: TestProject) {
  const missing = PROGRAMS.filter(isMissing).join(', ');
  if (missing && process.env.FAIL_ON_SKIP)
    throw new Error(`No test may be skipped, and these are not installed: ${missing}`);

  const starting = [
    process.env.TEST_DATABASE_URL ? undefined : startServer(),
    isMissing('mariadbd') ? undefined : startMariaDb(),
    isMissing('pg_ctl') ? undefined : startServer(['fsync=off'], { installed: true }),
  ] as const;
  const stopServers = () => Promise.allSettled(starting.map(async (each) => (await each)?.dispose()));
  const [server, mariadb, installed, directory, template] = await Promise.all([
    ...starting,
    createProject(),
    pgliteTemplate(),
  ]).catch(async (error) => {
    await stopServers();
    throw error;
  });

  project.provide('postgresUrl', server?.url ?? process.env.TEST_DATABASE_URL!);
  project.provide('installedPostgresUrl', installed?.url ?? '');
  project.provide('mariadbUrl', mariadb?.url ?? '');
  project.provide('pgliteTemplate', template);
  project.provide('projectDirectory', directory);
  return async () => {
    await stopServers();
    await rm(directory, { recursive: true, force: true });
    if (missing) console.warn(`Skipped the tests that need what is not installed: ${missing}`);
  };
}

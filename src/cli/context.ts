import { existsSync, readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { parseEnv } from 'node:util';
import * as sluice from '../index.js';
import { invalidOptions, quote } from '../errors.js';
import type { ConnectOptions, Database } from '../index.js';
import { loadModule, shareWithCommonJs } from '../schema/load-module.js';
import { decodeUnicode } from '../schema/text-files.js';

const CONFIG_FILES = ['ts', 'mts', 'js', 'mjs'].map((extension) => `sluice.config.${extension}`);

export interface GlobalOptions {
  url?: string;
  config?: string;
  json?: boolean;
}

/** The real environment wins over the file. */
export function loadEnvironment(): void {
  if (!existsSync('.env')) return;
  const text = decodeUnicode(readFileSync('.env'));
  if (text === undefined) throw invalidOptions('.env is neither UTF-8 nor UTF-16. Save it as UTF-8.');
  for (const [name, value] of Object.entries(parseEnv(text))) process.env[name] ??= value as string;
}

export function configPath({ config }: GlobalOptions): string | undefined {
  if (config !== undefined && !existsSync(config))
    throw invalidOptions(`There is no file ${quote(config)}. Check --config.`);
  const found = config ?? CONFIG_FILES.find((name) => existsSync(name));
  return found === undefined ? undefined : resolve(found);
}

/** The config's options for `connect`. A command that needs no entities can do without one. */
export async function loadConfig(options: GlobalOptions, needsEntities: boolean): Promise<ConnectOptions> {
  const path = configPath(options);
  if (!path && needsEntities)
    throw invalidOptions(
      'There is no sluice.config.ts here. Make one with `sluice init`, or name one with --config.',
    );
  if (!path) return { url: options.url, entities: [] };
  shareWithCommonJs(new URL('../index.js', import.meta.url), sluice);
  const config = (await loadModule(path)).default as ConnectOptions | undefined;
  if (!Array.isArray(config?.entities))
    throw invalidOptions(
      `${path} must export default { entities: [...] }, with any other options of connect().`,
    );
  return {
    ...config,
    url: options.url ?? config.url,
    migrations: resolve(dirname(path), config.migrations ?? 'migrations'),
  };
}

export async function withDatabase<T>(
  config: ConnectOptions,
  work: (db: Database) => Promise<T>,
): Promise<T> {
  if (!(config.url ?? process.env.DATABASE_URL))
    throw invalidOptions(
      'No database is named. Pass --url, or set DATABASE_URL, in the environment or in .env.',
    );
  const db = await sluice.connect({ ...config, statementTimeout: undefined });
  try {
    return await work(db);
  } finally {
    await db.close();
  }
}

export function print({ json }: GlobalOptions, data: unknown, lines: readonly string[]): void {
  console.log(json ? JSON.stringify(data, null, 2) : lines.join('\n'));
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
}

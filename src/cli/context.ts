import { existsSync, readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { parseEnv } from 'node:util';
import * as sluice from '../index.js';
import { LOCATION_OPTIONS, type LocationOptions } from '../databases/location/options.js';
import { invalidOptions, quote } from '../errors.js';
import type { ConnectOptions, Database } from '../index.js';
import { loadModule } from '../schema/load-module.js';
import { decodeUnicode } from '../schema/text-files.js';

const CONFIG_FILES = ['ts', 'mts', 'js', 'mjs', 'cts', 'cjs'].map(
  (extension) => `sluice.config.${extension}`,
);
/** Unquoted, it would be cut at the # in its password, and the part before taken for a host. */
const URL_WITH_HASH = /^(\s*(?:export\s+)?\w+[ \t]*=[ \t]*)([\w+:]+:\/\/[^\s`]*#[^\s`]*@[^\s`]*)/gm;

/** The config's own client, whose connections would keep the command from ending. */
let configClient: { end?: () => unknown; close?: () => unknown } | undefined;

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
  const variables = parseEnv(text.replace(URL_WITH_HASH, '$1`$2`'));
  for (const [name, value] of Object.entries(variables)) process.env[name] ??= value as string;
}

export function configPath({ config }: GlobalOptions): string | undefined {
  if (config !== undefined && !existsSync(config))
    throw invalidOptions(`There is no file ${quote(config)}. Check --config.`);
  const found = config ?? CONFIG_FILES.find((name) => existsSync(name));
  return found === undefined ? undefined : resolve(found);
}

/** The config's options for `connect`. */
export async function loadConfig(options: GlobalOptions): Promise<ConnectOptions> {
  const path = configPath(options);
  if (!path)
    throw invalidOptions(
      'There is no sluice.config.ts here. Make one with `sluice init`, or name one with --config.',
    );
  const config = (await loadModule(path)).default as ConnectOptions | undefined;
  if (!Array.isArray(config?.entities))
    throw invalidOptions(
      `${path} must export default { entities: [...] }, with any other options of connect().`,
    );
  configClient = config.client;
  const migrations = resolve(dirname(path), config.migrations ?? 'migrations');
  if (options.url === undefined) return { ...config, migrations };
  // The config's password is not for another server.
  const unset = Object.fromEntries(LOCATION_OPTIONS.map((name) => [name, undefined]));
  return { ...config, ...unset, url: options.url, migrations };
}

/** For a command that needs no entities. */
export async function loadConfigIfAny(options: GlobalOptions): Promise<ConnectOptions> {
  return configPath(options) ? loadConfig(options) : { url: options.url, entities: [] };
}

export async function closeConfigClient(): Promise<void> {
  await (configClient?.end ?? configClient?.close)?.call(configClient);
}

/** A message about the command's arguments, without any that may be a URL, or the rest of one that a space has cut. */
export function withoutUrls(message: string): string {
  const { argv } = process;
  const first = argv.findIndex((argument) => /:\/\/|password=/i.test(argument));
  if (first < 0) return message;
  const last = Math.max(
    first,
    argv.findLastIndex((argument) => /@|password=/i.test(argument)),
  );
  const isQuoted = argv.slice(first, last + 1).some((argument) => message.includes(argument));
  return isQuoted ? 'error: a URL is out of place. Pass it in quotes, as --url "postgres://…".\n' : message;
}

/** Only the options that say where the database is, and how to log in to it. */
export function locationOf(config: ConnectOptions): LocationOptions {
  return Object.fromEntries(LOCATION_OPTIONS.map((name) => [name, config[name]]));
}

export async function withDatabase<T>(
  config: ConnectOptions,
  work: (db: Database) => Promise<T>,
): Promise<T> {
  if (!(config.url ?? config.host ?? config.client ?? process.env.DATABASE_URL))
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

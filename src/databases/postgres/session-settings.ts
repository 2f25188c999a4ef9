import { invalidOptions, quote } from '../../errors.js';
import type { Compiled } from '../../sql/dialect.js';
import { type Driver, isFailure } from '../../sql/driver.js';
import { outlinesOf } from '../../sql/script.js';
import { formatTexts } from './array-text.js';
import { probe } from './probe.js';
import { LEXICON } from './schema-dialect.js';
import { identifier, literal } from './spelling.js';

export type Settings = Readonly<Record<string, string>>;

/** Settings that change how values are spelt, each with the spelling that Sluice reads. */
const OUTPUT_SETTINGS = [
  { name: 'DateStyle', wanted: 'ISO', fits: (value: string) => /^iso/i.test(value) },
  { name: 'IntervalStyle', wanted: 'postgres', fits: (value: string) => value === 'postgres' },
  { name: 'extra_float_digits', wanted: '1', fits: (value: string) => Number(value) > 0 },
];

/** Poolers keep the first two themselves, and Sluice has its own say in the others. */
const UNCHECKED = new Set([
  'application_name',
  'client_encoding',
  ...OUTPUT_SETTINGS.map(({ name }) => name.toLowerCase()),
]);
/** These must hold before a transaction starts, or also for statements that cannot be in one. */
const NEVER_LOCAL = /^(?:search_path|role|default_transaction_\w+)$/i;
/** Other raw statements give no values, and some of them refuse to share a transaction. */
const MAY_GIVE_ROWS = /^(?:\(|(?:select|with|values|table|insert|update|delete|merge|execute|fetch)\b)/;

/** The output settings that are not as Sluice needs them, with the values that it needs. */
export async function unfitSettings(driver: Pick<Driver, 'read'>): Promise<Settings> {
  const asked = OUTPUT_SETTINGS.map(({ name }) => `current_setting('${name}')`);
  const { rows } = await driver.read(probe(`select ${asked.join(', ')}`), {});
  const unfit = OUTPUT_SETTINGS.filter(({ fits }, i) => !fits(rows[0][i] as string));
  return Object.fromEntries(unfit.map(({ name, wanted }) => [name, wanted]));
}

/** A parameter of its own would contradict Sluice's. One inside `options` gives way. */
export function refuseUnfit(parameters: Readonly<Record<string, unknown>>): void {
  const given = startupSettings({ ...parameters, options: undefined });
  for (const { name, fits } of OUTPUT_SETTINGS) {
    if (name.toLowerCase() in given && !fits(given[name.toLowerCase()]))
      throw invalidOptions(
        `The database URL sets ${name} to a form that Sluice cannot read. Remove it from the URL.`,
      );
  }
}

/** The settings among a client's start-up parameters, with those inside `options`, as in `-c search_path=shop`. */
export function startupSettings(parameters: Readonly<Record<string, unknown>>): Settings {
  const { options = '', ...named } = parameters;
  const inOptions = Array.from(
    String(options).matchAll(/(?:^|\s)(?:-c\s*|--)([\w.-]+)=((?:\\.|\S)*)/g),
    ([, name, value]) => [name.replaceAll('-', '_'), value.replace(/\\(.)/g, '$1')],
  );
  const given = Object.entries(named).filter(
    ([, value]) => value !== undefined && value !== null && value !== '',
  );
  return Object.fromEntries(
    [...inOptions, ...given].map(([name, value]) => [String(name).toLowerCase(), String(value)]),
  );
}

/** The first schema of the search path among a client's start-up parameters. */
export function firstSchemaOf(parameters: Readonly<Record<string, unknown>>): string | undefined {
  const path = startupSettings(parameters).search_path ?? '';
  const [, quoted, bare] = /^\s*(?:"((?:[^"]|"")+)"|([^,\s]+))/.exec(path) ?? [];
  return quoted?.replaceAll('""', '"') ?? bare;
}

/** Those of the start-up settings that did not reach the server, as happens behind a pooler. */
export async function droppedSettings(driver: Pick<Driver, 'read'>, settings: Settings): Promise<Settings> {
  const names = Object.keys(settings).filter((name) => !UNCHECKED.has(name));
  if (names.length === 0) return {};
  // Setting a value gives it back in the server's own spelling, as '5s' for 5000.
  const text =
    'select name, current_setting(name, true), set_config(name, value, true) from unnest($1::text[], $2::text[]) as given(name, value) ' +
    "where name like '%.%' and name not in (select lower(s.name) from pg_settings as s) or name = 'role' " +
    "or name in (select lower(s.name) from pg_settings as s where context = 'user')";
  const parameters = [formatTexts(names), formatTexts(names.map((name) => settings[name]))];
  try {
    const { rows } = await driver.read({ ...probe(text), parameters }, {});
    const dropped = rows.filter(([, current, wanted]) => current !== wanted).map(([name]) => name as string);
    return Object.fromEntries(dropped.map((name) => [name, settings[name]]));
  } catch (error) {
    // A server that only speaks the protocol cannot be asked.
    if (isFailure(error, 'other', 'denied', 'unsuited')) return {};
    throw error;
  }
}

/** Settings that a connection cannot keep, and that so travel with each transaction, be it one of a single statement. */
export class LocalSettings {
  readonly #afterBegin: readonly Compiled[];
  readonly #byItself: readonly Compiled[];

  constructor(settings: Settings) {
    const entries = Object.entries(settings);
    const refused = entries.find(([name]) => NEVER_LOCAL.test(name))?.[0];
    if (refused !== undefined)
      throw invalidOptions(
        `The setting ${quote(refused)} did not reach the server: a pooler has dropped it. Take it out of the URL, and set it with ALTER ROLE … SET.`,
      );
    const housekeeping = (text: string): Compiled => ({
      kind: 'actAs',
      text,
      parameters: [],
      resultTypes: [],
    });
    // SET takes no snapshot, but it warns outside BEGIN.
    this.#afterBegin = entries.map(([name, value]) =>
      housekeeping(`set local ${identifier(name)} = ${literal(value)}`),
    );
    const calls = entries.map(([name, value]) => `set_config(${literal(name)}, ${literal(value)}, true)`);
    this.#byItself = [housekeeping(`select ${calls.join(', ')}`)];
  }

  /** What to send along with the first statement of a transaction. */
  before({ kind, text }: Compiled): readonly Compiled[] | undefined {
    if (kind === 'begin') return this.#afterBegin;
    return kind !== 'raw' || MAY_GIVE_ROWS.test(outlinesOf(text, LEXICON)[0] ?? '')
      ? this.#byItself
      : undefined;
  }
}

import { UnsupportedError } from '../../errors.js';
import { type Column, type EntityType, propertiesOf } from '../../mapping/model.js';
import type { Select } from '../../sql/tree.js';
import { type Stored, TEXTS } from '../../sql/types.js';
import { keyOf, rowWith } from '../../tracking/keys.js';
import type { Key } from '../../tracking/state.js';
import type { Reader } from '../port.js';

/** Entities by their keys. Unlike a select, the cache answers it key by key. */
interface KeyLookup {
  readonly kind: 'byKeys';
  readonly type: EntityType;
  readonly keys: readonly Stored[][];
  readonly withDeleted: boolean | undefined;
}

/** The keys that a statement asks for. Each of its rows must belong to one of them. */
export interface AskedKeys {
  readonly type: EntityType;
  readonly keys: readonly Stored[][];
  /** The columns that the statement compares with the keys. */
  readonly compared: readonly Column[];
  readonly keyIn: (row: readonly Stored[]) => Key | undefined;
}

/** One statement, and what becomes of its rows. */
export interface Read<T = unknown> {
  /** A stream brings rows that it has fetched already. */
  readonly request: Select | KeyLookup | { readonly kind: 'fetched'; readonly rows: Stored[][] };
  readonly asked?: AskedKeys;
  accept(rows: Stored[][]): T | Promise<T>;
}

/**
 * A node of a read plan, which is called when its turn comes. The steps of one list are independent: any may be called
 * before the others have their rows.
 */
export type Step = () => StepWork;

export interface StepWork {
  /** None if what is known by now leaves nothing to read. */
  readonly read?: Read | undefined;
  /** In place of `read`: reading that is under way, and that needs no more than to be waited for. */
  readonly work?: Promise<void>;
  /** The steps that need its rows. */
  readonly dependents?: readonly Step[];
}

/** What a page adds to the reading of a query's rows. */
export interface ReadOptions {
  /** Sees the statement's rows first, and gives those that become results. */
  readonly pick?: (rows: Stored[][]) => Stored[][];
  /** One more step for the plan, which does not need the statement's rows. */
  readonly beside?: Step;
}

/**
 * The one place that decides which statements of a plan travel together. Each goes alone and depth first, so a step
 * does not ask for rows that an earlier one has brought.
 */
export async function runPlan(reader: Reader, steps: readonly Step[]): Promise<void> {
  for (const step of steps) {
    const { read, work, dependents } = step();
    if (work) await work;
    if (read) await receive(reader, read, await send(reader, read));
    if (dependents?.length) await runPlan(reader, dependents);
  }
}

export async function runRead<T>(reader: Reader, read: Read<T>): Promise<T> {
  return receive(reader, read, await send(reader, read));
}

function send(reader: Reader, { request }: Read): Promise<{ rows: Stored[][] }> {
  if (request.kind === 'select') return reader.read(request);
  if (request.kind === 'fetched') return Promise.resolve(request);
  return reader.readByKeys(request.type, request.keys, request.withDeleted).then((rows) => ({ rows }));
}

function receive<T>(reader: Reader, read: Read<T>, { rows }: { rows: Stored[][] }): T | Promise<T> {
  return read.asked && hasStrays(read.asked, rows) ? readAgain(reader, read, read.asked) : read.accept(rows);
}

export function keyOfValues({ key }: EntityType, values: readonly Stored[]): Key | undefined {
  return keyOf(key, rowWith(key, values));
}

/** Whether a row belongs to no key that was asked for. */
function hasStrays({ type, keys, compared, keyIn }: AskedKeys, rows: readonly Stored[][]): boolean {
  if (!compared.some((column) => TEXTS.includes(column.type.name))) return false;
  // Such a column also finds the rows of other parents, which the caller leaves out.
  if (compared.some(({ equality }) => equality.differsFromParent)) return false;
  const asked = new Set(keys.map((key) => keyOfValues(type, key)));
  return rows.some((row) => !asked.has(keyIn(row)));
}

/** A stray row shows that the database holds keys equal which the session does not, so their collation is asked for again. */
async function readAgain<T>(reader: Reader, read: Read<T>, asked: AskedKeys): Promise<T> {
  reader.doubtKeys();
  const { rows } = await send(reader, read);
  if (!hasStrays(asked, rows)) return read.accept(rows);
  const { name, key } = asked.type;
  throw new UnsupportedError(
    `The database holds differently spelt keys of ${name} (${propertiesOf(key).join(', ')}) equal, by a rule that ` +
      'goes beyond case, accents and trailing spaces. Spell each key alike wherever it is referred to.',
  );
}

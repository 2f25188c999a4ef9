import { UnsupportedError } from '../../errors.js';
import type { Column, EntityType } from '../../mapping/model.js';
import { propertiesOf } from '../../mapping/model-facts.js';
import type { Select } from '../../sql/tree.js';
import { type Stored, TEXTS } from '../../sql/types.js';
import { keyOf, keyPart, rowWith } from '../../tracking/keys.js';
import type { Key } from '../../tracking/state.js';
import type { Reader } from '../port.js';
import type { Part, Stack } from './stack.js';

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
  /** Stands in for the request, if it was read for all of the `asked` keys. */
  readonly part?: Part | undefined;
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
  /** How many of its first rows can become results, if not all. */
  readonly used?: number;
  readonly beside?: Beside;
}

/** One more select, which needs nothing that is included. */
export interface Beside {
  /** For when it travels with the query's own select, which is `root`. */
  select(root: Part): Select;
  /** After `pick`. Without `rows`, it has to be read yet. */
  work(rows: Stored[][] | undefined): StepWork;
}

/**
 * Runs steps depth first, so that none asks for rows which an earlier one has brought. A step sends a statement only
 * if its rows have not come in a stack.
 */
export async function runPlan(reader: Reader, steps: readonly Step[]): Promise<void> {
  for (const step of steps) {
    const { read, work, dependents } = step();
    if (work) await work;
    if (read) await runRead(reader, read);
    if (dependents?.length) await runPlan(reader, dependents);
  }
}

/** Runs the plan of a query. If its select is the `root` of a stack, that is read first. */
export async function runStack(
  reader: Reader,
  stacked: { readonly stack: Stack; readonly root: Part } | undefined,
  { read, dependents }: StepWork & { readonly read: Read },
  beside: Beside | undefined,
): Promise<void> {
  const besidePart = stacked && beside && stacked.stack.add(beside.select(stacked.root));
  if (stacked) await stacked.stack.read(reader);
  const [rows, besideRows] = [stacked?.root.rows, besidePart?.rows];
  await receive(reader, read, rows ? { rows } : await send(reader, read));
  if (dependents?.length) await runPlan(reader, dependents);
  if (beside) await runPlan(reader, [() => beside.work(besideRows)]);
}

export async function runRead<T>(reader: Reader, read: Read<T>): Promise<T> {
  const rows = read.part && read.asked && rowsFor(read.part, read.asked);
  return receive(reader, read, rows ? { rows } : await send(reader, read));
}

/** The rows of a part that belong to the asked keys. The session may have keys that the database has not, or no longer. */
function rowsFor({ rows, options }: Part, { type, keys, keyIn }: AskedKeys): Stored[][] | undefined {
  if (!rows) return undefined;
  const values = options.keys!.values();
  if (!options.isDense && areSameKeys(values, keys)) return rows;
  const covered = new Set(values.map((key) => keyOfValues(type, key)));
  covered.delete(undefined);
  // A foreign key may compare in another way than its target, which then only a statement of its own finds.
  if (options.isDense && rows.length < covered.size) return undefined;
  const asked = new Set(keys.map((key) => keyOfValues(type, key)));
  for (const key of asked) if (!covered.has(key)) return undefined;
  if (asked.size === covered.size) return rows;
  return rows.filter((row) => {
    const key = keyIn(row);
    // Strays stay, to be noticed.
    return asked.has(key) || !covered.has(key);
  });
}

function areSameKeys(some: readonly Stored[][], others: readonly Stored[][]): boolean {
  return (
    some.length === others.length && some.every((key, i) => key.every((cell, at) => cell === others[i][at]))
  );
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
  if (key.length === 1) return values[0] === null ? undefined : keyPart(key[0], values[0]);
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

import { writeEntry } from '../../cache/entries.js';
import type { CacheOptions } from '../../cache/result-cache.js';
import { tablesNamed, tablesRead, UNDER_FRAGMENTS, UNDER_SQL, UNDER_VIEWS } from '../../cache/tables.js';
import type { Lookup } from '../../cache/tokens.js';
import { invalidOptions } from '../../errors.js';
import type { EntityType } from '../../mapping/model.js';
import type { Result } from '../../sql/driver.js';
import type { Key } from '../../tracking/state.js';
import { groupBy } from '../../util/group-by.js';
import type { Select } from '../../sql/tree.js';
import type { Stored } from '../../sql/types.js';
import { keyOf, rowWith, spellingOf, valuesOf } from '../../tracking/keys.js';
import type { Tracker } from '../../tracking/tracker.js';
import type { Runtime } from '../runtime.js';

interface Source {
  readonly runtime: Runtime;
  readonly tracker: Tracker;
  readFrom(server: 'primary', select: Select): Promise<Result>;
}

/** Sessions that could see different rows share no entry. Under row-level security, the statement does not tell. */
function nameOf(source: Source, select: Select): string {
  const { text, parameters, resultTypes } = source.runtime.driver.dialect.compile(select);
  const { tenant, crossTenant } = source.tracker.context;
  const viewer = source.tracker.model.rowLevelSecurity ? [tenant, crossTenant] : [];
  return writeEntry(text, [parameters as Stored[], viewer as Stored[], resultTypes!.map(({ name }) => name)]);
}

function tablesOf(source: Source, select: object, { touches }: CacheOptions): string[] {
  const { model } = source.tracker;
  const read = tablesRead(select);
  read.delete(UNDER_FRAGMENTS);
  if (read.delete(UNDER_SQL) && !touches) {
    throw invalidOptions(
      'The cache cannot see which tables the SQL of from() reads. Name them in cache({ ttl, touches }), or pass [] if it reads only its own.',
    );
  }
  const names = [...read, ...tablesNamed(model, touches ?? []).map(({ name }) => name)];
  return model.views.some(({ table }) => names.includes(table.name)) ? [...names, UNDER_VIEWS] : names;
}

/** What `sql` reads, and whether it gives the same again, only its author can tell. */
export function hasSql(select: Select): boolean {
  return tablesRead(select).has(UNDER_FRAGMENTS);
}

// What fills the cache is read from the primary: a replica could give what a write has already replaced.

export async function readCached(source: Source, select: Select, options: CacheOptions): Promise<Result> {
  const [rows] = await source.runtime.cache.through(
    [{ name: nameOf(source, select) }],
    tablesOf(source, select, options),
    options.ttl,
    async () => [(await source.readFrom('primary', select)).rows],
  );
  return { rows, count: rows.length };
}

/** An entry for each key, so that lookups share them however they are batched. */
export async function readCachedByKeys(
  source: Source,
  type: EntityType,
  keys: readonly Stored[][],
  selectOf: (keys?: readonly Stored[][]) => Select,
  options: CacheOptions,
): Promise<Stored[][]> {
  const keyIn = (values: readonly Stored[]): Key | undefined => keyOf(type.key, rowWith(type.key, values));
  const whole = selectOf();
  const name = nameOf(source, whole);
  const table = type.table.name;
  // A filter or a computed property may read other rows of the same table.
  const standsAlone =
    type.cache?.evictByKey && !tablesOf(source, [whole.outputs, whole.where], options).includes(table);
  const lookupOf = (key: readonly Stored[]): Lookup => {
    const spelling = spellingOf(type.key, key);
    const isIn = (rows: readonly Stored[][]): boolean =>
      rows.length === 1 && spellingOf(type.key, valuesOf(type.key, rows[0])) === spelling;
    return { name: `${name}\0${spelling}`, row: standsAlone ? { table, spelling, isIn } : undefined };
  };
  const found = await source.runtime.cache.through(
    keys.map(lookupOf),
    tablesOf(source, whole, options),
    options.ttl,
    async (missing) => {
      const { rows } = await source.readFrom('primary', selectOf(missing.map((i) => keys[i])));
      const byKey = groupBy(rows, (row) => keyOf(type.key, row));
      const asked = new Set(missing.map((i) => keyIn(keys[i])));
      if ([...byKey.keys()].every((key) => asked.has(key)))
        return missing.map((i) => byKey.get(keyIn(keys[i])) ?? []);
      // Only the database can tell which key found a row of another spelling.
      return Promise.all(
        missing.map(async (i) => (await source.readFrom('primary', selectOf([keys[i]]))).rows),
      );
    },
  );
  return found.flat();
}

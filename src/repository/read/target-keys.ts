import { TableRef } from '../../criteria/table-ref.js';
import type { Column, EntityType, ToOne } from '../../mapping/model.js';
import { refersToOtherKey } from '../../mapping/model-facts.js';
import { allOf, columnsAmong, outputsOf } from '../../sql/build.js';
import type { Stored } from '../../sql/types.js';
import { CollectionSync } from '../../tracking/collections.js';
import { keyOf, rowWith, valuesOf } from '../../tracking/keys.js';
import type { EntityState, Key, Row } from '../../tracking/state.js';
import { hasNull, lacksTargetKey, type OpenRow, setTargetKey } from '../../tracking/target-keys.js';
import { dropDeleted, mergeOrDetach } from '../../tracking/written.js';
import { foreignTenantError } from '../../writes/tenant-checks.js';
import { contextOf, type Reader } from '../port.js';

// The reads that translate between the primary key of a row and another key of it that a relation refers to.

type RowsByKey = Map<Key | undefined, Row>;

function distinctValues(columns: readonly Column[], rows: readonly Row[]): Stored[][] {
  return [...new Map(rows.map((row) => [keyOf(columns, row), valuesOf(columns, row)])).values()];
}

/** The foreign keys that these rows have now, with their target keys. The database says which value means which row. */
async function readForeignKeys(
  reader: Reader,
  type: EntityType,
  asked: readonly ToOne[],
  rows: readonly Row[],
): Promise<RowsByKey> {
  // A relation that shares a column changes with it.
  const changing = asked.flatMap(({ columns }) =>
    columns.filter(({ immutable, inKey }) => !immutable && !inKey),
  );
  const all = type.toOnes.filter(
    (each) => asked.includes(each) || each.columns.some((column) => changing.includes(column)),
  );
  const relations = all.filter(refersToOtherKey);
  const table = new TableRef(contextOf(reader), type);
  const own = [...type.key, ...all.flatMap(({ columns }) => columns)];
  const cells = [...own, ...relations.flatMap(({ targetKey }) => targetKey)];
  const outputs = [
    ...outputsOf(table.alias, own),
    ...relations.flatMap((relation) => outputsOf(table.referred(relation).alias, relation.target.key)),
  ];
  const where = columnsAmong(table.alias, type.key, distinctValues(type.key, rows));
  const result = await reader.read({
    kind: 'select',
    outputs,
    source: table.source,
    joins: table.joins,
    where,
  });
  const found = result.rows.map((values) => rowWith(cells, values) as OpenRow);
  for (const row of found) {
    // A foreign key that the database does not enforce may lead nowhere, which is not the same as NULL.
    for (const relation of relations)
      if (hasNull(relation.targetKey, row) && !hasNull(relation.columns, row))
        setTargetKey(relation, row, undefined);
  }
  return new Map(found.map((row) => [keyOf(type.key, row), row]));
}

/** Reads the targets whole, if they are to be loaded anyway, and gives their rows. */
export type TargetLoader = (relation: ToOne, keys: Stored[][]) => Promise<readonly Row[]> | undefined;

/** Like any foreign key, this tells the key of a row that the session may not see, and no more. */
async function readPrimaryKeys(
  reader: Reader,
  { target, referredKey }: ToOne,
  keys: Stored[][],
): Promise<Row[]> {
  const { alias, source } = new TableRef(contextOf(reader), target);
  const columns = [...target.key, ...referredKey];
  const where = columnsAmong(alias, referredKey, keys);
  const { rows } = await reader.read({ kind: 'select', outputs: outputsOf(alias, columns), source, where });
  return rows.map((values) => rowWith(columns, values));
}

/** Adds the target keys to rows that were just read, in place. */
export async function addTargetKeys(
  reader: Reader,
  type: EntityType,
  rows: readonly OpenRow[],
  loadTargets?: TargetLoader,
): Promise<void> {
  for (const relation of type.otherKeyToOnes) {
    const { columns, referredKey } = relation;
    const lacking = (): OpenRow[] => rows.filter((row) => lacksTargetKey(relation, row));
    for (const row of rows) if (hasNull(columns, row)) setTargetKey(relation, row, null);
    const keys = distinctValues(columns, lacking());
    if (keys.length === 0) continue;
    const targets = await (loadTargets?.(relation, keys) ?? readPrimaryKeys(reader, relation, keys));
    const byValue = new Map(
      targets.map((row) => [keyOf(columns, rowWith(columns, valuesOf(referredKey, row))), row]),
    );
    for (const row of lacking()) setTargetKey(relation, row, byValue.get(keyOf(columns, row)));

    // What is left is spelt in another way than its target, hidden from the loader, or was changed a moment ago.
    const left = lacking();
    if (left.length === 0 || type.key.length === 0) continue;
    const current = await readForeignKeys(reader, type, [relation], left);
    for (const row of left) {
      const found = current.get(keyOf(type.key, row));
      found?.forEach((cell, index) => (row[index] = cell));
    }
  }
}

/** Has stored entities show where these relations lead now. Returns those whose rows were not found. */
export async function rereadRelations(
  reader: Reader,
  type: EntityType,
  relations: readonly ToOne[],
  states: readonly EntityState[],
): Promise<EntityState[]> {
  const { tracker } = reader;
  const before = states.map(({ row }) => row);
  const current = await readForeignKeys(reader, type, relations, before);
  const sync = new CollectionSync(tracker.map);
  states.forEach((state, i) => {
    const row = current.get(state.key);
    // A row that was replaced meanwhile is the newer one.
    if (!row || state.map !== tracker.map || state.row !== before[i]) return;
    mergeOrDetach(tracker, state, row);
    sync.moved(state, before[i]);
    if (state.map) tracker.written?.add(state);
  });
  sync.finish();
  return states.filter((state) => state.map === tracker.map && !current.has(state.key));
}

/** Columns of a table that a write may have changed in rows that existed. */
export interface WrittenColumns {
  readonly type: EntityType;
  readonly changed: readonly { readonly name: string }[];
}

/**
 * Catches up after writes: with the foreign keys that were written as plain values, and with what the database did to
 * the rows that refer to a value which has changed. It asks, since the mapping need not know the `on update` rules.
 */
export async function followKeys(reader: Reader, writes: readonly WrittenColumns[]): Promise<void> {
  const { tracker } = reader;
  const reached = new Set<ToOne>();
  for (const { type, changed } of writes) {
    const mayDiffer = ({ name, readBack }: Column): boolean =>
      changed.length > 0 && (readBack === 'always' || changed.some((column) => column.name === name));
    const { onUpdate } = type.cascades;
    if (onUpdate.some(({ target, referredKey }) => target === type && referredKey.some(mayDiffer)))
      for (const relation of onUpdate) reached.add(relation);
  }
  const owners = [...reached].flatMap(({ owner }) => (owner.kind === 'entity' ? [owner] : []));
  for (const type of new Set([...writes.map((write) => write.type), ...owners])) {
    const relations = type.toOnes.filter((each) => refersToOtherKey(each) || reached.has(each));
    if (relations.length === 0) continue;
    const isOutdated = (relation: ToOne, row: Row): boolean =>
      lacksTargetKey(relation, row) || (reached.has(relation) && keyOf(relation.columns, row) !== undefined);
    const states = [...tracker.map.stored(type).values()].filter(({ row }) =>
      relations.some((relation) => isOutdated(relation, row)),
    );
    if (states.length === 0) continue;
    const outdated = relations.filter((relation) => states.some(({ row }) => isOutdated(relation, row)));
    const missing = await rereadRelations(reader, type, outdated, states);
    // The cascade has given these another primary key.
    if (outdated.some((each) => reached.has(each) && each.columns.some(({ inKey }) => inKey)))
      dropDeleted(tracker, missing);
  }
}

/**
 * Reads what a foreign key has to hold for each of some targets, which are given by their primary keys. The rows come
 * in their order. One that does not exist, or that the session may not see, fails as the foreign key would.
 */
export async function readReferredValues(
  reader: Reader,
  relation: ToOne,
  targets: readonly Row[],
): Promise<Row[]> {
  const { target, referredKey } = relation;
  const context = contextOf(reader);
  const table = new TableRef(context, target);
  const columns = [...target.key, ...referredKey];
  const read = async (some: readonly Row[]): Promise<Row[]> => {
    const among = columnsAmong(table.alias, target.key, distinctValues(target.key, some));
    const { rows } = await reader.read({
      kind: 'select',
      outputs: outputsOf(table.alias, columns),
      source: table.source,
      where: allOf([among, context.permittedRows(table)]),
    });
    return rows.map((values) => rowWith(columns, values));
  };
  const byKey: RowsByKey = new Map((await read(targets)).map((row) => [keyOf(target.key, row), row]));
  for (const row of targets) {
    const key = keyOf(target.key, row);
    // Asked for one key alone, the database also finds a row that spells it in another way.
    const found: Row | undefined = byKey.get(key) ?? (await read([row]))[0];
    if (!found) throw foreignTenantError(relation);
    byKey.set(key, found);
  }
  return targets.map((row) => byKey.get(keyOf(target.key, row))!);
}

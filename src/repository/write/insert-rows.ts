import { readKey } from '../../criteria/keys.js';
import { sameStored } from '../../mapping/codecs/codec.js';
import type { SessionContext } from '../../mapping/context.js';
import { flatten } from '../../mapping/embedded.js';
import type { Column, TableType } from '../../mapping/model.js';
import { wholeOf } from '../../mapping/polymorphism.js';
import { refuseViewWrite } from '../../mapping/views.js';
import { runsOf } from '../../sql/sizes.js';
import type { Expression } from '../../sql/tree.js';
import { keyOf } from '../../tracking/keys.js';
import type { Key, Properties } from '../../tracking/state.js';
import type { OpenRow } from '../../tracking/target-keys.js';
import type { UpsertRule } from '../../tracking/upsert.js';
import type { Edge } from '../../util/components.js';
import { groupBy } from '../../util/group-by.js';
import type { WrittenRow } from '../../writes/cells.js';
import { circlesOf, isTooLarge, splitRows } from '../../writes/large-writes.js';
import { byGivenProperties, columnsGivenBy, encodePlainRow, type PlainRow } from '../../writes/plain-rows.js';
import { RowEncoder } from '../../writes/row-encoder.js';
import type { Binding } from '../finder.js';
import type { UpsertOptions } from '../types.js';
import { checkData } from './assign.js';
import { ConflictPolicy } from './conflict-policy.js';
import { parametersOf, sqlCellsIn } from './sql-cells.js';

/** Beside `sql`, each value of a statement is a parameter of its own. */
const MOST_PARAMETERS = 20_000;

export interface InsertedData extends Binding {
  readonly rows: readonly unknown[];
  readonly conflict: UpsertOptions<Properties> | undefined;
}

export interface InsertRow extends WrittenRow {
  /** Its place among the rows that were given. */
  readonly position: number;
  readonly values: OpenRow;
  /** What was given as `sql`. `values` has NULL there. */
  readonly expressions: ReadonlyMap<Column, Expression> | undefined;
  readonly rule: UpsertRule | undefined;
  /** How many earlier rows have its conflict key. One statement cannot write a row twice. */
  repeats: number;
}

/** A direct insert takes the keys of its parents at once, where a flush may have to wait for them. */
function withParentKeys({ type, values, parents }: PlainRow, encoder: RowEncoder): OpenRow {
  type.toOnes.forEach((relation, i) => {
    if (parents[i] === undefined || parents[i] === null) return;
    const { target, property, typeValue } = relation;
    const columns = wholeOf(relation).targetKey;
    const key = readKey(target, parents[i]);
    (typeValue === undefined ? key : [typeValue, ...key]).forEach((part, at) => {
      const earlier = values[columns[at].index];
      if (earlier !== undefined && !sameStored(earlier, part))
        encoder.report(type, property, 'contradicts a property that shares its column');
      values[columns[at].index] = part;
    });
  });
  for (const { index, filledWhenOmitted } of type.columns) if (!filledWhenOmitted) values[index] ??= null;
  return values;
}

function referencesAmong(type: TableType, rows: readonly InsertRow[]): Edge<InsertRow>[] {
  const relations = type.toOnes
    .filter(({ target, polymorphism }) => target === type && !polymorphism)
    .map(({ columns, referredKey }) => {
      const byKey = new Map(rows.map((row) => [keyOf(referredKey, row.values), row]));
      byKey.delete(undefined);
      return { columns, byKey };
    });
  return rows.flatMap((child) =>
    relations.flatMap(({ columns, byKey }): Edge<InsertRow>[] => {
      const parent = byKey.get(keyOf(columns, child.values));
      return parent ? [[child, parent]] : [];
    }),
  );
}

function adjacentGroups(rows: readonly InsertRow[], keyFor: (row: InsertRow) => string): InsertRow[][] {
  const keys = rows.map(keyFor);
  const groups: InsertRow[][] = [];
  rows.forEach((row, i) => (keys[i] === keys[i - 1] ? groups.at(-1)!.push(row) : groups.push([row])));
  return groups;
}

export function encodeRows(
  { type, entityClass, rows, conflict }: InsertedData,
  context: SessionContext,
): InsertRow[] {
  refuseViewWrite(type, 'inserted');
  const encoder = new RowEncoder(context);
  const policy = conflict && new ConflictPolicy(type, encoder.context, conflict);
  const ruleOf = byGivenProperties((given) => {
    // Refuses the properties that have no columns.
    for (const property of given) columnsGivenBy(type, property);
    return policy?.ruleFor(given);
  });
  const encoded = rows.map((data, position): InsertRow => {
    checkData(type, data);
    const whole = flatten(type, data, 'null');
    const rule = ruleOf(whole);
    const expressions = sqlCellsIn(type, whole, context, encoder);
    const values = withParentKeys(encodePlainRow(encoder, type, entityClass, data, expressions), encoder);
    return { type, position, values, expressions, rule, repeats: 0 };
  });
  encoder.throwProblems();
  return encoded;
}

function hasUnknownKey({ rule, expressions }: InsertRow): boolean {
  if (!rule || !expressions) return false;
  return (rule.on.indexed?.reads ?? rule.on.columns).some((column) => expressions.has(column));
}

function splitByParameters(type: TableType, batch: InsertRow[]): InsertRow[][] {
  if (!batch.some(({ expressions }) => expressions)) return [batch];
  const measure = (rows: readonly InsertRow[]): number =>
    rows
      .flatMap(({ expressions }) => [...(expressions?.values() ?? [])])
      .reduce((sum, expression) => sum + parametersOf(expression), rows.length * type.columns.length);
  if (measure(batch) <= MOST_PARAMETERS) return [batch];
  const circles = circlesOf(batch, referencesAmong(type, batch));
  return runsOf(circles, measure, { maxSize: MOST_PARAMETERS }).map((run) => run.flat());
}

/** Gathers the rows that can share a statement. */
export function batchesOf(type: TableType, encoded: readonly InsertRow[]): InsertRow[][] {
  const isOnIndex = encoded[0]?.rule?.on.indexed !== undefined;
  // Where `sql` gives a conflict key, any two rows may be the same.
  if (encoded.some(hasUnknownKey)) return encoded.map((row) => [row]);
  const timesSeen = new Map<Key, number>();
  for (const row of isOnIndex ? [] : encoded) {
    const key = row.rule && keyOf(row.rule.on.columns, row.values);
    if (key === undefined) continue;
    row.repeats = timesSeen.get(key) ?? 0;
    timesSeen.set(key, row.repeats + 1);
  }
  const optional = type.columns.filter((column) => column.filledWhenOmitted);
  const batchKeyOf = ({ values, rule, repeats }: InsertRow): string =>
    `${repeats}|${optional.map(({ index }) => Number(values[index] === undefined)).join('')}|${rule?.signature}`;
  // On an index, any two rows may be the same, so none may overtake another.
  const batches = isOnIndex
    ? adjacentGroups(encoded, batchKeyOf)
    : [...groupBy(encoded, batchKeyOf).values()];
  return batches
    .sort(([a], [b]) => a.repeats - b.repeats)
    .flatMap((batch) => (isTooLarge(batch) ? splitRows(batch, referencesAmong(type, batch)) : [batch]))
    .flatMap((batch) => splitByParameters(type, batch));
}

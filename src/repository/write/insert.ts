import { memberOf, readKey } from '../../criteria/keys.js';
import { CriteriaError, describeValue } from '../../errors.js';
import { sameStored } from '../../mapping/codecs/codec.js';
import type { SessionContext } from '../../mapping/context.js';
import { flatten } from '../../mapping/embedded.js';
import type { Eager, PropertyOf } from '../../mapping/markers.js';
import type { Column, Field, TableType } from '../../mapping/model.js';
import { put } from '../../mapping/plain.js';
import { refuseViewWrite } from '../../mapping/views.js';
import type { Result } from '../../sql/driver.js';
import type { InsertRows } from '../../sql/row-writes.js';
import type { Stored } from '../../sql/types.js';
import { decodeAs } from '../../tracking/hydration.js';
import { keyOf, rowWith } from '../../tracking/keys.js';
import type { Key, Properties, Row } from '../../tracking/state.js';
import type { OpenRow } from '../../tracking/target-keys.js';
import { columnsSetBy, type UpsertRule } from '../../tracking/upsert.js';
import { mergeWrittenRows } from '../../tracking/written.js';
import type { Edge } from '../../util/components.js';
import { groupBy } from '../../util/group-by.js';
import type { WrittenRow } from '../../writes/cells.js';
import { checkRows } from '../../writes/checks.js';
import { conflictOf, IGNORE_ANY_CONFLICT } from '../../writes/conflicts.js';
import { isTooLarge, splitRows } from '../../writes/large-writes.js';
import { byGivenProperties, columnsGivenBy, encodePlainRow, type PlainRow } from '../../writes/plain-rows.js';
import { RowEncoder } from '../../writes/row-encoder.js';
import { type InsertOptions, insertStatement } from '../../writes/statements.js';
import type { Binding } from '../finder.js';
import { followKeys } from '../read/target-keys.js';
import { type Rows, withRowCount } from '../rows.js';
import type { SqlText, UpsertOptions } from '../types.js';
import { checkData } from './assign.js';
import { ConflictPolicy } from './conflict-policy.js';
import { putReferredValues } from './referred-values.js';

interface InsertSpec extends Binding {
  readonly rows: readonly unknown[];
  readonly conflict: UpsertOptions<Properties> | undefined;
  readonly returning: readonly string[];
}

interface InsertRow extends WrittenRow {
  /** Its place among the rows that were given. */
  readonly position: number;
  readonly values: OpenRow;
  readonly rule: UpsertRule | undefined;
  /** How many earlier rows have its conflict key. One statement cannot write a row twice. */
  repeats: number;
}

/** A direct insert takes the keys of its parents at once, where a flush may have to wait for them. */
function withParentKeys({ type, values, parents }: PlainRow, encoder: RowEncoder): OpenRow {
  type.toOnes.forEach(({ target, targetKey: columns, property }, i) => {
    if (parents[i] === undefined || parents[i] === null) return;
    readKey(target, parents[i]).forEach((part, at) => {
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
    .filter(({ target }) => target === type)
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

function encodeRows({ type, entityClass, rows, conflict }: InsertSpec, context: SessionContext): InsertRow[] {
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
    const rule = ruleOf(flatten(type, data, 'null'));
    const values = withParentKeys(encodePlainRow(encoder, type, entityClass, data), encoder);
    return { type, position, values, rule, repeats: 0 };
  });
  encoder.throwProblems();
  return encoded;
}

/** Gathers the rows that can share a statement. */
function batchesOf(type: TableType, encoded: readonly InsertRow[]): InsertRow[][] {
  const isOnIndex = encoded[0]?.rule?.on.indexed !== undefined;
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
    .flatMap((batch) => (isTooLarge(batch) ? splitRows(batch, referencesAmong(type, batch)) : [batch]));
}

function statementFor(
  { conflict: options }: InsertSpec,
  context: SessionContext,
  writes: readonly InsertRow[],
  asked: Pick<InsertOptions, 'returning' | 'tracked'>,
): InsertRows {
  const [{ type, values, rule }] = writes;
  const columns = type.columns.filter(({ index }) => values[index] !== undefined);
  const ignoresAny = options?.ignore && options.on === undefined;
  const conflict = ignoresAny ? IGNORE_ANY_CONFLICT : rule && conflictOf(rule, context);
  return insertStatement({ type, columns, writes }, { ...asked, conflict });
}

function returnedFields({ type, returning }: InsertSpec): Field[] {
  return returning.map((property) => {
    const member = memberOf(type, property);
    if (member.kind === 'field') return member;
    throw new CriteriaError(`returning() takes plain columns, and ${type.name}.${property} is a relation.`);
  });
}

/** The rows that came back, by their places among those given. Where some were skipped, the places are not known. */
function returnedRows(
  batches: readonly InsertRow[][],
  results: readonly Result[],
  asked: readonly Column[],
): { position: number; row: Row }[] {
  return results.flatMap(({ rows, returned = asked }, i) =>
    rows.map((values, at) => ({
      position: batches[i][rows.length === batches[i].length ? at : 0].position,
      row: rowWith(returned as readonly Column[], values),
    })),
  );
}

function decodeFields(type: TableType, fields: readonly Field[], row: Row): object {
  const object = {};
  for (const { property, column } of fields)
    put(object, property, decodeAs(type.name, property, column.codec, row[column.index] as Stored));
  return object;
}

function run(spec: InsertSpec): Promise<Rows<object>> {
  const { type, conflict, environment } = spec;
  const fields = returnedFields(spec);
  const { context, model } = environment.session().usableTracker();
  const encoded = encodeRows(spec, context);
  return environment.session().accessAlone(async (access) => {
    if (encoded.length === 0) return withRowCount([], 0);
    if (type.otherKeyToOnes.length > 0)
      await putReferredValues(
        access,
        type,
        encoded.map(({ values }) => values),
      );
    const batches = batchesOf(type, encoded);
    const { tracker } = access;
    const checks = type.hasValidators || model.hasTenants ? await checkRows(batches.flat(), context) : [];
    // An update must not leave loaded entities behind.
    const mayUpdate = conflict !== undefined && !conflict.ignore;
    const mayMeetLoaded = mayUpdate && type.kind === 'entity' && tracker.map.stored(type).size > 0;
    const asked = fields.map(({ column }) => column);
    const returning = mayMeetLoaded ? [...new Set([...tracker.map.columnsHeld(type), ...asked])] : asked;
    // What only the session wants to know must not fail the write.
    const tracked = mayMeetLoaded && asked.length === 0 ? () => returning : undefined;
    const inserts = batches.map((batch) => statementFor(spec, context, batch, { returning, tracked }));
    const results = (await access.write([...inserts, ...checks])).slice(0, inserts.length);

    const found = returnedRows(batches, results, returning);
    const rows = found.map(({ row }) => row);
    if (mayMeetLoaded) mergeWrittenRows(tracker, type, rows, { raises: 1 });
    if (mayUpdate && model.hasOtherKeys && type.kind === 'entity') {
      const changed = batches.flatMap(([{ rule }]) => columnsSetBy(rule!));
      await followKeys(access, [{ type, changed }]);
    }
    const inOrder = fields.length > 0 ? found.sort((a, b) => a.position - b.position) : [];
    const objects = inOrder.map(({ row }) => decodeFields(type, fields, row));
    const rowCount = results.reduce((sum, { count }) => sum + count, 0);
    return withRowCount(objects, rowCount);
  });
}

/** An insert that makes no entities and does not wait for a flush. It runs, once, when it is awaited. */
export class Insert<T extends object, Returned = never> implements PromiseLike<Rows<Returned>> {
  readonly #spec: InsertSpec;
  #running: Promise<Rows<Returned>> | undefined;

  /** @internal */
  constructor(spec: InsertSpec) {
    this.#spec = spec;
  }

  /**
   * What to do with rows that exist, as for `upsert`. `{ ignore: true }` alone covers every unique key.
   *
   * @example
   * ```ts
   * await tags.insert([{ label: 'new' }]).onConflict({ on: 'label', ignore: true });
   * ```
   */
  onConflict(options: UpsertOptions<T>): Insert<T, Returned> {
    return new Insert({ ...this.#spec, conflict: (options ?? {}) as UpsertOptions<Properties> });
  }

  /**
   * The properties to give back for each row written. Unless `onConflict` skips some, they come in the order
   * given.
   *
   * @example
   * ```ts
   * const [{ id }] = await tags.insert([{ label: 'new' }]).returning('id');
   * ```
   */
  returning<K extends PropertyOf<T>>(...properties: K[]): Insert<T, { [P in K]: Eager<T[P]> }> {
    return new Insert({ ...this.#spec, returning: properties });
  }

  /**
   * Its statements: one for each set of columns, or more if the rows are very large.
   *
   * @example
   * ```ts
   * const [{ sql, parameters }] = tags.insert([{ label: 'new' }]).toSQL();
   * ```
   */
  toSQL(): SqlText[] {
    const spec = this.#spec;
    const returning = returnedFields(spec).map(({ column }) => column);
    const { context } = spec.environment.session().usableTracker();
    const encoded = encodeRows(spec, context);
    const unread = spec.type.otherKeyToOnes.find(({ targetKey }) =>
      encoded.some(({ values }) => keyOf(targetKey, values) !== undefined),
    );
    if (unread) {
      throw new CriteriaError(
        `toSQL() cannot show ${spec.type.name}.${unread.property}, whose value is read when the insert runs. Give it by a field that shares its column.`,
      );
    }
    return batchesOf(spec.type, encoded).map((batch) => {
      const statement = statementFor(spec, context, batch, { returning });
      const { text, parameters } = spec.environment.dialect.compile(statement);
      return { sql: text, parameters };
    });
  }

  /**
   * Runs the insert. `await` calls this for you.
   *
   * @example
   * ```ts
   * const { rowCount } = await tags.insert([{ label: 'new' }, { label: 'used' }]);
   * ```
   */
  // oxlint-disable-next-line unicorn/no-thenable -- so that `await repository.insert(rows)` cannot do nothing
  then<A = Rows<Returned>, B = never>(
    onDone?: ((rows: Rows<Returned>) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.#running ??= (async () => run(this.#spec))() as Promise<Rows<Returned>>;
    return this.#running.then(onDone, onError);
  }
}

export function startInsert<T extends object>(binding: Binding, rows: unknown): Insert<T> {
  if (!Array.isArray(rows))
    throw new CriteriaError(`insert() takes an array of rows, not ${describeValue(rows)}.`);
  return new Insert({ ...binding, rows: [...(rows as unknown[])], conflict: undefined, returning: [] });
}

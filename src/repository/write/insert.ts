import { memberOf } from '../../criteria/keys.js';
import { StatementContext } from '../../criteria/statement-context.js';
import { TableRef } from '../../criteria/table-ref.js';
import { CriteriaError, describeValue } from '../../errors.js';
import { isPlainObject } from '../../mapping/codecs/json.js';
import type { SessionContext } from '../../mapping/context.js';
import type { Eager, PropertyOf } from '../../mapping/markers.js';
import type { Column, TableType } from '../../mapping/model.js';
import type { Result } from '../../sql/driver.js';
import { expressionOf, type InsertRows, STORED_ROW } from '../../sql/row-writes.js';
import type { ColumnRef, Stored } from '../../sql/types.js';
import { keyOf } from '../../tracking/keys.js';
import type { Properties, Row } from '../../tracking/state.js';
import { columnsSetBy } from '../../tracking/upsert.js';
import { mergeWrittenRows } from '../../tracking/written.js';
import { checkRows } from '../../writes/checks.js';
import { conflictOf, IGNORE_ANY_CONFLICT } from '../../writes/conflicts.js';
import { type InsertOptions, insertStatement } from '../../writes/statements.js';
import type { Binding } from '../finder.js';
import { followKeys } from '../read/target-keys.js';
import { type Rows, withRowCount } from '../rows.js';
import type { SqlText, UpsertOptions } from '../types.js';
import { batchesOf, encodeRows, type InsertedData, type InsertRow } from './insert-rows.js';
import { linkedBy, rereadLinks } from './loaded-links.js';
import { putReferredValues } from './referred-values.js';
import { ReturnedValues } from './returning.js';
import type { ReturnedRow, Returning } from './returning-types.js';

interface InsertSpec extends InsertedData {
  /** The arguments of `returning`. */
  readonly returning: readonly unknown[] | undefined;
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
  const statement = insertStatement({ type, columns, writes }, { ...asked, conflict });
  if (!writes.some(({ expressions }) => expressions)) return statement;
  const lists = statement.columns.map((list, i) => {
    const expressions = writes.map((write) => write.expressions?.get(columns[i]));
    return expressions.some(Boolean) ? { ...list, expressions } : list;
  });
  return { ...statement, columns: lists };
}

/** Whether the arguments of `returning` are names of columns. That form is always one round trip. */
function takesNames(returning: readonly unknown[] = []): boolean {
  const [first] = returning;
  return returning.length !== 1 || (first !== '*' && typeof first === 'string');
}

function returnedValues(
  { type, returning }: InsertSpec,
  context: SessionContext,
): ReturnedValues | undefined {
  if (!returning) return undefined;
  const table = new TableRef(new StatementContext(() => context), type, [], STORED_ROW);
  if (!takesNames(returning)) return new ReturnedValues(table, returning[0]);
  const values = new ReturnedValues(table, returning);
  // Named so, a relation has the type of a whole entity.
  const relation = (returning as string[]).find(
    (name) => !type.embeddings.has(name) && memberOf(type, name).kind !== 'field',
  );
  if (relation === undefined) return values;
  throw new CriteriaError(
    `${type.name}.${relation} is a relation. For its key, give returning() a list, as in returning(['${relation}']).`,
  );
}

/** A row that came back. Where some were skipped, its place among those given is not known. */
interface WrittenBack {
  readonly position: number;
  readonly row: Row;
  /** The cells of the columns that the user wants. */
  readonly wanted: Stored[];
}

function returnedRows(
  batches: readonly InsertRow[][],
  results: readonly Result[],
  asked: readonly ColumnRef[],
  wanted: readonly ColumnRef[],
): WrittenBack[] {
  return results.flatMap(({ rows, returned = asked }, i) => {
    const places = wanted.map(({ name }) => returned.findIndex((column) => column.name === name));
    const indexes = returned.map((column) => (expressionOf(column) ? undefined : (column as Column).index));
    return rows.map((values, at) => {
      const row: Stored[] = [];
      indexes.forEach((index, place) => index !== undefined && (row[index] = values[place]));
      const { position } = batches[i][rows.length === batches[i].length ? at : 0];
      return { position, row, wanted: places.map((place) => values[place]) };
    });
  });
}

function run(spec: InsertSpec): Promise<Rows<object>> {
  const { type, conflict, environment } = spec;
  const { context, model } = environment.session().usableTracker();
  const wanted = returnedValues(spec, context);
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
    const checks =
      type.hasValidators || model.hasTenants || model.hasPolymorphism
        ? await checkRows(batches.flat(), context)
        : [];
    // An update must not leave loaded entities behind.
    const mayUpdate = conflict !== undefined && !conflict.ignore;
    const mayMeetLoaded = mayUpdate && type.kind === 'entity' && tracker.map.stored(type).size > 0;
    const asked = wanted?.columns ?? [];
    const returning = mayMeetLoaded ? [...new Set([...tracker.map.columnsHeld(type), ...asked])] : asked;
    // What only the session wants to know must not fail the write.
    const tracked = mayMeetLoaded && asked.length === 0 ? () => returning : undefined;
    const inserts = batches.map((batch) => statementFor(spec, context, batch, { returning, tracked }));
    const cellsIn = (all: readonly Result[]): Stored[][] =>
      returnedRows(batches, all.slice(0, inserts.length), returning, asked).map((each) => each.wanted);
    const check = takesNames(spec.returning) ? undefined : wanted?.check(cellsIn);
    const results = (await access.write([...inserts, ...checks], check)).slice(0, inserts.length);

    const found = returnedRows(batches, results, returning, asked);
    const rows = found.map(({ row }) => row);
    if (mayMeetLoaded) mergeWrittenRows(tracker, type, rows, { raises: 1 });
    if (mayUpdate && model.hasOtherKeys && type.kind === 'entity') {
      const changed = batches.flatMap(([{ rule }]) => columnsSetBy(rule!));
      await followKeys(access, [{ type, changed }]);
    }
    const objects =
      wanted?.decode(found.sort((a, b) => a.position - b.position).map((each) => each.wanted)) ?? [];
    const rowCount = results.reduce((sum, { count }) => sum + count, 0);
    if (rowCount > 0 && linkedBy(type).length > 0) await rereadLinks(access, linkedBy(type));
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
   * What to give back for each row written: `'*'`, a list of properties, or the values that a function computes.
   *
   * @example
   * ```ts
   * const [tag] = await tags.insert([{ label: 'new' }]).returning('*');
   * ```
   */
  returning<const R extends Returning<T>>(values: R): Insert<T, ReturnedRow<T, R>>;
  /**
   * The properties to give back for each row written. Unless `onConflict` skips some, they come in the order
   * given.
   *
   * @example
   * ```ts
   * const [{ id }] = await tags.insert([{ label: 'new' }]).returning('id');
   * ```
   */
  returning<K extends PropertyOf<T>>(...properties: K[]): Insert<T, { [P in K]: Eager<T[P]> }>;
  returning(...returning: unknown[]): Insert<T, unknown> {
    return new Insert({ ...this.#spec, returning });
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
    const { context } = spec.environment.session().usableTracker();
    const returning = returnedValues(spec, context)?.columns ?? [];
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

const warned = new WeakSet<TableType>();

/** Programs that pass options have always run, so they are not refused. As a callback, `insert` is given a position. */
function warnOfOptions({ type, environment }: Binding, given: unknown): void {
  if (!isPlainObject(given) || Object.keys(given).length === 0 || warned.has(type)) return;
  warned.add(type);
  environment.log({
    type: 'query',
    level: 'warn',
    message: `The options given to insert() of ${type.name} have no effect. Write insert(rows).onConflict(…).returning(…).`,
  });
}

export function startInsert<T extends object>(binding: Binding, rows: unknown, extra?: unknown): Insert<T> {
  warnOfOptions(binding, extra);
  if (!Array.isArray(rows))
    throw new CriteriaError(`insert() takes an array of rows, not ${describeValue(rows)}.`);
  return new Insert({
    ...binding,
    rows: [...(rows as unknown[])],
    conflict: undefined,
    returning: undefined,
  });
}

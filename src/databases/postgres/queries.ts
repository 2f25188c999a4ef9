import type postgres from 'postgres';
import type { Compiled } from '../../sql/dialect.js';
import type { Result } from '../../sql/driver.js';
import type { Stored, TypeName } from '../../sql/types.js';
import { resultOf } from './dialect.js';
import { rolledBackInstead } from './failures.js';
import { isForeign, readForeignColumn } from './foreign-columns.js';
import { taggedText } from './tagged-text.js';
import { readerFor, typeOfOid } from './wire.js';

// Statements to queries of postgres.js, and its rows to results.

export type Client = postgres.Sql | postgres.ReservedSql;
export type Rows = Stored[][] & {
  count: number | null;
  command: string;
  columns: { name: string; type: number }[] | null;
};

export interface Pending<T> extends PromiseLike<T> {
  cancel(): Promise<unknown>;
  /** Set once the query is handed to a connection. */
  readonly connection?: { readonly host: string; readonly port: number };
}

export interface QueryStyle {
  /** Whether the server keeps the statement for the next time. */
  readonly prepare: boolean;
  /** Whether the client may have parsers and transforms of the app's. */
  readonly isCustomized: boolean;
}

/** A parameter of this type is passed on untouched, and the server infers its type without an extra round trip. */
const UNKNOWN_OID = 705;
/** The driver reads these straight from the bytes, and as we would: boolean, smallint, integer and double. */
const PLAIN_OIDS: Partial<Record<TypeName, readonly number[]>> = {
  boolean: [16],
  smallint: [21, 23],
  integer: [21, 23],
  double: [701],
};
const PREPARED = { prepare: true, simple: false };
const UNPREPARED = { prepare: false, simple: false };

/** The statements whose rows came with a column of another type than the mapping's, which is still text. */
const withForeignColumns = new WeakSet<Compiled>();

export function queryOf(
  client: Client,
  statement: Compiled,
  { prepare, isCustomized }: QueryStyle,
): Pending<Rows> {
  const { text, parameters, resultTypes } = statement;
  const bound = parameters.map((parameter) => client.typed(parameter, UNKNOWN_OID));
  const tagged = prepare ? taggedText(statement) : undefined;
  const pending = tagged
    ? client(tagged, ...(bound as never[])).values()
    : client.unsafe(text, bound as never[], prepare ? PREPARED : UNPREPARED).values();
  if (isCustomized) void pending.transform(false);
  if (resultTypes?.length !== 0) {
    void pending.parsers((column, index) => {
      const type = resultTypes?.[index] ?? typeOfOid(column.type);
      const isSingle = !type.array && !type.range;
      if (!isCustomized && isSingle && PLAIN_OIDS[type.name]?.includes(column.type)) return column.parser;
      if (!isForeign(type, column.type)) return readerFor(type);
      withForeignColumns.add(statement);
      return undefined;
    });
  }
  return pending as unknown as Pending<Rows>;
}

export function toResult(statement: Compiled, rows: Rows): Result {
  if (statement.kind === 'commit' && rows.command === 'ROLLBACK') throw rolledBackInstead(statement);
  if (withForeignColumns.has(statement))
    statement.resultTypes?.forEach((type, i) => {
      const oid = rows.columns?.[i]?.type;
      if (oid !== undefined && isForeign(type, oid)) readForeignColumn(rows, i, type, oid);
    });
  const columns = statement.resultTypes
    ? undefined
    : (rows.columns ?? []).map(({ name, type }) => ({ name, type: typeOfOid(type) }));
  return resultOf(statement, rows, rows.count ?? rows.length, columns);
}

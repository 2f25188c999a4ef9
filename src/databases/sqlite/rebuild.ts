import type { TableChange } from '../../sql/definitions.js';
import { endsInLineComment, isSameWord } from './definition-text.js';
import { failing } from './failures.js';
import type { StoredObject } from './scratch.js';
import type { SqliteStatements } from './statements.js';
import {
  autoincrementOf,
  clausesOf,
  hasOption,
  itemOf,
  readTableText,
  rowidColumn,
  type TableText,
} from './table-text.js';
import { sqliteType } from './types.js';
import { fit } from './writer.js';

const COPY = 'sluice_rebuilt';
const ROWID = 'sluice_rowid';

/** Stored text that a semicolon can follow. */
export function restated(sql: string): string {
  return endsInLineComment(sql) && !/\n\s*$/.test(sql) ? `${sql}\n` : sql;
}

/** A name of the rowid that no column has taken. */
function rowidOf(table: TableText): string | undefined {
  return hasOption(table, 'without')
    ? undefined
    : ['rowid', '_rowid_', 'oid'].find((name) => !itemOf(table, name));
}

/** Each column of the new table that is filled, with what from. */
function sourcesOf(
  statements: SqliteStatements,
  from: TableText,
  to: TableText,
  change: TableChange,
): string[][] {
  const sourceOf = (name: string): string | undefined => {
    const own = statements.name(name);
    if (change.kind === 'addColumn' && isSameWord(change.column.name, name)) {
      const { identity, backfill } = change.column;
      return identity ? (rowidOf(from) ? ROWID : 'rowid') : backfill && statements.textOf(backfill);
    }
    if (change.kind !== 'alterColumn' || !isSameWord(change.to.name, name)) return own;
    return sqliteType(change.from.type) === sqliteType(change.to.type) ? own : fit(own, change.to.type);
  };
  const columns = to.items.flatMap((item) => {
    if (item.column === undefined || clausesOf(item, 'computed').length > 0) return [];
    const source = sourceOf(item.column);
    return source === undefined ? [] : [[statements.name(item.column), source]];
  });
  const rowid = rowidOf(from) && rowidColumn(to) === undefined ? rowidOf(to) : undefined;
  return rowid ? [[rowid, ROWID], ...columns] : columns;
}

/**
 * SQLite changes little in place, so the rows wait in a copy while their table is made anew from `text`. Renaming a
 * new table into place would spare one copying, but would rewrite its text and that of others.
 */
export function rebuild(
  statements: SqliteStatements,
  [table, ...attached]: readonly StoredObject[],
  text: string,
  change: TableChange,
): string[] {
  const [from, to] = [readTableText(table.sql), readTableText(text)];
  const [name, quoted] = [statements.name(table.name), statements.literal(table.name)];
  const known = [...from.items.flatMap(({ column }) => column ?? []), ...attached.map((each) => each.name)];
  const sources = sourcesOf(statements, from, to, change);
  const keepsCount = autoincrementOf(from) && autoincrementOf(to);
  const moveCount = (old: string, next: string): string[] =>
    keepsCount ? [`update sqlite_sequence set name = ${next} where name = ${old}`] : [];
  return [
    // With foreign keys on, the drop would cascade. This fails unless they are off, as they are in a migration.
    `${failing("'foreign keys are on'")} from pragma_foreign_keys where foreign_keys`,
    // The database that it runs on may have more than the one that it was written from.
    `${failing("'this rebuild would lose ' || name")} from (select name from pragma_table_xinfo(${quoted})` +
      ` union all select name from sqlite_schema where tbl_name = ${quoted} collate nocase and type <> 'table' and sql is not null)` +
      ` where name collate nocase not in (${known.map((each) => statements.literal(each)).join(', ')})`,
    `create table ${COPY} as select ${rowidOf(from) ? `${rowidOf(from)} as ${ROWID}, ` : ''}* from ${name}`,
    ...moveCount(quoted, `'${COPY}'`),
    `drop table ${name}`,
    restated(text),
    ...moveCount(`'${COPY}'`, quoted),
    // The table's own ON CONFLICT would skip or replace rows.
    `insert or abort into ${name} (${sources.map(([own]) => own).join(', ')}) select ${sources.map(([, source]) => source).join(', ')} from ${COPY}`,
    `drop table ${COPY}`,
    ...attached.map(({ sql }) => restated(sql)),
  ];
}

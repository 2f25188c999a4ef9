import type { Compiled } from '../../sql/dialect.js';
import { DriverFailure, type FailureKind, SKIPPED } from '../../sql/driver.js';
import type { DeleteRows, InsertRows, TemporaryNull, UpdateRows } from '../../sql/row-writes.js';
import type { ValueList } from '../../sql/tree.js';
import type { ColumnRef, QualifiedName } from '../../sql/types.js';
import { type QueryWriter, VALUE_COUNT } from './query-writer.js';
import { literal, qualified } from './spelling.js';

// A guard makes a cast fail on purpose. Plain SQL has no other way to raise an error, and only an error keeps the
// statements sent along with this one from committing.

/** What the failed cast shows in its message. */
const MARKS = {
  missedRow: 'sluice missed row ',
  skippedRow: 'sluice skipped row ',
  outdated: 'sluice outdated table ',
} as const satisfies Partial<Record<FailureKind, string>>;
type Raised = keyof typeof MARKS;

/** `number` is that of the row, from 1, or 0 if it is not known. It must be no constant, or planning would raise. */
export function raise(kind: Raised, number: string): string {
  return `('${MARKS[kind]}' || ${number})::int`;
}

/** The failure that a guard raised, if the message is a guard's. The marks are the same in any language. */
export function raisedFailure(
  message: string,
  cause: unknown,
  statement: Compiled | undefined,
): DriverFailure | undefined {
  if (!statement || statement.kind === 'raw' || statement.kind === 'select') return undefined;
  for (const kind of Object.keys(MARKS) as Raised[]) {
    const number = new RegExp(`${MARKS[kind]}(\\d+)`).exec(message)?.[1];
    if (number === undefined) continue;
    const skipped = statement.kind === 'insertRows' || statement.kind === 'rereadRows' ? 'insert' : 'delete';
    const messages = {
      skippedRow: SKIPPED[skipped],
      outdated: 'a table was given other triggers, rules or policies',
      missedRow: 'a row is missing',
    };
    const row = number === '0' ? undefined : Number(number) - 1;
    return new DriverFailure({ kind, message: messages[kind], cause, statement, row });
  }
  return undefined;
}

/** Of a table `c` in `pg_class`: it changes with the table's rules, its row-level security and the kinds of its triggers. */
export const SIGNATURE =
  "concat_ws(' ', c.relhasrules, c.relrowsecurity, case when c.relhastriggers then (select sum(tgtype) from pg_trigger " +
  "where tgrelid = c.oid and not tgisinternal and tgenabled <> 'D') end)";

/** True, unless the table's signature has changed. A write holds a lock on its table by then, so it cannot change after. */
export function isUnchanged({ table, behaviour }: InsertRows | UpdateRows | DeleteRows): string {
  if (behaviour?.signature === undefined) return 'true';
  return (
    `(select case ${SIGNATURE} when ${literal(behaviour.signature)} then true else ${raise('outdated', 'c.relnatts')} = 1 end ` +
    `from pg_class as c where c.oid = ${literal(qualified(table))}::regclass)`
  );
}

/** Selects the tables whose foreign keys follow an update of a column, be it in a partition or an heir. */
export function followersOf(table: QualifiedName, column: string): string {
  return (
    `with recursive family(id) as (select ${literal(qualified(table))}::regclass::oid union select inhrelid from pg_inherits, family where inhparent = id) ` +
    'select k.conrelid from family join pg_trigger g on g.tgrelid = id join pg_constraint k on k.oid = g.tgconstraint and k.confrelid = id ' +
    `join pg_attribute a on a.attrelid = id and a.attnum = any(k.confkey) where k.confupdtype in ('c', 'n', 'd') and a.attname = ${literal(column)}`
  );
}

function isUnfollowed(table: QualifiedName, { column }: TemporaryNull): string {
  return `(select case count(*) when 0 then true else ${raise('outdated', 'count(*)')} = 1 end from (${followersOf(table, column.name)}) as followers)`;
}

/** What to add to a write's condition. */
export function andUnchanged(node: UpdateRows | DeleteRows): string {
  if (!node.checksBehaviour) return '';
  const nulls = (node.kind === 'updateRows' && node.temporaryNulls) || [];
  return ` and ${[isUnchanged(node), ...nulls.map((each) => isUnfollowed(node.table, each))].join(' and ')}`;
}

/** True if `written` numbers every one of `rows`. */
function hasAll(writer: QueryWriter, rows: ValueList): string {
  if (rows.values.length === 1)
    return `(select case when count(n) = 1 then 1 else ${raise('missedRow', 'count(n) + 1')} end from written) = 1`;
  const total = `${writer.bindFrom(rows, VALUE_COUNT)}::bigint`;
  const missed = `select min(n) from (select generate_series(1, ${total}) except select n from written) as missed(n)`;
  return `(select case when count(n) = ${total} then 1 else ${raise('missedRow', `coalesce((${missed}), 1)`)} end from written) = 1`;
}

/** Fails as `missedRow` unless `written` gives a row for each of `rows`: its number and then `columns`. */
export function guarded(
  writer: QueryWriter,
  written: string,
  rows: ValueList,
  columns: readonly ColumnRef[],
): string {
  const names = columns.map((_, i) => `r${i + 1}`);
  const start = `with written(${['n', ...names].join(', ')}) as (${written}) select`;
  if (columns.length === 0 && rows.values.length === 1)
    return `${start} ${raise('missedRow', 'count(n) + 1')} from written having count(n) <> 1`;
  if (columns.length === 0) return `${start} where ${hasAll(writer, rows)}`;
  return `${start} ${names.join(', ')} from written where ${hasAll(writer, rows)} order by n`;
}

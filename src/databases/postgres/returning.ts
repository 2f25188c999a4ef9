import { verbatim } from '../../sql/definitions.js';
import type { Result } from '../../sql/driver.js';
import { expressionOf } from '../../sql/row-writes.js';
import type { SetWrite } from '../../sql/tree.js';
import { BOOLEAN, type ColumnRef, type SqlType, type Stored } from '../../sql/types.js';
import { isConvertedOut, outgoing } from '../portable/conversions.js';
import type { QueryWriter } from './query-writer.js';
import { nameList } from './spelling.js';

/** A column of a written row, or a value that is computed from the row. */
export function returnedCell(writer: QueryWriter, column: ColumnRef, source = ''): string {
  const expression = expressionOf(column);
  if (isConvertedOut(column))
    return writer.operand(outgoing(expression ?? verbatim(nameList([column], source)), column.type));
  return expression ? writer.operand(expression) : nameList([column], source);
}

export function returnedCells(writer: QueryWriter, columns: readonly ColumnRef[], source = ''): string {
  return columns.map((column) => returnedCell(writer, column, source)).join(', ');
}

/** Each row has what was asked for. Then comes whether the report wants the row, and the report's columns. */
export function setWriteReturning(writer: QueryWriter, node: SetWrite): [text: string, types: SqlType[]] {
  const { alias, report } = node;
  const write = `${writer.setWrite({ ...node, report: undefined })} returning ${returnedCells(writer, node.returning!, alias)}`;
  const types = node.returning!.map(({ type }) => type);
  if (!report) return [write, types];
  return [
    `${write}, ${writer.operand(report.only)}, ${returnedCells(writer, report.columns, alias)}`,
    [...types, BOOLEAN, ...report.columns.map(({ type }) => type)],
  ];
}

export function returningResult({ returning, report }: SetWrite, rows: Stored[][]): Result {
  const reported = report ? rows.map((row) => row.splice(returning!.length)) : [];
  return {
    rows: reported.filter(([isWanted]) => isWanted).map((row) => row.slice(1)),
    count: rows.length,
    written: rows,
  };
}

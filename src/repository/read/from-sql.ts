import { statementParts } from '../../criteria/subqueries.js';
import { TableRef } from '../../criteria/table-ref.js';
import { CriteriaError, describeValue } from '../../errors.js';
import { allOf, call, column, columnsEqual, isNull, negate, outputsOf } from '../../sql/build.js';
import { Sql } from '../../sql/fragment.js';
import type { Output, Select, Source } from '../../sql/tree.js';
import { BIGINT } from '../../sql/types.js';

/** The database's error for a column that the SQL lacks has this name in it. */
const GIVEN = 'from_sql';
const POSITION = { name: 'sluice_position', type: BIGINT };

export function checkSql(given: unknown): Sql {
  if (given instanceof Sql) return given;
  throw new CriteriaError(
    `from() needs the sql tag, as in from(sql\`select …\`), not ${describeValue(given)}. That keeps values out of the text.`,
  );
}

export function refuseAfterFrom(call: string): never {
  throw new CriteriaError(
    `${call} cannot follow from(), whose rows need not be the table's. Pass that query to oneOf() or exists() in a query of the table.`,
  );
}

export function positionIn(alias: string): Output {
  return { expression: column(alias, POSITION), type: POSITION.type, alias: POSITION.name };
}

/** The rows of a user's SQL, in the place of `table`. Each key comes once, and each row tells its position. */
export function rowsOfSql(table: TableRef, statement: Sql): Source {
  const { scope, type, alias } = table;
  const { key } = type;
  const eagerColumns = key.length > 0 ? type.eagerColumns : type.columns;
  const outputs = [...outputsOf(alias, eagerColumns), positionIn(alias)];
  table.position = outputs.at(-1);
  const numbered: Select = {
    kind: 'select',
    outputs: [...outputsOf(GIVEN, eagerColumns), { ...positionIn(GIVEN), expression: call('rowPosition') }],
    source: {
      from: { kind: 'fragment', parts: statementParts(scope, statement) },
      alias: GIVEN,
      standsFor: type.table,
    },
  };
  if (key.length === 0) return { from: numbered, alias };
  const keyColumns = key.map((each) => column(alias, each));
  const rows: Select = {
    kind: 'select',
    outputs,
    source: { from: numbered, alias },
    // As on the absent side of an outer join.
    where: allOf(keyColumns.map((each) => negate(isNull(each)))),
    distinctOn: keyColumns,
    orderBy: [...keyColumns, column(alias, POSITION)].map((expression) => ({
      expression,
      descending: false,
      nullable: false,
    })),
  };
  const lazy = type.columns.slice(eagerColumns.length);
  if (lazy.length === 0) return { from: rows, alias };
  // The database leaves this join out of a statement that uses no lazy column.
  const stored = new TableRef(scope, type);
  const from: Select = {
    kind: 'select',
    outputs: [...outputs, ...outputsOf(stored.alias, lazy)],
    source: { from: rows, alias },
    joins: [{ type: 'left', ...stored.source, on: columnsEqual(stored.alias, key, alias, key) }],
  };
  return { from, alias };
}

import { CriteriaError } from '../errors.js';
import type { TableType } from '../mapping/model.js';
import { NESTED, Sql } from '../sql/fragment.js';
import type { Expression, FragmentPart, Select } from '../sql/tree.js';
import type { AliasScope, TypedValue } from './table-ref.js';

/** What a statement wants of a query inside it. Where no path is chosen, `members` are keys, and `sql` gets all columns. */
export type SubqueryUse = 'members' | 'existence' | 'value' | 'sql';

export interface NestedRows {
  readonly select: Select;
  /** Set if it gives one value in each row. */
  readonly value?: TypedValue | undefined;
  /** Set if its outputs are the primary key of this table. */
  readonly keyOf?: TableType | undefined;
}

/** A query that becomes part of whichever statement it is used in. */
export interface NestedQuery {
  rowsIn(outer: AliasScope, use: SubqueryUse): NestedRows;
}

/** What a query's `subquery` gives. */
export class ChosenValues extends Sql {
  readonly [NESTED]: NestedQuery;

  constructor(query: NestedQuery) {
    super([{ kind: 'query', query }]);
    this[NESTED] = query;
  }
}

/** The query that a value is, be it a whole one or the result of its `subquery`. */
export function nestedQueryOf(value: unknown): NestedQuery | undefined {
  return typeof value === 'object' && value !== null && NESTED in value
    ? (value[NESTED] as NestedQuery)
    : undefined;
}

export function partFor(scope: AliasScope, query: object, use: 'value' | 'sql'): FragmentPart {
  const { select } = (query as NestedQuery).rowsIn(scope, use);
  return { kind: 'expression', expression: { kind: 'subquery', select } };
}

/** The parts of a whole statement in `sql`, with each query turned into its select. */
export function statementParts(scope: AliasScope, statement: Sql): FragmentPart[] {
  return Sql.partsOf(statement).map((part) =>
    part.kind === 'query' ? partFor(scope, part.query, 'sql') : part,
  );
}

/** The operands, taken as a row, equal one of the select's rows. */
export function amongSelected(operands: readonly Expression[], select: Select): Expression {
  const outputs = select.outputs.map((output) => ({ ...output, isCompared: true }));
  return { kind: 'inSelect', operands, select: { ...select, outputs } };
}

/** The rows of a query, checked to fit `width` columns, which are the key of `target` if that is given. */
export function membersOf(
  scope: AliasScope,
  query: NestedQuery,
  { place, width, target }: { place: string; width: number; target?: TableType },
): Select {
  const { select, keyOf } = query.rowsIn(scope, 'members');
  if (target && keyOf?.kind === 'entity' && keyOf !== target) {
    throw new CriteriaError(
      `${place} needs a query of ${target.name}, and this one gives ${keyOf.name}. Choose the property that leads there, with subquery(path).`,
    );
  }
  if (select.outputs.length === width) return select;
  throw new CriteriaError(
    `${place} has ${width === 1 ? 'one column' : `${width} columns`}, and the query gives ${select.outputs.length}. Choose a property that fits with subquery(path), or use exists().`,
  );
}

import type { TableBehaviour } from './table-behaviour.js';
import type { ColumnRef, Metric, QualifiedName, SqlType, Stored } from './types.js';

export type FragmentPart =
  | { readonly kind: 'text'; readonly text: string }
  | { readonly kind: 'parameter'; readonly value: unknown }
  | { readonly kind: 'identifier'; readonly names: readonly string[] }
  /** Criteria replace it with a column before a dialect sees it. */
  | { readonly kind: 'property'; readonly name: string }
  /** A user's query, which criteria replace with its select likewise. */
  | { readonly kind: 'query'; readonly query: object }
  | { readonly kind: 'expression'; readonly expression: Expression };

export type Comparison = '=' | '<' | '<=' | '>' | '>=';

/** One value for each of several rows. */
export interface ValueList {
  readonly type: SqlType;
  readonly values: readonly Stored[];
}

/** Says that statements with this key differ only in the values of these lists, so that their text can be reused. */
export interface Shape {
  readonly key: string;
  readonly lists: readonly ValueList[];
}

export type Aggregation = 'count' | 'countDistinct' | 'sum' | 'avg' | 'min' | 'max';

/** What every dialect spells in its own way. The comments give the operands. */
export type FunctionName =
  | Aggregation
  | 'countRows'
  // The number of a row, in the order in which the select's one source gives them.
  | 'rowPosition'
  | 'randomUuid'
  // A UUID of that very version, for a column's default.
  | 'uuid4'
  | 'uuid7'
  | 'increment'
  | 'coalesce'
  // A decimal, for a user's own SQL to compute with.
  | 'asNumber'
  // Inside a window. The last two take a value and a distance.
  | 'rowNumber'
  | 'rank'
  | 'denseRank'
  | 'lag'
  | 'lead'
  // Two arrays.
  | 'arrayContains'
  | 'arrayOverlaps'
  // An array and an item. `isItemOf` and `holdsItem` mean the same, and differ in whose index they can use.
  | 'isItemOf'
  | 'holdsItem'
  | 'positionOf'
  // Two ranges. `rangeContains` also takes a range and a value.
  | 'rangeOverlaps'
  | 'rangeContains'
  // A JSON value; for `jsonAt` also a path, and for `jsonContains` a second value.
  | 'comparableJson'
  | 'jsonAt'
  | 'jsonTypeOf'
  | 'jsonText'
  | 'jsonContains'
  // Two vectors.
  | `${Metric}Distance`;

/** A full-text search, as a person would type it, over text columns or one column that is already indexed text. */
export interface Search {
  readonly operands: readonly Expression[];
  readonly isIndexedText: boolean;
  readonly text: string;
  readonly language: string;
}

export type Expression =
  | {
      readonly kind: 'column';
      readonly source: string | undefined;
      readonly name: string;
      readonly type?: SqlType | undefined;
    }
  | { readonly kind: 'value'; readonly value: Stored; readonly type: SqlType }
  | { readonly kind: 'constant'; readonly value: boolean }
  | {
      readonly kind: 'compare';
      readonly operator: Comparison;
      readonly left: Expression;
      readonly right: Expression;
    }
  | { readonly kind: 'isNull'; readonly operand: Expression }
  | { readonly kind: 'and' | 'or'; readonly operands: readonly Expression[] }
  /** True unless the operand is true, so a NULL passes. */
  | { readonly kind: 'not'; readonly operand: Expression }
  /** The operands, taken as a row, equal one of the rows that the lists hold column by column. */
  | { readonly kind: 'in'; readonly operands: readonly Expression[]; readonly lists: readonly ValueList[] }
  /** The operands, taken as a row, equal one of the select's rows. */
  | { readonly kind: 'inSelect'; readonly operands: readonly Expression[]; readonly select: Select }
  /** `%` and `_` are wildcards in the pattern, and a backslash escapes. */
  | {
      readonly kind: 'like';
      readonly operand: Expression;
      readonly pattern: string;
      readonly ignoreCase: boolean;
    }
  | { readonly kind: 'exists' | 'subquery'; readonly select: Select }
  | { readonly kind: 'call'; readonly name: FunctionName; readonly operands: readonly Expression[] }
  | ({ readonly kind: 'search' | 'relevance' } & Search)
  | {
      readonly kind: 'window';
      readonly call: Expression & { kind: 'call' };
      /** Of the result. */
      readonly type: SqlType;
      readonly partition: readonly Expression[];
      readonly order: readonly OrderTerm[];
    }
  /**
   * The value of this type that a part of a document stands for, and NULL for JSON's null. One that the database has no
   * number or time for fails the statement, or with `saturates` counts as the nearest.
   */
  | {
      readonly kind: 'jsonValue';
      readonly operand: Expression;
      readonly type: SqlType;
      readonly saturates?: boolean;
    }
  /** The value as a column of this type would hold it. */
  | { readonly kind: 'cast'; readonly operand: Expression; readonly type: SqlType }
  | { readonly kind: 'fragment'; readonly parts: readonly FragmentPart[] };

/** Rows that have a name for the length of one select. */
export interface CommonTable {
  readonly name: string;
  readonly columns: readonly string[];
  /** It has the rows of them all. */
  readonly selects: readonly Select[];
  /** Whether equal rows count once, which also ends a recursion that runs in a circle. */
  readonly isDistinct?: boolean;
  /** Whether its later selects read it. */
  readonly isRecursive?: boolean;
}

/** A table, a nested select, a common table or a user's own select, under an alias. */
export interface Source {
  readonly from:
    | QualifiedName
    | Select
    | { readonly kind: 'commonTable'; readonly name: string }
    /** The items of a JSON array, each with its JSON as `value` and its position as `key`. */
    | { readonly kind: 'jsonItems'; readonly array: Expression }
    | (Expression & { kind: 'fragment' });
  readonly alias: string;
  /** For a user's own select: the table whose rows it gives. */
  readonly standsFor?: QualifiedName;
}

export interface Join extends Source {
  readonly type: 'inner' | 'left';
  readonly on: Expression;
}

export interface Output {
  readonly expression: Expression;
  readonly type: SqlType;
  readonly alias?: string | undefined;
  /** Whether it is there to be tested for equality, and not to be read. */
  readonly isCompared?: boolean;
  /** The type of what it is compared with, where a dialect needs to know. */
  readonly comparedWith?: SqlType | undefined;
}

export interface OrderTerm {
  readonly expression: Expression;
  readonly descending: boolean;
  /** Left out, NULL sorts as the largest value. */
  readonly nulls?: 'first' | 'last' | undefined;
  /** False if it is known never to be NULL. */
  readonly nullable?: boolean;
}

export interface Lock {
  readonly mode: 'update' | 'share';
  readonly whenLocked: 'wait' | 'skip' | 'fail';
  /** Whether it only guards a write against a race, and is left out for a role that may not lock. */
  readonly isOptional?: boolean;
  /** Whether it only has to keep the row from being deleted, so that a database may let updates through. */
  readonly isOnKey?: boolean;
}

export interface Select {
  readonly kind: 'select';
  readonly shape?: Shape | undefined;
  /** Selects that are read in place of this one, the first of them. Each row ends in the position of its select. */
  readonly standsFor?: readonly Select[] | undefined;
  readonly with?: readonly CommonTable[] | undefined;
  readonly outputs: readonly Output[];
  readonly source: Source;
  readonly joins?: readonly Join[] | undefined;
  readonly where?: Expression | undefined;
  readonly groupBy?: readonly Expression[] | undefined;
  readonly having?: Expression | undefined;
  /** Keeps the first row of each run of equal values. `orderBy` starts with these. */
  readonly distinctOn?: readonly Expression[] | undefined;
  readonly orderBy?: readonly OrderTerm[] | undefined;
  readonly limit?: number | undefined;
  readonly offset?: number | undefined;
  /** For a nested select: each output has one value for a row, however often the outer select names it. */
  readonly computesOnce?: boolean;
  /** Locks rows of `source` only. */
  readonly lock?: Lock | undefined;
  /**
   * Whether it gives all rows of all its common tables, each table's in their order. A row has the number of its table,
   * and then the columns of every table, which are NULL for the others. It needs `maxStackedOutputs`.
   */
  readonly isStack?: boolean;
  /** In a stack: whether it only lists keys to look rows up by, so that rows of NULL and repetitions do not matter. */
  readonly isKeyList?: boolean;
}

export interface Assignment {
  readonly column: ColumnRef;
  readonly value: Expression;
}

/** Changes every row that matches. The result's `count` is how many; its rows are those that `report` asks for. */
export interface SetWrite {
  readonly kind: 'updateWhere' | 'deleteWhere';
  readonly table: QualifiedName;
  readonly alias: string;
  readonly set: readonly Assignment[];
  readonly where: Expression;
  /** The primary key, if there is one. */
  readonly key: readonly ColumnRef[];
  /** Whether a foreign key's `on delete` does the like further on, so that a role which may not can do without. */
  readonly isImplied?: boolean;
  /** Added by the verification of writes, for the dialect. */
  readonly behaviour?: TableBehaviour | undefined;
  /** What to give back, as `written`, of every row. `alias` must then be `STORED_ROW`. */
  readonly returning?: readonly ColumnRef[] | undefined;
  /** Columns to give back, for the written rows that also meet `only`. */
  readonly report?:
    | {
        readonly columns: readonly ColumnRef[];
        readonly only: Expression;
        /** For a delete: the columns to give back as `kept`, of rows that a trigger or rule has changed instead. */
        readonly ofKept?: readonly ColumnRef[] | undefined;
      }
    | undefined;
}

import type { EntityType, Relation } from '../mapping/model.js';
import { allOf, column, columnsEqual, TRUE } from '../sql/build.js';
import type { Expression, Join, Select, Source } from '../sql/tree.js';
import type { ColumnRef } from '../sql/types.js';

/** What holds for a whole statement. */
export class StatementContext {
  #aliases = 0;

  nextAlias(): string {
    return `t${this.#aliases++}`;
  }

  /** The one place where a condition that hides rows, whatever the query says, enters every table of every statement. */
  visibleRows(_table: Table): Expression {
    return TRUE;
  }
}

/** The rows that a relation leads to, and the columns by which they belong to an owner. */
export interface RelatedRows {
  readonly table: Table;
  readonly joins: readonly Join[];
  readonly ownerAlias: string;
  readonly ownerColumns: readonly ColumnRef[];
}

/** One use of an entity's table in a statement. */
export class Table {
  readonly context: StatementContext;
  readonly type: EntityType;
  readonly alias: string;

  constructor(context: StatementContext, type: EntityType) {
    this.context = context;
    this.type = type;
    this.alias = context.nextAlias();
  }

  get source(): Source {
    return { from: this.type.table, alias: this.alias };
  }

  column(ref: ColumnRef): Expression {
    return column(this.alias, ref);
  }

  /** `condition`, confined to the rows that the statement may see. */
  where(...conditions: Expression[]): Expression {
    return allOf([...conditions, this.context.visibleRows(this)]);
  }

  /** Selects from the rows that `relation` leads to from the current row of this table. */
  correlated(
    relation: Relation,
    condition: (target: Table) => Expression,
  ): { target: Table; select: Select } {
    const { table, joins, ownerAlias, ownerColumns } = relatedRows(this.context, relation);
    const link = columnsEqual(
      ownerAlias,
      ownerColumns,
      this.alias,
      relation.kind === 'toOne' ? relation.columns : this.type.key,
    );
    return {
      target: table,
      select: {
        kind: 'select',
        outputs: [],
        source: table.source,
        joins,
        where: table.where(link, condition(table)),
      },
    };
  }
}

export function relatedRows(context: StatementContext, relation: Relation): RelatedRows {
  const table = new Table(context, relation.target);
  if (relation.kind === 'toOne')
    return { table, joins: [], ownerAlias: table.alias, ownerColumns: relation.target.key };
  if (relation.kind === 'children')
    return { table, joins: [], ownerAlias: table.alias, ownerColumns: relation.via.columns };
  const { near, far } = relation;
  const link = new Table(context, near.owner);
  const on = columnsEqual(link.alias, far.columns, table.alias, relation.target.key);
  return {
    table,
    joins: [{ type: 'inner', ...link.source, on }],
    ownerAlias: link.alias,
    ownerColumns: near.columns,
  };
}

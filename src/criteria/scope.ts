import { CriteriaError } from '../errors.js';
import type { EntityType, Relation } from '../mapping/model.js';
import { allOf, call, column, columnsEqual, TRUE } from '../sql/build.js';
import type { Expression, Join, Select, Source } from '../sql/tree.js';
import type { ColumnRef } from '../sql/types.js';

/** What holds for a whole statement. */
export class StatementContext {
  #aliases = 0;

  nextAlias(): string {
    return `t${this.#aliases++}`;
  }

  /** The one place where a condition that hides rows, whatever the query says, enters every table of every statement. */
  visibleRows(_table: TableRef): Expression {
    return TRUE;
  }
}

/** The rows that a relation leads to, and the columns by which they belong to an owner. */
export interface RelatedRows {
  readonly table: TableRef;
  readonly ownerAlias: string;
  readonly ownerColumns: readonly ColumnRef[];
  /** Each row's place, where the relation has an order of its own. */
  readonly position?: Expression;
}

/** One use of an entity's table in a statement. */
export class TableRef {
  readonly context: StatementContext;
  readonly type: EntityType;
  readonly alias: string;
  /** Those of the whole select that it is in. */
  readonly joins: Join[];
  #joined: Map<Relation, TableRef> | undefined;

  constructor(context: StatementContext, type: EntityType, joins: Join[] = []) {
    this.joins = joins;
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

  /** The table that a to-one relation leads to, joined to this one's statement once. Its rows may be absent. */
  joined(relation: Relation): TableRef {
    if (relation.kind !== 'toOne' && !relation.single) {
      throw new CriteriaError(
        `${this.type.name}.${relation.property} is a collection, so it has no single value for each ${this.type.name}. Start from ${relation.target.name}.`,
      );
    }
    let table = this.#joined?.get(relation);
    if (table) return table;
    table = new TableRef(this.context, relation.target, this.joins);
    const theirs = relation.kind === 'toOne' ? relation.target.key : relation.via.columns;
    this.joins.push({
      type: 'left',
      ...table.source,
      on: table.where(columnsEqual(table.alias, theirs, this.alias, this.#ownColumns(relation))),
    });
    (this.#joined ??= new Map()).set(relation, table);
    return table;
  }

  /** Selects from the rows that `relation` leads to from the current row of this table. */
  correlated(relation: Relation, condition: (target: TableRef) => Expression): Select {
    const { table, ownerAlias, ownerColumns } = relatedRows(this.context, relation);
    const link = columnsEqual(ownerAlias, ownerColumns, this.alias, this.#ownColumns(relation));
    return {
      kind: 'select',
      outputs: [],
      source: table.source,
      joins: table.joins,
      where: table.where(link, condition(table)),
    };
  }

  #ownColumns(relation: Relation): readonly ColumnRef[] {
    return relation.kind === 'toOne' ? relation.columns : this.type.key;
  }
}

export function relatedRows(context: StatementContext, relation: Relation): RelatedRows {
  const table = new TableRef(context, relation.target);
  const own = (ownerColumns: readonly ColumnRef[]): RelatedRows => ({
    table,
    ownerAlias: table.alias,
    ownerColumns,
  });
  const through = (link: TableRef, on: Expression, ownerColumns: readonly ColumnRef[]): RelatedRows => {
    table.joins.push({ type: 'inner', ...link.source, on });
    return { table, ownerAlias: link.alias, ownerColumns };
  };
  if (relation.kind === 'toOne') return own(relation.target.key);
  if (relation.kind === 'children') return own(relation.via.columns);
  if (relation.kind === 'manyToMany') {
    const link = new TableRef(context, relation.near.owner);
    return through(
      link,
      columnsEqual(link.alias, relation.far.columns, table.alias, table.type.key),
      relation.near.columns,
    );
  }
  const owner = new TableRef(context, relation.owner);
  if (relation.inverseOf)
    return through(
      owner,
      call('holdsItem', table.column(relation.column), owner.column(owner.type.key[0])),
      owner.type.key,
    );
  const operands = [owner.column(relation.column), table.column(table.type.key[0])];
  return {
    ...through(owner, call('isItemOf', ...operands), owner.type.key),
    position: call('positionOf', ...operands),
  };
}

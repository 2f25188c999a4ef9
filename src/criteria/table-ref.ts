import { CriteriaError } from '../errors.js';
import type { Codec } from '../mapping/codecs/codec.js';
import type { SessionContext } from '../mapping/context.js';
import { isKeyedByPair } from '../mapping/links.js';
import type {
  Children,
  Collection,
  Column,
  ManyToMany,
  Relation,
  StoredMember,
  TableType,
  ToOne,
} from '../mapping/model.js';
import type { Model } from '../mapping/model-class.js';
import { columnsOf, refersToOtherKey, sourceColumns } from '../mapping/model-facts.js';
import { isOfType } from '../mapping/polymorphism.js';
import { allOf, call, column, columnsAmong, columnsEqual, compare, outputsOf } from '../sql/build.js';
import type { Expression, Join, Output, Select, Source } from '../sql/tree.js';
import type { ColumnRef, SqlType, Stored } from '../sql/types.js';
import { standsForPair } from './link-rows.js';

/** What a table needs of the statement that it is in. */
export interface AliasScope {
  readonly withDeleted: boolean;
  nextAlias(): string;
  visibleRows(table: TableRef): Expression;
  permittedRows(table: TableRef): Expression;
  /** Unknown in a flush, where only global filters bring criteria. */
  readonly model: Model | undefined;
  session(): SessionContext;
}

/** The rows that a relation leads to, and the columns by which they belong to an owner. */
export interface RelatedRows {
  readonly table: TableRef;
  readonly ownerAlias: string;
  readonly ownerColumns: readonly Column[];
  /** For a many-to-many: its join table or link entity. */
  readonly link?: TableRef;
  /** Each row's place, where the relation has an order of its own. */
  readonly position?: Expression | undefined;
}

/** An expression, with what it takes to read its value and to compare it. */
export interface TypedValue {
  readonly expression: Expression;
  readonly type: SqlType;
  readonly codec: Codec;
  /** A key may be given as text, as it comes from a URL. */
  readonly isKey?: boolean | undefined;
  /** Known never to be NULL. */
  readonly isRequired?: boolean | undefined;
}

/** The values that a query's `compute` has named. */
export interface ComputedNames {
  names(): string[];
  has(name: string): boolean;
  get(name: string): TypedValue | undefined;
}

/** One use of an entity's table in a statement. */
export class TableRef {
  readonly scope: AliasScope;
  readonly type: TableType;
  readonly alias: string;
  /** Those of the whole select that it is in. */
  readonly joins: Join[];
  declare computed?: ComputedNames;
  /** For rows from a user's SQL: the column that tells their order there. */
  declare position?: Output | undefined;
  /** For the other side of a polymorphic relation: the branch to whose rows it is confined. */
  declare branch?: ToOne;
  #joined: Map<Relation, TableRef> | undefined;
  #referred: Map<ToOne, TableRef> | undefined;

  constructor(scope: AliasScope, type: TableType, joins: Join[] = [], alias = scope.nextAlias()) {
    this.joins = joins;
    this.scope = scope;
    this.type = type;
    this.alias = alias;
  }

  get source(): Source {
    return { from: this.type.table, alias: this.alias };
  }

  column(ref: ColumnRef & Partial<Pick<Column, 'derivation'>>): Expression {
    return ref.derivation ? ref.derivation.expressionOn(this) : column(this.alias, ref);
  }

  /** `condition`, confined to the rows that the statement may see. */
  where(...conditions: Expression[]): Expression {
    if (this.branch) conditions.push(isOfType(this.alias, this.branch));
    return allOf([...conditions, this.scope.visibleRows(this)]);
  }

  /** The table that a to-one relation leads to, joined to this one's statement once. Its rows may be absent. */
  joined(relation: Relation): TableRef {
    if (relation.kind !== 'toOne' && !relation.single) throw noSingleValue(relation);
    let table = this.#joined?.get(relation);
    if (table) return table;
    table = targetOf(this.scope, relation, this.joins);
    const link = columnsEqual(table.alias, targetColumns(relation), this.alias, sourceColumns(relation));
    this.joins.push({ type: 'left', ...table.source, on: table.where(link, isOfType(this.alias, relation)) });
    (this.#joined ??= new Map()).set(relation, table);
    return table;
  }

  /** The row that a foreign key refers to, joined once, be it visible or not. It is for reading that row's key alone. */
  referred(relation: ToOne): TableRef {
    let table = this.#referred?.get(relation);
    if (table) return table;
    table = new TableRef(this.scope, relation.target, this.joins);
    const on = columnsEqual(table.alias, relation.referredKey, this.alias, relation.columns);
    this.joins.push({ type: 'left', ...table.source, on });
    (this.#referred ??= new Map()).set(relation, table);
    return table;
  }

  /** Where the value of a property is, which for a relation is the primary key of its target. */
  placeOf(member: StoredMember): { table: TableRef; columns: readonly Column[] } {
    return member.kind === 'toOne' && refersToOtherKey(member)
      ? { table: this.referred(member), columns: member.target.key }
      : { table: this, columns: columnsOf(member) };
  }

  /** A to-one relation leads to a row with one of these primary keys. It adds no join, so that a write can use it. */
  leadsTo(relation: ToOne, keys: readonly (readonly Stored[])[]): Expression {
    const { target, columns, referredKey } = relation;
    if (!refersToOtherKey(relation) || keys.length === 0)
      return allOf([isOfType(this.alias, relation), columnsAmong(this.alias, columns, keys)]);
    const { alias, source } = new TableRef(this.scope, target);
    const where = columnsAmong(alias, target.key, keys);
    // A comparison uses the index of the foreign key on every database.
    if (keys.length === 1 && columns.length === 1) {
      const select: Select = { kind: 'select', outputs: outputsOf(alias, referredKey), source, where };
      return compare(this.column(columns[0]), '=', { kind: 'subquery', select });
    }
    const link = columnsEqual(alias, referredKey, this.alias, columns);
    return { kind: 'exists', select: { kind: 'select', outputs: [], source, where: allOf([link, where]) } };
  }

  /** Selects from the rows that `relation` leads to from the current row of this table. */
  correlated(relation: Relation, condition: (target: TableRef, position?: Expression) => Expression): Select {
    const { table, ownerAlias, ownerColumns, position } = relatedRows(this.scope, relation);
    const link = columnsEqual(ownerAlias, ownerColumns, this.alias, sourceColumns(relation));
    const where = table.where(link, isOfType(this.alias, relation), condition(table, position));
    return { kind: 'select', outputs: [], source: table.source, joins: table.joins, where };
  }
}

function targetOf(scope: AliasScope, relation: Relation, joins?: Join[]): TableRef {
  const table = new TableRef(scope, relation.target, joins);
  if (relation.kind === 'children' && relation.via.polymorphism) table.branch = relation.via;
  return table;
}

export function noSingleValue({ owner, property }: Collection): CriteriaError {
  return new CriteriaError(
    `${owner.name}.${property} is a collection, so it has no single value for each ${owner.name}. Compute one, as in compute((row) => ({ n: row.${property}.count() })) or with @Computed, and use its name.`,
  );
}

export function relatedRows(scope: AliasScope, relation: Relation): RelatedRows {
  const table = targetOf(scope, relation);
  if (relation.kind === 'toOne' || relation.kind === 'children')
    return { table, ownerAlias: table.alias, ownerColumns: targetColumns(relation) };
  if (relation.kind === 'manyToMany') return linkedRows(table, relation);
  const owner = new TableRef(scope, relation.owner);
  const [holder, item] = relation.inverseOf ? [table, owner] : [owner, table];
  const operands = [holder.column(relation.column), item.column(relation.referredKey[0])];
  const on = call(relation.inverseOf ? 'holdsItem' : 'isItemOf', ...operands);
  table.joins.push({ type: 'inner', ...owner.source, on });
  const position = relation.inverseOf ? undefined : call('positionOf', ...operands);
  return { table, ownerAlias: owner.alias, ownerColumns: sourceColumns(relation), position };
}

function linkedRows(table: TableRef, relation: ManyToMany): RelatedRows {
  const { scope } = table;
  const { near, far, position } = relation;
  const link = new TableRef(scope, near.owner, table.joins);
  const { deletedAt, tenant } = near.owner;
  const conditions = [columnsEqual(link.alias, far.columns, table.alias, far.referredKey)];
  if (
    ((deletedAt && scope.withDeleted) || (tenant && scope.session().crossTenant)) &&
    !isKeyedByPair(relation)
  )
    conditions.push(standsForPair(relation, link, new TableRef(scope, near.owner)));
  table.joins.push({ type: 'inner', ...link.source, on: link.where(...conditions) });
  return {
    table,
    link,
    ownerAlias: link.alias,
    ownerColumns: near.columns,
    position: position && link.column(position),
  };
}

/** As `relatedRows`, but the `ownerColumns` are always those of the owner's primary key. */
export function rowsByOwnerKey(scope: AliasScope, relation: Collection): RelatedRows {
  const related = relatedRows(scope, relation);
  if (relation.kind === 'keyArray' || related.table.branch) return related;
  const { table, columns } =
    relation.kind === 'children' ? related.table.placeOf(relation.via) : related.link!.placeOf(relation.near);
  return { ...related, ownerAlias: table.alias, ownerColumns: columns };
}

/** The columns of its target's table by which a relation finds its rows. */
function targetColumns(relation: ToOne | Children): readonly Column[] {
  return relation.kind === 'toOne' ? relation.referredKey : relation.via.columns;
}

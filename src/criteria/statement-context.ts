import type { SessionContext } from '../mapping/context.js';
import type { FilterDeclaration } from '../mapping/declarations.js';
import type { Model } from '../mapping/model-class.js';
import { hasRowFilters } from '../mapping/model-facts.js';
import { tenantOf } from '../mapping/tenants.js';
import { allOf, equals, isNull, TRUE } from '../sql/build.js';
import type { Expression } from '../sql/tree.js';
import { conditionFor } from './conditions.js';
import { type AliasScope, TableRef } from './table-ref.js';

/** What holds for a whole statement: its aliases, and the rows that its session may see. */
export class StatementContext implements AliasScope {
  readonly session: () => SessionContext;
  readonly model: Model | undefined;
  readonly withDeleted: boolean;
  #outer: StatementContext | undefined;
  #aliases = 0;
  /** A filter is not applied to the tables that it looks at itself, which would never end. */
  #applying: readonly FilterDeclaration[] = [];

  /** `session` is asked only about types that have a tenant or a filter. */
  constructor(session: () => SessionContext, withDeleted = false, model?: Model) {
    this.session = session;
    this.model = model;
    this.withDeleted = withDeleted;
  }

  get isInFilter(): boolean {
    return this.#applying.length > 0;
  }

  nextAlias(): string {
    return this.#outer?.nextAlias() ?? `t${this.#aliases++}`;
  }

  /** The context of a subquery, which has its own view of soft-deleted rows. */
  nested(withDeleted: boolean): StatementContext {
    const inner = new StatementContext(this.session, withDeleted, this.model);
    inner.#outer = this;
    inner.#applying = this.#applying;
    return inner;
  }

  /** The one place where a condition that hides rows, whatever the query says, enters every table of every statement. */
  visibleRows(table: TableRef): Expression {
    const { deletedAt } = table.type;
    const permitted = this.permittedRows(table);
    return deletedAt && !this.withDeleted
      ? allOf([permitted, isNull(table.column(deletedAt.column))])
      : permitted;
  }

  /** The rows that the tenant and the global filters leave, soft-deleted or not. */
  permittedRows(table: TableRef): Expression {
    const { type } = table;
    if (!hasRowFilters(type)) return TRUE;
    const session = this.session();
    const tenant = tenantOf(type, session);
    const conditions =
      tenant === undefined
        ? []
        : [equals(table.column(type.tenant!.column), tenant, type.tenant!.column.type)];
    const outer = this.#applying;
    for (const filter of type.filters) {
      session.filtersMet?.add(filter);
      const value = Object.hasOwn(session.filters, filter.name) ? session.filters[filter.name] : undefined;
      if (value === false || outer.includes(filter)) continue;
      this.#applying = [...outer, filter];
      conditions.push(conditionFor(table, filter.criteria(session, value as never)));
    }
    this.#applying = outer;
    return allOf(conditions);
  }
}

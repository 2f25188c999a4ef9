import { conditionFor } from '../../criteria/conditions.js';
import { memberOrder } from '../../criteria/member-order.js';
import type { StatementContext } from '../../criteria/statement-context.js';
import { type RelatedRows, rowsByOwnerKey, TableRef } from '../../criteria/table-ref.js';
import type { Collection } from '../../mapping/model.js';
import { hasRowFilters, refersToOtherKey } from '../../mapping/model-facts.js';
import { allOf, column, columnsEqual, compare, outputsOf, rowNumber, TRUE, value } from '../../sql/build.js';
import type { Expression, Output, Select } from '../../sql/tree.js';
import { BIGINT, type Stored } from '../../sql/types.js';
import { keyOf, rowWith } from '../../tracking/keys.js';
import type { Key } from '../../tracking/state.js';
import { setTargetKey } from '../../tracking/target-keys.js';
import type { MemberChoice } from './member-tree.js';
import { ENTITY, NamedOutputs } from './outputs.js';
import { type AskedKeys, keyOfValues, type Read } from './plan.js';
import { type Keys, listedKeys, type Part } from './stack.js';

const OWNER_KEY = Symbol('owner key');

/** Reads one collection of many owners in one statement. The caller adds the `outputs` that it wants of `table`. */
export class CollectionLoader {
  readonly table: TableRef;
  readonly outputs = new NamedOutputs();
  readonly #context: StatementContext;
  readonly #relation: Collection;
  readonly #related: RelatedRows;

  constructor(context: StatementContext, relation: Collection) {
    this.#context = context;
    this.#relation = relation;
    this.#related = rowsByOwnerKey(context, relation);
    this.table = this.#related.table;
  }

  /** `accept` is given the rows, and the key of each row's owner. */
  read<T>(
    keys: readonly Stored[][],
    choice: MemberChoice,
    accept: (rows: Stored[][], ownerKeys: (Key | undefined)[]) => T | Promise<T>,
    part?: Part,
  ): Read<T> {
    const keyIn = this.#outputOwnerKey();
    return {
      request: this.select(listedKeys(keys), choice),
      part,
      asked: { type: this.#relation.owner, keys, compared: this.#related.ownerColumns, keyIn },
      accept(rows) {
        part?.spend();
        return accept(rows, rows.map(keyIn));
      },
    };
  }

  /** The select whose rows `read` takes, for a stack. */
  selectWithOwners(keys: Keys, choice: MemberChoice): Select {
    this.#outputOwnerKey();
    const select = this.select(keys, choice);
    const { ownerAlias, ownerColumns } = this.#related;
    const mayBeSpeltApart = ownerColumns.some(({ equality }) => equality.fold || equality.differsFromParent);
    if (keys.isSingle || choice.limit !== undefined || mayBeSpeltApart) return select;
    // Owner by owner, the database can follow the foreign key's index, and send rows before it has sorted them all.
    const byOwner = ownerColumns.map((each) => ({ expression: column(ownerAlias, each), descending: false }));
    return { ...select, orderBy: [...byOwner, ...select.orderBy!] };
  }

  /** Cuts the rows down to those of entities. Children keep the key of their owner, which spares asking for it. */
  entityRows(rows: Stored[][]): Stored[][] {
    const relation = this.#relation;
    if (relation.kind !== 'children' || !refersToOtherKey(relation.via))
      return this.outputs.trimToEntity(rows);
    const ownerKeys = rows.map(this.outputs.getter(OWNER_KEY));
    this.outputs.trimToEntity(rows).forEach((row, i) => {
      setTargetKey(relation.via, row, rowWith(relation.owner.key, ownerKeys[i]));
    });
    return rows;
  }

  select(keys: Keys, choice: MemberChoice): Select {
    const { table, ownerAlias, ownerColumns, position } = this.#related;
    const condition = 'where' in choice ? conditionFor(table, choice.where) : TRUE;
    const order = memberOrder(table, this.#relation, choice.orderBy, position);
    const select: Select = {
      kind: 'select',
      outputs: this.outputs.list,
      source: table.source,
      joins: table.joins,
      where: table.where(keys.among(ownerAlias, ownerColumns), this.#ownerIsPermitted(), condition),
    };
    if (choice.limit === undefined || keys.isSingle)
      return { ...select, orderBy: order, limit: choice.limit };
    const partition = ownerColumns.map((each) => column(ownerAlias, each));
    return numberedUpTo(select, rowNumber(partition, order), choice.limit);
  }

  /** Sees that each row tells its owner, and gives what reads that. A whole child has it in its foreign key already. */
  #outputOwnerKey(): AskedKeys['keyIn'] {
    const { ownerAlias, ownerColumns } = this.#related;
    const { kind, owner } = this.#relation;
    const isInChild = kind === 'children' && ownerAlias === this.table.alias;
    if (isInChild && this.outputs.has(ENTITY)) return (row) => keyOf(ownerColumns, row);
    if (!this.outputs.has(OWNER_KEY)) this.outputs.add(OWNER_KEY, outputsOf(ownerAlias, ownerColumns));
    const ownerKeyIn = this.outputs.getter(OWNER_KEY);
    return (row) => keyOfValues(owner, ownerKeyIn(row));
  }

  /** The owner may be a reference, to a row that the session must not learn anything about. */
  #ownerIsPermitted(): Expression {
    if (!hasRowFilters(this.#relation.owner)) return TRUE;
    const { ownerAlias, ownerColumns } = this.#related;
    const owner = new TableRef(this.#context, this.#relation.owner);
    const where = allOf([
      columnsEqual(owner.alias, owner.type.key, ownerAlias, ownerColumns),
      this.#context.permittedRows(owner),
    ]);
    return { kind: 'exists', select: { kind: 'select', outputs: [], source: owner.source, where } };
  }
}

/** The rows whose `numbering` is at most `limit`, in its order. */
function numberedUpTo(select: Select, numbering: Expression, limit: number): Select {
  const named = select.outputs.map((output, i) => ({ ...output, alias: `c${i}` }));
  const number: Output = { expression: numbering, type: BIGINT, alias: 'n' };
  const place = column('numbered', { name: 'n' });
  return {
    kind: 'select',
    outputs: named.map(({ alias, type }) => ({ expression: column('numbered', { name: alias }), type })),
    source: { from: { ...select, outputs: [...named, number] }, alias: 'numbered' },
    where: compare(place, '<=', value(BigInt(limit), BIGINT)),
    orderBy: [{ expression: place, descending: false }],
  };
}

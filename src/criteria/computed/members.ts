import { CriteriaError } from '../../errors.js';
import { booleanCodec } from '../../mapping/codecs/numbers.js';
import type { Collection, Field, TableType } from '../../mapping/model.js';
import { allOf } from '../../sql/build.js';
import type { Aggregation, Expression, Select } from '../../sql/tree.js';
import { BOOLEAN } from '../../sql/types.js';
import { aggregateOf, inItsType, ROW_COUNT } from '../aggregates.js';
import { conditionFor } from '../conditions.js';
import { hasItems, itemsOf } from '../documents.js';
import { memberOrder } from '../member-order.js';
import type { Operand } from '../operands.js';
import { sortKeys } from '../ordering.js';
import type { TableRef, TypedValue } from '../table-ref.js';
import { Computation } from './computation.js';
import { readsColumn } from './nodes.js';
import { type Reach, rowsOf, valueFrom } from './reach.js';

/** Reads a path, or a callback over a row of `table`. */
export type ReadSource = (table: TableRef, source: unknown, method: string) => Operand;

/** An array of value objects in JSON. */
interface Items {
  readonly kind: 'items';
  readonly owner: TableType;
  readonly property: string;
  readonly field: Field;
}

interface Choice {
  readonly reach: Reach;
  readonly relation: Collection | Items;
  readonly read: ReadSource;
  readonly criteria: readonly unknown[];
  readonly order: readonly unknown[];
}

/** A collection of a row, for `compute`. */
export class CollectionRef extends Computation {
  readonly #choice: Choice;

  constructor(choice: Choice) {
    super(() => {
      const { owner, property } = choice.relation;
      throw new CriteriaError(
        `${owner.name}.${property} is a collection, and no value. Go on with count(), exists(), sum() or first().`,
      );
    });
    this.#choice = choice;
  }

  where(criteria: unknown): CollectionRef {
    return new CollectionRef({ ...this.#choice, criteria: [...this.#choice.criteria, criteria] });
  }

  orderBy(order: unknown): CollectionRef {
    return new CollectionRef({ ...this.#choice, order: [...this.#choice.order, order] });
  }

  count(...criteria: never[]): Computation {
    this.#checkUnordered('count', criteria);
    return this.#total(() => ROW_COUNT, 'zero');
  }

  exists(...criteria: never[]): Computation {
    this.#checkUnordered('exists', criteria);
    const { reach, relation } = this.#choice;
    return new Computation(() => ({
      expression: reach.holds((table) => {
        const [select] = this.#rowsOf(table);
        return relation.kind === 'items' ? hasItems(select) : { kind: 'exists', select };
      }),
      type: BOOLEAN,
      codec: booleanCodec,
      isRequired: true,
    }));
  }

  sum(source: unknown): Computation {
    return this.#aggregate('sum', source);
  }

  avg(source: unknown): Computation {
    return this.#aggregate('avg', source);
  }

  min(source: unknown): Computation {
    return this.#aggregate('min', source);
  }

  max(source: unknown): Computation {
    return this.#aggregate('max', source);
  }

  first(source: unknown): Computation {
    const { reach, relation, read, order } = this.#choice;
    return new Computation(() =>
      reach.value((table) => {
        const [select, target, position] = this.#rowsOf(table);
        const orderBy =
          relation.kind === 'items'
            ? [...sortKeys(target, order), { expression: position!, descending: false }]
            : memberOrder(target, relation, order.length > 0 ? order : undefined, position);
        return valueFrom({ ...select, orderBy, limit: 1 }, read(target, source, 'first'));
      }),
    );
  }

  #rowsOf(table: TableRef): [Select, TableRef, Expression | undefined] {
    const { relation, criteria } = this.#choice;
    const condition = (target: TableRef): Expression =>
      allOf(criteria.map((each) => conditionFor(target, each)));
    return relation.kind === 'items'
      ? itemsOf(table, relation.field, condition)
      : rowsOf(table, relation, condition);
  }

  #checkUnordered(method: string, criteria: readonly never[] = []): void {
    const { relation, order } = this.#choice;
    const place = `${method}() of ${relation.owner.name}.${relation.property}`;
    if (order.length > 0) throw new CriteriaError(`${place} takes no order. Only first() does.`);
    if (criteria.length > 0)
      throw new CriteriaError(`${place} takes no argument. Write where(criteria).${method}().`);
  }

  #aggregate(name: Aggregation, source: unknown): Computation {
    this.#checkUnordered(name);
    return this.#total((target) => {
      const operand = this.#choice.read(target, source, name);
      const { expression, place } = operand;
      // SQL would take it for an aggregate of the outer rows.
      if (typeof source === 'function' && readsColumn(expression) && !readsColumn(expression, target.alias))
        throw new CriteriaError(
          `${place} reads nothing of the ${target.type.name}. Use one of its properties.`,
        );
      return inItsType(aggregateOf(name, operand));
    });
  }

  #total(total: (target: TableRef) => TypedValue, otherwise?: 'zero'): Computation {
    const { reach } = this.#choice;
    return new Computation(() =>
      reach.value((table) => {
        const [select, target] = this.#rowsOf(table);
        return { ...valueFrom(select, total(target)), isRequired: otherwise !== undefined };
      }, otherwise),
    );
  }
}

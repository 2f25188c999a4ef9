import { checkOptionNames, CriteriaError } from '../../errors.js';
import { call, value } from '../../sql/build.js';
import type { Aggregation, Expression, FunctionName } from '../../sql/tree.js';
import { BIGINT } from '../../sql/types.js';
import { aggregateOf, inItsType, ROW_COUNT } from '../aggregates.js';
import { operandsAt } from '../operands.js';
import { sortKeys, withKeyOrder } from '../ordering.js';
import type { TableRef, TypedValue } from '../table-ref.js';
import { Computation } from './computation.js';
import { sourceOn } from './row.js';

export interface WindowOptions {
  readonly partitionBy?: unknown;
  readonly orderBy?: unknown;
}

/** Has a nested select compute a value, and gives its column. Values of one `key` have the same window. */
export type Settle = (value: TypedValue, key: object) => TypedValue;

/** The rows of a partition, for `compute`. */
export class WindowRef {
  readonly #table: TableRef;
  readonly #settle: Settle;
  readonly #options: WindowOptions;
  readonly #keys = { tied: {}, untied: {} };

  constructor(table: TableRef, settle: Settle, options: WindowOptions = {}) {
    checkOptionNames('window()', options, ['partitionBy', 'orderBy']);
    this.#table = table;
    this.#settle = settle;
    this.#options = options;
  }

  rowNumber(): Computation {
    return new Computation(() => this.#over({ ...ROW_COUNT, expression: call('rowNumber') }, 'untied'));
  }

  rank(): Computation {
    return this.#rank('rank');
  }

  denseRank(): Computation {
    return this.#rank('denseRank');
  }

  count(): Computation {
    return new Computation(() => this.#over(ROW_COUNT));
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

  lag(source: unknown, distance = 1): Computation {
    return this.#neighbour('lag', source, distance);
  }

  lead(source: unknown, distance = 1): Computation {
    return this.#neighbour('lead', source, distance);
  }

  #rank(name: FunctionName): Computation {
    return new Computation(() => {
      if (sortKeys(this.#table, this.#options.orderBy ?? []).length === 0)
        throw new CriteriaError(`${name}() needs an order, as in window({ orderBy: { score: 'desc' } }).`);
      return this.#over({ ...ROW_COUNT, expression: call(name) });
    });
  }

  #aggregate(name: Aggregation, source: unknown): Computation {
    return new Computation(() =>
      inItsType(this.#over(aggregateOf(name, sourceOn(this.#table, source, name)))),
    );
  }

  #neighbour(name: FunctionName, source: unknown, distance: number): Computation {
    if (!Number.isInteger(distance) || distance < 1 || distance >= 2 ** 31)
      throw new CriteriaError(`The distance of ${name}() must be a whole number from 1 up.`);
    return new Computation(() => {
      const { expression, type, codec } = sourceOn(this.#table, source, name);
      const neighbour = call(name, expression, value(BigInt(distance), BIGINT));
      return this.#over({ expression: neighbour, type, codec }, 'untied');
    });
  }

  /** What depends on the place of each row needs an order without ties, to be the same on every page. */
  #over(result: TypedValue, ties: 'tied' | 'untied' = 'tied'): TypedValue {
    const table = this.#table;
    const { partitionBy = [], orderBy = [] } = this.#options;
    const partition = [partitionBy].flat().flatMap((path) => operandsAt(table, path));
    const order = sortKeys(table, orderBy);
    const expression: Expression = {
      kind: 'window',
      call: result.expression as Expression & { kind: 'call' },
      type: result.type,
      partition: partition.map((each) => each.expression),
      order: ties === 'untied' ? withKeyOrder(table, order) : order,
    };
    return this.#settle({ ...result, expression }, this.#keys[ties]);
  }
}

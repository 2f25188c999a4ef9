import { isPlainObject } from '../mapping/codecs/json.js';
import type { ValueRange } from '../mapping/codecs/range.js';
import { call, value } from '../sql/build.js';
import { Sql } from '../sql/fragment.js';
import type { Expression } from '../sql/tree.js';
import { misplaced } from './combine.js';
import { valueOperator } from './node.js';
import { fragmentOn, type Operand } from './operands.js';
import type { Operator } from './types.js';
import { encodeFor } from './value-tests.js';

/** The type of ends that an operand asks for. `sql`, and a range without bounds, suit any. */
type EndOf<P> = P extends Sql ? never : P extends ValueRange<infer End> ? NonNullable<End> : P;

function rangeOperator(name: string, test: (operand: Operand) => Expression): never {
  return valueOperator(name, (operand, self) => {
    if (operand.type.range) return test(operand);
    throw misplaced(self, operand.place, 'It is for columns with { range: true }.');
  });
}

function rangeFor(operand: Operand, given: unknown): Expression {
  return given instanceof Sql
    ? fragmentOn(operand.table, given)
    : value(encodeFor(operand, given), operand.type);
}

function pointFor(operand: Operand, given: unknown): Expression {
  const type = { name: operand.type.name };
  // Without the cast, the database would read it as a range.
  return {
    kind: 'cast',
    operand: value(encodeFor({ ...operand, codec: operand.codec.end! }, given), type),
    type,
  };
}

/** The ends may be of a custom type whose values are plain objects too. */
function isRange({ codec }: Operand, given: unknown): boolean {
  return isPlainObject(given) && (!codec.end!.base || 'lower' in given || 'upper' in given);
}

/**
 * The range has a value in common with this one.
 *
 * @example
 * ```ts
 * class Booking extends mixin(IntId) {
 *   @Column('date', { range: true }) nights!: ValueRange<string>;
 * }
 *
 * await session.repository(Booking).find({ nights: rangeOverlaps({ lower: '2025-07-01', upper: '2025-07-08' }) });
 * ```
 */
export function rangeOverlaps<R extends ValueRange<unknown> | Sql>(range: R): Operator<ValueRange<EndOf<R>>> {
  return rangeOperator('rangeOverlaps', (operand) =>
    call('rangeOverlaps', operand.expression, rangeFor(operand, range)),
  );
}

/**
 * The range holds this value, or the whole of this range.
 *
 * @example
 * ```ts
 * class Booking extends mixin(IntId) {
 *   @Column('date', { range: true }) nights!: ValueRange<string>;
 * }
 *
 * await session.repository(Booking).find({ nights: rangeContains('2025-07-04') });
 * ```
 */
export function rangeContains<P>(part: P): Operator<ValueRange<EndOf<P>>> {
  return rangeOperator('rangeContains', (operand) => {
    const read = part instanceof Sql || isRange(operand, part) ? rangeFor : pointFor;
    return call('rangeContains', operand.expression, read(operand, part));
  });
}

/**
 * The range holds nothing outside this one.
 *
 * @example
 * ```ts
 * class Booking extends mixin(IntId) {
 *   @Column('date', { range: true }) nights!: ValueRange<string>;
 * }
 *
 * await session.repository(Booking).find({ nights: rangeContainedIn({ lower: '2025-07-01', upper: null }) });
 * ```
 */
export function rangeContainedIn<R extends ValueRange<unknown> | Sql>(
  range: R,
): Operator<ValueRange<EndOf<R>>> {
  return rangeOperator('rangeContainedIn', (operand) =>
    call('rangeContains', rangeFor(operand, range), operand.expression),
  );
}

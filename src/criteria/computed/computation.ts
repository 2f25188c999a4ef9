import { CriteriaError, describeValue } from '../../errors.js';
import { codecFor } from '../../mapping/codecs/index.js';
import type { CustomType } from '../../mapping/options.js';
import { call } from '../../sql/build.js';
import { conversionOf } from '../../sql/conversion.js';
import { Sql, TypedSql } from '../../sql/fragment.js';
import type { Expression, FragmentPart } from '../../sql/tree.js';
import type { SqlType } from '../../sql/types.js';
import type { TypedValue } from '../table-ref.js';

/** A value of one statement, as a callback of `compute` holds it. It is made when it is first needed. */
export class Computation extends Sql {
  readonly #make: () => TypedValue;
  #value: TypedValue | undefined;

  constructor(make: () => TypedValue, inSql?: () => Expression | undefined) {
    super((): FragmentPart[] => [
      { kind: 'expression', expression: inSql?.() ?? forArithmetic(Computation.valueIn(this)!) },
    ]);
    this.#make = make;
  }

  /** It is no method, since an entity's properties become those of a subclass. */
  static valueIn(given: unknown): TypedValue | undefined {
    if (typeof given !== 'object' || given === null || !(#make in given)) return undefined;
    return (given.#value ??= given.#make());
  }
}

export function forArithmetic({ expression, type }: TypedValue): Expression {
  return type.name === 'numeric' && !type.array && !type.conversion
    ? call('asNumber', expression)
    : expression;
}

/** The value of what a callback gave. `resolve` ties a fragment to its table. */
export function typedValueOf(given: unknown, place: string, resolve: (sql: Sql) => Expression): TypedValue {
  const value = Computation.valueIn(given);
  if (value) return value;
  if (given instanceof TypedSql) {
    const { type, options, custom } = given.valueType;
    const { values, as } = options;
    const held: SqlType = values
      ? { ...type, name: 'enum', enum: { name: '', values: Object.values(values) } }
      : type;
    const [cast] = (resolve(given) as Expression & { kind: 'fragment' }).parts;
    const { expression } = cast as FragmentPart & { kind: 'expression' };
    const conversion = conversionOf(custom, (problem) => {
      throw new CriteriaError(`In the type of ${place.replace(/^The/, 'the')}, ${problem}`);
    });
    return {
      expression,
      type: conversion ? { ...type, conversion } : type,
      codec: codecFor(held, as, custom as CustomType | undefined),
    };
  }
  throw new CriteriaError(
    given instanceof Sql
      ? `${place} is sql without a type. Add one, as in sql\`…\`.as('integer').`
      : `${place} is ${describeValue(given)}, which the database cannot compute. Give a column of the row, a value such as row.comments.count(), or sql\`…\`.as(type).`,
  );
}

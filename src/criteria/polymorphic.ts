import { CriteriaError } from '../errors.js';
import type { Polymorphism, TableType, ToOne } from '../mapping/model.js';
import { isPlainObject } from '../mapping/codecs/json.js';
import { branchNamed, isOfType, TYPE, typeValuesOf } from '../mapping/polymorphism.js';
import { allOf, anyOf, FALSE, isNull, negate } from '../sql/build.js';
import { Sql } from '../sql/fragment.js';
import type { Expression } from '../sql/tree.js';
import { groupBy } from '../util/group-by.js';
import { combine, listOf, misplaced, undefinedError } from './combine.js';
import { keyOfRow } from './computed/row-keys.js';
import { type Meaning, operator, OperatorNode } from './node.js';
import { nestedQueryOf } from './subqueries.js';
import { type TableRef } from './table-ref.js';
import { entityOrKey, isTypeAlone, requireTyped } from './typed-keys.js';

/** Gives the condition for a relation with one target. */
type BranchTest = (branch: ToOne, filter: unknown, meaning: Meaning) => Expression;

/** Turns criteria on a polymorphic relation into those on its branches. */
class PolymorphicCondition {
  readonly #table: TableRef;
  readonly #polymorphism: Polymorphism;
  readonly #test: BranchTest;
  readonly #place: string;

  constructor(table: TableRef, polymorphism: Polymorphism, test: BranchTest) {
    this.#table = table;
    this.#polymorphism = polymorphism;
    this.#test = test;
    this.#place = `${table.type.name}.${polymorphism.member.property}`;
  }

  of(filter: unknown, meaning: Meaning = { kind: 'equals', value: filter }): Expression {
    if (filter === undefined) throw undefinedError(this.#place);
    if (meaning.kind === 'related' && meaning.quantifier === 'has') return this.#has(meaning.criteria);
    if (meaning.kind === 'equals') {
      const { value } = meaning;
      return value instanceof Sql || nestedQueryOf(value)
        ? this.#test(this.#branchTo(this.#typeOfKeys(value), value), filter, meaning)
        : this.#isOneOf([value]);
    }
    if (meaning.kind !== 'oneOf')
      throw misplaced(
        filter,
        this.#place,
        `It leads to one entity: use an entity, { ${TYPE} }, null, ne(), oneOf() or has().`,
      );
    const { values } = meaning;
    return nestedQueryOf(values)
      ? this.#test(this.#branchTo(this.#typeOfKeys(values), values), filter, meaning)
      : this.#isOneOf(listOf(filter, values, this.#place));
  }

  #typeOfKeys(given: unknown): TableType | undefined {
    return (
      nestedQueryOf(given)?.rowsIn(this.#table.scope, 'members').keyOf ??
      (given instanceof Sql ? keyOfRow(given)?.type : undefined)
    );
  }

  #branchTo(type: TableType | undefined, given: unknown): ToOne {
    const { branches } = this.#polymorphism;
    const branch = branches.find(({ target }) => target === type);
    if (branch) return branch;
    const names = branches.map(({ target }) => target.name).join(' or ');
    throw misplaced(given, this.#place, `It is polymorphic, so it needs a query or a row of ${names}.`);
  }

  #isOneOf(values: readonly unknown[]): Expression {
    const table = this.#table;
    const isAbsent = anyOf(this.#polymorphism.member.columns.map((column) => isNull(table.column(column))));
    const typed = values
      .filter((value) => value !== null)
      .map((value) => requireTyped(this.#polymorphism, value));
    const tests = Array.from(
      groupBy(typed, ({ branch }) => branch),
      ([branch, own]) => {
        const keys = own.filter((each) => !isTypeAlone(each)).map(entityOrKey);
        return keys.length < own.length
          ? allOf([isOfType(table.alias, branch), negate(isNull(table.column(branch.columns[0])))])
          : this.#test(branch, keys, { kind: 'oneOf', values: keys });
      },
    );
    return anyOf([...tests, values.includes(null) ? isAbsent : FALSE]);
  }

  /** Criteria that name a `$type` are for that target. Others are for each. */
  #has(given: unknown): Expression {
    const named = new Set<ToOne>();
    const criteria = this.#withoutType(given, named);
    if (named.size > 1) return FALSE;
    const branches = named.size > 0 ? [...named] : this.#polymorphism.branches;
    try {
      return anyOf(
        branches.map((branch) => this.#test(branch, given, { kind: 'related', quantifier: 'has', criteria })),
      );
    } catch (error) {
      if (!(error instanceof CriteriaError) || named.size > 0) throw error;
      throw new CriteriaError(
        `${error.message} Criteria on ${this.#place} must fit all of its types, unless they start with a ${TYPE}. For several, use or(has(…), has(…)).`,
      );
    }
  }

  #withoutType(criteria: unknown, named: Set<ToOne>): unknown {
    const meaning = OperatorNode.meaningOf(criteria);
    if (meaning?.kind === 'and')
      return operator('and', {
        kind: 'and',
        parts: meaning.parts.map((part) => this.#withoutType(part, named)),
      });
    if (!isPlainObject(criteria) || !Object.hasOwn(criteria, TYPE)) return criteria;
    const { [TYPE]: typeValue, ...rest } = criteria;
    const branch = branchNamed(this.#polymorphism, typeValue);
    if (!branch)
      throw new CriteriaError(
        `The ${TYPE} of ${this.#place} must be one of ${typeValuesOf(this.#polymorphism)}.`,
      );
    named.add(branch);
    return rest;
  }
}

export function polymorphicCondition(
  table: TableRef,
  polymorphism: Polymorphism,
  filter: unknown,
  test: BranchTest,
): Expression {
  const condition = new PolymorphicCondition(table, polymorphism, test);
  return combine(filter, (part, meaning) => condition.of(part, meaning));
}

import { checkOptionNames, CriteriaError } from '../../errors.js';
import { doubleCodec } from '../../mapping/codecs/numbers.js';
import { documentAt } from '../../mapping/documents/paths.js';
import type { Relation, TableType } from '../../mapping/model.js';
import { refersToOtherKey } from '../../mapping/model-facts.js';
import { call, value } from '../../sql/build.js';
import { NESTED } from '../../sql/fragment.js';
import type { Expression } from '../../sql/tree.js';
import { DOUBLE } from '../../sql/types.js';
import { memberOf } from '../keys.js';
import { copied } from '../node.js';
import { columnOperand, fragmentOn, type Operand, operandAt } from '../operands.js';
import { distanceTo, searchIn } from '../search.js';
import { ChosenValues } from '../subqueries.js';
import type { TableRef, TypedValue } from '../table-ref.js';
import { Computation, typedValueOf } from './computation.js';
import { CollectionRef } from './members.js';
import { type Reach, reachOf, reachThrough, valueFrom } from './reach.js';
import { ROW_KEYS } from './row-keys.js';

/** What a row needs to find its properties. */
interface RowPlace {
  readonly type: TableType;
  readonly reach: Reach;
  /** The values of its primary key. */
  readonly key: () => TypedValue[];
  /** Only the statement's own row has computed names. */
  readonly root?: TableRef;
}

/** What `await`, `JSON.stringify` and the like ask of any object. */
const PROBES = ['then', 'toJSON', 'constructor'];

class ColumnRef extends Computation {
  readonly #reach: Reach;
  readonly #property: string;

  constructor(reach: Reach, property: string) {
    super(() => reach.value((table) => operandAt(table, property)));
    this.#reach = reach;
    this.#property = property;
  }

  distanceTo(vector: unknown, options: { metric?: unknown } = {}): Computation {
    checkOptionNames('distanceTo()', options, ['metric']);
    const from = { vector: copied(vector), metric: options.metric };
    return new Computation(() => this.#measure((operand) => distanceTo(operand, from)));
  }

  relevanceTo(text: unknown, options: { language?: unknown } = {}): Computation {
    checkOptionNames('relevanceTo()', options, ['language']);
    const search = { kind: 'search', properties: undefined, text, language: options.language } as const;
    return new Computation(() => {
      const measured = this.#measure((operand) => ({
        kind: 'cast',
        operand: { kind: 'relevance', ...searchIn([operand], search) },
        type: DOUBLE,
      }));
      const { expression } = measured;
      // A row that is absent is as relevant as a text that is NULL.
      return expression.kind === 'subquery'
        ? { ...measured, expression: call('coalesce', expression, value(0, DOUBLE)) }
        : measured;
    });
  }

  #measure(measure: (operand: Operand) => Expression): TypedValue {
    return this.#reach.value((table) => ({
      expression: measure(operandAt(table, this.#property)),
      type: DOUBLE,
      codec: doubleCodec,
    }));
  }
}

function keyAt(type: TableType, reach: Reach): TypedValue[] {
  return type.key.map((column) =>
    reach.value((table) => columnOperand(table, column.members[0].property, column)),
  );
}

function relatedRow({ reach }: RowPlace, relation: Relation): object {
  const place = { type: relation.target, reach: reachThrough(reach, relation) };
  if (relation.kind !== 'toOne') return rowAt({ ...place, key: () => keyAt(place.type, place.reach) });
  const own = (): TypedValue[] =>
    relation.columns.map((column) => reach.value((table) => columnOperand(table, relation.property, column)));
  if (!refersToOtherKey(relation)) return rowAt({ ...place, key: own });
  // In SQL, a relation is its own column, whichever key that holds.
  const inSql = (): Expression => onlyColumn(place.type, own()).expression;
  return rowAt({ ...place, key: () => keyAt(place.type, place.reach) }, inSql);
}

function onlyColumn(type: TableType, values: readonly TypedValue[]): TypedValue {
  if (values.length === 1) return values[0];
  throw new CriteriaError(
    `${type.name} has no key of one column to stand for it. Name one of its properties.`,
  );
}

function propertyOf(place: RowPlace, property: string): unknown {
  const { type, reach, root } = place;
  if (root?.computed?.has(property)) return new ColumnRef(reach, property);
  const document = documentAt(type, property);
  if (document?.column.document.isList) {
    const relation = { kind: 'items', owner: type, property, field: document } as const;
    return new CollectionRef({ reach, relation, read: sourceOn, criteria: [], order: [] });
  }
  if (document || type.embeddings.has(property)) {
    const whole = new Computation(() => reach.value((table) => operandAt(table, property)));
    return withProperties(whole, place, `${property}.`);
  }
  const member = memberOf(type, property);
  if (member.kind === 'field') return new ColumnRef(reach, property);
  if (member.kind === 'toOne' || member.single) return relatedRow(place, member);
  return new CollectionRef({ reach, relation: member, read: sourceOn, criteria: [], order: [] });
}

/** A value that also has the properties of a row, and refuses any other. */
function withProperties(whole: Computation, place: RowPlace, prefix: string): Computation {
  const inherited = Object.getPrototypeOf(whole) as object;
  const { members, embeddings, computed } = place.type;
  const inJson = documentAt(place.type, prefix.slice(0, -1))?.column.document.fields;
  const get = (target: object, name: string | symbol): unknown => {
    if (typeof name === 'symbol') return Reflect.get(target, name, whole);
    const path = prefix + name;
    const isOwn = [members, embeddings, computed, place.root?.computed].some((names) => names?.has(path));
    return !isOwn && !inJson?.has(name) && (name in target || PROBES.includes(name))
      ? Reflect.get(target, name, whole)
      : propertyOf(place, path);
  };
  // The proxy is its prototype, since a proxy in front of it would hide its private fields.
  return Object.setPrototypeOf(whole, new Proxy(Object.create(inherited) as object, { get })) as Computation;
}

function rowAt(place: RowPlace, inSql?: () => Expression): object {
  const row = withProperties(new Computation(() => onlyColumn(place.type, place.key()), inSql), place, '');
  ROW_KEYS.set(row, place);
  return row;
}

/** The current row of a table, for a user's callback. Using it adds no join to the statement. */
export function rowOf(table: TableRef): object {
  const reach = reachOf(table);
  return rowAt({ type: table.type, reach, key: () => keyAt(table.type, reach), root: table });
}

/** What a callback gave for a row of `table`. */
export function computedOperand(table: TableRef, given: unknown, place: string): Operand {
  if (given instanceof ChosenValues) {
    const { select, value: chosen } = given[NESTED].rowsIn(table.scope, 'value');
    if (!chosen) throw new CriteriaError(`${place} has several columns. Name one property of its key.`);
    return { ...valueFrom(select, chosen), table, place };
  }
  return { ...typedValueOf(given, place, (fragment) => fragmentOn(table, fragment)), table, place };
}

/** The argument of `sum`, `first` and the like: a path, or a callback over the row. */
export function sourceOn(table: TableRef, source: unknown, method: string): Operand {
  if (typeof source !== 'function') return operandAt(table, source);
  const given: unknown = source(rowOf(table));
  return computedOperand(table, given, `The value for ${method}() of ${table.type.name}`);
}

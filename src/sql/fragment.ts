import { CriteriaError, describeValue } from '../errors.js';
import { claim } from '../errors/copies.js';
import type { RawStatement } from './dialect.js';
import type { Expression, FragmentPart } from './tree.js';
import type { TypeName } from './types.js';
import {
  readValueType,
  type ValueClass,
  type ValueOfType,
  type ValueOptions,
  type ValueType,
} from './value-types.js';

/** Under this key a query has its form for use inside another statement. */
export const NESTED = Symbol('nested query');

/** A piece of SQL with its parameters, made by the `sql` tag. */
export class Sql {
  static {
    claim(this.prototype);
  }

  readonly #parts: readonly FragmentPart[] | (() => readonly FragmentPart[]);

  /** @internal */
  constructor(parts: readonly FragmentPart[] | (() => readonly FragmentPart[])) {
    this.#parts = parts;
  }

  /** @internal */
  get parts(): readonly FragmentPart[] {
    return Sql.partsOf(this);
  }

  /**
   * For what may be a row of `compute`, whose entity can have a property `parts`.
   *
   * @internal
   */
  static partsOf(fragment: Sql): readonly FragmentPart[] {
    return typeof fragment.#parts === 'function' ? fragment.#parts() : fragment.#parts;
  }

  /**
   * Gives the SQL a column type, for `compute`. The database converts the value to that type.
   *
   * @example
   * ```ts
   * await books.query().compute((book) => ({ letters: sql`length(${book.title})`.as('integer') })).all();
   * ```
   */
  as<const Type extends TypeName | ValueClass<unknown>, const Options extends ValueOptions = {}>(
    type: Type,
    options?: Options,
  ): TypedSql<ValueOfType<Type, Options>> {
    return new TypedSql(Sql.partsOf(this), readValueType(type, options));
  }

  /** @internal */
  [Symbol.toPrimitive](): never {
    return refuseAsValue();
  }
}

declare const computes: unique symbol;

/** SQL whose value is of the TypeScript type `V`. */
export class TypedSql<V> extends Sql {
  declare readonly [computes]: V;
  /** @internal */
  readonly valueType: ValueType;

  /** @internal */
  constructor(parts: readonly FragmentPart[], valueType: ValueType) {
    const operand: Expression = { kind: 'fragment', parts };
    super([{ kind: 'expression', expression: { kind: 'cast', operand, type: valueType.type } }]);
    this.valueType = valueType;
  }
}

function refuseAsValue(): never {
  throw new CriteriaError(
    'This is SQL, and has no value in JavaScript. Compute with it inside the tag, as in sql`${row.stock} - 1`.',
  );
}

function append(parts: FragmentPart[], value: unknown): void {
  if (value instanceof Sql) {
    for (const part of Sql.partsOf(value)) parts.push(part);
  } else if (value === undefined || typeof value === 'function' || typeof value === 'symbol') {
    throw new CriteriaError(
      `A value in an sql template is ${describeValue(value)}. Pass a value, or null for NULL.`,
    );
  } else if (typeof value === 'object' && value !== null && NESTED in value) {
    parts.push({ kind: 'query', query: value[NESTED] as object });
  } else {
    parts.push({ kind: 'parameter', value });
  }
}

/**
 * Writes SQL. What is interpolated becomes a bound parameter, unless it is itself `sql` or a query.
 *
 * @example
 * ```ts
 * await db.execute(sql`select count(*) from book where title = ${title}`);
 * ```
 */
export function sql(strings: TemplateStringsArray, ...values: unknown[]): Sql {
  if (!Array.isArray(strings) || !Array.isArray((strings as TemplateStringsArray).raw)) {
    throw new CriteriaError('sql is a template tag: write sql`select …`, without parentheses.');
  }
  const parts: FragmentPart[] = [];
  strings.forEach((text: string | undefined, index) => {
    // An escape that JavaScript rejects, such as \1 in a pattern, has only its raw form.
    parts.push({ kind: 'text', text: text ?? strings.raw[index] });
    if (index < values.length) append(parts, values[index]);
  });
  return new Sql(parts);
}

/** Helpers for what a template cannot say. */
export namespace sql {
  /**
   * A quoted name. Several names are joined by dots.
   *
   * @example
   * ```ts
   * await db.execute(sql`select count(*) from ${sql.identifier('sales', 'order')}`);
   * ```
   */
  export const identifier = (...names: string[]): Sql => {
    if (
      names.length === 0 ||
      names.some((name) => typeof name !== 'string' || name === '' || name.includes('\0'))
    ) {
      throw new CriteriaError('sql.identifier() takes one or more names, each a string that is not empty.');
    }
    return new Sql([{ kind: 'identifier', names }]);
  };

  /**
   * Values or fragments in a row, with commas between them unless you give another separator.
   *
   * @example
   * ```ts
   * await db.execute(sql`select title from book where id in (${sql.join([1, 2, 3])})`);
   * ```
   */
  export const join = (items: readonly unknown[], separator: Sql = sql`, `): Sql => {
    const parts: FragmentPart[] = [];
    for (const [index, item] of items.entries()) {
      if (index > 0) append(parts, separator);
      append(parts, item);
    }
    return new Sql(parts);
  };

  /**
   * The column of a property of the entity that the criteria, the order or the update are about.
   *
   * @example
   * ```ts
   * await books.find(sql`length(${sql.property('title')}) > ${40}`);
   * ```
   */
  export const property = (name: string): Sql => new Sql([{ kind: 'property', name }]);

  /**
   * Text that goes into the statement as it is. Never pass it anything that a user typed.
   *
   * @example
   * ```ts
   * const direction = sql.unsafe(isNewestFirst ? 'desc' : 'asc');
   * await db.execute(sql`select title from book order by year ${direction}`);
   * ```
   */
  export const unsafe = (text: string): Sql => new Sql([{ kind: 'text', text }]);
}

/** Lets users place a node of the tree, such as a column, in their own fragments. */
export function asFragment(expression: Expression): Sql {
  // Spreading it, as if it were the column's JSON, must not give an empty object.
  return Object.defineProperty(new Sql([{ kind: 'expression', expression }]), 'value', {
    enumerable: true,
    get: refuseAsValue,
  });
}

export function fromFragment(fragment: Sql): Expression {
  return { kind: 'fragment', parts: fragment.parts };
}

export function raw(statement: Sql): RawStatement {
  return { kind: 'raw', parts: statement.parts };
}

/** A fragment's text, with its values, names and nodes as a dialect spells them. */
export function spellFragment(
  parts: readonly FragmentPart[],
  spell: {
    parameter(value: unknown): string;
    identifier(name: string): string;
    operand(node: Expression): string;
  },
): string {
  let text = '';
  for (const part of parts) {
    if (part.kind === 'text') text += part.text;
    else if (part.kind === 'parameter') text += spell.parameter(part.value);
    else if (part.kind === 'identifier') text += part.names.map((name) => spell.identifier(name)).join('.');
    else if (part.kind === 'expression') text += spell.operand(part.expression);
    else if (part.kind === 'query')
      throw new CriteriaError(
        'A query can stand in the sql of criteria, orderBy(), compute(), update(), from() and execute() only. Here, write the select in SQL.',
      );
    else
      throw new CriteriaError(
        'sql.property() works in criteria, orderBy() and update() only. Here, name the column.',
      );
  }
  // A trailing comment would swallow whatever follows the fragment.
  return text.includes('--', text.lastIndexOf('\n') + 1) ? `${text}\n` : text;
}

import { checkOptionNames, CriteriaError, describeValue, invalidOptions, quote } from '../errors.js';
import { typeOfClass } from '../mapping/build/standalone.js';
import { isPlainObject } from '../mapping/codecs/json.js';
import { documentAt, itemTypeOf } from '../mapping/documents/paths.js';
import { takeStep } from '../mapping/embedded.js';
import type { Field, Member, TableType } from '../mapping/model.js';
import type { EntityClass } from '../mapping/options.js';
import type { Path } from '../mapping/paths.js';
import { isPolymorphic, TYPE } from '../mapping/polymorphism.js';
import { memberOf, membersAlong } from './keys.js';
import { type FilterReader, type NamedFilter, readNamedFilters } from './named-filters.js';
import { and, every, has, none, not, or, some } from './operators.js';
import { operatorsFor, REQUEST_OPERATORS, type RequestOperator } from './request-operators.js';
import type { Criteria, OrderBy } from './types.js';

export interface ParseCriteriaOptions<T, P extends string, A = Record<string, unknown>> {
  /** The paths that a request may filter by: as a list, or each with `true` or with the operators that it may use. */
  allow:
    | readonly Path<T, P>[]
    | { readonly [K in P]: K extends Path<T, K> ? true | readonly RequestOperator[] : never };
  /** Criteria of your own, which a request asks for by name: `{ popular: true }`, or with an argument `{ since: 1990 }`. */
  filters?: { readonly [Name in keyof A]: NamedFilter<NoInfer<T>, A[Name]> };
  /** How deep groups and relations may nest. The default is 8. */
  maxDepth?: number;
  /** How many conditions and list items there may be in all. The default is 200. */
  maxSize?: number;
}

const MAX_JSON_LENGTH = 65_536;
const MAX_ORDER_LENGTH = 1000;
const QUANTIFIERS = { $some: some, $none: none, $every: every };

function allowedMembers(type: TableType, path: string): Member[] {
  try {
    return membersAlong(type, path);
  } catch (error) {
    // A mistake in the program, which must not pass for one in the request.
    throw error instanceof CriteriaError ? invalidOptions(`In allow: ${error.message}`) : error;
  }
}

function readAllowList(type: TableType, allow: unknown): Map<string, readonly RequestOperator[]> {
  let entries: [string, unknown][] | undefined;
  if (Array.isArray(allow)) entries = allow.map((path: string) => [path, true]);
  else if (isPlainObject(allow)) entries = Object.entries(allow);
  if (!entries)
    throw invalidOptions(
      "parseCriteria() needs { allow }: the paths that a request may filter by, as in { allow: ['name'] }.",
    );
  return new Map(
    entries.map(([path, chosen]) => {
      const possible = operatorsFor(allowedMembers(type, path).at(-1)!);
      const operators =
        chosen === true
          ? possible.filter((name) => !REQUEST_OPERATORS[name].onlyByName)
          : (chosen as RequestOperator[]);
      if (
        !Array.isArray(operators) ||
        operators.length === 0 ||
        operators.some((name) => !possible.includes(name))
      ) {
        throw invalidOptions(
          `In allow: ${quote(path)} ${possible.length > 0 ? `takes the operators ${possible.join(', ')}` : 'is nothing that a request can filter by'}.`,
        );
      }
      return [path, operators];
    }),
  );
}

class RequestReader {
  readonly #allowed: ReadonlyMap<string, readonly RequestOperator[]>;
  readonly #filters: ReadonlyMap<string, FilterReader>;
  readonly #maxDepth: number;
  readonly #maxSize: number;
  #size = 0;

  constructor(
    allowed: ReadonlyMap<string, readonly RequestOperator[]>,
    filters: ReadonlyMap<string, FilterReader>,
    maxDepth: number,
    maxSize: number,
  ) {
    this.#filters = filters;
    this.#allowed = allowed;
    this.#maxDepth = maxDepth;
    this.#maxSize = maxSize;
  }

  /** `prefix` is the path to `type`, with its last dot. */
  criteria(type: TableType, prefix: string, input: unknown, depth: number): unknown {
    if (depth > this.#maxDepth)
      throw new CriteriaError(`The filter nests deeper than ${this.#maxDepth} levels. Flatten it.`);
    const what = prefix === '' ? 'The filter' : quote(prefix.slice(0, -1));
    const parts = this.#entries(input, what).map(([key, value]) => {
      if (key === '$not') return not(this.criteria(type, prefix, value, depth + 1));
      if (key !== '$and' && key !== '$or') return this.#property(type, prefix, key, value, depth);
      if (!Array.isArray(value))
        throw new CriteriaError(`${key} needs an array of filters, not ${describeValue(value)}.`);
      this.#count(value.length);
      const group = Array.from(value, (each) => this.criteria(type, prefix, each, depth + 1));
      return key === '$and' ? and(...group) : or(...group);
    });
    return and(...parts);
  }

  #entries(input: unknown, what: string): [string, unknown][] {
    if (!isPlainObject(input))
      throw new CriteriaError(`${what} must be an object, not ${describeValue(input)}.`);
    const keys = Object.keys(input);
    this.#count(keys.length);
    return keys.map((key) => [key, input[key]]);
  }

  #count(more: number): void {
    this.#size += more;
    if (this.#size > this.#maxSize)
      throw new CriteriaError(`The filter has more than ${this.#maxSize} conditions and values. Use fewer.`);
  }

  #property(type: TableType, prefix: string, key: string, value: unknown, depth: number): unknown {
    const whole = prefix + key;
    const named = this.#filters.get(whole);
    if (named) return named(value, (more) => this.#count(more));
    const paths = [...this.#allowed.keys()];
    // The same words whether or not the property exists, so that a request learns nothing from asking.
    if (!paths.some((path) => path === whole || path.startsWith(`${whole}.`))) {
      throw new CriteriaError(
        `Filtering by ${quote(whole)} is not allowed. Use: ${[...paths, ...this.#filters.keys()].join(', ')}.`,
      );
    }
    if (type.embeddings.has(key))
      return and(
        ...this.#entries(value, quote(whole)).map(([name, each]) =>
          this.#property(type, prefix, `${key}.${name}`, each, depth),
        ),
      );
    const [property, rest] = takeStep(type, key);
    const member = memberOf(type, property);
    const path = prefix + property;
    const inner = member.kind === 'field' ? this.#inDocument(type, prefix, member, value, depth) : undefined;
    if (inner) return inner;
    if (member.kind === 'field') return { [property]: this.#tests(member, path, value) };

    if (isPolymorphic(member)) {
      const isKey = isPlainObject(value) && Object.hasOwn(value, TYPE);
      return { [property]: this.#tests(member, path, isKey ? { $eq: value } : value) };
    }
    const isSingle = member.kind === 'toOne' || member.single;
    const related = (input: unknown): never =>
      this.criteria(member.target, `${path}.`, input, depth + 1) as never;
    if (rest !== undefined) return { [property]: (isSingle ? has : some)(related({ [rest]: value })) };
    if (isSingle) {
      const isCriteria =
        isPlainObject(value) && !Object.keys(value).some((name) => Object.hasOwn(REQUEST_OPERATORS, name));
      return { [property]: isCriteria ? has(related(value)) : this.#tests(member, path, value) };
    }
    const tests = this.#entries(value, quote(path)).map(([name, input]) => {
      if (!Object.hasOwn(QUANTIFIERS, name))
        throw new CriteriaError(`${quote(path)} is a collection. Filter it with $some, $none or $every.`);
      return QUANTIFIERS[name as keyof typeof QUANTIFIERS](related(input));
    });
    return { [property]: and(...tests) };
  }

  /** For a filter on the fields of a value object in JSON, or on the items of an array of them. Gives nothing for any other. */
  #inDocument(type: TableType, prefix: string, field: Field, value: unknown, depth: number): unknown {
    const { property, column } = field;
    const items = (list: Field, input: unknown): never =>
      this.criteria(itemTypeOf(type, list), `${prefix}${list.property}.`, input, depth + 1) as never;
    for (let dot = property.indexOf('.'); dot >= 0; dot = property.indexOf('.', dot + 1)) {
      const start = property.slice(0, dot);
      const outer = documentAt(type, start);
      if (outer?.column.document.isList)
        return { [start]: some(items(outer, { [property.slice(dot + 1)]: value })) };
    }
    if (!column.document || !isPlainObject(value) || Object.keys(value).length === 0) return undefined;
    const path = prefix + property;
    const parts = this.#entries(value, quote(path)).map(([name, input]) => {
      if (Object.hasOwn(REQUEST_OPERATORS, name))
        return { [property]: this.#tests(field, path, { [name]: input }) };
      if (!column.document!.isList) return this.#property(type, prefix, `${property}.${name}`, input, depth);
      if (!Object.hasOwn(QUANTIFIERS, name))
        throw new CriteriaError(`${quote(path)} is an array. Filter it with $some, $none or $every.`);
      return { [property]: QUANTIFIERS[name as keyof typeof QUANTIFIERS](items(field, input)) };
    });
    return and(...parts);
  }

  #tests(member: Member, path: string, input: unknown): unknown {
    const allowed = this.#allowed.get(path) ?? [];
    const entries = isPlainObject(input) ? this.#entries(input, quote(path)) : [['$eq', input] as const];
    if (entries.length === 0)
      throw new CriteriaError(`The filter on ${quote(path)} is empty. Give a value or an operator.`);
    return and(
      ...entries.map(([name, operand]) => {
        if (!allowed.includes(name as RequestOperator))
          throw new CriteriaError(
            `${quote(name)} is not allowed on ${quote(path)}.${allowed.length > 0 ? ` Use: ${allowed.join(', ')}.` : ''}`,
          );
        if (Array.isArray(operand)) this.#count(operand.length);
        return REQUEST_OPERATORS[name as RequestOperator].build(operand, { member, path: quote(path) });
      }),
    );
  }
}

function isInArray(member: Member): boolean {
  const steps = member.kind === 'field' ? member.column.derivation?.inDocument?.steps : undefined;
  return steps?.some(({ column }) => column.type.array ?? column.document?.isList) === true;
}

function fromJsonText(text: string): unknown {
  if (text.length > MAX_JSON_LENGTH)
    throw new CriteriaError(`The filter is longer than ${MAX_JSON_LENGTH} characters. Shorten it.`);
  try {
    return JSON.parse(text);
  } catch {
    throw new CriteriaError('The filter is not valid JSON. Write it like {"name":"Ada"}.');
  }
}

/**
 * Turns a filter from a request, as an object or as JSON text, into criteria. Only what `allow` and
 * `filters` name passes.
 *
 * @example
 * ```ts
 * const criteria = parseCriteria(User, '{"age":{"$gte":"18"}}', { allow: ['age', 'team.name'] });
 * await users.find(criteria);
 * ```
 */
export function parseCriteria<T extends object, const P extends string, const A = Record<string, unknown>>(
  entityClass: EntityClass<T>,
  input: unknown,
  options: ParseCriteriaOptions<T, P, A>,
): Criteria<T> {
  const type = typeOfClass(entityClass);
  const allowed = readAllowList(type, options?.allow);
  checkOptionNames('parseCriteria()', options, ['allow', 'filters', 'maxDepth', 'maxSize']);
  const filters = readNamedFilters(options.filters, [...allowed.keys()]);
  const { maxDepth = 8, maxSize = 200 } = options;
  if (![maxDepth, maxSize].every((limit) => Number.isInteger(limit) && limit >= 0))
    throw invalidOptions('maxDepth and maxSize must be whole numbers.');
  const given = input === undefined || input === '' ? {} : input;
  const filter = typeof given === 'string' ? fromJsonText(given) : given;
  return new RequestReader(allowed, filters, maxDepth, maxSize).criteria(type, '', filter, 0) as Criteria<T>;
}

/**
 * Turns an order from a request, such as `'-createdAt,author.name'`, into one for `orderBy`. A minus means
 * descending.
 *
 * @example
 * ```ts
 * const order = parseOrderBy(User, '-createdAt,name', { allow: ['createdAt', 'name'] });
 * await users.query().orderBy(order).all();
 * ```
 */
export function parseOrderBy<T extends object, const P extends string>(
  entityClass: EntityClass<T>,
  input: unknown,
  options: { allow: readonly Path<T, P>[] },
): OrderBy<T> {
  const type = typeOfClass(entityClass);
  const allow: readonly string[] = options?.allow;
  if (!Array.isArray(options?.allow))
    throw invalidOptions(
      "parseOrderBy() needs { allow }: the paths that a request may sort by, as in { allow: ['name'] }.",
    );
  for (const path of allow) {
    const members = allowedMembers(type, path);
    const isSortable = members.every(
      (member, i) =>
        member.kind === 'field' || member.kind === 'toOne' || (member.single && i < members.length - 1),
    );
    if (!isSortable || isInArray(members.at(-1)!))
      throw invalidOptions(`In allow: ${quote(path)} has no single value for each ${type.name} to sort by.`);
  }
  const given: unknown[] = input === undefined ? [] : Array.isArray(input) ? input : [input];
  if (
    given.length > allow.length ||
    !given.every((each) => typeof each === 'string' && each.length <= MAX_ORDER_LENGTH)
  ) {
    throw new CriteriaError(
      `The order must be text such as "-${allow[0]}", of at most ${MAX_ORDER_LENGTH} characters, with each property once.`,
    );
  }
  const seen = new Set<string>();
  // In a URL, a plus arrives as a space.
  const terms = given
    .join()
    .split(',')
    .map((term) => term.trim())
    .filter((term) => term !== '');
  return terms.map((term) => {
    const path = term.replace(/^[+-]/, '');
    if (!allow.includes(path))
      throw new CriteriaError(`Sorting by ${quote(path)} is not allowed. Use: ${allow.join(', ')}.`);
    if (seen.has(path)) throw new CriteriaError(`The order names ${quote(path)} twice. Keep one.`);
    seen.add(path);
    const direction = term.startsWith('-') ? 'desc' : 'asc';
    return path.split('.').reduceRight((order: unknown, property) => ({ [property]: order }), direction);
  }) as OrderBy<T>;
}

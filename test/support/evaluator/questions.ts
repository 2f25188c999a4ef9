import fc from 'fast-check';
import { COLLECTIONS, TO_ONE, VALUES } from './world.js';

// A question is plain data, which `asking.ts` makes a query of and `answers.ts` evaluates.
// Each of its values is a list with an item for each caller, so one question is several queries of the same form.

export const CALLERS = 3;
const TYPES = Object.keys(COLLECTIONS);
const FIELDS = ['name', 'score', 'price', 'size'];
const WHOLE = ['score', 'size'];
const NUMBERS = ['score', 'price', 'size'];

const one = (...choices) => fc.constantFrom(...choices);
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const rarely = fc.nat(4).map((n) => n === 4);
const seldom = (arbitrary) =>
  fc.tuple(rarely, arbitrary).map(([isThere, value]) => (isThere ? value : undefined));
const each = (values) => fc.array(values, { minLength: CALLERS, maxLength: CALLERS });
const node = (kind: string, parts) =>
  fc.record(
    Object.fromEntries(
      Object.entries({ kind, ...parts }).map(([name, part]) => [
        name,
        part instanceof fc.Arbitrary ? part : fc.constant(part),
      ]),
    ),
  );
const anyOf = (items, make) => fc.oneof(...items.flatMap(make));

const operators = one('eq', 'ne', 'gt', 'lte');
const directions = one('asc', 'desc', 'asc nulls first', 'desc nulls last');
const orderOf = (paths, minLength = 0) =>
  fc.uniqueArray(fc.tuple(one(...paths), directions), {
    selector: ([path]) => path,
    minLength,
    maxLength: 2,
  });
/** A field of a row, or of the row that it refers to. */
const pathsTo = (type, field) => (TO_ONE[type] ? [field, `${TO_ONE[type]}.${field}`] : [field]);
const pathsOf = (type, fields = FIELDS) => fields.flatMap((field) => pathsTo(type, field));

/** By their depth, and then by their type. */
const filters: Record<string, fc.Arbitrary<any>>[] = [];

function filterOn(type: string, depth: number) {
  const leaves = anyOf(['id', ...FIELDS], (field) => [
    node('compare', { field, operator: operators, values: each(VALUES[field]) }),
    node('list', { field, lists: each(fc.array(VALUES[field], { minLength: 2, maxLength: 4 })) }),
  ]);
  if (depth === 0) return leaves;
  const inner = (other = type) => filters[depth - 1][other];
  const subquery = (other) =>
    fc.record({ type: one(other), where: maybe(inner(other)), withDeleted: rarely });
  const cut = (other) =>
    maybe(fc.record({ order: orderOf(pathsOf(other), 1), limit: fc.integer({ min: 1, max: 4 }) }));
  const among = (field, other, paths) =>
    node('among', {
      field,
      isNegated: fc.boolean(),
      query: subquery(other),
      cut: cut(other),
      path: one(...paths),
    });
  /** The properties of a type that hold the key of a person. */
  const keysOf = (other) => [
    ...(other === 'person' ? ['id'] : []),
    ...(TO_ONE[other] ? [TO_ONE[other]] : []),
  ];
  const exists = (other, field, operator, paths) =>
    node('exists', { query: subquery(other), field, operator, outer: one(...paths) });
  const tree = node('tree', {
    name: one('descendantOf', 'ancestorOf'),
    relation: one('boss', 'reports'),
    depth: one(1, 2, 3, 5000, Infinity),
    start: fc.oneof(
      each(VALUES.id),
      each(fc.array(VALUES.id, { minLength: 2, maxLength: 3 })),
      subquery('person'),
    ),
  });
  return fc.oneof(
    leaves,
    node('not', { filter: inner() }),
    node('logic', { name: one('and', 'or'), filters: fc.tuple(inner(), inner()) }),
    fc.oneof(
      ...(TO_ONE[type] ? [node('has', { filter: inner('person') })] : []),
      ...Object.entries(COLLECTIONS[type]).map(([relation, other]) =>
        node('members', { name: one('some', 'none', 'every'), relation, filter: inner(other as string) }),
      ),
    ),
    anyOf(TYPES, (other) => [
      ...FIELDS.map((field) => among(field, other, pathsTo(other, field))),
      ...keysOf(type).flatMap((field) => keysOf(other).map((path) => among(field, other, [path]))),
    ]),
    anyOf(TYPES, (other) => [
      ...FIELDS.map((field) => exists(other, field, operators, pathsTo(type, field))),
      ...keysOf(type).flatMap((path) => keysOf(other).map((field) => exists(other, field, 'eq', [path]))),
    ]),
    anyOf(TYPES, (other) =>
      node('total', {
        field: one(...NUMBERS),
        operator: operators,
        name: one('min', 'max', 'sum', 'avg'),
        query: subquery(other),
      }),
    ),
    ...(type === 'person' ? [tree, tree] : []),
    ...(depth === 2
      ? [
          node('staged', { field: 'id', path: 'id', query: stagedOn(type, true) }),
          anyOf(TYPES, (other) =>
            node('staged', { field: 'score', path: 'whole', query: stagedOn(other, false) }),
          ),
        ]
      : []),
  );
}

/** Values of each row of a type. With `isWhole`, only whole numbers. */
function valueOn(type: string, isWhole = false) {
  const [fields, numbers] = isWhole ? [WHOLE, WHOLE] : [FIELDS, NUMBERS];
  const over = (through: string[], owner: string) =>
    Object.entries<string>(COLLECTIONS[owner]).flatMap(([relation, other]) => {
      const total = (name, more = {}) =>
        node('collection', { through, relation, where: maybe(filters[1][other]), name, ...more });
      return [
        total(isWhole ? 'count' : one('count', 'exists')),
        total(isWhole ? 'sum' : one('sum', 'avg'), { path: one(...pathsOf(other, numbers)) }),
        total(one('min', 'max'), { path: one(...pathsOf(other, fields)) }),
        total('first', { path: one(...pathsOf(other, fields)), order: orderOf(pathsOf(other)) }),
      ];
    });
  return fc.oneof(
    ...over([], type),
    ...(TO_ONE[type] ? [fc.oneof(...over([TO_ONE[type]], 'person'))] : []),
    node('column', { path: one(...pathsOf(type, fields)) }),
    node('plus', { path: one(...pathsTo(type, 'score')), values: each(VALUES.score) }),
    node('namesakes', { type: one(...TYPES), withDeleted: rarely }),
  );
}

function windowOn(type: string) {
  const paths = ['value', 'whole', ...pathsOf(type)];
  const partition = fc.uniqueArray(one(...paths, ...(TO_ONE[type] ? [TO_ONE[type]] : [])), { maxLength: 2 });
  const window = (name, minLength, more = {}) =>
    node('window', { name, partition, order: orderOf(paths, minLength), ...more });
  const path = one('whole', ...pathsOf(type, NUMBERS));
  return fc.oneof(
    window(one('rank', 'denseRank'), 1),
    window(one('rowNumber', 'count'), 0),
    window(one('sum', 'min', 'max', 'avg'), 0, { path }),
    window(one('lag', 'lead'), 0, { path, distance: one(1, 2) }),
  );
}

const testOf = (...names) =>
  maybe(fc.record({ name: one(...names), operator: operators, values: each(fc.nat(2)), isNegated: rarely }));

/** A query up to its order. With `isPlain` it computes nothing. */
function stagedOn(type: string, hasWindow: boolean, isPlain = false) {
  const names = isPlain ? [] : ['value', 'whole', ...(hasWindow ? ['window'] : [])];
  const paths = [...names, ...pathsOf(type)];
  return node('query', {
    type,
    names,
    withDeleted: rarely,
    // `from` leaves out the row with this key.
    without: seldom(each(VALUES.id)),
    where: isPlain ? filters[2][type] : maybe(filters[1][type]),
    ...(!isPlain && { value: valueOn(type), whole: valueOn(type, true), before: testOf('value', 'whole') }),
    ...(hasWindow && { window: windowOn(type), after: testOf('value', 'window') }),
    distinctOn: seldom(one(...paths)),
    order: orderOf(paths),
  });
}

for (const depth of [0, 1, 2])
  filters.push(Object.fromEntries(TYPES.map((type) => [type, filterOn(type, depth)])));

function includeOn(type: string) {
  const depth = one(1, 2, 3, Infinity);
  const collection = (through, relation, other, more = {}) =>
    node('members', {
      through,
      relation,
      type: other,
      where: maybe(filters[1][other]),
      order: orderOf(pathsOf(other)),
      limit: maybe(one(1, 2)),
      ...more,
    });
  const ofPerson = (through) => [
    ...Object.entries(COLLECTIONS.person).map(([relation, other]) => collection(through, relation, other)),
    collection(through, 'reports', 'person', { depth }),
    node('bosses', { through, relation: 'boss', depth }),
  ];
  return type === 'club'
    ? collection([], 'people', 'person')
    : fc.oneof(...ofPerson(type === 'note' ? ['author'] : []));
}

export const questions = fc.noBias(
  anyOf(['person', 'person', 'note', 'club'], (type) => {
    const question = (query, more) =>
      fc
        .tuple<any[]>(
          query,
          fc.record({ limit: maybe(each(fc.integer({ min: 3, max: 6 }))), offset: one(0, 0, 1), ...more }),
        )
        .map(([start, ending]) => ({ ...start, ...ending }));
    const ofEntities = {
      end: one('all', 'all', 'first', 'page', 'cursorPage'),
      include: maybe(includeOn(type)),
    };
    const ofValues = (...names) => ({
      end: one('select', 'count', 'exists', 'aggregate'),
      groupBy: one(...names),
    });
    return [
      question(stagedOn(type, false, true), ofEntities),
      question(stagedOn(type, false, true), { end: one('select', 'count', 'exists') }),
      question(stagedOn(type, false), ofEntities),
      question(stagedOn(type, false), ofValues('value', 'whole')),
      question(stagedOn(type, true), ofEntities),
      question(stagedOn(type, true), ofValues('value', 'window')),
    ];
  }),
);

/** What a computed name holds: the field that it is made of, or `exists`. A mean has more digits than can be compared. */
export function natureOf(question, name: string): { field: string; isMean: boolean } {
  const { path = 'score', name: how } = question[name];
  const field = how === 'exists' ? how : path.split('.').at(-1);
  return { field: field === 'whole' || field === 'size' ? 'score' : field, isMean: how === 'avg' };
}

/** What a test of a computed name compares it with. */
export function operandOf(question, { name, values }, caller: number) {
  const choices = {
    exists: [true, false, true],
    name: ['a', 'b', 'c'],
    score: [0, 1, 2],
    price: [0.2, 0.3, 1],
  };
  return choices[natureOf(question, name).field][values[caller]];
}

/** What an include leads to from a row, level by level. `follow` gives the rows of a relation. */
export function outline(row, { through, relation, depth = 1 }, follow) {
  const links = new Map();
  let level = through.length > 0 ? follow(row, through[0]) : [row];
  for (let step = 0; step < depth && level.length > 0; step++) {
    for (const each of level)
      links.set(
        each.id,
        follow(each, relation).map(({ id }) => id),
      );
    level =
      step + 1 < depth
        ? level.flatMap((each) => follow(each, relation)).filter(({ id }) => !links.has(id))
        : [];
  }
  return [...links];
}

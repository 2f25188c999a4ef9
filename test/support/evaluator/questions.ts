import fc from 'fast-check';
import { COLLECTIONS, EAGER, listsOf, TO_ONE, VALUES } from './world.js';

// A question is plain data, which `asking.ts` makes a query of and `answers.ts` evaluates.
// Each of its values is a list with an item for each caller, so one question is several queries of the same form.

export const CALLERS = 3;
const TYPES = Object.keys(COLLECTIONS);
const PART_FIELDS = ['name', 'score', 'price', 'size'];
const FIELDS = [...PART_FIELDS, 'code'];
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
const fieldsOf = (type) => (type === 'part' ? PART_FIELDS : FIELDS);
/** A field of a row or of its value object, and the same of the row that it refers to. */
function pathsTo(type, field) {
  if (type === 'part') return PART_FIELDS.includes(field) ? [field] : [];
  const own = [field, ...pathsTo('part', field).map((path) => `home.${path}`)];
  return TO_ONE[type] ? [...own, ...own.map((path) => `${TO_ONE[type]}.${path}`)] : own;
}
const pathsOf = (type, fields = FIELDS) => fields.flatMap((field) => pathsTo(type, field));
/** What a field can be compared with: its like, or for a number any number. */
const peersOf = (type, field) => pathsOf(type, NUMBERS.includes(field) ? NUMBERS : [field]);
const sortsOf = (type) => [...pathsOf(type), ...(type === 'note' ? ['subject', 'subject'] : [])];
/** Half of the time, a collection is left in its own order. */
const memberOrderOf = (type) => maybe(orderOf(sortsOf(type), 1));

/** By their depth, and then by their type. */
const filters: Record<string, fc.Arbitrary<any>>[] = [];

/** The types that criteria name are part of a query's form, so callers differ only in the keys. */
const ofOneForm = (lists) =>
  lists.map((list) =>
    lists[0].map((first, i) => ('id' in first ? { ...first, id: list[i]?.id ?? first.id } : first)),
  );

function leavesOn(type: string) {
  const isRow = type !== 'part';
  const comparisons = anyOf([...(isRow ? ['id'] : []), ...fieldsOf(type)], (field) => [
    node('compare', { field, operator: operators, values: each(VALUES[field]) }),
    node('list', { field, lists: each(fc.array(VALUES[field], { minLength: 2, maxLength: 4 })) }),
  ]);
  const nullable = isRow
    ? ['code', 'home', 'parts', ...(type === 'note' ? ['subject'] : [])]
    : PART_FIELDS.slice(0, 3);
  const leaves = [{ arbitrary: comparisons, weight: 5 }, node('null', { field: one(...nullable) })];
  if (!isRow) return fc.oneof(...leaves);
  const range = (name, values) => node('range', { name, values: each(values), otherwise: comparisons });
  const ranges = fc.oneof(
    range(one('rangeOverlaps', 'rangeContains', 'rangeContainedIn'), VALUES.span),
    range('rangeContains', VALUES.score),
  );
  const subjects = (name, values) => node('subjects', { name, lists: each(values).map(ofOneForm) });
  const single = fc
    .oneof(
      VALUES.subject,
      VALUES.subject.map(({ type }) => ({ type })),
    )
    .map((subject) => [subject]);
  return fc.oneof(
    ...leaves,
    { arbitrary: ranges, weight: 2 },
    ...(type === 'note'
      ? [
          subjects(one('eq', 'ne'), single),
          subjects(one('oneOf', 'noneOf'), fc.array(VALUES.subject, { minLength: 2, maxLength: 4 })),
        ]
      : []),
  );
}

function filterOn(type: string, depth: number) {
  const leaves = leavesOn(type);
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
  const plain = [
    leaves,
    node('not', { filter: inner() }),
    node('logic', { name: one('and', 'or'), filters: fc.tuple(inner(), inner()) }),
  ];
  if (type === 'part')
    return fc.oneof(
      ...plain,
      anyOf(TYPES, (other) => PART_FIELDS.map((field) => among(field, other, peersOf(other, field)))),
    );
  const members = (relation, other) =>
    node('members', { name: one('some', 'none', 'every'), relation, filter: inner(other) });
  const related = fc.oneof(
    ...(TO_ONE[type]
      ? [node('has', { relation: TO_ONE[type], type: 'person', filter: inner('person') })]
      : []),
    ...Object.entries(COLLECTIONS[type]).map(([relation, other]) => members(relation, other)),
  );
  const subject = anyOf(['person', 'club'], (other) => [
    node('has', { relation: 'subject', type: other, filter: inner(other) }),
    node('subjectAmong', { isNegated: fc.boolean(), query: subquery(other) }),
    // All targets have the fields of a part.
    node('has', { relation: 'subject', filter: inner('part') }),
  ]);
  return fc.oneof(
    ...plain,
    { arbitrary: related, weight: 3 },
    node('has', { relation: 'home', type: 'part', filter: inner('part') }),
    members('parts', 'part'),
    ...(type === 'note' ? [subject, subject] : []),
    anyOf(TYPES, (other) => [
      ...FIELDS.map((field) => among(field, other, peersOf(other, field))),
      ...keysOf(type).flatMap((field) => keysOf(other).map((path) => among(field, other, [path]))),
    ]),
    anyOf(TYPES, (other) => [
      ...FIELDS.map((field) => exists(other, field, operators, peersOf(type, field))),
      ...keysOf(type).flatMap((path) => keysOf(other).map((field) => exists(other, field, 'eq', [path]))),
    ]),
    anyOf(TYPES, (other) => {
      const total = (field, name) =>
        node('total', {
          field,
          path: one(...peersOf(other, field)),
          operator: operators,
          name,
          query: subquery(other),
        });
      return [
        ...NUMBERS.map((field) => total(field, one('min', 'max', 'sum', 'avg'))),
        total('code', one('min', 'max')),
      ];
    }),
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
    Object.entries(listsOf(owner)).flatMap(([relation, other]) => {
      const total = (name, more = {}) =>
        node('collection', { through, relation, where: maybe(filters[1][other]), name, ...more });
      return [
        total(isWhole ? 'count' : one('count', 'exists')),
        total(isWhole ? 'sum' : one('sum', 'avg'), { path: one(...pathsOf(other, numbers)) }),
        total(one('min', 'max'), { path: one(...pathsOf(other, fields)) }),
        total('first', { path: one(...pathsOf(other, fields)), order: memberOrderOf(other) }),
      ];
    });
  return fc.oneof(
    { arbitrary: fc.oneof(...over([], type)), weight: 10 },
    ...(TO_ONE[type] ? [fc.oneof(...over([TO_ONE[type]], 'person'))] : []),
    node('column', { path: one(...pathsOf(type, fields)) }),
    node('plus', { path: one(...pathsTo(type, 'score')), values: each(VALUES.score) }),
    ...(isWhole ? [] : [node('coded', { path: one(...pathsTo(type, 'code')) })]),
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
    window(one('min', 'max', 'lag'), 0, { path: one(...pathsTo(type, 'code')) }),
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
    order: orderOf([...names, ...sortsOf(type)]),
  });
}

for (const depth of [0, 1, 2])
  filters.push(Object.fromEntries([...TYPES, 'part'].map((type) => [type, filterOn(type, depth)])));

function includeOn(type: string) {
  const depth = one(1, 2, 3, Infinity);
  const collection = (through, relation, other, more = {}) =>
    node('members', {
      through,
      relation,
      type: other,
      where: maybe(filters[1][other]),
      order: memberOrderOf(other),
      limit: maybe(one(1, 2)),
      ...more,
    });
  const collections = (through, owner) =>
    Object.entries(COLLECTIONS[owner]).map(([relation, other]) => collection(through, relation, other));
  const ofPerson = (through) => [
    ...collections(through, 'person'),
    collection(through, 'reports', 'person', { depth }),
    node('bosses', { through, relation: 'boss', depth }),
  ];
  if (type === 'person') return fc.oneof(...ofPerson([]));
  if (type === 'club') return fc.oneof(...collections([], type));
  return fc.oneof(
    ...collections([], type),
    fc.oneof(...ofPerson(['author'])),
    collection(['subject'], 'remarks', 'note'),
    fc.oneof(...collections(['subject'], 'person'), ...collections(['subject'], 'club')),
  );
}

const anyQuestions = fc.noBias(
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
    const listed = one(...Object.keys(COLLECTIONS[type]));
    // `session.load` sees no deleted rows.
    const loadedLater = {
      end: one('load'),
      withDeleted: one(false),
      include: node('members', { through: [], relation: listed }),
    };
    const ofValues = (...names) => ({
      end: one('select', 'count', 'exists', 'aggregate'),
      groupBy: one(...names),
      listed,
    });
    return [
      question(stagedOn(type, false, true), ofEntities),
      question(stagedOn(type, false, true), { end: one('select', 'select', 'count', 'exists'), listed }),
      question(stagedOn(type, false, true), loadedLater),
      question(stagedOn(type, false), ofEntities),
      question(stagedOn(type, false), ofValues('value', 'whole')),
      question(stagedOn(type, true), ofEntities),
      question(stagedOn(type, true), ofValues('value', 'window')),
    ];
  }),
);

/** Puts another filter in the place of each on a range. */
function withoutRanges(part) {
  if (Array.isArray(part)) return part.map(withoutRanges);
  if (part === null || typeof part !== 'object') return part;
  if (part.kind === 'range') return part.otherwise;
  return Object.fromEntries(Object.entries(part).map(([name, each]) => [name, withoutRanges(each)]));
}

/** A cursor cannot hold a value that converts in SQL. */
function withoutCodedCursor(question) {
  const isCoded = ([path]) =>
    question.names.includes(path) ? natureOf(question, path).field === 'code' : path.endsWith('code');
  return question.end === 'cursorPage' && question.order.some(isCoded)
    ? { ...question, end: 'page' }
    : question;
}

export const questions = (hasRanges: boolean) =>
  anyQuestions.map((question) => withoutCodedCursor(hasRanges ? question : withoutRanges(question)));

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
    code: [-2, -4, -6],
  };
  return choices[natureOf(question, name).field][values[caller]];
}

/** How to read rows of the world, or entities. */
export interface Reader {
  typeOf(row): string;
  /** Tells a row from all others, and shows some of its values. */
  label: (row) => string;
  follow: (row, relation: string) => any[];
}

/** What the relations that `relationOf` names lead to from some rows, level by level. */
function spread(level, relationOf, depth: number, { label, follow }: Reader) {
  const links = new Map();
  for (let step = 0; step < depth && level.length > 0; step++) {
    const owners = level.filter((row) => relationOf(row) && !links.has(label(row)));
    for (const row of owners) links.set(label(row), follow(row, relationOf(row)).map(label));
    level = owners.flatMap((row) => follow(row, relationOf(row)));
  }
  return [...links];
}

/** What an include leads to from a row. Behind a polymorphic relation, only some rows may have its collection. */
export function outline(row, { through, relation, depth = 1 }, reader: Reader) {
  const relationOf = (each) =>
    (relation === 'boss' || relation in COLLECTIONS[reader.typeOf(each)]) && relation;
  return spread(through.length > 0 ? reader.follow(row, through[0]) : [row], relationOf, depth, reader);
}

/** What comes along with a row and with the members that it includes, unless the include takes its place. */
export function eagerOutline(row, include, reader: Reader, included: Reader) {
  if (include?.relation === EAGER.club) return [];
  const members = include?.through.length === 0 ? included.follow(row, include.relation) : [];
  return spread([row, ...members], (each) => EAGER[reader.typeOf(each)], Infinity, reader);
}

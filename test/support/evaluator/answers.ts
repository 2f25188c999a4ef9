import { eagerOutline, operandOf, outline, type Reader } from './questions.js';
import { COLLECTIONS, TO_ONE } from './world.js';

// Evaluates a question over arrays. It shares no code with Sluice, and sends no SQL.

const tidy = (number: number) => Number(number.toFixed(9)) + 0;
const ids = (rows) => rows.map(({ id }) => id);

/** What each entity declares as computed. It never counts deleted rows. */
const SIZES = {
  person: { through: [], relation: 'notes', name: 'count' },
  note: { through: ['author'], relation: 'reports', name: 'count' },
  club: { through: [], relation: 'people', name: 'max', path: 'score' },
};

/** The other side of each many-to-many. */
const OWNERS = {
  people: 'clubs',
  fans: 'favourites',
  readers: 'readings',
  followers: 'following',
  pinners: 'pins',
  meetings: 'agenda',
};
const ORDERS = {
  'person.reports': [['price', 'desc']],
  'person.remarks': [['home.score', 'desc']],
  'person.followers': [['size', 'desc']],
  'note.readers': [['code', 'asc']],
  'note.pinners': [['name', 'desc']],
  'club.people': [
    ['boss.name', 'asc'],
    ['score', 'desc'],
  ],
};
const KEY_ARRAYS = ['favourites', 'pins'];

const numberOf = (stored) => (stored === null ? null : Number(stored));
const partOf = ({ name = null, score = null, price = null, size = 1 }, id = 0) => ({
  type: 'part',
  id,
  name,
  score: numberOf(score),
  price: numberOf(price),
  size,
});
const label = ({ type, id, code, home }) => `${type} ${id} ${code} ${home && home.size}`;

/** The whole numbers in a range. The first and the last of these lie beyond all ends. */
function numbersIn(span) {
  if (typeof span === 'number') return [span];
  const { lower, upper, bounds } = span;
  return [-1, 0, 1, 2, 3, 4, 5].filter(
    (n) =>
      bounds !== 'empty' &&
      (lower === null || n > lower || (n === lower && bounds[0] === '[')) &&
      (upper === null || n < upper || (n === upper && bounds[1] === ']')),
  );
}

function rangeHolds(name: string, a: number[], b: number[]) {
  if (name === 'rangeOverlaps') return a.some((n) => b.includes(n));
  return name === 'rangeContains' ? b.every((n) => a.includes(n)) : a.every((n) => b.includes(n));
}

function holds(operator: string, a, b) {
  const areKnown = a !== null && b !== null;
  if (operator === 'ne') return !(areKnown && a === b);
  return areKnown && { eq: a === b, gt: a > b, lte: a <= b }[operator];
}

function total(name: string, values) {
  const known = values.filter((value) => value !== null);
  if (known.length === 0) return null;
  if (name === 'min' || name === 'max') return known.reduce((a, b) => (a < b === (name === 'min') ? a : b));
  return tidy(known.reduce((a, b) => a + b) / (name === 'avg' ? known.length : 1));
}

/** The rows of the first tenant that a query sees, with or without the deleted ones. */
class View {
  constructor(
    readonly tables,
    readonly caller: number,
    readonly withDeleted: boolean,
  ) {}

  sees({ isForeign, isDeleted }) {
    return !isForeign && (this.withDeleted || !isDeleted);
  }

  rows(type: string) {
    return this.tables[type].filter((row) => this.sees(row));
  }

  target(row, relation = TO_ONE[row.type]) {
    if (relation === 'home') return row.home ?? undefined;
    const key = relation === 'subject' ? row.subject : { type: 'person', id: row[relation] };
    return key ? this.rows(key.type).find(({ id }) => id === key.id) : undefined;
  }

  link(owner, relation: string, member) {
    return owner[relation].find((link) => link.to === member.id && this.sees(link));
  }

  /** In the order of their keys. */
  members(row, relation: string) {
    if (relation === 'parts') return row.parts ?? [];
    return this.rows(COLLECTIONS[row.type][relation]).filter((each) => {
      if (relation === 'remarks') return each.subject?.type === row.type && each.subject.id === row.id;
      if (relation in OWNERS) return this.link(each, OWNERS[relation], row);
      return relation in row ? this.link(row, relation, each) : each[TO_ONE[each.type]] === row.id;
    });
  }

  /** The members that pass a filter, in the given order or the default one. Their places settle ties. */
  listed(row, relation: string, { where, order = ORDERS[`${row.type}.${relation}`] }: any = {}) {
    const members = this.matching(this.members(row, relation), where);
    const place = (member) => {
      if (relation === 'parts' || !(relation in row)) return 0;
      const link = this.link(row, relation, member);
      return KEY_ARRAYS.includes(relation) ? row[relation].indexOf(link) : (link.position ?? 0);
    };
    return this.sorted(
      members.toSorted((a, b) => place(a) - place(b)),
      order ?? [],
    );
  }

  at(row, path: string) {
    const [first, ...rest] = path.split('.');
    if (rest.length > 0)
      return this.target(row, first) ? this.at(this.target(row, first), rest.join('.')) : null;
    if (path === 'subject') return row.subject && `${row.subject.type} ${row.subject.id}`;
    return path === 'size' && row.type !== 'part'
      ? new View(this.tables, this.caller, false).compute(row, SIZES[row.type])
      : row[path];
  }

  comparator(terms) {
    return (a, b) => {
      for (const [path, direction] of terms) {
        const [x, y] = [this.at(a, path), this.at(b, path)];
        if (x === y) continue;
        if (x === null || y === null)
          return (x === null) === (direction === 'asc' || direction.endsWith('last')) ? 1 : -1;
        return x < y === direction.startsWith('asc') ? -1 : 1;
      }
      return 0;
    };
  }

  /** Ties stay in the order of their keys. */
  sorted(rows, terms) {
    return rows.toSorted(this.comparator(terms));
  }

  /** A subquery has a view of its own. */
  run({ type, without, where, withDeleted }: any) {
    const view = new View(this.tables, this.caller, withDeleted);
    return {
      view,
      rows: view.matching(view.rows(type), where).filter(({ id }) => id !== without?.[this.caller]),
    };
  }

  matching(rows, filter) {
    return filter ? rows.filter((row) => this.passes(row, filter)) : rows;
  }

  passes(row, filter): boolean {
    const { kind, field, name, operator } = filter;
    const { view, rows } = filter.query ? this.staged(filter.query) : ({} as any);
    const own = field && kind !== 'exists' && this.at(row, field);
    switch (kind) {
      case 'compare':
        return holds(operator, own, filter.values[this.caller]);
      case 'list':
        return filter.lists[this.caller].includes(own);
      case 'not':
        return !this.passes(row, filter.filter);
      case 'logic':
        return filter.filters[name === 'and' ? 'every' : 'some']((each) => this.passes(row, each));
      case 'null':
        return own === null;
      case 'range':
        return (
          row.span !== null && rangeHolds(name, numbersIn(row.span), numbersIn(filter.values[this.caller]))
        );
      case 'subjects': {
        const isSubject = ({ type, id = row.subject?.id }) =>
          row.subject?.type === type && row.subject.id === id;
        return filter.lists[this.caller].some(isSubject) === (name === 'eq' || name === 'oneOf');
      }
      case 'subjectAmong':
        return (
          rows.some(({ type, id }) => row.subject?.type === type && row.subject.id === id) !==
          filter.isNegated
        );
      case 'has': {
        const target = this.target(row, filter.relation);
        return (
          target !== undefined &&
          target.type === (filter.type ?? target.type) &&
          this.passes(target, filter.filter)
        );
      }
      case 'members': {
        const members = this.members(row, filter.relation);
        const { length } = this.matching(members, filter.filter);
        return { some: length > 0, none: length === 0, every: length === members.length }[name];
      }
      case 'among': {
        const { cut, path, isNegated } = filter;
        const kept = cut ? view.sorted(rows, cut.order).slice(0, cut.limit) : rows;
        return kept.some((each) => holds('eq', own, view.at(each, path))) !== isNegated;
      }
      case 'staged':
        return rows.some((each) => holds('eq', own, each[filter.path]));
      case 'exists':
        return rows.some((each) => holds(operator, view.at(each, field), this.at(row, filter.outer)));
      case 'total':
        return holds(
          operator,
          own,
          total(
            name,
            rows.map((each) => view.at(each, filter.path)),
          ),
        );
      default:
        return this.walk(filter).has(row.id);
    }
  }

  /** A walk may start at a deleted row, and steps on none that is hidden. */
  walk({ name, start, depth }) {
    const keys = Array.isArray(start) ? [start[this.caller]].flat() : ids(this.run(start).rows);
    let level = this.tables.person.filter(({ id, isForeign }) => keys.includes(id) && !isForeign);
    const reached = new Set();
    for (let step = 0; step < depth && level.length > 0; step++) {
      const next = level.flatMap((row) =>
        name === 'descendantOf' ? this.members(row, 'reports') : (this.target(row) ?? []),
      );
      level = next.filter(({ id }) => !reached.has(id));
      for (const { id } of level) reached.add(id);
    }
    return reached;
  }

  compute(row, value) {
    const { kind, path, name } = value;
    if (kind === 'column' || kind === 'coded') return this.at(row, path);
    if (kind === 'plus')
      return this.at(row, path) === null ? null : this.at(row, path) + value.values[this.caller];
    if (kind === 'namesakes') {
      const namesakes = this.run(value).rows.filter((each) => holds('eq', each.name, row.name));
      return total(
        'sum',
        namesakes.map(({ score }) => score),
      );
    }
    const owner = value.through.length > 0 ? this.target(row) : row;
    const members = owner ? this.listed(owner, value.relation, value) : [];
    if (name === 'count') return members.length;
    if (name === 'exists') return members.length > 0;
    const values = members.map((each) => this.at(each, path));
    return name === 'first' ? (values[0] ?? null) : total(name, values);
  }

  window(row, rows, { name, partition, order, path, distance = name === 'lag' ? 1 : 0 }) {
    const isBeside = (other) => partition.every((each) => this.at(other, each) === this.at(row, each));
    const peers = this.sorted(rows.filter(isBeside), order);
    const compare = this.comparator(order);
    const place = peers.indexOf(row);
    const before = peers.filter((other) => compare(other, row) < 0);
    const frame = peers.filter((other) => compare(other, row) <= 0);
    if (name === 'rowNumber') return place + 1;
    if (name === 'rank') return before.length + 1;
    if (name === 'denseRank')
      return before.filter((other, i) => i === 0 || compare(before[i - 1], other) < 0).length + 1;
    if (name === 'count') return frame.length;
    if (!distance)
      return total(
        name,
        frame.map((other) => this.at(other, path)),
      );
    const neighbour = peers[place + (name === 'lag' ? -distance : distance)];
    return neighbour ? this.at(neighbour, path) : null;
  }

  /** A query's rows in its order, with their computed values. */
  staged(spec) {
    const { value, whole, window, distinctOn, order = [] } = spec;
    const { view, rows: matching } = this.run(spec);
    let rows = matching;
    const narrow = (test) => {
      const passes = (row) => holds(test.operator, row[test.name], operandOf(spec, test, this.caller));
      if (test) rows = rows.filter((row) => passes(row) !== test.isNegated);
    };
    if (value)
      rows = rows.map((row) => ({
        ...row,
        value: view.compute(row, value),
        whole: view.compute(row, whole),
      }));
    narrow(spec.before);
    if (window) rows = rows.map((row, _, all) => ({ ...row, window: view.window(row, all, window) }));
    narrow(spec.after);
    rows = view.sorted(rows, order);
    const keys = distinctOn && rows.map((row) => view.at(row, distinctOn));
    return { view, rows: rows.filter((_, i) => !keys || keys.indexOf(keys[i]) === i) };
  }

  reader(options: any = {}): Reader {
    return {
      typeOf: ({ type }) => type,
      label,
      follow: (row, relation) =>
        relation in COLLECTIONS[row.type]
          ? this.listed(row, relation, options).slice(0, options.limit)
          : [this.target(row, relation) ?? []].flat(),
    };
  }

  /** What a query gives beside a row's key and computed values. */
  loaded(row, { end, listed, include }) {
    if (end === 'select') return [row.code, this.listed(row, listed).map(({ id, code }) => [id, code])];
    const included = this.reader(include);
    return [
      label(row),
      eagerOutline(row, include, this.reader(), included),
      include && outline(row, include, included),
    ];
  }
}

export function answer(world, question, caller: number) {
  const rowOf = (type: string, row, id: number) => ({
    ...row,
    id,
    type,
    home: row.home && partOf(row.home),
    parts: row.parts && row.parts.map(partOf),
  });
  const tables = Object.fromEntries(
    Object.entries<any>(world).map(([type, rows]) => [type, rows.map((row, id) => rowOf(type, row, id))]),
  );
  const { end, groupBy, offset } = question;
  const { view, rows } = new View(tables, caller, false).staged(question);
  if (end === 'aggregate')
    return [...new Set(view.sorted(rows, [[groupBy, 'asc']]).map((row) => row[groupBy]))].map((key) => {
      const group = rows.filter((row) => row[groupBy] === key);
      return [
        key,
        group.length,
        total(
          'sum',
          group.map(({ whole }) => whole),
        ),
      ];
    });

  const items = rows
    .map((row) => [
      row.id,
      view.at(row, 'size'),
      row.value,
      row.whole,
      row.window,
      view.loaded(row, question),
    ])
    .map((item) => item.filter((part) => part !== undefined));
  if (end === 'page') return { items: items.slice(offset * 3, offset * 3 + 3), total: items.length };
  if (end === 'cursorPage') return items;
  const kept = items.slice(offset).slice(0, question.limit?.[caller]);
  if (end === 'first') return kept[0] ?? null;
  return { count: kept.length, exists: kept.length > 0 }[end] ?? kept;
}

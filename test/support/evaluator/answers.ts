import { operandOf, outline } from './questions.js';
import { TO_ONE } from './world.js';

// Evaluates a question over arrays. It shares no code with Sluice, and sends no SQL.

const tidy = (number: number) => Number(number.toFixed(9)) + 0;
const ids = (rows) => rows.map(({ id }) => id);

/** What each entity declares as computed. It never counts deleted rows. */
const SIZES = {
  person: { through: [], relation: 'notes', name: 'count' },
  note: { through: ['author'], relation: 'reports', name: 'count' },
  club: { through: [], relation: 'people', name: 'max', path: 'score' },
};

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

  rows(type: string) {
    return this.tables[type].filter((row) => !row.isForeign && (this.withDeleted || !row.isDeleted));
  }

  target(row) {
    return this.rows('person').find(({ id }) => id === row[TO_ONE[row.type]]);
  }

  members(row, relation: string) {
    if (relation === 'clubs') return this.rows('club').filter(({ id }) => row.clubs.includes(id));
    if (relation === 'people') return this.rows('person').filter(({ clubs }) => clubs.includes(row.id));
    return this.rows(relation === 'notes' ? 'note' : 'person').filter(
      (each) => each[TO_ONE[each.type]] === row.id,
    );
  }

  at(row, path: string) {
    if (path.includes('.')) return this.target(row) ? this.at(this.target(row), path.split('.')[1]) : null;
    return path === 'size'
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
      case 'has':
        return this.target(row) !== undefined && this.passes(this.target(row), filter.filter);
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
            rows.map((each) => view.at(each, field)),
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
    if (kind === 'column') return this.at(row, path);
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
    const members = owner ? this.matching(this.members(owner, value.relation), value.where) : [];
    if (name === 'count') return members.length;
    if (name === 'exists') return members.length > 0;
    const values = this.sorted(members, value.order ?? []).map((each) => this.at(each, path));
    return name === 'first' ? (values[0] ?? null) : total(name, values);
  }

  window(row, rows, { name, partition, order, path, distance }) {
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

  included(row, include) {
    const { where, order, limit } = include;
    return outline(row, include, (each, relation) =>
      relation === TO_ONE[each.type]
        ? [this.target(each) ?? []].flat()
        : this.sorted(this.matching(this.members(each, relation), where), order).slice(0, limit),
    );
  }
}

export function answer(world, question, caller: number) {
  const tables = Object.fromEntries(
    Object.entries<any>(world).map(([type, rows]) => [type, rows.map((row, id) => ({ ...row, id, type }))]),
  );
  const { include, end, groupBy, offset } = question;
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
      include && view.included(row, include),
    ])
    .map((item) => item.filter((part) => part !== undefined));
  if (end === 'page') return { items: items.slice(offset * 3, offset * 3 + 3), total: items.length };
  if (end === 'cursorPage') return items;
  const kept = items.slice(offset).slice(0, question.limit?.[caller]);
  return { all: kept, select: kept, first: kept[0] ?? null, count: kept.length, exists: kept.length > 0 }[
    end
  ];
}

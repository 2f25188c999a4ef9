import * as sluice from 'sluice-orm';
import { natureOf, operandOf, outline } from './questions.js';
import { CLASSES, COLLECTIONS, TO_ONE } from './world.js';

const s: any = { ...sluice };
const at = (row, path: string) => path.split('.').reduce((each, name) => each[name], row);
const nested = (path: string, leaf) =>
  path.split('.').reduceRight((inner, name) => ({ [name]: inner }), leaf);
const orderBy = (terms) => terms.map(([path, direction]) => nested(path, direction));
const given = (field: string, value) => (field === 'price' ? String(value) : value);
const compared = (operator: string, operand) => (operator === 'eq' ? operand : s[operator](operand));

/** Puts one caller's form of a question to a session, and gives the result as plain data. */
export async function ask(session, question, caller: number) {
  function queryOf({ type, without, where, withDeleted }: any) {
    const repository = session.repository(CLASSES[type]);
    let query = without
      ? repository.from(s.sql`select * from ${s.sql.identifier(type)} where id <> ${without[caller]}`)
      : repository.query();
    if (where) query = query.where(criteriaOf(type, where));
    return withDeleted ? query.withDeleted() : query;
  }

  function criteriaOf(type: string, filter) {
    const { kind, field, name, operator, query } = filter;
    switch (kind) {
      case 'compare':
        return { [field]: compared(operator, given(field, filter.values[caller])) };
      case 'list':
        return { [field]: s.oneOf(filter.lists[caller].map((value) => given(field, value))) };
      case 'not':
        return s.not(criteriaOf(type, filter.filter));
      case 'logic':
        return s[name](...filter.filters.map((each) => criteriaOf(type, each)));
      case 'has':
        return { [TO_ONE[type]]: s.has(criteriaOf('person', filter.filter)) };
      case 'members':
        return { [filter.relation]: s[name](criteriaOf(COLLECTIONS[type][filter.relation], filter.filter)) };
      case 'among': {
        const { cut, path, isNegated } = filter;
        const rows = cut ? queryOf(query).orderBy(orderBy(cut.order)).limit(cut.limit) : queryOf(query);
        return { [field]: s[isNegated ? 'noneOf' : 'oneOf'](path === 'id' ? rows : rows.subquery(path)) };
      }
      case 'staged':
        return { [field]: s.oneOf(staged(query).subquery(filter.path)) };
      case 'exists':
        return s.exists((row) =>
          queryOf(query).where({ [field]: compared(operator, at(row, filter.outer)) }),
        );
      case 'total':
        return { [field]: compared(operator, queryOf(query).subquery({ [name]: field })) };
      default: {
        const { start, relation, depth } = filter;
        return s[name](Array.isArray(start) ? start[caller] : queryOf(start), relation, { depth });
      }
    }
  }

  function valueOf(type: string, row, value) {
    const { kind, path, name, relation, through, where, order } = value;
    if (kind === 'column') return at(row, path);
    if (kind === 'plus') return s.sql`${at(row, path)} + ${value.values[caller]}`.as('integer');
    if (kind === 'namesakes')
      return s.sql`${queryOf(value).where({ name: row.name }).subquery({ sum: 'score' })}`.as('integer');
    let members = at(row, [...through, relation].join('.'));
    if (where)
      members = members.where(criteriaOf(COLLECTIONS[through.length > 0 ? 'person' : type][relation], where));
    if (order) members = members.orderBy(orderBy(order));
    return path ? members[name](path) : members[name]();
  }

  function staged(spec) {
    const { type, value, whole, window, distinctOn } = spec;
    let query = queryOf(spec);
    const narrow = (test) => {
      if (!test) return;
      const operand = given(natureOf(spec, test.name).field, operandOf(spec, test, caller));
      const criteria = { [test.name]: compared(test.operator, operand) };
      query = query.where(test.isNegated ? s.not(criteria) : criteria);
    };
    if (value)
      query = query.compute((row) => ({
        value: valueOf(type, row, value),
        whole: valueOf(type, row, whole),
      }));
    narrow(spec.before);
    if (window) {
      const { name, partition, order, path, distance } = window;
      const operands = [path, distance].filter(Boolean);
      query = query.compute((_, over) => ({
        window: over({ partitionBy: partition, orderBy: orderBy(order) })[name](...operands),
      }));
    }
    narrow(spec.after);
    return distinctOn ? query.distinctOn(distinctOn).orderBy(orderBy([...spec.order, ['id', 'asc']])) : query;
  }

  function including(query, { through, relation, type, where, order, limit, depth }) {
    const options = {
      ...(where && { where: criteriaOf(type, where) }),
      ...(order && { orderBy: orderBy(order) }),
      ...(limit && { limit }),
      ...(depth && { depth }),
    };
    // Callers would replace each other's members in the entities of one session.
    return query.include([...through, relation].join('.'), options).untracked();
  }

  const { names, include, end, groupBy } = question;
  const shown = (name: string, value) => {
    const { field, isMean } = natureOf(question, name);
    if (value === null || (field !== 'price' && !isMean)) return value;
    if (field === 'price' && typeof value !== 'string') throw new Error(`The decimal ${name} is no string.`);
    return isMean ? Number(Number(value).toFixed(9)) + 0 : Number(value);
  };
  // A hidden row stays a reference.
  const loaded = (value) => [value ?? []].flat().filter((entity) => 'name' in { ...entity });
  const plain = (item) => {
    const entity = item.entity ?? item;
    const included = include ? [outline(entity, include, (each, relation) => loaded(each[relation]))] : [];
    return [entity.id, entity.size, ...names.map((name) => shown(name, item[name])), ...included];
  };

  let query = staged(question);
  if (end === 'aggregate') {
    const groups = await query.aggregate(
      { rows: { count: '*' }, sum: { sum: 'whole' } },
      { groupBy, orderBy: { [groupBy]: 'asc' } },
    );
    return groups.map((group) => [shown(groupBy, group[groupBy]), group.rows, group.sum]);
  }

  if (!question.distinctOn) query = query.orderBy(orderBy([...question.order, ['id', 'asc']]));
  if (include) query = including(query, include);
  if (end === 'page') {
    const { items, total } = await query.page({ page: 1 + question.offset, size: 3 });
    return { items: items.map(plain), total };
  }
  if (end === 'cursorPage') {
    const pages = [await query.cursorPage({ size: 2 })];
    while (pages.at(-1).next && pages.length < 9)
      pages.push(await query.cursorPage({ size: 2, after: pages.at(-1).next }));
    return pages.flatMap(({ items }) => items.map(plain));
  }
  query = query.offset(question.offset);
  if (question.limit) query = query.limit(question.limit[caller]);
  if (end === 'select') return (await query.select('id', 'size', ...names)).map(plain);
  const result = await query[end]();
  return end === 'all' ? result.map(plain) : end === 'first' ? result && plain(result) : result;
}

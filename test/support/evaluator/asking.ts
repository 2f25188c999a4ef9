import * as sluice from 'sluice-orm';
import { CODE } from './entities.js';
import { eagerOutline, natureOf, operandOf, outline, type Reader } from './questions.js';
import { indexOf, keyOf, listsOf } from './world.js';

const s: any = { ...sluice };
const at = (row, path: string) => path.split('.').reduce((each, name) => each[name], row);
const nested = (path: string, leaf) =>
  path.split('.').reduceRight((inner, name) => ({ [name]: inner }), leaf);
const orderBy = (terms) => terms.map(([path, direction]) => nested(path, direction));
const given = (field: string, value, type = '') =>
  field === 'id'
    ? keyOf(type, value)
    : field === 'price'
      ? String(value)
      : field === 'code'
        ? `c${value / -2}`
        : value;
const storedCode = (code) => code && Number(/^c(\d)$/.exec(code)![1]) * -2;
const compared = (operator: string, operand) => (operator === 'eq' ? operand : s[operator](operand));

const typeOf = (entity) => entity.constructor.name.toLowerCase();
const reader: Reader = {
  typeOf,
  label: (entity) =>
    `${typeOf(entity)} ${indexOf(entity.id)} ${storedCode(entity.code)} ${entity.home && entity.home.size}`,
  // A row that the query may not see stays a reference.
  follow: (entity, relation) => [entity[relation] ?? []].flat().filter((each) => 'name' in { ...each }),
};

/** Puts one caller's form of a question to a session, and gives the result as plain data. */
export async function ask(session, classes, question, caller: number) {
  function queryOf({ type, without, where, withDeleted }: any) {
    const repository = session.repository(classes[type]);
    let query = without
      ? repository.from(
          s.sql`select * from ${s.sql.identifier(type)} where id <> ${keyOf(type, without[caller])} order by id`,
        )
      : repository.query();
    if (where) query = query.where(criteriaOf(type, where));
    return withDeleted ? query.withDeleted() : query;
  }

  function criteriaOf(type: string, filter) {
    const { kind, field, name, operator, query } = filter;
    switch (kind) {
      case 'compare':
        return { [field]: compared(operator, given(field, filter.values[caller], type)) };
      case 'list':
        return { [field]: s.oneOf(filter.lists[caller].map((value) => given(field, value, type))) };
      case 'not':
        return s.not(criteriaOf(type, filter.filter));
      case 'logic':
        return s[name](...filter.filters.map((each) => criteriaOf(type, each)));
      case 'null':
        return { [field]: null };
      case 'range':
        return { span: s[name](filter.values[caller]) };
      case 'subjects': {
        const keys = filter.lists[caller].map(({ type, ...key }) => ({ $type: type, ...key }));
        return { subject: compared(name, name.endsWith('Of') ? keys : keys[0]) };
      }
      case 'subjectAmong':
        return { subject: s[filter.isNegated ? 'noneOf' : 'oneOf'](queryOf(query)) };
      case 'has': {
        const criteria = criteriaOf(filter.type ?? 'part', filter.filter);
        const isTyped = filter.relation === 'subject' && filter.type;
        return { [filter.relation]: s.has(isTyped ? s.and({ $type: filter.type }, criteria) : criteria) };
      }
      case 'members':
        return { [filter.relation]: s[name](criteriaOf(listsOf(type)[filter.relation], filter.filter)) };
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
        return { [field]: compared(operator, queryOf(query).subquery({ [name]: filter.path })) };
      default: {
        const { start, relation, depth } = filter;
        return s[name](Array.isArray(start) ? start[caller] : queryOf(start), relation, { depth });
      }
    }
  }

  function valueOf(type: string, row, value) {
    const { kind, path, name, relation, through, where, order } = value;
    if (kind === 'column') return at(row, path);
    if (kind === 'coded') return s.sql`${at(row, path)}`.as(CODE);
    if (kind === 'plus') return s.sql`${at(row, path)} + ${value.values[caller]}`.as('integer');
    if (kind === 'namesakes')
      return s.sql`${queryOf(value).where({ name: row.name }).subquery({ sum: 'score' })}`.as('integer');
    let members = at(row, [...through, relation].join('.'));
    if (where)
      members = members.where(criteriaOf(listsOf(through.length > 0 ? 'person' : type)[relation], where));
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

  const { names, include, end, groupBy, listed } = question;
  const shown = (name: string, value) => {
    const { field, isMean } = natureOf(question, name);
    if (field === 'code') return storedCode(value);
    if (value === null || (field !== 'price' && !isMean)) return value;
    if (field === 'price' && typeof value !== 'string') throw new Error(`The decimal ${name} is no string.`);
    return isMean ? Number(Number(value).toFixed(9)) + 0 : Number(value);
  };
  const loaded = (entity) =>
    end === 'select'
      ? [storedCode(entity.code), entity[listed].map(({ id, code }) => [indexOf(id), storedCode(code)])]
      : [
          reader.label(entity),
          eagerOutline(entity, include, reader, reader),
          include && outline(entity, include, reader),
        ];
  const plain = (item) => {
    const entity = item.entity ?? item;
    return [indexOf(entity.id), entity.size, ...names.map((name) => shown(name, item[name])), loaded(entity)];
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
  if (include && end !== 'load') query = including(query, include);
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
  if (end === 'select')
    return (await query.select('id', 'size', 'code', `${listed}.id`, `${listed}.code`, ...names)).map(plain);
  if (end === 'load') return (await session.load(await query.all(), include.relation)).map(plain);
  const result = await query[end]();
  return end === 'all' ? result.map(plain) : end === 'first' ? result && plain(result) : result;
}

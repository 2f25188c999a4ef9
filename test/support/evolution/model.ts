import fc from 'fast-check';
import { type Engine, supports } from '../engines.js';

// Both schemas are drawn from the same slots: three tables, with three plain columns each and one of every special
// kind. A slot that both have is the same data.

/** Each holds the digits 1 and 2, so any can become any other. */
export const TYPES: Record<string, [any, object]> = {
  smallint: ['smallint', {}],
  bigint: ['bigint', {}],
  numeric: ['numeric', { precision: 6 }],
  varchar: ['varchar', { length: 4 }],
  text: ['text', {}],
  enum: ['enum', { values: ['1', '2'] }],
  longEnum: ['enum', { values: ['0', '1', '9', '2'] }],
};
export const valueFor = (type, n) => (type === 'smallint' ? n : type === 'bigint' ? BigInt(n) : String(n));

/** The ways to map each special column. Those of a range run from narrow to wide. */
export const FORMS = {
  homeSpot: ['object', 'plain'],
  allSpots: ['array', 'plain'],
  hexDigits: ['converted', 'plain'],
  timeSpan: ['plain', 'integer', 'bigint', 'numeric'],
};
export const SPECIALS = Object.keys(FORMS);

const oneOf = (...values: any[]) => fc.noBias(fc.constantFrom(...values));
const rarely = oneOf(false, false, false, true);
const either = oneOf(false, true);
const triple = (each) => fc.tuple(each, each, each);
const mostly = (each, freq = 5) => fc.noBias(fc.option(each, { nil: undefined, freq }));
const keys = oneOf('id', 'id', 'id', 'wide', 'wide', 'code', 'both', 'uuid');
const columns = fc.record({
  type: oneOf(...Object.keys(TYPES)),
  renamed: rarely,
  nullable: either,
  hasDefault: either,
  extra: oneOf('none', 'unique', 'index', 'partial', 'check'),
});
/** One without a `fallback` is nullable. */
const special = (forms) =>
  mostly(fc.record({ form: oneOf(...forms), fallback: oneOf(undefined, 7, 8), renamed: rarely }), 2);
const tables = fc.record({
  renamed: rarely,
  /** Most follow the schema's, since the targets of a polymorphic relation need keys alike. */
  key: fc.oneof(fc.constant(undefined), fc.constant(undefined), keys),
  columns: triple(mostly(columns)),
  ...Object.fromEntries(SPECIALS.map((name) => [name, special(FORMS[name])])),
  uuid: mostly(fc.record({ version: oneOf(4, 7), databaseDefault: either }), 2),
  comment: rarely,
  links: mostly(fc.record({ kind: oneOf('join', 'through', 'array'), ordered: either })),
  parent: mostly(
    fc.record({ table: oneOf(0, 1, 2), onDelete: oneOf('no action', 'cascade', 'set null') }),
    2,
  ),
  subject: mostly(fc.record({ targets: fc.subarray([0, 1, 2], { minLength: 1 }), renamed: rarely }), 2),
  /** Whether its relations are eager, hidden and sorted. */
  loading: either,
});
const schemas = fc.record({
  naming: oneOf('snake_case', 'camelCase'),
  key: keys,
  tables: triple(mostly(tables, 8)),
});

/** Takes each part from `other` with a chance of `share` in 8. Small changes are those that can be made online. */
function blend(own, other, share, dice: Iterator<number>) {
  const isBranch = (value) => value && (value.tables || value.columns || value.length === 3);
  return Object.assign(
    Array.isArray(own) ? [] : {},
    Object.fromEntries(
      Object.keys(own).map((part) => [
        part,
        isBranch(own[part]) && isBranch(other[part])
          ? blend(own[part], other[part], share, dice)
          : (dice.next().value < share ? other : own)[part],
      ]),
    ),
  );
}

export const hasJoinTable = (table) => table?.links && table.links.kind !== 'array';
const subjectKey = (schema, { subject }) => schema.tables[subject.targets[0]].key;
export const keyColumns = ({ key }) =>
  ({ id: ['id'], wide: ['id'], code: ['code'], both: ['id', 'code'], uuid: ['uuid'] })[key] as string[];

/** Leaves out what the database, or the rest of the schema, does not allow. */
function settle(engine: Engine, schema, isSecond) {
  const keyed = schema.tables.map((table) => table && { ...table, key: table.key ?? schema.key });
  const renamable = (slot) => slot && { ...slot, renamed: isSecond && slot.renamed };
  const tables = keyed.map((table, i) => {
    if (!table) return undefined;
    const possible = table.subject?.targets.filter((each) => keyed[each] && keyed[each].key !== 'both') ?? [];
    const targets = possible.filter((each) => keyed[each].key === keyed[possible[0]].key);
    const canLink = i > 0 && keyed[0] && (table.links?.kind !== 'array' || keyed[0].key !== 'both');
    return {
      ...renamable(table),
      ...Object.fromEntries(SPECIALS.map((name) => [name, renamable(table[name])])),
      ...(supports(engine, 'ranges') ? {} : { timeSpan: undefined }),
      columns: table.columns.map(renamable),
      uuid: table.uuid ?? (table.key === 'uuid' ? { version: 7, databaseDefault: true } : undefined),
      links: canLink ? table.links : undefined,
      parent: keyed[table.parent?.table] && table.parent,
      subject: targets.length > 0 ? renamable({ ...table.subject, targets }) : undefined,
    };
  });
  return { naming: schema.naming, tables };
}

export const changes = (engine: Engine) =>
  fc
    .tuple(schemas, schemas, oneOf(1, 2, 4, 8), fc.array(oneOf(0, 1, 2, 3, 4, 5, 6, 7), { minLength: 60 }))
    .map(([first, other, share, dice]) => {
      const isSmall = share < 4;
      const second = blend(first, other, share, dice.values());
      if (isSmall) for (const [i, table] of second.tables.entries()) second.tables[i] = unrenamed(table);
      const [a, b] = [settle(engine, first, false), settle(engine, second, true)];
      // The stored keys of targets that are taken away must fit the column of those that stay.
      for (const [i, table] of b.tables.entries()) {
        if (!table?.subject || !a.tables[i]?.subject || strandsKeys(a, b)) continue;
        const [old, next] = [subjectKey(a, a.tables[i]), subjectKey(b, table)];
        if (keyColumns({ key: old }).join() !== keyColumns({ key: next }).join()) table.subject = undefined;
      }
      return { a, b };
    });

function unrenamed(value) {
  if (Array.isArray(value)) return value.map(unrenamed);
  if (typeof value !== 'object') return value;
  return Object.fromEntries(
    Object.entries(value).map(([part, each]) => [part, part !== 'renamed' && unrenamed(each)]),
  );
}

export const keepsLinks = (from, to) => from?.links && to?.links && hasJoinTable(from) === hasJoinTable(to);
export const isOrdered = ({ links }) => links.kind === 'array' || links.ordered;

/** Whether a column without a foreign key would be left with the keys that its target no longer has. */
export function strandsKeys(a, b) {
  const isRekeyed = (i) =>
    a.tables[i] &&
    a.tables[i].key !== 'both' &&
    keyColumns(a.tables[i]).join() !== keyColumns(b.tables[i]).join();
  return b.tables.some(
    (table, i) =>
      (table?.links?.kind === 'array' && a.tables[i]?.links?.kind === 'array' && isRekeyed(0)) ||
      (a.tables[i]?.subject && table?.subject?.targets.some(isRekeyed)),
  );
}

/** Whether going from one schema to another needs consent. It is undefined where that is up to the database's types. */
export function losesData(a, b): boolean | undefined {
  const pairs = a.tables.flatMap((from, i) => (from ? [[from, b.tables[i]]] : []));
  const drops = ([from, to]) =>
    !to ||
    from.columns.some((column, j) => column && !to.columns[j]) ||
    [...SPECIALS, 'uuid', 'subject'].some((slot) => from[slot] && !to[slot]) ||
    (from.parent && from.parent.table !== to.parent?.table) ||
    (from.links && !keepsLinks(from, to)) ||
    (from.links && isOrdered(from) && !isOrdered(to)) ||
    (from.links?.kind === 'through' && to.links.kind !== 'through');
  if (pairs.some(drops)) return true;
  const width = ({ timeSpan }) => Math.max(1, FORMS.timeSpan.indexOf(timeSpan.form));
  if (pairs.some(([from, to]) => from.timeSpan && width(to) < width(from))) return true;
  const narrows = (from, to) => from !== to && !(from === 'id' && to === 'wide');
  const mayNarrow = ([from, to]) =>
    narrows(from.key, to.key) ||
    (from.subject && narrows(subjectKey(a, from), subjectKey(b, to))) ||
    from.columns.some((column, j) => column && column.type !== to.columns[j].type);
  return pairs.some(mayNarrow) ? undefined : false;
}

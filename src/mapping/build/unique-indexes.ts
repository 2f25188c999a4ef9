import { column as columnNode, TRUE } from '../../sql/build.js';
import type { IndexDefinition } from '../../sql/definitions.js';
import { indexTermOf } from '../../sql/index-terms.js';
import type { IndexTarget } from '../../sql/row-writes.js';
import type { Expression } from '../../sql/tree.js';
import type { Column, Exclusion, IndexedValue, UniqueKey } from '../model.js';
import { conditionOf, propertiesOf } from '../model-facts.js';
import type { DraftTable } from './draft.js';

/** A string, a comment, a cast and a function's name are passed over. Any other name may be a column's. */
const TOKEN =
  /'[^']*'|--.*|::\s*\w+|"((?:[^"]|"")+)"|`([^`]+)`|[\p{L}_][\p{L}\d_$]*\(|([\p{L}_][\p{L}\d_$]*)/gu;
/** What may follow the expression in an index's term, and says nothing of which values are equal. */
const TERM_ENDING = /(?:\s+[\w."]+_ops"?)?(?:\s+(?:asc|desc))?(?:\s+nulls\s+(?:first|last))?\s*$/i;

function namesIn(expression: Expression): string[] {
  if (expression.kind === 'column') return [expression.name];
  if (expression.kind !== 'fragment') return [];
  return expression.parts.flatMap((part) => {
    if (part.kind === 'identifier') return part.names;
    if (part.kind === 'expression') return namesIn(part.expression);
    if (part.kind !== 'text') return [];
    return [...part.text.matchAll(TOKEN)].flatMap(
      ([, quoted, ticked, bare]) =>
        (quoted as string | undefined)?.replaceAll('""', '"') ?? ticked ?? bare ?? [],
    );
  });
}

/** The mapped columns that some expressions may read. */
export function columnsReadBy({ columns }: DraftTable, expressions: readonly Expression[]): Column[] {
  return expressions
    .flatMap(namesIn)
    .flatMap((name) => columns.filter((each) => each.name.toLowerCase() === name.toLowerCase()))
    .filter((each, i, all) => all.indexOf(each) === i);
}

/** The columns, and those that the computed ones among them are made of. */
function withSources(type: DraftTable, columns: readonly Column[]): Column[] {
  const all = new Set(columns);
  for (const { computed } of all)
    for (const source of columnsReadBy(type, computed ? [computed] : [])) all.add(source);
  return [...all];
}

function withoutEnding(term: Expression): Expression {
  const last = term.kind === 'fragment' ? term.parts.at(-1) : undefined;
  if (term.kind !== 'fragment' || last?.kind !== 'text') return term;
  return { ...term, parts: term.parts.with(-1, { ...last, text: last.text.replace(TERM_ENDING, '') }) };
}

/** A term in `sql` may be no more than a column's name, and in MySQL the length of its prefix. */
function readTerm(type: DraftTable, written: Expression): { term: Expression; length?: number | undefined } {
  const term = withoutEnding(written);
  const plain = indexTermOf(term);
  const alike = type.columns.filter(({ name }) => name.toLowerCase() === plain?.name.toLowerCase());
  if (term.kind === 'column' || alike.length !== 1) return { term };
  return { term: columnNode(undefined, alike[0]), length: plain!.length };
}

function inputsAmong(reads: readonly Column[]): Pick<IndexTarget, 'sources' | 'computed'> {
  return {
    sources: reads.filter(({ computed }) => !computed),
    computed: reads.flatMap((column) => (column.computed ? [{ column, value: column.computed }] : [])),
  };
}

/** An upsert cannot find a row by `=` where NULL is a value. */
export function withNullAsValue(type: DraftTable, key: UniqueKey): UniqueKey {
  if (!key.nullsNotDistinct) return key;
  const { columns, where } = key;
  const reads = withSources(type, [...columns, ...where.map(({ column }) => column)]);
  const target = {
    terms: columns.map((column) => columnNode(undefined, column)),
    where: conditionOf(key),
    nullsNotDistinct: true,
    ...inputsAmong(reads),
  };
  return { ...key, indexed: { target, termColumns: columns, reads, isOpaque: false } };
}

function opaqueValue(type: DraftTable, target: Omit<IndexTarget, 'sources' | 'computed'>): IndexedValue {
  const termColumns = columnsReadBy(type, target.terms);
  const reads = withSources(type, [...termColumns, ...columnsReadBy(type, [target.where ?? TRUE])]);
  return { target: { ...target, ...inputsAmong(reads) }, termColumns, reads, isOpaque: true };
}

/** The properties whose columns a term of an index reads. */
export function propertiesReadBy(type: DraftTable, term: Expression): string[] {
  return propertiesOf(columnsReadBy(type, [readTerm(type, term).term]));
}

/** Adds a unique `@Index` as a key. `hasPredicate` leaves aside the condition that soft deletes add. */
export function addUniqueIndex(
  type: DraftTable,
  { name, terms: written, where, nullsNotDistinct }: IndexDefinition,
  { properties, hasPredicate }: { properties: readonly string[]; hasPredicate: boolean },
): void {
  const read = written.map((term) => readTerm(type, term));
  const terms = read.map(({ term }) => term);
  const lengths = read.some(({ length }) => length) ? read.map(({ length }) => length) : undefined;
  const whole = terms.filter(({ kind }, i) => kind === 'column' && lengths?.[i] === undefined);
  const key: UniqueKey = {
    name,
    properties,
    columns: columnsReadBy(type, whole).filter(({ computed }) => !computed),
    deferrable: false,
    where: type.deletedAt ? [{ column: type.deletedAt.column, value: null }] : [],
    nullsNotDistinct,
  };
  if (key.columns.length === terms.length && !hasPredicate) {
    type.uniqueIndexes.push(withNullAsValue(type, key));
    return;
  }
  const opaque = { ...key, indexed: opaqueValue(type, { terms, lengths, where, nullsNotDistinct }) };
  type.uniqueIndexes.push(opaque);
  type.opaqueKeys.push(opaque);
}

/** To the order of a flush, an exclusion constraint is a unique index with operators of its own. */
export function keyOfExclusion(
  type: DraftTable,
  { name, properties, terms, operators, where }: Exclusion,
): UniqueKey {
  const indexed = opaqueValue(type, { terms: terms.map(withoutEnding), operators, where });
  return { name, properties, columns: [], deferrable: false, where: [], indexed };
}

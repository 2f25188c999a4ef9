import { column as columnNode, TRUE } from '../../sql/build.js';
import type { IndexDefinition } from '../../sql/definitions.js';
import type { IndexTarget } from '../../sql/row-writes.js';
import type { Expression } from '../../sql/tree.js';
import { type Column, conditionOf, propertiesOf, type UniqueKey } from '../model.js';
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
export function withSources(type: DraftTable, columns: readonly Column[]): Column[] {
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

/** A unique `@Index` as a key. `predicate` is what the user wrote, without the condition that soft deletes add. */
export function keyOfIndex(
  type: DraftTable,
  { name, terms: written, lengths, where, nullsNotDistinct }: IndexDefinition,
  predicate: Expression | undefined,
): UniqueKey {
  const terms = written.map(withoutEnding);
  const termColumns = columnsReadBy(type, terms);
  const whole = terms.filter(({ kind }, i) => kind === 'column' && lengths?.[i] === undefined);
  const key: UniqueKey = {
    name,
    properties: propertiesOf(termColumns.filter((column) => column !== type.tenant?.column)),
    columns: columnsReadBy(type, whole).filter(({ computed }) => !computed),
    deferrable: false,
    where: type.deletedAt ? [{ column: type.deletedAt.column, value: null }] : [],
    nullsNotDistinct,
  };
  if (key.columns.length === terms.length && !predicate) return withNullAsValue(type, key);
  const reads = withSources(type, columnsReadBy(type, [...terms, where ?? TRUE]));
  const target = { terms, lengths, where, nullsNotDistinct, ...inputsAmong(reads) };
  return { ...key, indexed: { target, termColumns, reads, isOpaque: true } };
}

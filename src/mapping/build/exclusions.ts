import { quote } from '../../errors.js';
import { column as columnNode } from '../../sql/build.js';
import { fromFragment, sql, Sql } from '../../sql/fragment.js';
import type { Column, Exclusion } from '../model.js';
import { propertiesOf } from '../model-facts.js';
import type { ExclusionOptions, ExclusionTerm } from '../options.js';
import type { DraftTable } from './draft.js';
import { EXCLUSION } from './option-rules.js';
import type { Place } from './place.js';
import { columnsReadBy, keyOfExclusion } from './unique-indexes.js';

const SYMBOLS = '(?!.*(?:--|/\\*))[-+*/<>=~!@#%^&|`?]+';
const OPERATOR = new RegExp(`^(?:${SYMBOLS}|operator\\((?:\\w+|"[^"]+")\\.${SYMBOLS}\\))$`, 'i');

function problemWith(
  type: DraftTable,
  terms: readonly ExclusionTerm[],
  { where, using }: ExclusionOptions,
): string | undefined {
  if (type.view) return 'a view cannot have an @Exclusion. Remove it.';
  if (
    !Array.isArray(terms as unknown) ||
    terms.length === 0 ||
    terms.some((term) => !Array.isArray(term) || term.length !== 2)
  )
    return "@Exclusion takes a list of pairs, as in @Exclusion([['room', '='], ['during', '&&']]).";
  const odd = terms.find(([, operator]) => typeof operator !== 'string' || !OPERATOR.test(operator));
  if (odd) return `${quote(String(odd[1]))} in an @Exclusion is no operator. Give one such as '=' or '&&'.`;
  if (using !== undefined && typeof using !== 'string')
    return "the using of an @Exclusion takes a name, such as 'gist'.";
  return where === undefined || where instanceof Sql
    ? undefined
    : 'the where of an @Exclusion must be sql`…`.';
}

/** Like a unique key, it holds within a tenant, and among the rows that are not soft-deleted. */
export function addExclusion(
  place: Place,
  type: DraftTable,
  { terms, options }: { readonly terms: readonly ExclusionTerm[]; readonly options: ExclusionOptions },
  columnsOf: (property: string) => readonly Column[],
): void {
  place.checkOptions('Exclusion', options, EXCLUSION);
  const problem = problemWith(type, terms, options);
  if (problem) return place.report(problem);
  const parts = terms.flatMap(([term, operator]): { term: Column | Sql; operator: string }[] =>
    (term instanceof Sql ? [term] : columnsOf(term)).map((each) => ({ term: each, operator })),
  );
  const read = parts.flatMap(({ term }) =>
    term instanceof Sql ? columnsReadBy(type, [fromFragment(term)]) : [term],
  );
  const { tenant, deletedAt } = type;
  if (tenant && !options.acrossTenants && !parts.some(({ term }) => term === tenant.column))
    parts.unshift({ term: tenant.column, operator: '=' });
  const live = deletedAt && sql`${sql.identifier(deletedAt.column.name)} is null`;
  const where = live && options.where ? sql`(${options.where}) and ${live}` : (live ?? options.where);
  const names = parts.map(({ term }) => (term instanceof Sql ? 'expr' : term.name));
  const exclusion: Exclusion = {
    kind: 'exclusion',
    name: place.constraintName(type, options.name, names, 'excl'),
    isNamed: options.name !== undefined,
    properties: propertiesOf([...new Set(read)]),
    terms: parts.map(({ term }) => (term instanceof Sql ? fromFragment(term) : columnNode(undefined, term))),
    operators: parts.map(({ operator }) => operator),
    using: options.using ?? 'gist',
    where: where && fromFragment(where),
    deferrable: options.deferrable === true,
  };
  type.exclusions.push(exclusion);
  if (!exclusion.deferrable) type.opaqueKeys.push(keyOfExclusion(type, exclusion));
}

import { unsupported } from '../../sql/dialect.js';
import type { FindRows, IndexTarget } from '../../sql/row-writes.js';
import type { Expression } from '../../sql/tree.js';
import type { Stored } from '../../sql/types.js';
import { FOR_UPDATE, returnedCells, writerOn } from './picked-rows.js';
import { decoded, type Program, type Traits } from './programs.js';
import type { PlainWriter } from './writer.js';

type Finding = Pick<FindRows, 'table' | 'match' | 'columns' | 'locks'>;

/** The pattern lets the database use its index, which it would not for `left` alone. */
function startsAlike(column: string, value: string, length: number): string {
  const start = `left(${value}, ${length})`;
  const escaped = ['!', '%', '_'].reduce(
    (text, mark) => `replace(${text}, '${mark}', '!${mark}')`,
    `rtrim(${start})`,
  );
  return `${column} like concat(${escaped}, '%') escape '!' and left(${column}, ${length}) = ${start}`;
}

/** The index's expressions name columns without a table, so each is read twice: of the stored row, and in a subquery of the sent one. */
function conditionsFor(writer: PlainWriter, { match }: Finding, index: IndexTarget, row: number): string[] {
  const { terms, lengths, where, computed } = index;
  const given = match.map(
    ({ name, type, values }) => `${writer.value(values[row], type)} as ${writer.identifier(name)}`,
  );
  const derived = computed.map(
    ({ column, value }) => `, ${writer.operand(value)} as ${writer.identifier(column.name)}`,
  );
  const ofSent = (expression: Expression): string =>
    `(select ${writer.operand(expression)} from (select *${derived.join('')} from (select ${given.join(', ')}) as given) as sent)`;
  const conditions = terms.map((term, i) => {
    const stored = writer.operand(term);
    const list = term.kind === 'column' ? match.find(({ name }) => name === term.name) : undefined;
    if (!list) return `${stored} = ${ofSent(term)}`;
    const { type, values } = list;
    const length = lengths?.[i];
    if (length !== undefined) return startsAlike(stored, writer.value(values[row], type), length);
    return writer.among([stored], [{ type, values: [values[row]] }]);
  });
  return where ? [...conditions, writer.operand(where), ofSent(where)] : conditions;
}

export function checkFindsByIndex({ name, lacksCorrelation }: Traits): void {
  if (lacksCorrelation) throw unsupported(name, 'upserts on an index with an expression or a where');
}

/** The stored rows that hold the value which one row of `match` has in the index. */
export function* rowsMet(
  traits: Traits,
  finding: Finding,
  index: IndexTarget,
  row: number,
): Program<Stored[][]> {
  const { table, columns, locks } = finding;
  const writer = writerOn(traits, table);
  // With parameters in them, the expressions would not be recognized as those of the index.
  const conditions = writer.inlined(() => conditionsFor(writer, finding, index, row));
  const { rows } = yield writer.finish(
    `select ${returnedCells(writer, columns)} from ${writer.table(table)} where ${conditions.join(' and ')}${locks ? writer.lock(FOR_UPDATE) : ''}`,
  );
  return decoded(rows, columns);
}

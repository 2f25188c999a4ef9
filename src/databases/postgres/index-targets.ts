import { type FindRows, type IndexTarget, STORED_ROW } from '../../sql/row-writes.js';
import type { QueryWriter } from './query-writer.js';
import { returnedCells } from './returning.js';
import { identifier, qualified } from './spelling.js';

/** The index as `on conflict` names it. */
export function indexTarget(writer: QueryWriter, { terms, where }: IndexTarget): string {
  return `(${terms.map((term) => writer.inlined(term)).join(', ')})${where ? ` where ${writer.inlined(where)}` : ''}`;
}

/** The index's expressions name columns without a table, so each is read twice: of the stored row, and in a subquery of the sent one. */
export function findByIndex(writer: QueryWriter, node: FindRows, index: IndexTarget): string {
  const { table, match, columns } = node;
  const { terms, operators, where, nullsNotDistinct, computed } = index;
  const { from, cells } = writer.unnest(match, 'numbered');
  const given = match.map(
    ({ name, type }, i) => `${writer.comparable(cells[i], type)} as ${identifier(name)}`,
  );
  const derived = computed.map(
    ({ column, value }) => `, (${writer.inlined(value)}) as ${identifier(column.name)}`,
  );
  const sent = `(select *${derived.join('')} from (select ${given.join(', ')}) as given) as sent`;
  const conditions = terms.map((term, i) => {
    const stored = `(${writer.inlined(term)})`;
    const incoming = `(select ${stored} from ${sent})`;
    // `is not distinct from` would not use the index.
    return nullsNotDistinct
      ? `(${stored} = ${incoming} or ${stored} is null and ${incoming} is null)`
      : `${stored} ${operators?.[i] ?? '='} ${incoming}`;
  });
  if (where)
    conditions.push(`(${writer.inlined(where)})`, `(select (${writer.inlined(where)}) from ${sent})`);
  const met =
    `select ${returnedCells(writer, columns, STORED_ROW)} from ${qualified(table)} as ${STORED_ROW} ` +
    `where ${conditions.join(' and ')}${node.locks ? ' for no key update' : ''}`;
  return `select (v.n - 1)::int, met.* from ${from}, lateral (${met}) as met`;
}

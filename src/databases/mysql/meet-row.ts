import type { MeetRow } from '../../sql/row-writes.js';
import { decoded, type Program } from '../portable/programs.js';
import type { PlainWriter } from '../portable/writer.js';

/** ON DUPLICATE KEY meets a row by any unique key, so a variable notes whether it was the one asked for. */
export function* meetRow(writer: PlainWriter, { table, columns, conflict: { on } }: MeetRow): Program {
  const names = on.map(({ name }) => writer.identifier(name));
  const isSameKey = names.map((name) => `${name} = values(${name})`).join(' and ');
  const values = columns.map(({ values, type }) => writer.value(values[0], type));
  yield writer.finish('set @sluice_met = false');
  const { rows } = yield writer.finish(
    `insert into ${writer.table(table)} (${writer.names(columns)}) values (${values.join(', ')}) ` +
      `on duplicate key update ${names[0]} = if(@sluice_met := (${isSameKey}), ${names[0]}, ${names[0]}) returning ${names.join(', ')}`,
  );
  const [[isMet]] = (yield writer.finish('select @sluice_met')).rows;
  return Number(isMet) === 1 ? { rows: decoded(rows, on), count: 1 } : { rows: [], count: 0 };
}

import { OWN_CHECK } from '../portable/own-checks.js';
import { type Repoint, repointing, triggersComplaint } from '../portable/repointing.js';
import type { PlainWriter } from '../portable/writer.js';
import { stringLiteral } from './types.js';

/** Fails with the text that the query gives, if it gives one. */
function failWith(query: string): string {
  return `begin not atomic
  declare sluice_fault text character set utf8mb4;
  set sluice_fault = left((${query}), 500);
  if sluice_fault is not null then signal sqlstate '${OWN_CHECK}' set message_text = sluice_fault; end if;
end`;
}

/** A trigger cannot be suspended, and one that is dropped would stay so if the migration failed. */
export function repoint(writer: PlainWriter, node: Repoint): string[] {
  const { table, columns } = node.definition;
  const keys = [...new Set([...node.from.targetColumns, ...node.to.targetColumns])];
  // The server makes an index for a table that it has to derive.
  const source = `(select distinct ${writer.names(keys)} from ${writer.table(node.target)})`;
  const { own, target, link, values, strays, complaint } = repointing(writer, node, source);
  // ON UPDATE leaves a column alone that the statement sets.
  const stamps = columns
    .filter(({ name, isSetOnUpdate }) => isSetOnUpdate && !node.to.columns.includes(name))
    .map(({ name }) => [writer.identifier(name), `own.${writer.identifier(name)}`]);
  const set = [...values, ...stamps].map(([column, value]) => `own.${column} = ${value}`);
  return [
    failWith(
      `select concat(${stringLiteral(triggersComplaint(node))}, group_concat(trigger_name separator ', ')) from information_schema.triggers` +
        ` where event_object_schema = database() and event_object_table = ${stringLiteral(table.name)} and event_manipulation = 'UPDATE'`,
    ),
    `update ${own} join ${target} on ${link} set ${set.join(', ')}`,
    failWith(`select ${stringLiteral(complaint)} from dual where exists (${strays})`),
  ];
}

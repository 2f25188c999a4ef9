import type { ForeignKeyDefinition } from '../../sql/definitions.js';
import { unsupported } from '../../sql/dialect.js';
import { DriverFailure } from '../../sql/driver.js';
import { DOUBLE, type QualifiedName, type Stored, TEXT } from '../../sql/types.js';
import type { Native } from '../portable/values.js';
import type { PlainWriter } from '../portable/writer.js';

// pg-mem skips a table's references to itself, and its SET NULL outlives a rollback. So the actions are taken here.

export interface Reference extends ForeignKeyDefinition {
  readonly table: QualifiedName;
}

export function deleteWithCascades(
  text: string,
  references: readonly Reference[],
  writer: PlainWriter,
  run: (text: string) => Native[][],
): number | undefined {
  const [, name, where = ''] = /^\s*delete\s+from\s+"?([^"\s]+)"?(\s+where\s[^]*)?\s*$/i.exec(text) ?? [];
  if (!/^\s*delete\b/i.test(text) || references.length === 0) return undefined;
  if (name === undefined || /\breturning\b/i.test(where.replace(/'[^']*'/g, '')))
    throw unsupported('pg-mem', 'a DELETE with more than a WHERE');
  const seen = new Set<string>();
  const among = (columns: readonly string[], rows: Native[][]): string =>
    ` where coalesce(${writer.among(
      columns.map((each) => writer.identifier(each)),
      columns.map((_, i) => ({
        type: typeof rows[0][i] === 'number' ? DOUBLE : TEXT,
        values: rows.map((row) => row[i] as Stored),
      })),
    )}, false)`;

  function remove(table: QualifiedName, condition: string): void {
    const incoming = references.filter(({ target }) => target.name === table.name);
    const from = writer.table(table);
    if (incoming.length === 0) return void run(`delete from ${from}${condition}`);
    const [{ targetColumns: key }] = incoming;
    const rows = run(`select ${writer.names(key)} from ${from}${condition}`).filter(
      (row) => seen.size < seen.add(JSON.stringify([from, row])).size,
    );
    if (rows.length === 0) return;
    for (const { table: child, columns, onDelete } of incoming) {
      if (onDelete === 'cascade') remove(child, among(columns, rows));
      if (onDelete === 'set null')
        run(
          `update ${writer.table(child)} set ${columns.map((each) => `${writer.identifier(each)} = null`).join(', ')}${among(columns, rows)}`,
        );
    }
    for (const { table: child, columns, name: constraint, onDelete } of incoming) {
      const others = child.name === table.name ? ` and not ${among(key, rows).slice(' where '.length)}` : '';
      if (
        onDelete !== 'cascade' &&
        run(`select 1 from ${writer.table(child)}${among(columns, rows)}${others}`).length > 0
      )
        throw new DriverFailure({
          kind: 'foreignKey',
          message: 'a row is still referred to',
          table: child.name,
          constraint,
        });
    }
    run(`delete from ${from}${among(key, rows)}`);
  }

  const count = run(`select 1 from ${writer.table({ name })}${where}`).length;
  remove({ name }, where);
  return count;
}

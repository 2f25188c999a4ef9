import { type Dump, type DumpRequest, refusePostgresOptions } from '../../sql/dump.js';
import { sql } from '../../sql/fragment.js';
import { queryRows } from '../portable/catalogue.js';

type Row = [type: string, name: string, table: string, text: string, kind: string | null];

const DEFINITIONS = sql`
  select s.type, s.name, s.tbl_name, s.sql, l.type
  from sqlite_schema s left join pragma_table_list l on l.schema = 'main' and l.name = s.name and s.type = 'table'
  where s.sql is not null and s.name not glob 'sqlite_*'
  order by case s.type when 'table' then 0 when 'index' then 1 when 'view' then 2 else 3 end, s.rowid`;

/** The statements that SQLite has kept, in the order in which they were run, which is also that of triggers. */
export async function dumpSqlite(request: DumpRequest): Promise<Dump> {
  refusePostgresOptions('SQLite', request);
  const rows = await queryRows<Row>(request.run, DEFINITIONS);
  const virtuals = rows.filter(([, , , text]) => /^create virtual table/i.test(text));
  // SQLite goes by its name, and so takes the table that a full-text index was told to read for a part of that index.
  const isContent = (name: string): boolean =>
    virtuals.some(([, own, , text]) => name === `${own}_content` && /\bcontent\s*=/i.test(text));
  const kept = rows.filter(
    ([, name, table, , kind]) => !table.endsWith(request.ledger) && (kind !== 'shadow' || isContent(name)),
  );
  return {
    // A module that is not loaded cannot tell which tables are its own, and makes them when it is.
    statements: kept.map(([type, name, , text]) =>
      type === 'table' && virtuals.some(([, own]) => name.startsWith(`${own}_`))
        ? text.replace(/^CREATE TABLE /, '$&IF NOT EXISTS ')
        : text,
    ),
    tables: kept.filter(([type]) => type === 'table').map(([, name]) => ({ name })),
    notes: [],
  };
}

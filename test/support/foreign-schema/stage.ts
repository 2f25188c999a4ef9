// One schema, made on a server, with Sluice connected to it.
import { connect, type Database, sql } from 'sluice-orm';
import { type Schema, schemaWith } from './schema.js';
import { type Access, type Query, READ_EVERYTHING, type Server } from './servers.js';
import { type Dialect, parentColumn, type Table, type TableName, type Trait } from './tables.js';

export interface Row {
  readonly table: TableName;
  readonly marker: number;
  readonly key: string | number;
  /** The marker of the row that the database finds for the foreign key, however that is spelt. */
  readonly parent: number | null;
  readonly label: string;
  readonly note: string;
  readonly stamp: number | null;
  readonly retired: number | null;
}

export interface Contents {
  /** By marker, and in that order. */
  readonly rows: ReadonlyMap<number, Row>;
  /** What triggers and rules have put aside. */
  readonly archive: string[];
}

function everything({ dialect, tables }: Schema) {
  const text = (column: string) =>
    ({ postgres: `${column}::text collate "C"`, sqlite: column, mariadb: `cast(${column} as char)` })[
      dialect
    ];
  const selects = tables.map((table) => {
    const { name, base, key, parent } = table;
    const parentMarker = parent
      ? `(select p.marker from ${parent.base} p where p.${parent.key} = r.${parentColumn(table)})`
      : 'cast(null as integer)';
    return `select '${name}' as source, marker, ${text(key)} as spelling, ${parentMarker} as parent, ${text('label')} as label, note, stamp, retired from ${base} r`;
  });
  const archive = "select 'archive', marker, null, null, null, note, null, null from archive";
  return `create view everything as ${[...selects, archive].join(' union all ')}`;
}

export async function readContents(query: Query): Promise<Contents> {
  const rows = new Map<number, Row>();
  const archive: string[] = [];
  for (const { source, spelling, ...values } of (await query(READ_EVERYTHING)).rows) {
    if (source === 'archive') {
      archive.push(`${values.note} ${values.marker}`);
      continue;
    }
    // A row that was written twice must not hide behind its twin.
    const marker = rows.has(values.marker) ? -values.marker : values.marker;
    rows.set(marker, { table: source, key: source === 'team' ? spelling : Number(spelling), ...values });
  }
  return { rows, archive: archive.sort() };
}

export const hasRekeyed = (before: Contents, after: Contents) =>
  [...after.rows.values()].some(({ marker, key }) => (before.rows.get(marker)?.key ?? key) !== key);

export class Stage {
  private constructor(
    readonly server: Server,
    readonly schema: Schema,
    readonly db: Database,
  ) {}

  static async build(server: Server, dialect: Dialect, traits: readonly Trait[]) {
    const schema = schemaWith(dialect, traits, server.role);
    const urls = await server.wipe();
    const open = () =>
      connect({ url: schema.needsRole ? urls.role : urls.owner, entities: Object.values(schema.entities) });
    const early = schema.isLate ? await open() : undefined;
    for (const text of schema.statements)
      await (early ? early.execute(sql.unsafe(text)) : server.owner(text));
    await server.owner(everything(schema));
    if (dialect === 'mariadb') await server.owner(`grant select on everything to ${server.role}`);
    return new Stage(server, schema, early ?? (await open()));
  }

  table(name: TableName): Table {
    return this.schema.tables.find((table) => table.name === name)!;
  }

  contents() {
    return readContents(this.server.owner);
  }

  tryOut<T>(work: (access: Access) => Promise<T>) {
    return this.server.tryOut(this.schema.needsRole ? 'role' : 'owner', work);
  }

  async empty() {
    for (const { base } of this.schema.tables.toReversed()) {
      await this.server.owner(`update ${base} set note = '' where note like 'keep%'`);
      await this.server.owner(`delete from ${base}`);
    }
    await this.server.owner('delete from archive');
  }
}

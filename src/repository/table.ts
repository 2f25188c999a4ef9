import { NotFoundError, quote, SessionError } from '../errors.js';
import { typeOfTable } from '../mapping/build/catalogue-table.js';
import type { TableType } from '../mapping/model.js';
import { displayName, type QualifiedName } from '../sql/types.js';
import { Finder } from './finder.js';
import { type Insert, startInsert } from './write/insert.js';
import { typesMapping } from './mapped-tables.js';
import type { Environment, SessionPort } from './port.js';
import type { Assignments, EntityData } from './types.js';

/** A table or view without an entity. Its rows are plain objects by column name, and nothing tracks them. */
export class Table<Row extends object> extends Finder<Row> {
  /**
   * Inserts rows, given by column name. It runs when it is awaited, and stores all rows or none.
   *
   * @example
   * ```ts
   * const log = await db.table<{ id: number; level: string }>('audit.log');
   * await log.insert([{ level: 'warn' }]);
   * ```
   */
  insert(rows: readonly (EntityData<Row> | Assignments<Row>)[]): Insert<Row>;
  insert(rows: unknown, ...rest: unknown[]): Insert<Row> {
    return startInsert(Finder.bindingOf(this), rows, rest[0]);
  }
}

function holdsTenantsRows(type: TableType): boolean {
  return (
    type.tenant !== undefined ||
    (type.kind === 'joinTable' && type.toOnes.some(({ target }) => target.tenant))
  );
}

/** Without its entity, nothing would confine a table to one tenant. */
function guardingTenants(environment: Environment, table: QualifiedName): Environment {
  const { model } = environment.session().usableTracker();
  const scoped = typesMapping(model, table).find(holdsTenantsRows);
  if (!scoped) return environment;
  const session = (): SessionPort => {
    const port = environment.session();
    if (port.usableTracker().context.crossTenant) return port;
    throw new SessionError(
      'NO_TENANT',
      `The table ${quote(table.name)} holds rows of tenants. Use ${scoped.name}, or a session with { crossTenant: true }.`,
    );
  };
  return { ...environment, session };
}

export async function openTable<Row extends object>(
  environment: Environment,
  name: QualifiedName,
  lacksPrefix: boolean,
): Promise<Table<Row>> {
  const shape = await environment
    .session()
    .access((access) => environment.dialect.schema.describe(name, (statement) => access.read(statement)));
  if (shape)
    return Finder.bind(new Table<Row>(), {
      environment: guardingTenants(environment, name),
      type: typeOfTable(name, shape),
    });
  const hint = lacksPrefix ? ' To put the tablePrefix before it, pass { prefixed: true }.' : '';
  throw new NotFoundError(
    displayName(name),
    `There is no table or view ${quote(displayName(name))}. Check its name, its case and its schema.${hint}`,
  );
}

import { checkOptionNames, CriteriaError, describeValue, NotFoundError, quote } from '../errors.js';
import { typeOfTable } from '../mapping/build-table.js';
import { splitName } from '../mapping/naming.js';
import { displayName } from '../sql/types.js';
import { Finder } from './finder.js';
import { type Insert, startInsert } from './insert.js';
import type { Environment } from './port.js';
import type { EntityData } from './types.js';

/** A table or view without an entity. Its rows are plain objects by column name, and nothing tracks them. */
export class Table<Row extends object> extends Finder<Row> {
  insert(rows: readonly EntityData<Row>[]): Insert<Row> {
    const { environment, type } = Finder.bindingOf(this);
    return startInsert(environment, type, rows);
  }
}

export async function openTable<Row extends object>(
  environment: Environment,
  given: unknown,
  options: { schema?: string },
): Promise<Table<Row>> {
  checkOptionNames('table()', options, ['schema']);
  if (typeof given !== 'string' || given === '')
    throw new CriteriaError(
      `table() needs a name such as 'log' or 'audit.log', not ${describeValue(given)}.`,
    );
  const name = splitName(given, options.schema);
  const shape = await environment
    .session()
    .access((access) => environment.dialect.describe(name, (statement) => access.read(statement)));
  if (shape) return Finder.bind(new Table<Row>(), { environment, type: typeOfTable(name, shape) });
  throw new NotFoundError(
    displayName(name),
    `There is no table or view ${quote(displayName(name))}. Check its name, its case and its schema.`,
  );
}

import { checkOptionNames, CriteriaError, describeValue, invalidOptions } from '../errors.js';
import type { QualifiedName } from '../sql/types.js';
import { fitName, splitName } from './naming.js';

/** Where a table is that is given by its name. */
export interface TableNameOptions {
  /** Once it is given here, dots belong to the table's name. */
  schema?: string;
  /** Put the `tablePrefix` before the name. */
  prefixed?: boolean;
}

export interface Prefixing {
  readonly tablePrefix: string;
  readonly maxNameBytes: number;
}

export function withPrefix(table: QualifiedName, { tablePrefix, maxNameBytes }: Prefixing): QualifiedName {
  const name = tablePrefix === '' ? table.name : fitName(tablePrefix + table.name, maxNameBytes);
  return { schema: table.schema, name };
}

function isName(given: unknown): given is string {
  return typeof given === 'string' && given !== '' && !given.includes('\0');
}

/** The table that a method's arguments name. */
export function tableNamed(
  method: string,
  given: unknown,
  options: TableNameOptions,
  prefixing: Prefixing,
): QualifiedName {
  checkOptionNames(method, options, ['schema', 'prefixed']);
  if (!isName(given))
    throw new CriteriaError(
      `${method} needs a name such as 'log' or 'audit.log', not ${describeValue(given)}.`,
    );
  const { schema, prefixed = false } = options;
  if (typeof prefixed !== 'boolean')
    throw invalidOptions(`prefixed must be true or false, not ${describeValue(prefixed)}.`);
  const table = splitName(given, schema);
  return prefixed ? withPrefix(table, prefixing) : table;
}

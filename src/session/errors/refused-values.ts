import type { Column, TableType } from '../../mapping/model.js';
import type { Model } from '../../mapping/model-class.js';
import { propertiesOf } from '../../mapping/model-facts.js';
import type { Statement } from '../../sql/dialect.js';
import type { FailureDetails } from '../../sql/driver.js';
import type { ValueList } from '../../sql/tree.js';
import type { SqlType, Stored } from '../../sql/types.js';

/** The parts of a statement tree under which values stand. */
const BRANCHES = [
  'select source from joins on where having columns set match conflict',
  'value left right operand operands lists',
].flatMap((names) => names.split(' '));

function* valuesIn(node: unknown): Generator<ValueList> {
  if (typeof node !== 'object' || node === null) return;
  const { kind, type, value, values } = node as {
    kind?: string;
    type: SqlType;
    value: Stored;
    values?: unknown;
  };
  if (Array.isArray(node)) for (const each of node) yield* valuesIn(each);
  else if (kind === 'value') yield { type, values: [value] };
  else if (Array.isArray(values)) yield { type, values };
  else for (const branch of BRANCHES) yield* valuesIn(Reflect.get(node, branch));
}

const COMPUTING_BRANCHES = [
  ...BRANCHES,
  ...'outputs expression orderBy groupBy with selects call'.split(' '),
];

/** Whether the database makes values of its own in a statement, which may be the ones that it refused. */
export function computesValues(node: unknown): boolean {
  if (typeof node !== 'object' || node === null) return false;
  if (Array.isArray(node)) return node.some(computesValues);
  const { kind, name } = node as { kind?: string; name?: string };
  if (kind === 'cast' || (kind === 'call' && name === 'sum')) return true;
  return kind !== 'value' && COMPUTING_BRANCHES.some((branch) => computesValues(Reflect.get(node, branch)));
}

/** Whether a statement carries anything that a request may have given. */
export function hasValues(statement: Statement | undefined): boolean {
  return (
    statement?.kind !== 'raw' ||
    statement.parts.some(({ kind }) => kind === 'parameter' || kind === 'expression')
  );
}

/** The property whose value the database refused, if the message or the statement leaves only one. */
export function refusedProperty(
  { types }: Model,
  { statement, message }: FailureDetails,
): { type: TableType; property: string } | undefined {
  // Each column has a type object of its own, which leads back to it from any statement.
  const owners = new Map(
    types.flatMap((type) => type.columns.map((column) => [column.type, { type, column }])),
  );
  const sent = [...valuesIn(statement?.source)].flatMap(({ type, values }) => {
    const owner = owners.get(type);
    return owner ? [{ ...owner, values }] : [];
  });
  const quoted = new Set(Array.from(message.matchAll(/["'`«»]\s?(.*?)\s?["'`«»]/gs), ([, text]) => text));
  const isTypeNamed = ({ type }: Column): boolean =>
    message.includes(type.databaseType ?? (type.length === undefined ? type.name : `(${type.length})`));
  const suspects = [
    sent.filter(({ values }) => values.some((value) => typeof value === 'string' && quoted.has(value))),
    sent.filter(({ column }) => quoted.has(column.name)),
    computesValues(statement?.source) ? [] : sent.filter(({ column }) => isTypeNamed(column)),
  ].find((found) => new Set(found.map(({ column }) => column)).size === 1);
  return suspects && { type: suspects[0].type, property: propertiesOf([suspects[0].column])[0] };
}

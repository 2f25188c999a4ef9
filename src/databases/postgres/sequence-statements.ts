import type { ColumnDefinition } from '../../sql/definitions.js';
import type { ColumnRef, QualifiedName } from '../../sql/types.js';
import { commentIfAny, grantsOn } from './clauses.js';
import { columnExtras, type Sequence } from './extras.js';
import { declaredType, identifier, literal, qualified } from './spelling.js';

const LIMITS: Readonly<Record<string, bigint | undefined>> = {
  smallint: 2n ** 15n - 1n,
  integer: 2n ** 31n - 1n,
  bigint: 2n ** 63n - 1n,
};

function nameOf(table: QualifiedName, { name, reference, isOwned }: Sequence): string {
  return isOwned ? qualified({ ...table, name }) : reference;
}

/** The type and upper end of a column's sequence. It grows with the column, unless it was told to end early. */
function rangeOf(column: ColumnDefinition, { type, max }: Sequence): { type: string; max: bigint } {
  const own = column.type.name === 'numeric' ? 'bigint' : declaredType(column.type);
  const [before, now] = [LIMITS[columnExtras(column).declared!], LIMITS[own]];
  if (!before || !now || now <= before) return { type, max: BigInt(max) };
  const wider = now > LIMITS[type]! ? own : type;
  return { type: wider, max: [before, LIMITS[type]].includes(BigInt(max)) ? LIMITS[wider]! : BigInt(max) };
}

/** An identity column sees to the type of its sequence itself. */
export function resizeSequence(table: QualifiedName, from: ColumnDefinition, to: ColumnDefinition): string[] {
  const { sequence } = columnExtras(to);
  if (!sequence || to.identity === true) return [];
  const [before, after] = [rangeOf(from, sequence), rangeOf(to, sequence)];
  if (before.type === after.type && before.max === after.max) return [];
  return [`alter sequence ${nameOf(table, sequence)} as ${after.type} maxvalue ${after.max}`];
}

export function identityClause(table: QualifiedName, column: ColumnDefinition): string {
  const { isAlways, sequence } = columnExtras(column);
  const start = `generated ${isAlways ? 'always' : 'by default'} as identity`;
  // With a default, the sequence is that of the default.
  if (!sequence || columnExtras(column).hasDefault) return start;
  return `${start} (sequence name ${nameOf(table, sequence)} ${sequence.options} maxvalue ${rangeOf(column, sequence).max})`;
}

/** The sequence that was dropped with a column, and that its default needs. */
export function createSequence(table: QualifiedName, column: ColumnDefinition): string[] {
  const { sequence } = columnExtras(column);
  if (!sequence?.isOwned || column.identity === true) return [];
  const { type, max } = rangeOf(column, sequence);
  return [
    `create ${sequence.isUnlogged ? 'unlogged ' : ''}sequence ${nameOf(table, sequence)} as ${type} ${sequence.options} maxvalue ${max}`,
  ];
}

/** What is left to say of a column's own sequence once both are there. */
export function sequenceSettings(table: QualifiedName, column: ColumnDefinition): string[] {
  const { sequence, hasDefault } = columnExtras(column);
  if (!sequence?.isOwned || (column.identity === true && hasDefault)) return [];
  const object = `sequence ${nameOf(table, sequence)}`;
  return [
    ...(column.identity === true
      ? []
      : [`alter ${object} owned by ${qualified(table)}.${identifier(column.name)}`]),
    ...commentIfAny(object, sequence.comment),
    ...grantsOn(object, sequence.grants),
  ];
}

export function continueNumbering(table: QualifiedName, { name }: ColumnRef): string {
  const sequence = `pg_get_serial_sequence(${literal(qualified(table))}, ${literal(name)})`;
  return `select setval(${sequence}, max(${identifier(name)})) from ${qualified(table)} having max(${identifier(name)}) > coalesce(pg_sequence_last_value(${sequence}), 0)`;
}

import type { Pairing, SchemaStatement } from '../../sql/definitions.js';
import { displayName, type QualifiedName } from '../../sql/types.js';

export type Repoint = SchemaStatement & { kind: 'repoint' };

interface Speller {
  identifier(name: string): string;
  table(name: QualifiedName): string;
}

/** The parts of the statements. They join the tables, since the target's keys may have no index at that point. */
export interface Repointing {
  readonly own: string;
  readonly target: string;
  /** Holds between a row and the one that it refers to. */
  readonly link: string;
  /** The columns to fill, each with its value. */
  readonly values: readonly (readonly [column: string, value: string])[];
  /** A query for the rows that had a reference, and do not refer to the same row now. */
  readonly strays: string;
  /** What to say if there are any. */
  readonly complaint: string;
}

/** `source` is what the target's rows are read from. */
export function repointing(
  speller: Speller,
  { definition, target, from, to }: Repoint,
  source = speller.table(target),
): Repointing {
  const ofOwn = (name: string): string => `own.${speller.identifier(name)}`;
  const ofTarget = (name: string): string => `target.${speller.identifier(name)}`;
  const linkOf = ({ columns, targetColumns }: Pairing): string =>
    columns.map((name, i) => `${ofOwn(name)} = ${ofTarget(targetColumns[i])}`).join(' and ');
  const own = `${speller.table(definition.table)} as own`;
  const refers = from.columns.map((name) => `${ofOwn(name)} is not null`).join(' and ');
  return {
    own,
    target: `${source} as target`,
    link: linkOf(from),
    values: to.columns.map((name, i) => [speller.identifier(name), ofTarget(to.targetColumns[i])]),
    strays: `select 1 from ${own} left join ${source} as target on ${linkOf(from)} where ${refers} and (${linkOf(to)}) is not true`,
    complaint:
      `rows of ${displayName(definition.table)} would lose their link to ${displayName(target)}: (${from.columns.join(', ')}) refers to ` +
      `a row that is missing, or that has no (${to.targetColumns.join(', ')}). Mend those rows first`,
  };
}

/** What follows `update`, where that takes a `from`. */
export function fillingFrom({ own, target, link, values }: Repointing): string {
  return `${own} set ${values.map((each) => each.join(' = ')).join(', ')} from ${target} where ${link}`;
}

/** Goes before the names of triggers that an update of the table would fire. */
export function triggersComplaint({ definition }: Repoint): string {
  return `filling the new foreign key of ${displayName(definition.table)} would fire its triggers. Drop these first, and create them again afterwards: `;
}

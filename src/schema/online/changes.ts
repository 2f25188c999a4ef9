import type { Constraint, SchemaStatement } from '../../sql/definitions.js';
import type { AlterTable, OnlineStep } from '../../sql/online.js';
import { displayName } from '../../sql/types.js';

/** One step of a diff, in the direction that is being planned. */
export interface Change {
  readonly description: string;
  readonly statement: SchemaStatement;
  /** Its statements in an ordinary migration. */
  readonly texts: readonly string[];
  readonly losesData: boolean;
}

/** Statements, with the change that they serve. */
export interface Part extends OnlineStep {
  readonly change: Change;
  readonly note?: string | undefined;
}

/** The parts that run together. */
export type PlannedStep = readonly Part[];

/** The table that a change makes, drops or alters. */
export function tableOf({ statement }: Change): string | undefined {
  if (statement.kind === 'alterTable') return displayName(statement.after.table);
  return 'definition' in statement ? displayName(statement.definition.table) : undefined;
}

export function alterationOf({ statement }: Change): AlterTable['change'] | undefined {
  return statement.kind === 'alterTable' ? statement.change : undefined;
}

export function constraintOf(
  change: Change,
  kind?: 'addConstraint' | 'dropConstraint',
): Constraint | undefined {
  const alteration = alterationOf(change);
  if (!alteration || (kind && alteration.kind !== kind)) return undefined;
  if (alteration.kind === 'renameConstraint') return alteration.from;
  return 'constraint' in alteration ? alteration.constraint : undefined;
}

export function tablesOf(changes: readonly Change[], kind: SchemaStatement['kind']): Set<string | undefined> {
  return new Set(changes.filter(({ statement }) => statement.kind === kind).map(tableOf));
}

export function unchanged(change: Change): Part {
  return { change, statements: change.texts };
}

export function stepsOf(change: Change, steps: readonly OnlineStep[]): PlannedStep[] {
  return steps.map((step) => [{ ...step, change }]);
}

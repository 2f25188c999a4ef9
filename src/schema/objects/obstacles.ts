import { MigrationError } from '../../errors.js';
import type { SchemaDialect } from '../../sql/dialect.js';
import type { SchemaStep } from '../steps.js';

export interface PlannedStep extends SchemaStep {
  /**
   * Set for a difference that no statement can mend, whose description says why. One that `stops` would make the
   * other steps fail or do harm, while one that `remains` lets them run.
   */
  readonly obstacle?: 'stops' | 'remains';
}

export function verbatimStep(
  description: string,
  sql: readonly string[],
  undo: readonly string[],
): PlannedStep {
  return {
    description,
    statement: { kind: 'verbatim', texts: sql },
    undo: { kind: 'verbatim', texts: undo },
  };
}

export function obstacle(description: string, kind: PlannedStep['obstacle'] = 'stops'): PlannedStep {
  return { ...verbatimStep(description, [], []), obstacle: kind };
}

/** What the dialect cannot spell exactly, on the way up or down. */
export function spellingObstacles(dialect: SchemaDialect, steps: readonly SchemaStep[]): PlannedStep[] {
  const statements = steps.flatMap(({ statement, undo }) => (undo ? [statement, undo] : [statement]));
  const reasons = new Set(statements.flatMap((statement) => dialect.obstaclesTo?.(statement) ?? []));
  return Array.from(reasons, (reason) => obstacle(reason));
}

function refusal(steps: readonly PlannedStep[]): MigrationError {
  return new MigrationError('MIGRATION_FAILED', steps.map(({ description }) => description).join('\n'));
}

export function refuseObstacles(steps: readonly PlannedStep[]): void {
  const stopping = steps.filter((step) => step.obstacle === 'stops');
  if (stopping.length > 0) throw refusal(stopping);
}

/** The steps to write into a migration. Having none must not pass for a database that matches. */
export function runnable(steps: readonly PlannedStep[]): PlannedStep[] {
  refuseObstacles(steps);
  const left = steps.filter((step) => !step.obstacle);
  if (left.length === 0 && steps.length > 0) throw refusal(steps);
  return left;
}

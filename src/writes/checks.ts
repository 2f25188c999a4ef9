import { ValidationError, type ValidationProblem } from '../errors.js';
import { printedAs, withoutValue } from '../errors/redaction.js';
import { decodeWith } from '../mapping/codecs/codec.js';
import type { SessionContext } from '../mapping/context.js';
import { valuesWithin } from '../mapping/documents/instances.js';
import type { Field, TableType } from '../mapping/model.js';
import type { SchemaIssue } from '../mapping/standard-schema.js';
import type { Statement } from '../sql/dialect.js';
import { isStored, type WrittenRow } from './cells.js';
import { targetGuards } from './polymorphic-guards.js';
import { pointersOf, tenantChecks } from './tenant-checks.js';

/** A validator's message may repeat the value, which is for the one who gave it and not for a log. */
export function problemsFrom(
  entity: string,
  property: string,
  issues: readonly SchemaIssue[],
  value: unknown,
): ValidationProblem[] {
  return issues.map(({ message, path = [] }) => {
    const steps = Array.from(path, (step) => String(typeof step === 'object' ? step.key : step));
    const reason = message.replace(/\.$/, '');
    return printedAs(
      { entity, path: [property, ...steps].join('.'), message: `is invalid: ${reason}` },
      `is invalid: ${withoutValue(reason, value)}`,
    );
  });
}

async function askValidator(
  type: TableType,
  field: Field,
  value: unknown,
  path: string,
): Promise<ValidationProblem[]> {
  const { issues = [] } = await field.schema!['~standard'].validate(value);
  return problemsFrom(type.name, path, issues, value);
}

/** Asks each column's own validator about the values that these rows send. */
export function askValidators(rows: readonly WrittenRow[]): Promise<ValidationProblem[]>[] {
  const answers: Promise<ValidationProblem[]>[] = [];
  for (const { type, values } of rows) {
    if (!type.hasValidators) continue;
    for (const field of type.fields) {
      const cell = values[field.column.index];
      const { codec, document } = field.column;
      if (
        !(field.schema ?? document?.hasValidators) ||
        !isStored(cell) ||
        cell === undefined ||
        cell === null
      )
        continue;
      const value = decodeWith(codec, cell);
      if (field.schema) answers.push(askValidator(type, field, value, field.property));
      for (const inner of document ? valuesWithin(document, value, field.property) : [])
        if (inner.field.schema) answers.push(askValidator(type, inner.field, inner.value, inner.path));
    }
  }
  return answers;
}

/** For a direct write: throws unless the validators pass its rows, and gives the checks of their targets to send after it. */
export async function checkRows(rows: readonly WrittenRow[], context: SessionContext): Promise<Statement[]> {
  const problems = (await Promise.all(askValidators(rows))).flat();
  if (problems.length > 0) throw new ValidationError(problems);
  const checks = tenantChecks(pointersOf(rows, context)).map((check) => check.statement());
  return [...checks, ...targetGuards(rows).map(({ statement }) => statement)];
}

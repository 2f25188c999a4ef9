import type { LocationOptions } from '../../databases/location/options.js';
import { ConnectionError, MappingError, SluiceError } from '../../errors.js';
import * as decorators from '../../mapping/decorators.js';
import type { NamingOption } from '../../mapping/naming-strategy.js';
import type { EntityClass } from '../../mapping/options.js';
import * as relationDecorators from '../../mapping/relation-decorators.js';
import { stepsFor } from '../../schema/changes.js';
import type { SchemaStep } from '../../schema/steps.js';
import { sql } from '../../sql/fragment.js';
import type { QualifiedName } from '../../sql/types.js';
import { withDatabase } from '../context.js';
import type { ClassPlan, Decoration } from './class-plan.js';
import { SqlArgument, valueOf } from './source-text.js';

/** What is wrong with the entities, and where, if that can be told. */
export interface Misfit {
  readonly tables: readonly QualifiedName[];
  readonly problem: string;
}

/** What the user will connect with, apart from the entities. */
export type Setup = LocationOptions & { readonly naming: NamingOption | undefined };

const DECORATORS = { ...decorators, ...relationDecorators };

/** The classes that the files would declare. */
function classesOf(plans: readonly ClassPlan[]): EntityClass[] {
  const classes = new Map(plans.map(({ className }) => [className, { [className]: class {} }[className]]));
  const decorator = ([name, ...values]: Decoration): ((...target: unknown[]) => void) => {
    const given = valueOf(values, (code) =>
      code instanceof SqlArgument ? sql.unsafe(code.text) : () => classes.get(code.className),
    );
    return Reflect.apply(DECORATORS[name], undefined, given as unknown[]) as (...target: unknown[]) => void;
  };
  for (const { className, decorations, properties } of plans) {
    const own = classes.get(className)!;
    for (const { name, decoration } of properties) decorator(decoration)(own.prototype, name);
    for (const decoration of decorations.toReversed()) decorator(decoration)(own);
  }
  return [...classes.values()];
}

function tablesOf({ statement }: SchemaStep): QualifiedName[] {
  if (statement.kind === 'alterTable') return [statement.before.table];
  if ('definition' in statement) return [statement.definition.table];
  return 'table' in statement ? [statement.table] : [];
}

/** Such drift is the database's own, and not the entities'. */
function concernsInvalidIndex(steps: readonly SchemaStep[]): (step: SchemaStep) => boolean {
  const constraintOf = ({ statement }: SchemaStep) =>
    statement.kind === 'alterTable' && 'constraint' in statement.change
      ? statement.change.constraint
      : undefined;
  const invalid = steps.map(constraintOf).filter((each) => each?.kind === 'index' && each.isInvalid);
  return (step) => invalid.some((index) => index!.name === constraintOf(step)?.name);
}

function misfitsIn(error: SluiceError, plans: readonly ClassPlan[]): Misfit[] {
  if (!(error instanceof MappingError)) {
    const named = plans.filter(({ className }) => error.message.includes(`(${className})`));
    const problemOf = ({ className }: ClassPlan): string =>
      error.message.split(/; |(?<=\))\. /).find((part) => part.endsWith(`(${className})`)) ?? error.message;
    if (named.length === 0) return [{ tables: [], problem: error.message }];
    return named.map((plan) => ({ tables: [plan.table], problem: problemOf(plan) }));
  }
  return error.problems.map((problem) => ({
    tables: plans
      .filter(({ className }) => /^[^.:]*/.exec(problem)![0] === className)
      .map(({ table }) => table),
    problem,
  }));
}

/** Connects with the entities as the user will, and compares them with the database. It changes nothing. */
export async function tryOut(setup: Setup, plans: readonly ClassPlan[]): Promise<Misfit[]> {
  try {
    const steps = await withDatabase({ ...setup, entities: classesOf(plans) }, ({ schemaPort }) =>
      stepsFor(schemaPort, []),
    );
    const isExcused = concernsInvalidIndex(steps);
    return steps
      .filter((step) => !isExcused(step))
      .map((step) => ({
        tables: tablesOf(step),
        problem: `An entity would cause a migration: ${step.description}.`,
      }));
  } catch (error) {
    if (!(error instanceof SluiceError) || error instanceof ConnectionError) throw error;
    return misfitsIn(error, plans);
  }
}

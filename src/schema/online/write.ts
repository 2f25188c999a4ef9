import { UnsupportedError } from '../../errors.js';
import { comment, LOSES_DATA, tablesLine } from '../migration-files.js';
import type { SchemaPort } from '../port.js';
import { changeOf } from '../changes.js';
import { written } from '../statement-text.js';
import type { SchemaStep } from '../steps.js';
import { type Change, type PlannedStep, unchanged } from './changes.js';
import { planOnline } from './plan.js';
import { asking } from './progress.js';
import { ONLINE_LINE } from './script.js';

function stepText(step: PlannedStep, { dialect }: SchemaPort): string {
  const mode = step.find((part) => part.mode)?.mode;
  const lines = step.flatMap(({ change, note, statements }) => [
    comment(change.description),
    ...(change.losesData ? [LOSES_DATA] : []),
    ...(note ? [comment(note)] : []),
    ...statements.map((each) => written(each, dialect)),
  ]);
  return [`-- sluice:step${mode ? ` ${mode}` : ''}`, ...lines].join('\n');
}

/** A way down that has no online form is written as in an ordinary migration, under lines that keep it from being run. */
export async function writeOnlineScript(port: SchemaPort, steps: readonly SchemaStep[]): Promise<string> {
  const ups: Change[] = [];
  const downs: Change[] = [];
  for (const step of steps) {
    const { description, sql, undo, losesData } = changeOf(port, step);
    ups.push({ description, statement: step.statement, texts: sql, losesData });
    const back = { description: `Undo: ${description}`, texts: undo, losesData: step.undoLoses === true };
    if (step.undo) downs.unshift({ ...back, statement: step.undo });
  }
  const textOf = (step: PlannedStep): string => stepText(step, port);
  const up = await planOnline(ups, port.dialect, asking(port));
  if (up.refusals.length > 0)
    throw new UnsupportedError(
      [
        'These changes have no online form. Make them by hand as below, or generate without online (--online) and run that at a quiet time.',
        ...up.refusals.map((each) => `- ${each}`),
      ].join('\n'),
    );
  const down = await planOnline(downs, port.dialect, asking(port));
  const wayDown =
    down.refusals.length === 0
      ? down.steps.map(textOf)
      : [
          down.refusals.map((each) => comment(`sluice:not-online ${each}`)).join('\n'),
          textOf(downs.map(unchanged)),
        ];
  const head = `${tablesLine(port)}\n${ONLINE_LINE}`;
  return `${[head, '-- sluice:up', ...up.steps.map(textOf), '-- sluice:down', ...wayDown].join('\n\n')}\n`;
}

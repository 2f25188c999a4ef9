import type { SchemaPort } from './port.js';
import type { SchemaStep } from './steps.js';

/** The steps as they are to be run, where their statements depend on those before them. One that comes to nothing is left out. */
export async function rehearsed(
  { dialect, probe }: SchemaPort,
  steps: readonly SchemaStep[],
): Promise<SchemaStep[]> {
  if (!dialect.rehearse || steps.length === 0) return [...steps];
  return (await dialect.rehearse(steps, probe)).flatMap(({ sql, undo }, i): SchemaStep[] =>
    sql.length === 0
      ? []
      : [
          {
            ...steps[i],
            statement: { kind: 'verbatim', texts: sql },
            undo: { kind: 'verbatim', texts: undo },
          },
        ],
  );
}

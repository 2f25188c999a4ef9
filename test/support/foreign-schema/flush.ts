// Steps that flush.
import type { Session } from 'sluice-orm';
import { requireEqual, sorted } from './mismatch.js';
import type { Outcome } from './rehearsal.js';
import type { Run } from './run.js';
import { requireCount, requireRows } from './verdict.js';

export const HOOKS = { insert: 'afterInsert', update: 'afterUpdate', delete: 'afterDelete' } as const;
const COUNTS = { insert: 'inserted', update: 'updated', delete: 'deleted', upsert: 'upserted' } as const;

export async function flush(run: Run) {
  if (run.writes.length > 0) run.log.push('await session.flush()');
  else return requireEqual('writes left over', 'an idle flush', (await run.session.flush()).statements, 0);
  await run.judge(
    run.writes,
    'flush',
    () => run.session.flush(),
    (result, outcome) => checkFlush(run, result, outcome),
  );
}

function checkFlush(run: Run, result: Awaited<ReturnType<Session['flush']>>, { effects, upserts }: Outcome) {
  const effectsOf = (operation: string) => effects.filter((effect) => effect.operation === operation);
  for (const [{ marker }, handle] of run.handles) {
    const { outcomes } = upserts.get(marker)!;
    if (!outcomes.includes(handle.outcome))
      requireEqual('a wrong outcome', `upsert${marker}.outcome`, handle.outcome, outcomes[0]);
  }
  for (const [operation, count] of Object.entries(COUNTS))
    requireCount(count, result[count], effectsOf(operation));
  if (!run.sequence.hasHooks) return;

  const heardBy = (hook: string) =>
    run.heard.filter((each) => each.hook === hook).map(({ marker }) => marker);
  for (const [operation, hook] of Object.entries(HOOKS))
    requireRows(
      'wrong hooks',
      `rows of ${hook}`,
      heardBy(hook),
      result[COUNTS[operation]],
      effectsOf(operation),
    );
  const all = Object.values(HOOKS).flatMap(heardBy);
  requireEqual('wrong hooks', 'rows of afterCommit', sorted(heardBy('afterCommit')), sorted(all));
}

export async function reopen(run: Run) {
  await flush(run);
  run.changeSession();
}

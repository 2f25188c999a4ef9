// Holds what Sluice did and reported against the outcomes of plain SQL.
import { ForeignKeyViolationError, SluiceError } from 'sluice-orm';
import { Mismatch, requireEqual, sorted } from './mismatch.js';
import type { Cause, Effect, Outcome } from './rehearsal.js';
import type { Contents } from './stage.js';
import { FIRST_GENERATED_ID } from './tables.js';

/** A rehearsal uses up generated keys, so the real write draws others. */
function linesOf({ rows, archive }: Contents) {
  const lines = [...rows.values()].map((row) =>
    JSON.stringify({
      ...row,
      key: typeof row.key === 'number' && row.key >= FIRST_GENERATED_ID ? 'generated' : row.key,
    }),
  );
  return [...lines, ...archive.map((line, at) => `archived: ${line} (${at - archive.indexOf(line) + 1})`)];
}

export function requireContents(kind: string, actual: Contents, expected: Contents) {
  const [ours, theirs] = [linesOf(actual), linesOf(expected)];
  const only = (lines: string[], others: string[]) => lines.filter((line) => !others.includes(line));
  requireEqual(kind, 'what differs', only(ours, theirs), only(theirs, ours));
}

/** A failure needs a cause in the schema, and must name an entity that has one. */
export function judgeFailure(error: any, outcomes: Outcome[]) {
  const causes = outcomes.flatMap(({ refusals, doubts }) => [...refusals, ...doubts]);
  const told = `${error.name}: ${error.message}`;
  if (!(error instanceof SluiceError))
    throw new Mismatch('an error of another class', (error as Error).stack!);
  if (causes.length === 0) throw new Mismatch(`a ${error.name} where plain SQL works`, told);
  // SQLite does not say which foreign key failed, so there the class of the error must do.
  const isUntold = ({ tables: [table], reason }: Cause) =>
    table.base === table.name && reason.endsWith('FOREIGN KEY constraint failed');
  if (error instanceof ForeignKeyViolationError && causes.some(isUntold)) return;
  const entities = causes.flatMap(({ tables }) => tables.map(({ entity }) => entity));
  if (!entities.some((entity) => error.message.includes(entity)))
    throw new Mismatch('an error that does not name the entity', `${told}\nThe cause: ${causes[0].reason}`);
}

/** The outcome that a success agrees with. `check` throws for one that it does not. */
export function judgeSuccess(outcomes: Outcome[], actual: Contents, check: (outcome: Outcome) => void) {
  const mismatches: unknown[] = [];
  for (const outcome of outcomes.filter(({ refusals }) => refusals.length === 0)) {
    try {
      requireContents('wrong rows', actual, outcome.contents);
      check(outcome);
      return outcome;
    } catch (mismatch) {
      mismatches.push(mismatch);
    }
  }
  const [refusal] = outcomes[0].refusals;
  if (refusal) throw new Mismatch('a success that should be a failure', refusal.reason);
  throw mismatches.find((each) => (each as Mismatch).kind !== 'wrong rows') ?? mismatches[0];
}

export function requireCount(subject: string, count: number, effects: Effect[]) {
  const least = effects.filter(({ isCertain }) => isCertain).length;
  if (count >= least && count <= effects.length) return;
  const expected = least === effects.length ? least : `${least} to ${effects.length}`;
  throw new Mismatch(`a wrong count (${subject})`, `it is ${count}, and by plain SQL ${expected}`);
}

/** `markers` must be the rows that were written, each once, and as many as were counted. */
export function requireRows(
  kind: string,
  subject: string,
  markers: number[],
  count: number,
  effects: Effect[],
) {
  const expected = effects.filter(({ marker, isCertain }) => isCertain || markers.includes(marker));
  requireEqual(kind, subject, sorted(markers), sorted(expected.map(({ marker }) => marker)));
  requireEqual(kind, `the number of ${subject}`, markers.length, count);
}

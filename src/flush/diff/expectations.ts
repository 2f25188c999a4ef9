import { StaleEntityError, type ValidationProblem } from '../../errors.js';
import { columnsOf } from '../../mapping/model-facts.js';
import { isEdited } from '../../tracking/diff.js';
import { identify } from '../../tracking/keys.js';
import type { EntityState } from '../../tracking/state.js';
import { encodeField } from '../../writes/row-encoder.js';
import type { EntityGraph } from '../change-set/entity-graph.js';
import type { RowWrite } from '../change-set/row-write.js';

/** Says what the row of an update or a delete must still hold for the write to be right. */
export function setExpectations(write: RowWrite, graph: EntityGraph, problems: ValidationProblem[]): void {
  const state = write.state!;
  const { type, row, conflict } = state;
  if (conflict) throw stale(state, `has unflushed changes, and ${conflict} since they were made`);
  write.version = expectedVersion(state, problems);
  // A child that someone has moved to another parent must not share the fate of the one that it had.
  const causes = graph.cascadeCausesOf(state);
  if (causes.length === 0 || write.version !== undefined) return;
  const columns = type.columns.filter(
    (column) =>
      !column.inKey &&
      (row[column.index] ?? null) !== null &&
      causes.some((relation) => columnsOf(relation).includes(column)),
  );
  if (columns.length > 0) write.expects = columns;
}

/** A version that the user assigned is the one they expect the row to have. */
function expectedVersion(state: EntityState, problems: ValidationProblem[]): number | undefined {
  const { type, row, entity } = state;
  const field = type.version;
  if (!field) return undefined;
  const known = row[field.column.index] as number | undefined;
  if (!isEdited(state, field)) return known;
  const expected = encodeField(type, field, entity[field.property], problems) as number | null;
  if (expected === null || known === undefined) return expected ?? known;
  throw stale(state, `is at version ${known}, and ${field.property} was set to expect ${expected}`);
}

function stale({ type, row }: EntityState, what: string): StaleEntityError {
  return new StaleEntityError(identify(type, row), what);
}

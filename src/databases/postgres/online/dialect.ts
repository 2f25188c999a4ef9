import type { Ask, OnlineDialect, StoredIndex } from '../../../sql/online.js';
import { restoreHeirObjects } from '../partition-objects.js';
import { literal, qualified } from '../spelling.js';
import { changeType, obstacleToAdding } from './columns.js';
import { effectOf, runsAlone } from './effects.js';
import { blockersOf, limitLockWaits, predecessorsOf } from './locks.js';
import { preparePartitions, settlePartitions } from './partitions.js';
import { additionIn, relation } from './patterns.js';
import { progressTable } from './progress.js';
import { addConstraint, canAdd, dropConcurrently, dropIndex, requireColumn } from './statements.js';

async function indexOf(statement: string, ask: Ask): Promise<StoredIndex | undefined> {
  const addition = additionIn(statement);
  if (!addition || addition.clause !== undefined) return undefined;
  const [row] = await ask(`
    select indexrelid::regclass::text, indisvalid from pg_index join pg_class x on x.oid = indexrelid
    where indrelid = ${relation(addition.table)} and x.relname = (parse_ident(${literal(addition.name)}))[1]::name`);
  return row && { isValid: row[1] === true, drop: dropConcurrently(row[0] as string).statements[0] };
}

export const POSTGRES_ONLINE: OnlineDialect = {
  isPartitioned: async (table, ask) =>
    (await ask(`select 1 from pg_partitioned_table where partrelid = ${relation(qualified(table))}`)).length >
    0,
  effectOf,
  obstacleToAdding,
  changeType,
  requireColumn,
  restoresHeirs: (statement) => restoreHeirObjects(statement).length > 0,
  canAdd,
  addConstraint,
  dropIndex,
  progressTable,
  runsAlone,
  limitLockWaits,
  blockersOf,
  indexOf,
  predecessorsOf,
  preparePartitions,
  settlePartitions,
};

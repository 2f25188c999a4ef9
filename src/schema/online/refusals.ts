import { listedColumns } from '../../sql/definitions.js';
import type { AlterTable, Ask, OnlineSpelling } from '../../sql/online.js';
import { alterationOf, type Change, constraintOf, tableOf, tablesOf } from './changes.js';

const NEW_COLUMN =
  'add a new column, have the app or a trigger write both, fill it in batches, move the app over to it, and then drop the old one';
const QUIET = 'make this change alone, in an ordinary migration at a quiet time';

/** For each kind of change that has no online form: why, and the way to make it by hand. */
const REFUSALS = {
  rewrite: ['It rewrites or reads the whole table under a lock', NEW_COLUMN],
  indexRebuild: [
    'It builds indexes on the column anew under a lock',
    `drop those indexes in one online migration, change the column in a second and add them again in a third; or ${NEW_COLUMN}`,
  ],
  volatileDefault: [
    'Its default is volatile, or not known to be otherwise, so the table is rewritten under a lock',
    'add the column as nullable with no default, set the default in a second migration, fill the old rows in batches, and then make it required',
  ],
  checkedDomain: [
    'Its domain has constraints, so the table is rewritten under a lock',
    "give the column the domain's base type, and a check",
  ],
  newIdentity: [
    'It numbers every row under a lock',
    'add a nullable column, fill it in batches, make it required and unique, and then make it an identity',
  ],
  unindexedIdentity: [
    'It looks for the largest value under a lock, with no index to help',
    'add an index on the column in a migration before this one',
  ],
  computed: [
    'It computes the column for every row under a lock',
    'add an ordinary column, keep it up to date with a trigger, and fill the old rows in batches',
  ],
  repoint: [
    'It updates every row that refers to the table',
    'add the new key as a unique key and new foreign key columns beside the old, have the app write both, fill them in batches, and then swap the keys',
  ],
  exclusion: [
    'An exclusion constraint cannot be built concurrently',
    `make a new table that has it, have the app write both and copy the rows in batches; or ${QUIET}`,
  ],
  replaceEnum: [
    'It rewrites every table that uses the enum',
    `keep the values in the type and forbid them with a check; or, with a new enum, ${NEW_COLUMN}`,
  ],
  renameColumn: [
    'The running app still uses the old name',
    `keep the stored name with { name }; or ${NEW_COLUMN}`,
  ],
  renameTable: [
    'The running app still uses the old name',
    'keep the stored name in @Entity; or rename the table and create a view of the old name in one transaction, and drop the view once no app uses it',
  ],
  reusedName: [
    'It takes a name that is given up only at the end of an online migration',
    'drop the old in one migration, and add the new in the next',
  ],
  partitionedForeignKey: [
    'The key that it refers to is replaced in the same migration, and its table is partitioned',
    `add the new key in one migration and keep the old; or ${QUIET}`,
  ],
  heirs: ["It makes a partition's own indexes or constraints again under a lock", QUIET],
  fills: [
    'It would fill a materialized view while tables or views are locked',
    'make the view under a new name in a migration of its own, move the app over to it, and then drop the old one',
  ],
  unknown: ['Sluice cannot tell for how long it locks', QUIET],
} as const;

export type Obstacle = keyof typeof REFUSALS;

export function explain({ description }: Change, obstacle: Obstacle): string {
  const [why, how] = REFUSALS[obstacle];
  return `${description}: ${why}. By hand: ${how}.`;
}

function obstacleToAltering({ change, before }: AlterTable): Obstacle | undefined {
  if (change.kind !== 'alterColumn') return undefined;
  const { aspect, to } = change;
  if (aspect === 'name') return 'renameColumn';
  if (aspect === 'computed') return to.computed && 'computed';
  if (aspect === 'identity' && to.identity === true) {
    const isIndexed = before.constraints.some(
      (each) =>
        (each.kind === 'index' ? !each.where && !each.using : each.kind !== 'foreignKey') &&
        listedColumns(each)[0] === to.name,
    );
    return isIndexed ? undefined : 'unindexedIdentity';
  }
  const known = ['identity', 'type', 'collation', 'nullable', 'default', 'comment'];
  return known.includes(aspect) ? undefined : 'unknown';
}

function reusesName(change: Change, all: readonly Change[]): boolean {
  const { statement } = change;
  const alteration = alterationOf(change);
  return all.slice(0, all.indexOf(change)).some((earlier) => {
    const other = alterationOf(earlier);
    if (alteration?.kind === 'addColumn' && other?.kind === 'dropColumn')
      return tableOf(earlier) === tableOf(change) && other.column.name === alteration.column.name;
    if (statement.kind !== 'createTable') return false;
    const freed =
      earlier.statement.kind === 'dropTable'
        ? earlier.statement.definition.constraints
        : [constraintOf(earlier)];
    return statement.definition.constraints.some(
      ({ kind, name }) => kind !== 'check' && freed.some((each) => each?.name === name),
    );
  });
}

/** What keeps one of the changes from being made online, whatever its place among them. What is not known does. */
export async function obstacleTo(
  change: Change,
  all: readonly Change[],
  online: OnlineSpelling,
  ask: Ask,
): Promise<Obstacle | undefined> {
  const { statement } = change;
  if (reusesName(change, all)) return 'reusedName';
  switch (statement.kind) {
    case 'createExtension':
    case 'createSchema':
    case 'createEnum':
    case 'addEnumValues':
    case 'dropEnum':
    case 'createTable':
    case 'dropTable':
      return undefined;
    case 'replaceEnum':
    case 'repoint':
      return statement.kind;
    case 'verbatim':
      return change.texts.every((text) => online.effectOf(text)) ? undefined : 'unknown';
    case 'alterTable':
      break;
    default:
      return 'unknown';
  }
  if (tablesOf(all, 'createTable').has(tableOf(change))) return undefined;
  if (online.restoresHeirs(statement)) return 'heirs';
  const alteration = statement.change;
  switch (alteration.kind) {
    case 'comment':
    case 'dropColumn':
    case 'dropConstraint':
    case 'renameConstraint':
      return undefined;
    case 'rename':
      return 'renameTable';
    case 'alterColumn':
      return obstacleToAltering(statement);
    case 'addColumn':
      if (alteration.column.computed) return 'computed';
      return alteration.column.identity ? 'newIdentity' : online.obstacleToAdding(alteration.column, ask);
    case 'addConstraint': {
      const known = ['primaryKey', 'unique', 'foreignKey', 'check', 'index', 'policy'];
      if (!online.canAdd(statement)) return 'exclusion';
      return known.includes(alteration.constraint.kind) ? undefined : 'unknown';
    }
    default:
      return 'unknown';
  }
}

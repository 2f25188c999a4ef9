import { withHash } from '../../mapping/naming.js';
import { type Constraint, isSameSet, uniqueColumns } from '../../sql/definitions.js';
import type { AlterTable, OnlineSpelling, StagedChange } from '../../sql/online.js';
import { displayName } from '../../sql/types.js';
import { alterationOf, type Change, constraintOf, type PlannedStep, stepsOf, tableOf } from './changes.js';

/** The name of something that lasts only while a migration runs. */
export function workingName(purpose: string, name: string): string {
  return withHash(`sluice_${purpose}_${name}`, name, 63);
}

function hasIndex({ kind }: Constraint): boolean {
  return kind !== 'check' && kind !== 'foreignKey';
}

/** Whether a change is to a foreign key that may rest on the key that another change drops. */
export function restsOn(change: Change, other: Change): boolean {
  const [own, dropped] = [constraintOf(change), constraintOf(other, 'dropConstraint')];
  if (own?.kind !== 'foreignKey' || !dropped || displayName(own.target) !== tableOf(other)) return false;
  const columns = dropped.kind === 'primaryKey' ? dropped.columns : uniqueColumns(dropped);
  return isSameSet(own.targetColumns, columns ?? []);
}

/** Whether a change gives an index the name that another change takes from one. */
function inheritsName(change: Change, other: Change): boolean {
  const alteration = alterationOf(change);
  const own = alteration?.kind === 'renameConstraint' ? alteration.to : constraintOf(change, 'addConstraint');
  const theirs = alterationOf(other)?.kind === 'addConstraint' ? undefined : constraintOf(other);
  return own !== undefined && own.name === theirs?.name && hasIndex(own) && hasIndex(theirs);
}

/** The changes that must be seen at the same moment: those of one table, and of tables that a key or a name ties to it. */
function groupsOf(changes: readonly Change[]): Change[][] {
  const areTied = (a: Change, b: Change): boolean =>
    tableOf(a) === tableOf(b) || restsOn(a, b) || restsOn(b, a) || inheritsName(a, b) || inheritsName(b, a);
  let groups: Change[][] = [];
  for (const change of changes) {
    const tied = groups.filter((group) => group.some((each) => areTied(each, change)));
    groups = [...groups.filter((group) => !tied.includes(group)), [...tied.flat(), change]];
  }
  return groups.map((group) => changes.filter((change) => group.includes(change)));
}

export interface TableFacts {
  isNew(change: Change): boolean;
  isPartitioned(change: Change): boolean;
}

function stage(
  change: Change,
  all: readonly Change[],
  online: OnlineSpelling,
  facts: TableFacts,
): StagedChange {
  const statement = change.statement as AlterTable;
  const [added, dropped] = [constraintOf(change, 'addConstraint'), constraintOf(change, 'dropConstraint')];
  const isPartitioned = facts.isPartitioned(change);
  if (added && !facts.isNew(change)) {
    const isTaken = all.some((other) => inheritsName(change, other));
    return online.addConstraint(statement, {
      isPartitioned,
      workingName: isTaken ? workingName('new', added.name) : undefined,
    });
  }
  // A foreign key that is added while the old index stands would rest on that one, and keep it from being dropped.
  const isInTheWay = all.some((other) => constraintOf(other, 'addConstraint') && restsOn(other, change));
  if (dropped?.kind === 'index' && !isPartitioned && !isInTheWay) {
    const isWanted = all.some((other) => inheritsName(other, change));
    const aside = isWanted ? workingName('old', dropped.name) : undefined;
    return online.dropIndex(statement.after.table, dropped.name, aside);
  }
  return { prepare: [], apply: { statements: change.texts }, finish: [] };
}

/**
 * Builds the indexes, then swaps the old constraints for the new in one transaction, so that the table is never
 * without either, and then validates the new and drops the old indexes.
 */
export function planConstraints(
  changes: readonly Change[],
  online: OnlineSpelling,
  facts: TableFacts,
): PlannedStep[] {
  const staged = new Map(changes.map((change) => [change, stage(change, changes, online, facts)]));
  const stepsFor = (phase: 'prepare' | 'finish', kind: 'addConstraint' | 'dropConstraint'): PlannedStep[] =>
    changes
      .filter((change) => constraintOf(change, kind))
      .flatMap((change) => stepsOf(change, staged.get(change)![phase]));
  // Foreign keys wait for the keys of all tables, unless a key cannot go without them.
  const tied = changes.filter((change) => changes.some((other) => restsOn(change, other))).map(tableOf);
  const waits = (change: Change): boolean =>
    constraintOf(change)!.kind === 'foreignKey' && !tied.includes(tableOf(change));
  const swaps = [changes.filter((change) => !waits(change)), changes.filter(waits)].flatMap(groupsOf);
  return [
    ...stepsFor('prepare', 'addConstraint'),
    ...swaps.map((group) => group.map((change) => ({ ...staged.get(change)!.apply, change }))),
    ...stepsFor('finish', 'addConstraint'),
    ...stepsFor('finish', 'dropConstraint'),
  ];
}

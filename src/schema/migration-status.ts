import { invalidOptions, MigrationError, quote, suggest } from '../errors.js';
import { Ledger, type LedgerEntry } from './ledger.js';
import { compareNames, type MigrationFile } from './migration-files.js';
import { findUnfinished, refuseUnfinished } from './online/progress.js';
import type { SchemaPort } from './port.js';

/** One migration, as `db.migrations.status()` lists it. */
export interface MigrationStatus {
  readonly name: string;
  /** `edited` and `missing` ones were applied; an `out of order` one was not, though a later one was. */
  readonly state: 'applied' | 'pending' | 'edited' | 'missing' | 'out of order';
  readonly appliedAt: Date | undefined;
  /** Set for an online migration that is running, or that stopped, on this way. */
  readonly unfinished?: 'up' | 'down';
}

const REMEDIES = {
  edited: 'was edited after it was applied. Restore the file, and put the change into a new migration.',
  missing:
    'was applied, and its file is missing. Restore it, or check the migrations folder and the database.',
  'out of order':
    'is pending, though a later one was applied. Rename it to come last, or pass allowOutOfOrder (--allow-out-of-order).',
};

export function statusOf(
  files: readonly MigrationFile[],
  entries: readonly LedgerEntry[],
): MigrationStatus[] {
  const names = [...new Set([...files, ...entries].map(({ name }) => name))].sort(compareNames);
  const lastApplied = names.findLastIndex((name) => entries.some((entry) => entry.name === name));
  return names.map((name, i) => {
    const [file, entry] = [
      files.find((each) => each.name === name),
      entries.find((each) => each.name === name),
    ];
    const state = !entry
      ? i < lastApplied
        ? 'out of order'
        : 'pending'
      : !file
        ? 'missing'
        : file.checksum === entry.checksum
          ? 'applied'
          : 'edited';
    return { name, state, appliedAt: entry?.appliedAt };
  });
}

export function refuseStates(
  statuses: readonly MigrationStatus[],
  states: readonly (keyof typeof REMEDIES)[],
): void {
  const lines = states.flatMap((state) =>
    statuses
      .filter((each) => each.state === state)
      .map(({ name }) => `The migration ${name} ${REMEDIES[state]}`),
  );
  if (lines.length > 0) throw new MigrationError('MIGRATION_MISMATCH', lines.join('\n'));
}

export async function readStatus(
  port: SchemaPort,
  files: readonly MigrationFile[],
): Promise<MigrationStatus[]> {
  const ledger = await Ledger.find(port);
  const statuses = statusOf(files, await ledger.read());
  const begun = await findUnfinished(port, ledger);
  if (!begun) return statuses;
  const { migration: name, direction: unfinished } = begun;
  return statuses.some((each) => each.name === name)
    ? statuses.map((each) => (each.name === name ? { ...each, unfinished } : each))
    : [...statuses, { name, state: 'missing', appliedAt: undefined, unfinished }];
}

/** A new migration is right only for a database that has run all the others. */
export async function refuseUnsettled(port: SchemaPort, files: readonly MigrationFile[]): Promise<void> {
  const ledger = await Ledger.find(port);
  await refuseUnfinished(port, ledger);
  const statuses = statusOf(files, await ledger.read());
  refuseStates(statuses, ['edited', 'missing', 'out of order']);
  const pending = statuses.find(({ state }) => state === 'pending');
  if (pending)
    throw new MigrationError(
      'MIGRATION_MISMATCH',
      `The migration ${pending.name} is pending, so a new one would repeat it. Migrate up first.`,
    );
}

export function refuseLossyWayDown(due: readonly MigrationFile[]): void {
  const lossy = due.filter(({ script }) => script?.downLosesData).map(({ name }) => name);
  if (lossy.length > 0)
    throw new MigrationError(
      'DATA_LOSS',
      `Taking back ${lossy.join(' and ')} can lose data. Consent with allowDataLoss (--allow-data-loss).`,
    );
}

/** Those up to and with `to`, or all. */
export function filesUpTo(files: readonly MigrationFile[], to: string | undefined): readonly MigrationFile[] {
  if (to === undefined) return files;
  const names = files.map(({ name }) => name);
  if (!names.includes(to)) throw invalidOptions(`There is no migration ${quote(to)}. ${suggest(to, names)}`);
  return files.slice(0, names.indexOf(to) + 1);
}

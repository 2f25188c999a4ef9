import { rm } from 'node:fs/promises';
import { checkOptionNames, describeSetting, invalidOptions } from '../errors.js';
import {
  baselineOf,
  type BaselineOptions,
  checkBaselineOptions,
  refuseBuilt,
  refuseLateBaseline,
} from './baseline/baseline.js';
import { Ledger } from './ledger.js';
import { type MigrationFile, readMigrationFiles } from './migration-files.js';
import {
  filesUpTo,
  type MigrationStatus,
  readStatus,
  refuseLossyWayDown,
  refuseStates,
  refuseUnsettled,
  statusOf,
} from './migration-status.js';
import { checkForm, slugOf, textOf, writeMigration } from './new-migration.js';
import { refuseUnfinished } from './online/progress.js';
import { runnable } from './objects/obstacles.js';
import type { SchemaPort } from './port.js';
import { runMigration } from './run-migration.js';
import {
  changeOf,
  type Consent,
  dataLoss,
  type DiffOptions,
  removedIn,
  type SchemaChange,
  stepsFor,
} from './changes.js';
import type { SchemaStep } from './steps.js';

/** Does the work of `Migrations`, which describes each method. */
export class Migrator {
  readonly #port: SchemaPort;
  readonly #directory: string;

  constructor(port: SchemaPort, directory: string) {
    this.#port = port;
    this.#directory = directory;
  }

  async status(): Promise<MigrationStatus[]> {
    return readStatus(this.#port, await readMigrationFiles(this.#directory));
  }

  async up(
    options: {
      to?: string | undefined;
      allowOutOfOrder?: boolean | undefined;
      recordOnly?: boolean | undefined;
    } = {},
  ): Promise<string[]> {
    checkOptionNames('up()', options, ['to', 'allowOutOfOrder', 'recordOnly']);
    if (options.recordOnly && options.to === undefined)
      throw invalidOptions('recordOnly needs to (--to), the last migration that this database has already.');
    const files = await readMigrationFiles(this.#directory);
    const wanted = filesUpTo(files, options.to);
    return this.#port.withSchemaLock(async () => {
      const ledger = await Ledger.find(this.#port);
      const entries = await ledger.read();
      refuseStates(
        statusOf(files, entries),
        options.allowOutOfOrder ? ['edited', 'missing'] : ['edited', 'missing', 'out of order'],
      );
      const pending = wanted.filter((file) => !entries.some(({ name }) => name === file.name));
      await refuseUnfinished(this.#port, ledger, {
        file: options.recordOnly ? undefined : pending[0],
        direction: 'up',
      });
      if (pending.length > 0) await ledger.prepare();
      let position = entries.at(-1)?.position ?? 0;
      for (const file of pending) {
        if (!options.recordOnly) await refuseBuilt(this.#port, file);
        const record = (): Promise<void> => ledger.add(++position, file);
        await (options.recordOnly ? record() : runMigration(this.#port, ledger, file, 'up', record));
      }
      return pending.map(({ name }) => name);
    });
  }

  async down(options: { steps?: number | undefined } & Consent = {}): Promise<string[]> {
    checkOptionNames('down()', options, ['steps', 'allowDataLoss']);
    const { steps = 1 } = options;
    if (!Number.isInteger(steps) || steps < 1)
      throw invalidOptions(`steps must be a whole number from 1 up, not ${describeSetting(steps)}.`);
    const files = await readMigrationFiles(this.#directory);
    return this.#port.withSchemaLock(async () => {
      const ledger = await Ledger.find(this.#port);
      const entries = await ledger.read();
      const names = entries
        .slice(-steps)
        .map(({ name }) => name)
        .reverse();
      refuseStates(
        statusOf(files, entries).filter(({ name }) => names.includes(name)),
        ['edited', 'missing'],
      );
      const due = names.map((name) => files.find((file) => file.name === name)!);
      await refuseUnfinished(this.#port, ledger, { file: due[0], direction: 'down' });
      if (options.allowDataLoss !== true) refuseLossyWayDown(due);
      for (const file of due)
        await runMigration(this.#port, ledger, file, 'down', () => ledger.remove(file.name));
      return names;
    });
  }

  async diff(options: DiffOptions = {}): Promise<SchemaChange[]> {
    return (await this.#steps(await readMigrationFiles(this.#directory), options)).map((step) =>
      changeOf(this.#port, step),
    );
  }

  async generate(
    name: string,
    options: DiffOptions & Consent & { empty?: 'sql' | 'ts' | undefined; online?: boolean | undefined } = {},
  ): Promise<{ path: string; changes: SchemaChange[] } | undefined> {
    checkOptionNames('generate()', options, ['removedTables', 'allowDataLoss', 'empty', 'online']);
    const { empty, online = false } = options;
    checkForm(this.#port, { empty, online });
    const slug = slugOf(name);
    const files = await readMigrationFiles(this.#directory);
    const steps = empty ? [] : await this.#stepsToWrite(files, options);
    if (!empty && steps.length === 0) return undefined;
    const text = await textOf(this.#port, steps, { empty, online });
    const ending = `${slug}.${empty === 'ts' ? 'ts' : 'sql'}`;
    const path = await writeMigration(this.#directory, files, ending, text);
    const changes = steps.map((step) => changeOf(this.#port, step));
    return { path, changes: online ? changes.map((each) => ({ ...each, locksLong: false })) : changes };
  }

  async baseline(
    name = 'baseline',
    options: BaselineOptions = {},
  ): Promise<{ name: string; path: string; notes: string[] }> {
    checkBaselineOptions(options);
    const slug = slugOf(name);
    return this.#port.withSchemaLock(async () => {
      const ledger = await Ledger.find(this.#port);
      refuseLateBaseline(await readMigrationFiles(this.#directory), await ledger.read());
      await refuseUnfinished(this.#port, ledger);
      const { text, notes } = await baselineOf(this.#port, options);
      const path = await writeMigration(this.#directory, [], `${slug}.sql`, text);
      try {
        const [file] = await readMigrationFiles(this.#directory);
        await ledger.add(1, file);
        return { name: file.name, path, notes };
      } catch (error) {
        await rm(path);
        throw error;
      }
    });
  }

  #steps(files: readonly MigrationFile[], options: DiffOptions): Promise<SchemaStep[]> {
    return stepsFor(this.#port, [
      ...(files.findLast(({ script }) => script?.tables)?.script!.tables ?? []),
      ...removedIn(options),
    ]);
  }

  async #stepsToWrite(
    files: readonly MigrationFile[],
    options: DiffOptions & Consent,
  ): Promise<SchemaStep[]> {
    await refuseUnsettled(this.#port, files);
    const steps = runnable(await this.#steps(files, options));
    const lossy = steps.filter(({ loses }) => loses);
    if (lossy.length > 0 && options.allowDataLoss !== true) throw dataLoss(lossy);
    return steps;
  }
}

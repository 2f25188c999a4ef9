import {
  CommitUnknownError,
  ConnectionError,
  MigrationError,
  quote,
  TimeoutError,
  UnsupportedError,
} from '../../errors.js';
import { shownStep } from '../../sql/literals.js';
import type {
  Ask,
  OnlineRunning,
  OnlineStep,
  ProgressTable,
  StepRecord,
  StoredIndex,
} from '../../sql/online.js';
import type { Ledger } from '../ledger.js';
import { runTexts, type SchemaPort } from '../port.js';
import { Patience } from './patience.js';
import { asking, onlineDialect, progressTable } from './progress.js';
import type { OnlineScript, ScriptStep } from './script.js';

interface Step extends OnlineStep, Pick<ScriptStep, 'place'> {
  /** What is remembered of it. Comments between statements are no part of that. */
  readonly text: string;
}

/**
 * One direction of an online migration. A step is recorded in its own transaction, and so runs exactly once. One
 * that has no transaction is recorded before and after, so that a later run knows what may have been left of it.
 */
export class OnlineRun {
  readonly #port: SchemaPort;
  readonly #migration: string;
  readonly #direction: 'up' | 'down';
  readonly #script: OnlineScript;
  readonly #online: OnlineRunning;
  readonly #ledger: Ledger;
  readonly #patience: Patience;
  readonly #ask: Ask;

  constructor(
    port: SchemaPort,
    ledger: Ledger,
    migration: string,
    direction: 'up' | 'down',
    script: OnlineScript,
  ) {
    this.#port = port;
    this.#migration = migration;
    this.#direction = direction;
    this.#script = script;
    this.#online = onlineDialect(port);
    this.#ledger = ledger;
    this.#patience = new Patience(port, script);
    this.#ask = asking(port);
  }

  async run(record: () => Promise<void>): Promise<void> {
    this.#refuseMarked();
    const steps = this.#steps();
    const records = (await this.#records()) ?? [];
    const done = records.filter(({ isDone }) => isDone);
    this.#refuseEdited(done, steps);
    let position = done.length;
    try {
      await this.#port.inSession(async () => {
        const first = steps.at(0);
        if (!this.#ledger.table && first && !first.mode) {
          // The ledger's schema is missing, and this step may make it.
          await this.#patience.transaction(first.statements, () => this.#begin(first));
          position++;
        } else await this.#begin();
        const begun = records.find(({ isDone }) => !isDone);
        if (begun && (await this.#recover(begun, steps.at(position)))) position++;
        for (; position < steps.length; position++) await this.#runStep(steps[position], position);
        for (const step of await this.#online.settlePartitions(this.#ask)) await this.#runUnrecorded(step);
        await this.#patience.transaction([this.#progress.drop], record);
      }, false);
    } catch (cause) {
      throw await this.#failure(steps.at(position), cause);
    } finally {
      await this.#port.forgetCached();
    }
  }

  /** Only once the ledger is there. */
  get #progress(): ProgressTable {
    return progressTable(this.#port, this.#ledger)!;
  }

  async #records(): Promise<StepRecord[] | undefined> {
    return progressTable(this.#port, this.#ledger)?.read(this.#ask);
  }

  /** Makes the tables that it writes to, and records the first step if that has run ahead of them. */
  async #begin(ran?: Step): Promise<void> {
    await this.#ledger.ensure();
    await runTexts(this.#port, [this.#progress.create, ...(ran ? [this.#record(0, ran, true)] : [])]);
  }

  #steps(): Step[] {
    return this.#script[this.#direction].flatMap(({ text, mode, place }) => {
      const all = this.#port.dialect.split(text);
      const groups = mode === 'no-transaction' ? all.map((each) => [each]) : all.length > 0 ? [all] : [];
      return groups.map((statements) => ({ statements, mode, place, text: statements.join(';\n') }));
    });
  }

  #refuseMarked(): void {
    const reasons = this.#script.refusals[this.#direction];
    if (reasons.length === 0) return;
    throw new UnsupportedError(
      [
        `The way ${this.#direction} of the migration ${this.#migration} has no online form. Do it by hand as below, or delete the file's sluice:not-online lines to accept long locks.`,
        ...reasons.map((each) => `- ${each}`),
      ].join('\n'),
    );
  }

  #refuseEdited(done: readonly StepRecord[], steps: readonly Step[]): void {
    const edited = done.find(({ text }, i) => text !== steps[i]?.text);
    if (!edited) return;
    throw new MigrationError(
      'MIGRATION_MISMATCH',
      `The migration ${this.#migration} was edited in a step that has run already. Step ${edited.position} of its way ${this.#direction} was ${quote(shownStep(edited.text, this.#port.model))}. ` +
        `Restore that, and change only what follows step ${done.length}.`,
    );
  }

  #record(position: number, { text }: Step, isDone: boolean): string {
    return this.#progress.add({
      position: position + 1,
      migration: this.#migration,
      direction: this.#direction,
      text,
      isDone,
    });
  }

  #markDone(position: number, step: Step): Promise<void> {
    return runTexts(this.#port, [this.#progress.remove(position + 1), this.#record(position, step, true)]);
  }

  /** Keeps the index of a step that was cut short if it is whole and still wanted, and says so. Otherwise the step starts anew. */
  async #recover(begun: StepRecord, step: Step | undefined): Promise<boolean> {
    await this.#patience.awaitTurn(begun.text);
    const index = await this.#online.indexOf(begun.text, this.#ask);
    if (index?.isValid && step?.text === begun.text) {
      await this.#markDone(begun.position - 1, step);
      return true;
    }
    if (index) await this.#dropIndex(index);
    await runTexts(this.#port, [this.#progress.remove(begun.position)]);
    return false;
  }

  async #runStep(step: Step, position: number): Promise<void> {
    if (step.mode === 'no-transaction') return this.#runWithoutTransaction(step, position);
    for (const statement of step.mode === 'by-partition' ? step.statements : []) {
      for (const each of await this.#online.preparePartitions(statement, this.#ask))
        await this.#runUnrecorded(each);
    }
    // The record goes first: of two runs that both got here, the second then fails before it has changed anything.
    await this.#patience.transaction([this.#record(position, step, true), ...step.statements]);
  }

  async #runWithoutTransaction(step: Step, position: number): Promise<void> {
    const { text } = step;
    await this.#patience.awaitTurn(text);
    // An index that was there before is not this step's to keep or to drop. The database says whether it is in the way.
    if ((await this.#online.indexOf(text, this.#ask))?.isValid) await runTexts(this.#port, [text]);
    else {
      await runTexts(this.#port, [this.#record(position, step, false)]);
      await this.#runAlone(text, () => runTexts(this.#port, [this.#progress.remove(position + 1)]));
    }
    await this.#markDone(position, step);
  }

  /** For steps that the catalogue has asked for, and would ask for again. */
  async #runUnrecorded({ statements, mode }: OnlineStep): Promise<void> {
    if (mode !== 'no-transaction') return this.#patience.transaction(statements);
    await this.#patience.awaitTurn(statements[0]);
    await this.#runAlone(statements[0]);
  }

  /** Drops what a failed build has left, and says whether the index is there, and valid. */
  async #isBuilt(text: string): Promise<boolean> {
    const index = await this.#online.indexOf(text, this.#ask);
    if (index && !index.isValid) await this.#dropIndex(index);
    return index?.isValid === true;
  }

  #dropIndex({ drop }: StoredIndex): Promise<void> {
    return this.#runUnrecorded({ statements: [drop], mode: 'no-transaction' });
  }

  /** Runs a statement outside a transaction. `afterCleanUp` is called if it has failed, and nothing is left of it. */
  async #runAlone(text: string, afterCleanUp?: () => Promise<void>): Promise<void> {
    const cleanUp = async (): Promise<void> => {
      if (!(await this.#isBuilt(text))) await afterCleanUp?.();
    };
    try {
      await this.#patience.retrying([text], async () => {
        if (!(await this.#isBuilt(text))) await runTexts(this.#port, [text]);
      });
    } catch (error) {
      // An invalid index still slows writes, and may refuse them. But after these errors the build may be going on, or the drop be held up.
      if (![CommitUnknownError, ConnectionError, TimeoutError].some((kind) => error instanceof kind))
        await cleanUp().catch(() => {});
      throw error;
    }
  }

  async #failure(step: Step | undefined, cause: unknown): Promise<MigrationError> {
    // A migration that has changed nothing is simply pending.
    const records = await this.#records().catch(() => undefined);
    if (records?.length === 0) await this.#patience.transaction([this.#progress.drop]).catch(() => {});
    const place = step
      ? ` in the step ${step.place}, at ${quote(shownStep(step.text, this.#port.model))}`
      : '';
    return new MigrationError(
      'MIGRATION_FAILED',
      `The migration ${this.#migration} stopped on its way ${this.#direction}${place}. ${(cause as Error).message} ` +
        `The steps before that stay: remove the cause and migrate ${this.#direction} again, which goes on from there.`,
      { cause },
    );
  }
}

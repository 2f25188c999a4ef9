// Runs sequences, and makes a small reproduction of one that fails.
import { SluiceError } from 'sluice-orm';
import { Mismatch } from './mismatch.js';
import { Run } from './run.js';
import type { Server } from './servers.js';
import { Stage } from './stage.js';
import { perform, type Sequence } from './steps.js';
import type { Dialect, Trait } from './tables.js';
import type { Tally } from './tally.js';

export interface Fault {
  readonly traits: Trait[];
  readonly sequence: Sequence;
  readonly mismatch: Mismatch;
  readonly statements: string[];
  readonly log: string[];
}

export class Search {
  private stage: Stage | undefined;

  constructor(
    private readonly server: Server,
    private readonly dialect: Dialect,
  ) {}

  async close() {
    await this.stage?.db.close();
    this.stage = undefined;
  }

  async attempt(traits: Trait[], sequence: Sequence, tally?: Tally): Promise<Fault | undefined> {
    if (this.stage?.schema.traits !== traits) await this.close();
    this.stage ??= await Stage.build(this.server, this.dialect, traits);
    const run = new Run(this.stage, sequence, tally);
    try {
      await perform(run, sequence);
      return undefined;
    } catch (error: any) {
      const kind = error instanceof SluiceError ? `a ${error.name} outside a write` : 'a crash';
      const mismatch = error instanceof Mismatch ? error : new Mismatch(kind, error.stack);
      const steps = sequence.steps.slice(0, run.stepsBegun);
      return {
        traits,
        sequence: { ...sequence, steps },
        mismatch,
        statements: this.stage.schema.statements,
        log: run.log,
      };
    }
  }

  private async smaller(fault: Fault, traits: Trait[], sequence: Sequence) {
    const other = await this.attempt(traits, sequence);
    return other?.mismatch.kind === fault.mismatch.kind ? other : fault;
  }

  /** Leaves out each feature that the fault does without. */
  async shrinkSchema(found: Fault) {
    let fault = found;
    for (const trait of presentIn(found)) {
      // Its place is kept, so that the steps choose the same tables.
      const traits = fault.traits.map((other) => (other === trait ? { ...trait, feature: 'absent' } : other));
      fault = await this.smaller(fault, traits, fault.sequence);
    }
    return fault;
  }

  /** The same for the steps and the hooks, until nothing more can go. */
  async shrink(found: Fault): Promise<Fault> {
    let fault = found;
    for (const step of found.sequence.steps.toReversed()) {
      const steps = fault.sequence.steps.filter((other) => other !== step);
      fault = await this.smaller(fault, fault.traits, { ...fault.sequence, steps });
    }
    if (fault.sequence.hasHooks)
      fault = await this.smaller(fault, fault.traits, { ...fault.sequence, hasHooks: false });
    fault = await this.shrinkSchema(fault);
    return fault === found ? fault : this.shrink(fault);
  }
}

const presentIn = ({ traits }: Fault) => traits.filter(({ feature }) => feature !== 'absent');

/** The same for faults that probably have one cause. */
export function titleOf(fault: Fault) {
  const features = presentIn(fault).map(({ feature }) => feature);
  return `${fault.mismatch.kind}, with ${features.sort().join(' and ') || 'the plain schema'}`;
}

export function reproduction(fault: Fault) {
  const indented = (lines: string[]) => lines.map((line) => `  ${line}`);
  const traits = presentIn(fault).map(({ feature, table }) => `${feature} on ${table}`);
  return [
    fault.mismatch.message,
    `Schema (${traits.join(', ') || 'plain'}):`,
    ...indented(fault.statements.map((text) => `${text};`)),
    `Steps (${fault.sequence.hasHooks ? 'with' : 'without'} after-hooks; team3 is the team whose marker is 3):`,
    ...indented(fault.log),
  ].join('\n');
}

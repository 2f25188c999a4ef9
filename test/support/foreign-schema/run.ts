// The state of one sequence. Each of its writes is judged by a rehearsal in plain SQL.
import type { Session } from 'sluice-orm';
import { Instances, loaded, nameOf } from './instances.js';
import { Mismatch, requireEqual, show } from './mismatch.js';
import { isHidden, type Manner, type Outcome, rehearse, type Upsert, type Write } from './rehearsal.js';
import { type Contents, hasRekeyed, type Row, type Stage } from './stage.js';
import type { Sequence } from './steps.js';
import type { Table } from './tables.js';
import type { Tally } from './tally.js';
import { judgeFailure, judgeSuccess, requireContents } from './verdict.js';

/** Why a row is spoken for until the next flush. */
type Claim = 'edited' | 'parent' | 'upserted' | 'doomed';

export class Run {
  /** The steps, as a person would write them. */
  readonly log: string[] = [];
  stepsBegun = 0;
  session!: Session;
  instances!: Instances;
  contents!: Contents;
  writes: Write[] = [];
  readonly handles = new Map<Upsert, any>();
  readonly claims = new Map<number, Claim>();
  heard: { hook: string; marker: number }[] = [];
  private numbers: number[] = [];
  lastMarker = 0;
  lastNote = 0;

  constructor(
    readonly stage: Stage,
    readonly sequence: Sequence,
    private readonly tally?: Tally,
  ) {}

  async begin() {
    await this.stage.empty();
    this.contents = await this.stage.contents();
    this.startSession();
  }

  beginStep(numbers: number[]) {
    this.stepsBegun++;
    this.numbers = [...numbers];
  }

  pick<T>(items: readonly T[]): T {
    const number = this.numbers.shift()!;
    this.numbers.push(Math.floor(number / 7));
    return items[number % items.length];
  }

  oneIn(n: number) {
    return this.pick(Array.from({ length: n }, (_, at) => at === n - 1));
  }

  rowsOf(table: Table) {
    return [...this.contents.rows.values()].filter((row) => row.table === table.name);
  }

  visibleRows(table: Table) {
    return this.rowsOf(table).filter((row) => !isHidden(table, row));
  }

  /** A row and all that descends from it, as far as the database or the session knows. */
  family(marker: number): number[] {
    const stored = [...this.contents.rows.values()].filter((row) => row.parent === marker);
    const held = this.instances.all().filter(({ table, entity }) => {
      const parent = table.parent && loaded(entity)[table.parent.name];
      return parent && this.instances.markerOf(parent) === marker;
    });
    const children = new Set([...stored, ...held].map((child) => child.marker));
    return [marker, ...[...children].flatMap((child) => this.family(child))];
  }

  repository(table: Table) {
    return this.session.repository<any>(this.stage.schema.entities[table.name]);
  }

  checkInstances() {
    const pending = this.writes.flatMap((write) => ('marker' in write ? write.marker : []));
    this.instances.check(this.contents, new Set(pending));
  }

  private clearQueue() {
    this.writes = [];
    this.handles.clear();
    this.claims.clear();
  }

  private startSession() {
    this.session = this.stage.db.session();
    this.instances = new Instances();
    this.clearQueue();
  }

  changeSession() {
    this.log.push('session = db.session()');
    this.startSession();
  }

  /** Rehearses the writes, has Sluice do them, and compares. `check` holds its result against one outcome. */
  async judge<T>(
    writes: Write[],
    manner: Manner,
    work: () => PromiseLike<T>,
    check: (result: T, outcome: Outcome) => void,
  ) {
    const before = this.contents;
    const outcomes = await rehearse(this.stage, before, writes, manner);
    const picture = this.instances.picture();
    this.heard = [];
    const [settled] = await Promise.allSettled([work()]);
    this.contents = await this.stage.contents();
    this.tally?.noteAttempt(this.stage.schema, writes, before);

    if (settled.status === 'fulfilled') {
      const outcome = judgeSuccess(outcomes, this.contents, (each) => check(settled.value, each));
      this.tally?.noteSuccess(this.stage.schema, outcome, before);
      await this.takeIn(before, outcome, writes);
      return;
    }
    this.log.push(`// ${settled.reason.name}: ${settled.reason.message}`);
    requireContents('a failure that stored something', this.contents, before);
    judgeFailure(settled.reason, outcomes);
    requireEqual('wrong hooks', 'what the hooks of a failure heard', this.heard, []);
    // A reference may have been filled in meanwhile.
    const now = this.instances
      .picture()
      .map((line, at) => (picture[at].includes('marker') ? line : picture[at]));
    requireEqual('a failure that changed entities', 'the session', now, picture);
    this.tally?.noteFailure();
    this.changeSession();
  }

  /** Checks the session after a success. */
  private async takeIn(before: Contents, { effects, upserts, doubts }: Outcome, writes: Write[]) {
    const { instances, contents } = this;
    const written = new Set(effects.map(({ marker }) => marker));
    instances.noteChanges(before, contents, written);
    for (const [write, handle] of this.handles) {
      const { marker } = upserts.get(write.marker)!;
      instances.bind(write.table, marker, handle.entity, `upsert${write.marker}.entity`).outdated.clear();
    }
    const deleted = effects.filter(({ operation, isCertain }) => operation === 'delete' && isCertain);
    const removed = [...writes.filter((write) => write.kind === 'delete'), ...deleted];
    const vanished = [...before.rows.keys()].filter((marker) => !contents.rows.has(marker));
    for (const marker of [...removed.flatMap((each) => this.family(each.marker)), ...vanished])
      instances.forget(marker);
    this.clearQueue();

    // A direct write leaves it open what becomes of an entity whose row it gave another key, or deleted in vain.
    const isUndone = effects.some(
      ({ operation, marker }) => operation === 'delete' && contents.rows.has(marker),
    );
    if (hasRekeyed(before, contents) || isUndone) return this.changeSession();

    this.checkInstances();
    requireEqual('writes left over', 'the next plan', await this.session.plan(), []);
    await this.checkIdentityMap(deleted.map(({ marker }) => before.rows.get(marker)!));

    const hasReplaced = writes.some(
      ({ table, kind }) => table.has('conflict-replace') && kind !== 'delete' && kind !== 'deleteAll',
    );
    const hasLostRows = vanished.some((marker) => !written.has(marker));
    if (doubts.length > 0 || (hasReplaced && hasLostRows)) this.changeSession();
  }

  /** `get` gives each loaded entity for its row's key, and nothing for that of a deleted row. */
  private async checkIdentityMap(deleted: Row[]) {
    for (const instance of this.instances.all()) {
      const { table, marker, entity } = instance;
      const row = this.contents.rows.get(marker);
      if (!row || loaded(entity).marker === undefined) continue;
      if ((await this.repository(table).get(row.key)) !== entity)
        throw new Mismatch(
          'an entity that is no longer tracked',
          `get(${show(row.key)}) is not ${nameOf(instance)}`,
        );
    }
    for (const { table, key } of deleted) {
      const found = await this.repository(this.stage.table(table)).get(key);
      if (found)
        throw new Mismatch('a deleted entity that is still tracked', `get(${show(key)}) finds a ${table}`);
    }
  }
}

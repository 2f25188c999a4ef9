// What the sequences have reached, so that neither a timid generator nor a Sluice that refuses everything can pass.
import { FEATURES } from './features.js';
import type { Outcome, Write } from './rehearsal.js';
import type { Schema } from './schema.js';
import type { Contents } from './stage.js';

export class Tally {
  readonly counts: Record<string, number> = { failures: 0 };

  /** Each feature must let its kinds of write through, and meet a row with the word that it acts on. */
  constructor(features: string[]) {
    for (const operation of ['insert', 'update', 'delete', 'upsert']) this.counts[operation] = 0;
    for (const feature of features) {
      const { on, word } = FEATURES[feature];
      for (const what of word ? [...on, `met '${word}'`] : on) this.counts[`${feature}: ${what}`] = 0;
    }
  }

  private add(name: string) {
    if (name in this.counts) this.counts[name]++;
  }

  noteAttempt({ traits }: Schema, writes: Write[], before: Contents) {
    for (const write of writes) {
      const markers = 'markers' in write ? write.markers : [write.marker];
      const stored = markers.map((marker) => before.rows.get(marker)?.note);
      for (const { feature, table } of traits) {
        const { word, on } = FEATURES[feature];
        const applies =
          table === write.table.name && on.some((operation) => write.kind.startsWith(operation));
        const notes = word === 'keep' ? stored : [write.values.note];
        if (word && applies && notes.some((note) => note?.startsWith(word)))
          this.add(`${feature}: met '${word}'`);
      }
    }
  }

  noteSuccess({ traits }: Schema, { effects, contents }: Outcome, before: Contents) {
    for (const { operation, marker } of effects.filter(({ isCertain }) => isCertain)) {
      const row = contents.rows.get(marker) ?? before.rows.get(marker);
      this.add(operation);
      for (const { feature, table } of traits) if (table === row?.table) this.add(`${feature}: ${operation}`);
    }
  }

  noteFailure() {
    this.add('failures');
  }

  /** The features of which something is yet to be reached. */
  neglected() {
    return [...new Set(this.unreached().map((name) => name.split(':')[0]))].filter((name) => FEATURES[name]);
  }

  unreached() {
    return Object.keys(this.counts).filter((name) => this.counts[name] === 0);
  }
}

import type { Column } from '../mapping/model.js';
import type { Capabilities } from '../sql/dialect.js';
import type { KeyForesight } from './writes.js';

/** A plan counted on keys that the database did not give. Nothing is stored, and another plan can do without. */
export class UnforeseenKeys extends Error {
  readonly assumption: keyof KeyForesight;
  readonly columns: readonly Column[];

  constructor(assumption: keyof KeyForesight, columns: readonly Column[]) {
    super('The keys of new rows were not as planned.');
    this.assumption = assumption;
    this.columns = columns;
  }
}

/** Expects the best of each key, until its table has shown otherwise. From then on the key comes back from its insert. */
export class LearntForesight implements KeyForesight {
  readonly #reservesKeys: boolean;
  readonly #refuted = { draws: new Set<Column>(), keeps: new Set<Column>() };

  constructor({ reservesKeys }: Capabilities) {
    this.#reservesKeys = reservesKeys;
  }

  draws(column: Column): boolean {
    return this.#reservesKeys && !this.#refuted.draws.has(column);
  }

  keeps(column: Column): boolean {
    return !this.#refuted.keeps.has(column);
  }

  learn({ assumption, columns }: UnforeseenKeys): void {
    for (const column of columns) this.#refuted[assumption].add(column);
  }
}

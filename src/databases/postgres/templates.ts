import type { Compiled, Statement } from '../../sql/dialect.js';
import type { Shape } from '../../sql/tree.js';
import type { Origin } from './query-writer.js';

const MAX_TEMPLATES = 1000;

interface Template extends Omit<Compiled, 'parameters'> {
  readonly slots: readonly { readonly at: number; readonly write: Origin['write'] }[];
}

/** The text of statements by their shape, with the way to make their parameters. */
export class Templates {
  /** Emptied when it is full: keeping an order of use costs more than spelling them anew now and then. */
  readonly #kept = new Map<string, Template>();

  fill(shape: Shape, source: Statement): Compiled | undefined {
    const template = this.#kept.get(keyOf(shape));
    if (!template) return undefined;
    const { kind, text, resultTypes, slots } = template;
    return {
      kind,
      text,
      parameters: slots.map(({ at, write }) => write(shape.lists[at])),
      resultTypes,
      source,
    };
  }

  /** Keeps none that has a parameter from elsewhere than the shape's lists. */
  keep(shape: Shape, { parameters, kind, text, resultTypes }: Compiled, origins: readonly Origin[]): void {
    if (this.#kept.size >= MAX_TEMPLATES) this.#kept.clear();
    const slots = origins.map(({ list, write }) => ({ at: shape.lists.indexOf(list), write }));
    if (slots.length === parameters.length && slots.every(({ at }) => at >= 0))
      this.#kept.set(keyOf(shape), { kind, text, resultTypes, slots });
  }
}

/** A single row is spelt in its own way. */
function keyOf({ key, lists }: Shape): string {
  return lists[0].values.length === 1 ? key : `${key}*`;
}

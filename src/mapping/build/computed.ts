import { MappingError, SluiceError } from '../../errors.js';
import type { Expression } from '../../sql/tree.js';
import { TEXT } from '../../sql/types.js';
import { textCodec } from '../codecs/text.js';
import type { ComputedDeclaration, Declared } from '../declarations.js';
import type { Column, EntityType, Field } from '../model.js';
import { draftColumn, draftField } from './draft.js';
import { COMPUTED } from './option-rules.js';
import type { Place } from './place.js';

type Description = Pick<Column, 'type' | 'codec' | 'nullable'>;

/** How the layer of criteria makes a declared function into SQL. */
export interface Formula {
  describe(type: EntityType): Description;
  expressionOn(table: object, field: Field): Expression;
}

const UNKNOWN: Description = { type: TEXT, codec: textCodec(undefined), nullable: true };

/** Gives up a property because of another that it uses, whose mistake has been reported. */
class Reported extends MappingError {}

/** Builds the computed properties of one model. Each may use others, so its type is found when first asked for. */
export class ComputedBuilder {
  readonly #described = new Map<Place, Description | undefined>();
  readonly #underway: Place[] = [];
  readonly #fields: Field[] = [];

  add(place: Place, type: EntityType, { property, declaration }: Declared<ComputedDeclaration>): Field {
    const { options } = declaration;
    let formula = declaration.formula as Formula;
    place.checkOptions('Computed', options, COMPUTED);
    const column = draftColumn({ name: property, ...UNKNOWN });
    const field = draftField(property, column, {
      lazy: options.lazy !== false,
      hidden: options.hidden === true,
    });
    const described = (): Description => this.#describe(place, () => formula.describe(type));
    for (const name of ['type', 'codec', 'nullable'] as const)
      Object.defineProperty(column, name, { get: () => described()[name] });
    column.derivation = {
      expressionOn(table) {
        // In a circle, this is what ends the recursion.
        described();
        return formula.expressionOn(table, field);
      },
      useFormula: (newer) => {
        formula = newer as Formula;
        // Its type may be another now, and so may the types of those that use it.
        this.#described.clear();
        place.build.problems.length = 0;
      },
    };
    this.#fields.push(field);
    return field;
  }

  /** To be called once the rest of the model is whole. */
  check(): void {
    for (const { column } of this.#fields) {
      try {
        void column.type;
      } catch (error) {
        if (!(error instanceof Reported)) throw error;
      }
    }
  }

  #describe(place: Place, describe: () => Description): Description {
    if (this.#underway.includes(place)) {
      const circle = [...this.#underway.slice(this.#underway.indexOf(place)), place];
      place.report(
        `it is computed from itself: ${circle.map(({ label }) => label).join(' uses ')}. Compute one of them from columns.`,
      );
      throw new Reported([...place.build.problems]);
    }
    if (!this.#described.has(place)) this.#described.set(place, this.#attempt(place, describe));
    const description = this.#described.get(place);
    if (!description) throw new Reported([...place.build.problems]);
    return description;
  }

  #attempt(place: Place, describe: () => Description): Description | undefined {
    this.#underway.push(place);
    try {
      return describe();
    } catch (error) {
      if (error instanceof Reported) return undefined;
      return place.report(
        error instanceof SluiceError ? error.message : `its function threw ${String(error)}. Correct it.`,
      );
    } finally {
      this.#underway.pop();
    }
  }
}

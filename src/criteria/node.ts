import { claim } from '../errors/copies.js';
import type { Comparison, Expression } from '../sql/tree.js';
import { isSet } from '../util/built-ins.js';
import type { Operand } from './operands.js';
import type { TableRef } from './table-ref.js';

/** Checks that an operator suits a value, and gives its condition. `self` is the operator, for messages. */
export type ValueTest = (operand: Operand, self: OperatorNode) => Expression;

/** What an operator says. Its arguments are checked only against the property that it is used on. */
export type Meaning =
  | { readonly kind: 'equals'; readonly value: unknown }
  | { readonly kind: 'compare'; readonly operator: Exclude<Comparison, '='>; readonly value: unknown }
  | { readonly kind: 'oneOf'; readonly values: unknown }
  | { readonly kind: 'valueTest'; readonly test: ValueTest }
  | { readonly kind: 'and' | 'or'; readonly parts: readonly unknown[] }
  | { readonly kind: 'not'; readonly part: unknown }
  | {
      readonly kind: 'related';
      readonly quantifier: 'has' | 'some' | 'none' | 'every';
      readonly criteria: unknown;
    }
  | {
      readonly kind: 'search';
      readonly properties: unknown;
      readonly text: unknown;
      readonly language: unknown;
    }
  | { readonly kind: 'nearest'; readonly vector: unknown; readonly metric: unknown }
  /** A test on the whole row, which stands for criteria. */
  | { readonly kind: 'rowTest'; readonly test: (table: TableRef) => Expression }
  | { readonly kind: 'everything' };

/** Every operator at run time. The private field is what data from a request cannot imitate. */
export class OperatorNode {
  static {
    claim(this.prototype);
  }

  readonly #meaning: Meaning;
  readonly name: string;

  constructor(name: string, meaning: Meaning) {
    this.name = name;
    this.#meaning = meaning;
  }

  static meaningOf(value: unknown): Meaning | undefined {
    return typeof value === 'object' && value !== null && #meaning in value ? value.#meaning : undefined;
  }
}

/** Makes an operator, under whichever of the public types the caller returns. */
export function operator(name: string, meaning: Meaning): never {
  return new OperatorNode(name, meaning) as never;
}

/** Makes an operator that tests one value. A new one needs only this, and its export in index.ts. */
export function valueOperator(name: string, test: ValueTest): never {
  return operator(name, { kind: 'valueTest', test });
}

/** A list as it is now, so that changing it later does not change the criteria. */
export function copied(values: unknown): unknown {
  return Array.isArray(values) || isSet(values) ? [...(values as Iterable<unknown>)] : values;
}

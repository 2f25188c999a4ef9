import { CriteriaError, describeValue } from '../errors.js';
import { allOf, anyOf, negate, TRUE } from '../sql/build.js';
import type { Expression } from '../sql/tree.js';
import { type Meaning, OperatorNode } from './node.js';

/** Unfolds `and`, `or` and `not`, and gives all else to `leaf`. */
export function combine(
  filter: unknown,
  leaf: (filter: unknown, meaning: Meaning | undefined) => Expression,
): Expression {
  const meaning = OperatorNode.meaningOf(filter);
  switch (meaning?.kind) {
    case 'and':
      return allOf(meaning.parts.map((part) => combine(part, leaf)));
    case 'or':
      return anyOf(meaning.parts.map((part) => combine(part, leaf)));
    case 'not':
      return negate(combine(meaning.part, leaf));
    case 'everything':
      return TRUE;
    default:
      return leaf(filter, meaning);
  }
}

export function undefinedError(place: string): CriteriaError {
  return new CriteriaError(
    `${place} is undefined in the criteria. Leave it out to match any value, or use null for NULL.`,
  );
}

export function misplaced(filter: unknown, place: string, remedy: string): CriteriaError {
  const what = filter instanceof OperatorNode ? `${filter.name}()` : describeValue(filter);
  const isForRows = OperatorNode.meaningOf(filter)?.kind === 'rowTest';
  const advice = isForRows ? 'It stands for whole criteria: pass it to where(), has() or some().' : remedy;
  return new CriteriaError(`${place} cannot be matched with ${what}. ${advice}`);
}

export function listOf(filter: unknown, values: unknown, place: string): unknown[] {
  if (!Array.isArray(values))
    throw new CriteriaError(
      `${(filter as OperatorNode).name}() on ${place} needs an array, not ${describeValue(values)}.`,
    );
  if (values.includes(undefined)) throw undefinedError(`An item for ${place}`);
  return values as unknown[];
}

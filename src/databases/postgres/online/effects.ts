import type { Effect } from '../../../sql/online.js';
import { QUALIFIED } from './patterns.js';

const EFFECTS: readonly [Effect, RegExp][] = [
  ['fills', /^(?:(?:create|refresh)\s+materialized\s+view|create\s+(?:unique\s+)?index)\b/i],
  [
    'creates',
    /^create\s+(?:or\s+replace\s+)?(?:constraint\s+|recursive\s+)?(?:function|procedure|view|trigger|policy|rule|statistics|sequence)\b/i,
  ],
  ['dropsFunction', /^drop\s+(?:function|procedure|routine)\b/i],
  ['drops', /^drop\s+(?:(?:materialized\s+)?view|trigger|policy|rule|statistics|sequence|index)\b/i],
  [
    'adjusts',
    /^(?:comment|grant|revoke|set\s+local|alter\s+(?:function|procedure|routine|(?:materialized\s+)?view|sequence|statistics|policy))\b/i,
  ],
  [
    'adjusts',
    new RegExp(
      String.raw`^alter\s+table\s+(?:only\s+)?${QUALIFIED}\s+(?:enable|disable|force|no\s+force|owner|cluster)\b`,
      'iu',
    ),
  ],
];

const ALONE = /^(?:(?:create\s+(?:unique\s+)?index|drop\s+index|reindex\s+\w+)\s+concurrently|vacuum)\b/i;

function withoutLeadingComments(statement: string): string {
  return statement.replace(/^(?:\s|--.*|\/\*[^]*?\*\/)*/, '');
}

export function runsAlone(statement: string): boolean {
  return ALONE.test(withoutLeadingComments(statement));
}

export function effectOf(statement: string): Effect | undefined {
  const code = withoutLeadingComments(statement);
  return EFFECTS.find(([, pattern]) => pattern.test(code))?.[0];
}

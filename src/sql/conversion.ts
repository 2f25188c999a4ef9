import { Sql } from './fragment.js';
import type { FragmentPart } from './tree.js';
import type { Conversion, Template } from './types.js';

const HOLE: FragmentPart = { kind: 'property', name: 'value' };
const STEPS = { write: 'toDatabaseSql', read: 'fromDatabaseSql' } as const;

/** The user's function runs once, and each statement fills in the hole that it leaves. Gives a problem as text. */
function templateOf(custom: object, name: string): Template | string {
  const step: unknown = Reflect.get(custom, name);
  const given: unknown = typeof step === 'function' ? step.call(custom, new Sql([HOLE])) : undefined;
  const parts = given instanceof Sql ? Sql.partsOf(given) : [];
  if (!parts.includes(HOLE))
    return `${name} must give sql that uses its argument, as in (value) => sql\`lower(\${value})\``;
  const template: Template[number][] = [];
  for (const part of parts) {
    if (part === HOLE) template.push({ kind: 'hole' });
    else if (part.kind === 'text' || part.kind === 'parameter' || part.kind === 'identifier')
      template.push(part);
    else return `the sql of ${name} cannot hold sql.property(), as() or a query. Write that part in SQL`;
  }
  return template;
}

/** What a custom type does in SQL, if anything. `report` is told of each mistake. */
export function conversionOf(
  custom: object | undefined,
  report: (problem: string) => void,
): Conversion | undefined {
  let conversion: Conversion | undefined;
  for (const [direction, name] of Object.entries(STEPS)) {
    if (!custom || Reflect.get(custom, name) === undefined) continue;
    const template = templateOf(custom, name);
    if (typeof template === 'string') report(`${template}.`);
    else conversion = { ...conversion, [direction]: template };
  }
  return conversion;
}

import type { EnumDefinition, SchemaStatement, TableDefinition } from '../sql/definitions.js';
import { displayName, type EnumType, isSameName } from '../sql/types.js';
import { deepEqual } from '../util/deep-equal.js';
import type { Steps } from './steps.js';

/** Whether adding values is enough. */
export function onlyGains(stored: EnumType, wanted: EnumType): boolean {
  return deepEqual(
    wanted.values.filter((value) => stored.values.includes(value)),
    stored.values,
  );
}

function uses({ columns }: TableDefinition, type: EnumType): boolean {
  return columns.some((column) => column.type.enum && isSameName(column.type.enum, type));
}

/** Makes the wanted enums of the stored ones, and carries their columns in `tables` over. */
export function changeEnums(
  steps: Steps,
  stored: readonly EnumDefinition[],
  wanted: readonly EnumDefinition[],
  tables: readonly TableDefinition[],
): void {
  for (const to of wanted) {
    const from = stored.find((each) => isSameName(each, to));
    const name = displayName(to);
    if (!from)
      steps.add(`Create enum ${name}`, { kind: 'createEnum', type: to }, { kind: 'dropEnum', type: to });
    if (!from || deepEqual(from.values, to.values)) continue;
    const users = tables.filter((table) => uses(table, to));
    const undo: SchemaStatement = { kind: 'replaceEnum', from: to, to: from, users };
    const replace: SchemaStatement = { ...undo, from, to: { ...from, ...to } };
    if (onlyGains(from, to))
      steps.add(`Add values to enum ${name}`, { kind: 'addEnumValues', from, to }, undo);
    else steps.add(`Replace the values of enum ${name}`, replace, undo, { locks: true });
  }
}

/** Drops those that lose their last column between the tables `before` and `after`. */
export function dropEnums(
  steps: Steps,
  unwanted: readonly EnumDefinition[],
  before: readonly TableDefinition[],
  after: readonly TableDefinition[],
): void {
  for (const type of unwanted) {
    if (after.some((table) => uses(table, type)) || !before.some((table) => uses(table, type))) continue;
    const waits = steps.all.some(({ loses }) => loses === 'drop');
    steps.add(
      `Drop enum ${displayName(type)}`,
      { kind: 'dropEnum', type },
      { kind: 'createEnum', type },
      { loses: waits ? 'drop' : undefined },
    );
  }
}

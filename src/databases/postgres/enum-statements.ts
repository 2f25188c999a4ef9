import { quote } from '../../errors.js';
import type {
  ColumnDefinition,
  EnumDefinition,
  SchemaStatement,
  TableDefinition,
} from '../../sql/definitions.js';
import { displayName, isSameName } from '../../sql/types.js';
import { commentIfAny, doBlock, grantsOn } from './clauses.js';
import { alterColumn, heirsDefaults, retype } from './column-statements.js';
import { enumExtras } from './extras.js';
import { failIfAny } from './row-steps.js';
import { identifier, literal, qualified } from './spelling.js';

type Replacement = SchemaStatement & { kind: 'replaceEnum' };

export function createEnum(type: EnumDefinition): string[] {
  const { home, comment, owner, grants, isPrivate } = enumExtras(type);
  const object = `type ${qualified({ schema: type.schema ?? home ?? undefined, name: type.name })}`;
  return [
    `create ${object} as enum (${type.values.map(literal).join(', ')})`,
    ...commentIfAny(object, comment),
    ...(isPrivate ? [`revoke all on ${object} from public`] : []),
    ...grantsOn(object, grants),
    ...(owner ? [`alter ${object} owner to ${owner}`] : []),
  ];
}

export function addEnumValues({ from, to }: SchemaStatement & { kind: 'addEnumValues' }): string[] {
  return to.values.flatMap((value, i) => {
    if (from.values.includes(value)) return [];
    const place = i === 0 ? `before ${literal(from.values[0])}` : `after ${literal(to.values[i - 1])}`;
    return [`alter type ${qualified(to)} add value if not exists ${literal(value)} ${place}`];
  });
}

/** A default is of the old type, and so has to make way. */
function carry(definition: TableDefinition, column: ColumnDefinition): string[] {
  return [
    `alter table ${qualified(definition.table)} alter column ${identifier(column.name)} drop default`,
    ...retype(definition, column, column),
    ...(column.default
      ? alterColumn(definition, { kind: 'alterColumn', aspect: 'default', from: column, to: column })
      : heirsDefaults(column)),
  ];
}

/** The server's own error would hide the value, as it does any from a row. This one names only values of the enum. */
function refuseLostValues(
  { from, to }: Replacement,
  { table }: TableDefinition,
  { name, type }: ColumnDefinition,
): string[] {
  const held = type.array ? `any(${identifier(name)}::text[])` : `${identifier(name)}::text`;
  return from.values
    .filter((value) => !to.values.includes(value))
    .map((value) =>
      failIfAny(
        `select from ${qualified(table)} where ${literal(value)} = ${held}`,
        `invalid input value for enum ${displayName(to)}: rows of ${displayName(table)}.${name} have the value ${quote(value)}, which it is to lose. Update them first, or rename the value with ALTER TYPE … RENAME VALUE`,
      ),
    );
}

export function replaceEnum(node: Replacement): string[] {
  const { to, users } = node;
  const old = { schema: to.schema, name: 'sluice_replaced_enum' };
  const uses = users.flatMap((definition) =>
    definition.columns
      .filter(({ type, isInherited }) => type.enum && isSameName(type.enum, to) && !isInherited)
      .map((column) => [definition, column] as const),
  );
  const checks = uses.flatMap((use) => refuseLostValues(node, ...use));
  return [
    ...(checks.length > 0 ? [doBlock(`begin\n  ${checks.join(';\n  ')};\nend`)] : []),
    `alter type ${qualified(to)} rename to ${identifier(old.name)}`,
    ...createEnum(to),
    ...uses.flatMap((use) => carry(...use)),
    `drop type ${qualified(old)}`,
  ];
}

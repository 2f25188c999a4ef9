import type {
  ColumnDefinition,
  EnumDefinition,
  SchemaStatement,
  TableDefinition,
} from '../../sql/definitions.js';
import { isSameName } from '../../sql/types.js';
import { commentIfAny, grantsOn } from './clauses.js';
import { alterColumn, heirsDefaults, retype } from './column-statements.js';
import { enumExtras } from './extras.js';
import { identifier, literal, qualified } from './spelling.js';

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

export function replaceEnum({ to, users }: SchemaStatement & { kind: 'replaceEnum' }): string[] {
  const old = { schema: to.schema, name: 'sluice_replaced_enum' };
  return [
    `alter type ${qualified(to)} rename to ${identifier(old.name)}`,
    ...createEnum(to),
    ...users.flatMap((definition) =>
      definition.columns
        .filter(({ type, isInherited }) => type.enum && isSameName(type.enum, to) && !isInherited)
        .flatMap((column) => carry(definition, column)),
    ),
    `drop type ${qualified(old)}`,
  ];
}

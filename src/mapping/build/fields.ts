import { call, value } from '../../sql/build.js';
import { asFragment, fromFragment, Sql } from '../../sql/fragment.js';
import type { TypeName } from '../../sql/types.js';
import { BadValue, decodeWith, encodeToFit } from '../codecs/codec.js';
import type { FieldDeclaration } from '../declarations.js';
import { lastStep } from '../embedded.js';
import type { EntityType, Field } from '../model.js';
import type { ColumnOptions } from '../options.js';
import { buildCheck } from './checks.js';
import { buildColumnType } from './column-types.js';
import { type DraftColumn, draftColumn, draftField, type Unfolded } from './draft.js';
import { FIELD, ROLES } from './option-rules.js';
import type { Place } from './place.js';
import { checkRole, stampersFor } from './roles.js';

export const NO_KEY_TYPES: readonly TypeName[] = ['json', 'jsonb', 'interval', 'real', 'vector'];

/** The types that each generator can fill. */
const GENERATORS: Record<string, readonly TypeName[]> = {
  identity: ['integer', 'bigint', 'smallint'],
  uuid: ['uuid', 'text', 'varchar'],
  uuid7: ['uuid', 'text', 'varchar'],
  cuid2: ['text', 'varchar'],
};

/** Sets up whatever gives the column a value when the user does not. Returns how Sluice itself makes one. */
function buildGeneration(place: Place, column: DraftColumn, options: ColumnOptions): Field['initial'] {
  const { generated, databaseDefault } = options;
  if (databaseDefault && generated !== 'uuid' && generated !== 'uuid7')
    place.report(
      "databaseDefault needs generated: 'uuid' or 'uuid7'. For another default, write default: sql`…`.",
    );
  if (generated === undefined) return buildDefault(place, column, options.default);
  for (const other of ['default', 'onCreate', 'onUpdate'] as const) {
    if (options[other] !== undefined) place.report(`generated and ${other} both give it a value. Keep one.`);
  }
  if (generated instanceof Sql) {
    if (column.inKey) place.report('a key cannot be computed. Use default or onCreate.');
    column.computed = fromFragment(generated);
    column.filledWhenOmitted = true;
    column.readBack = 'always';
    return undefined;
  }
  if (!Object.hasOwn(GENERATORS, generated)) {
    return place.report(
      `generated must be one of ${Object.keys(GENERATORS).join(', ')}, or sql for a computed column.`,
    );
  }
  const types = GENERATORS[generated];
  if (!types.includes(column.type.name) || column.type.array) {
    place.report(`generated: '${generated}' cannot fill ${column.type.name}. Use ${types.join(' or ')}.`);
  }
  if (generated === 'identity') {
    column.identity = column.filledWhenOmitted = true;
    return undefined;
  }
  if (databaseDefault) column.default = call(generated === 'uuid7' ? 'uuid7' : 'uuid4');
  column.backfill = column.default ?? call('randomUuid');
  const make = place.build.options.keyGenerators?.[generated];
  return () => decodeWith(column.codec, make!());
}

function buildDefault(place: Place, column: DraftColumn, given: unknown): Field['initial'] {
  if (given instanceof Sql) {
    column.default = fromFragment(given);
    column.filledWhenOmitted = true;
  } else if (typeof given === 'function') {
    place.report('default takes a value or sql. For a function, use onCreate.');
  } else if (given === null) {
    if (!column.nullable) place.report('its default is null. Add { nullable: true }.');
  } else if (given !== undefined) {
    try {
      const stored = encodeToFit(column.codec, given);
      const plain = value(stored, column.type);
      // To the schema, a converted value is an expression.
      column.default = column.type.conversion?.write ? fromFragment(asFragment(plain)) : plain;
      return () => decodeWith(column.codec, stored);
    } catch (error) {
      if (!(error instanceof BadValue)) throw error;
      place.report(`its default ${error.message}. For an expression, write default: sql\`…\`.`);
    }
  }
  return undefined;
}

function columnName(place: Place, { property, declaration, prefix }: Unfolded<FieldDeclaration>): string {
  const { name } = declaration.options;
  if (prefix === undefined) return place.name(name, place.names.column(property));
  return place.name(undefined, place.names.embedded(prefix, lastStep(property), name));
}

export function buildField(place: Place, owner: EntityType, declared: Unfolded<FieldDeclaration>): Field {
  const { property, declaration } = declared;
  const { role } = declaration;
  place.checkOptions(role, declaration.options, FIELD[role]);
  const options: ColumnOptions =
    role === 'Version' ? { ...declaration.options, default: 1 } : declaration.options;

  const name = columnName(place, declared);
  const { type, codec, isKnown } = buildColumnType(place, owner, declared, name);
  const column = draftColumn({ name, type, codec, nullable: options.nullable === true });
  column.inKey = role === 'PrimaryKey';
  column.collation = options.collation === undefined ? undefined : place.name(options.collation, '');
  column.comment = options.comment;
  column.renamedFrom = options.renamedFrom;
  if (column.inKey && NO_KEY_TYPES.includes(type.name)) {
    place.report(`${type.name} cannot be a key, since equal values differ in spelling. Use another type.`);
  }
  if (type.conversion && (column.inKey || options.role))
    place.report(
      'a type that converts in SQL cannot be a key or have a role. Convert in toDatabase() and fromDatabase() alone.',
    );
  // Only the database knows how such a type rounds or respells a value.
  const isRespelt = (type.databaseType !== undefined && !type.range) || type.conversion !== undefined;
  if (isRespelt && !column.inKey && !options.lazy) column.readBack = 'always';
  if (options.databaseFilled) {
    column.filledWhenOmitted = true;
    column.readBack = options.databaseFilled;
  }
  const hook = (option: 'onCreate' | 'onUpdate'): Field['onCreate'] => {
    const given = (options as Record<string, unknown>)[option];
    if (given === undefined || typeof given === 'function') return given as Field['onCreate'];
    return place.report(`${option} must be a function that gives the value.`);
  };
  const stampers =
    options.role && ROLES.includes(options.role) ? stampersFor(options.role, column) : undefined;
  column.immutable = options.role === 'tenant';
  const field = draftField(property, column, {
    lazy: options.lazy === true,
    initial: isKnown ? buildGeneration(place, column, options) : undefined,
    onCreate: hook('onCreate') ?? stampers?.onCreate,
    onUpdate: hook('onUpdate') ?? stampers?.onUpdate,
    role: stampers && options.role,
    hidden: options.hidden === true,
    isDatabaseFilled: options.databaseFilled !== undefined,
    options,
    check: isKnown ? buildCheck(place, column, options) : undefined,
    schema: options.schema,
    within: declared.within ?? [],
  });
  checkRole(place, field);
  return field;
}

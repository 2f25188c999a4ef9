import { describeValue, quote, suggest } from '../../errors.js';
import { displayName, type EnumType, type SqlType, type TypeName } from '../../sql/types.js';
import { builtInName } from '../../util/built-ins.js';
import type { Codec } from '../codecs/codec.js';
import { codecFor, TYPE_NAMES } from '../codecs/index.js';
import type { Declared, FieldDeclaration } from '../declarations.js';
import type { EntityType } from '../model.js';
import type { ColumnOptions, CustomType, TypeOptions } from '../options.js';
import type { Place } from './place.js';
import { specialType } from './special-types.js';

const INFERRED = new Map<unknown, TypeName>([
  ['String', 'text'],
  ['Boolean', 'boolean'],
  ['BigInt', 'bigint'],
  ['Date', 'timestamptz'],
  ['Uint8Array', 'bytea'],
]);

const OTHER_SPELLINGS = new Map<string, TypeName>([
  ['int', 'integer'],
  ['int4', 'integer'],
  ['int8', 'bigint'],
  ['string', 'text'],
  ['bool', 'boolean'],
  ['decimal', 'numeric'],
  ['float', 'double'],
  ['double precision', 'double'],
  ['datetime', 'timestamptz'],
]);

const RANGE_ENDS = new Map<string, TypeName>([
  ['int4range', 'integer'],
  ['int8range', 'bigint'],
  ['numrange', 'numeric'],
  ['daterange', 'date'],
  ['tsrange', 'timestamp'],
  ['tstzrange', 'timestamptz'],
]);

/** The types that each narrowing option is for. */
const APPLIES_TO: Record<Exclude<keyof TypeOptions, 'databaseType'>, readonly TypeName[]> = {
  length: ['varchar'],
  dimensions: ['vector'],
  precision: ['numeric', 'time', 'timestamp', 'timestamptz'],
  scale: ['numeric'],
  values: ['enum'],
  enumName: ['enum'],
  as: ['bigint'],
};

function inferTypeName(
  place: Place,
  { declaration, designType }: Declared<FieldDeclaration>,
): TypeName | undefined {
  const { generated, length, values } = declaration.options;
  const declared = builtInName(designType);
  if (generated === 'uuid' || generated === 'uuid7') return 'uuid';
  if (generated === 'identity' && declared === 'Number') return 'integer';
  if (declared === 'String' && length !== undefined) return 'varchar';
  if (values !== undefined) return 'enum';
  const inferred = INFERRED.get(declared);
  if (inferred) return inferred;
  let reason = 'its TypeScript type does not tell which';
  if (declared === 'Number') reason = 'a number may be an integer or a double';
  if (designType === undefined)
    reason = 'the compiler emitted no type for it, as tsx, esbuild and the sluice command never do';
  const example = `@${declaration.role}('${declared === 'Number' ? 'integer' : 'text'}')`;
  return place.report(`the column needs a type, because ${reason}. Name it, as in ${example}.`);
}

function remedyForType(name: string): string {
  if (OTHER_SPELLINGS.has(name)) return `Write '${OTHER_SPELLINGS.get(name)}'.`;
  if (RANGE_ENDS.has(name)) return `Write '${RANGE_ENDS.get(name)}' with { range: true }.`;
  if (/^(?:geometry|geography)\b/i.test(name))
    return 'Declare a custom type with this databaseType, and convert it in toDatabaseSql and fromDatabaseSql.';
  return `${suggest(name, TYPE_NAMES)} For another database type, declare 'text' with { databaseType }.`;
}

function checkTypeName(place: Place, name: unknown): TypeName | undefined {
  if (TYPE_NAMES.includes(name as TypeName)) return name as TypeName;
  const shown = typeof name === 'string' ? quote(name) : describeValue(name);
  return place.report(`${shown} is not a column type. ${remedyForType(String(name))}`);
}

function checkNarrowing(place: Place, name: TypeName, options: TypeOptions): void {
  for (const [option, types] of Object.entries(APPLIES_TO)) {
    if (options[option as keyof TypeOptions] !== undefined && !types.includes(name)) {
      place.report(`${option} does not apply to ${name}. Remove it, or use ${types.join(' or ')}.`);
    }
  }
  const ranges = {
    length: [1, 10_485_760],
    dimensions: [1, 16_000],
    precision: name === 'numeric' ? [1, 1000] : [0, 6],
    scale: [0, options.precision ?? 1000],
  };
  for (const [option, [least, most]] of Object.entries(ranges)) {
    const value = options[option as keyof typeof ranges];
    if (value !== undefined && !(Number.isInteger(value) && value >= least && value <= most)) {
      place.report(`${option} must be a whole number from ${least} to ${most}.`);
    }
  }
  if (options.scale !== undefined && options.precision === undefined) {
    place.report('scale needs a precision, as in { precision: 10, scale: 2 }.');
  }
}

function buildEnum(place: Place, owner: EntityType, column: string, options: TypeOptions): EnumType {
  const values: unknown[] = Object.values(options.values ?? []);
  const areDistinctTexts =
    new Set(values).size === values.length && values.every((value) => typeof value === 'string');
  if (values.length === 0 || !areDistinctTexts) {
    place.report("an enum needs distinct strings, as in { values: ['draft', 'paid'] }.");
  }
  const { schema, name: table } = owner.table;
  const usual = options.enumName === undefined ? place.names.enum(table, column) : '';
  const name = place.qualifiedName(options.enumName, usual, { fallback: schema });
  const type = { ...name, values: values.map(String) };
  const earlier = place.build.enums.get(displayName(name));
  if (!earlier) place.build.enums.set(displayName(name), type);
  else if (JSON.stringify(earlier.values) !== JSON.stringify(type.values)) {
    place.report(
      `the enum ${quote(name.name)} has other values elsewhere. Share one list, or set another enumName.`,
    );
  }
  return earlier ?? type;
}

/** A field's type and codec. After a mistake it is text, so that the rest of the mapping can still be checked. */
export function buildColumnType(
  place: Place,
  owner: EntityType,
  declared: Declared<FieldDeclaration>,
  column: string,
): { type: SqlType; codec: Codec; isKnown: boolean } {
  const given = declared.declaration.type;
  const custom: CustomType | undefined = typeof given === 'object' && given !== null ? given : undefined;
  if (custom && (typeof custom.toDatabase !== 'function' || typeof custom.fromDatabase !== 'function')) {
    place.report('a custom type needs both toDatabase() and fromDatabase().');
  }
  const name =
    given === undefined ? inferTypeName(place, declared) : checkTypeName(place, custom ? custom.type : given);
  if (!name) return { type: { name: 'text' }, codec: codecFor({ name: 'text' }), isKnown: false };

  const options: ColumnOptions = { ...(custom as TypeOptions), ...declared.declaration.options };
  checkNarrowing(place, name, options);
  const { array, dimensions, length = dimensions, precision, scale, databaseType } = options;
  const enumType = name === 'enum' ? buildEnum(place, owner, column, options) : undefined;
  const type: SqlType = Object.freeze({
    name,
    array,
    length,
    precision,
    scale,
    databaseType,
    enum: enumType,
    ...specialType(place, name, custom, options),
  });
  const as = options.as === 'number' || options.as === 'string' ? options.as : 'bigint';
  return { type, codec: codecFor(type, as, custom, place.build.options.boundsOf?.(type)), isKnown: true };
}

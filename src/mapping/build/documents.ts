import { quote } from '../../errors.js';
import { sentence } from '../../errors/wording.js';
import { Sql } from '../../sql/fragment.js';
import { spellExactly } from '../../util/exact-json.js';
import { decodeWith } from '../codecs/codec.js';
import {
  declarationsOf,
  type Declared,
  type EmbeddedDeclaration,
  type FieldDeclaration,
  targetClass,
} from '../declarations.js';
import { documentCodec } from '../documents/codec.js';
import { toPart } from '../documents/format.js';
import { DocumentWriter } from '../documents/writer.js';
import type { Column, Document, EntityType, Field } from '../model.js';
import type { ColumnOptions, EntityClass } from '../options.js';
import { value } from '../../sql/build.js';
import { buildCheck } from './checks.js';
import type { Draft, DraftColumn, Unfolded } from './draft.js';
import { buildField } from './fields.js';
import { EMBEDDED } from './option-rules.js';
import { Place } from './place.js';

/** The options that only a column of its own can honour. */
const NEED_A_COLUMN = [
  'unique',
  'index',
  'lazy',
  'role',
  'generated',
  'databaseFilled',
  'databaseType',
  'collation',
  'renamedFrom',
  'onCreate',
  'onUpdate',
] as const;

function refuseColumnOptions(place: Place, options: ColumnOptions): void {
  const refused: string[] = NEED_A_COLUMN.filter(
    (name) => options[name] !== undefined && options[name] !== false,
  );
  if (options.default instanceof Sql) refused.push('a default in sql');
  for (const name of refused)
    place.report(
      `${name} needs a column, and this field is kept in JSON. Remove it, or move the field to the entity.`,
    );
}

/** A place whose enums and limits are not the database's, which sees only JSON. */
function inDocument({ label, build }: Place, property: string): Place {
  const options = { tablePrefix: '', names: build.options.names, maxNameBytes: Infinity };
  return new Place(`${label}.${property}`, { ...build, options, enums: new Map() });
}

function buildInnerField(
  place: Place,
  owner: EntityType,
  declared: Declared,
  outer: readonly EntityClass[],
): Field | undefined {
  const { property, declaration } = declared;
  if (declaration.kind !== 'embedded' && (declaration.kind !== 'field' || declaration.role !== 'Column'))
    return place.report(
      'a value object takes only plain @Column and @Embedded fields. Move this to the entity.',
    );
  refuseColumnOptions(place, declaration.options);
  const options = { ...declaration.options, name: declaration.options.name ?? property };
  if (declaration.kind === 'embedded') {
    // The class may serve a flat value object too, whose columns the prefix names.
    const { prefix: _, ...rest } = options as EmbeddedDeclaration['options'];
    return buildDocumentField(
      place,
      owner,
      { ...declared, declaration: { ...declaration, options: rest } },
      outer,
    );
  }
  const field = buildField(place, owner, { ...declared, declaration: { ...declaration, options } });
  const { type, default: given } = field.column;
  if (type.range ?? type.conversion)
    place.report(
      `${type.range ? 'a range' : 'a type that converts in SQL'} needs a column, and this field is kept in JSON. Move the field to the entity.`,
    );
  if (given?.kind === 'value') (field as Draft<Field>).omittedPart = toPart(type, given.value);
  return field;
}

function buildDocument(
  place: Place,
  owner: EntityType,
  declaration: EmbeddedDeclaration,
  outer: readonly EntityClass[],
): Document | undefined {
  const target = targetClass(declaration) as EntityClass;
  const declarations =
    typeof target === 'function' && !outer.includes(target) ? declarationsOf(target) : undefined;
  if (!declarations?.members.length)
    return place.report(
      '@Embedded needs a function that gives a class with @Column fields, and which does not embed itself.',
    );
  for (const misuse of declarations.misuses) place.report(misuse);
  for (const { kind } of [...declarations.constraints, ...declarations.traits])
    place.report(`@${kind} on ${target.name} cannot hold in JSON. Declare it on the entity.`);
  const fields = new Map<string, Field>();
  const keys = new Set<string>();
  for (const declared of declarations.members) {
    const own = inDocument(place, declared.property);
    const field = buildInnerField(own, owner, declared, [...outer, target]);
    if (!field) continue;
    if (keys.has(field.column.name))
      own.report(`another field has the same key, ${quote(field.column.name)}. Give one another name.`);
    keys.add(field.column.name);
    fields.set(field.property, field);
  }
  const hasValidators = [...fields.values()].some(
    ({ schema, column }) => schema ?? column.document?.hasValidators,
  );
  return { class: target, isList: declaration.options.array === true, fields, keys, hasValidators };
}

function buildDefault(place: Place, field: Draft<Field>, given: unknown): void {
  const column = field.column as DraftColumn;
  const report = (path: string, message: string): void =>
    place.report(sentence(`its default${path} ${message}`));
  field.omittedPart = new DocumentWriter(report, { checks: true }).document(column.document!, given);
  if (field.omittedPart === undefined) return;
  const stored = spellExactly(field.omittedPart);
  column.default = value(stored, column.type);
  field.initial = () => decodeWith(column.codec, stored);
}

/** The one field of an `@Embedded` that is kept in JSON. `outer` are the classes whose JSON it lies in. */
export function buildDocumentField(
  place: Place,
  owner: EntityType,
  declared: Unfolded<EmbeddedDeclaration>,
  outer: readonly EntityClass[] = [],
): Field {
  const {
    json: _,
    prefix,
    array,
    minLength,
    maxLength,
    default: given,
    ...options
  } = declared.declaration.options;
  place.checkOptions('Embedded', declared.declaration.options, EMBEDDED);
  if (prefix !== undefined) place.report('prefix is for a column for each field. In JSON, use name.');
  const isValue =
    given !== undefined && given !== null && typeof given !== 'function' && !(given instanceof Sql);
  const known = Object.entries({ ...options, default: isValue ? undefined : given }).filter(([name]) =>
    Object.hasOwn(EMBEDDED, name),
  );
  const declaration: FieldDeclaration = {
    kind: 'field',
    role: 'Column',
    type: 'jsonb',
    options: Object.fromEntries(known),
  };
  const field = buildField(place, owner, { ...declared, declaration }) as Draft<Field>;
  const column = field.column as DraftColumn;
  const document = buildDocument(place, owner, declared.declaration, outer);
  if (!document) return field;
  column.document = document;
  column.codec = documentCodec(document);
  field.options = { ...field.options, minLength, maxLength };
  const asList: Column = { ...column, type: { name: 'jsonb', array } };
  field.check = buildCheck(place, asList, { minLength, maxLength });
  if (isValue) buildDefault(place, field, given);
  else if (array && given === undefined && !column.nullable) buildDefault(place, field, []);
  return field;
}

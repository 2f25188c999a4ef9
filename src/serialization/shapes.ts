import { typedIn } from '../criteria/typed-keys.js';
import { type ValidationProblem } from '../errors.js';
import { printedMessage } from '../errors/redaction.js';
import { BadValue, expected } from '../mapping/codecs/codec.js';
import { isPlainObject } from '../mapping/codecs/json.js';
import { instancesFrom } from '../mapping/documents/instances.js';
import type {
  Column,
  EntityType,
  EntityVariant,
  Field,
  Member,
  Polymorphism,
  Relation,
  StoredMember,
  ToOne,
} from '../mapping/model.js';
import { columnsOf } from '../mapping/model-facts.js';
import { isPolymorphic, TYPE, typeValuesOf } from '../mapping/polymorphism.js';
import type { SchemaIssue, SchemaResult } from '../mapping/standard-schema.js';
import { isPromise } from '../util/built-ins.js';
import { problemsFrom } from '../writes/checks.js';
import { encodeField } from '../writes/row-encoder.js';
import { groupBy } from '../util/group-by.js';
import { fromJson, type JsonSchema, jsonSchemaOf, orNull } from './json-values.js';
import {
  describedBy,
  LEFT_OUT,
  nullable,
  objectSchema,
  type Reading,
  readObject,
  type Slot,
} from './slots.js';
import type { Mode } from './types.js';
import { takeUnmapped, UNMAPPED } from './unmapped-keys.js';

function valueOf(
  column: Column,
  json: unknown,
  path: readonly string[],
  reading: Reading,
  check?: (value: unknown) => string | undefined,
): unknown {
  try {
    const value = fromJson(column, json);
    const message = check?.(value);
    return message === undefined ? value : reading.report(path, message);
  } catch (error) {
    if (!(error instanceof BadValue)) throw error;
    return reading.report(path, error.message);
  }
}

function ownJsonSchema({ schema }: Field): JsonSchema | undefined {
  const converter = (
    schema?.['~standard'] as { jsonSchema?: { input(options: object): JsonSchema } } | undefined
  )?.jsonSchema;
  try {
    const { $schema: _, ...rest } = converter!.input({ target: 'draft-07' });
    // References would point into a document that this is no longer the root of.
    return JSON.stringify(rest).includes('"$ref"') ? undefined : rest;
  } catch {
    // Not every validator has a JSON Schema.
    return undefined;
  }
}

/** `stored` is for data that came out of `serialize`, to which checks made since need not apply. */
type Purpose = Mode | 'stored';

function reportIssues(
  issues: readonly SchemaIssue[],
  value: unknown,
  path: readonly string[],
  reading: Reading,
): undefined {
  for (const problem of problemsFrom('', '', issues, value))
    reading.report([...path, ...problem.path.split('.').slice(1)], problem.message, printedMessage(problem));
}

/** Value objects in JSON are replaced whole, so an update needs all that a creation does. */
function documentSlot(type: EntityType, field: Field, purpose: Purpose): Pick<Slot, 'schema' | 'read'> {
  const { fields, isList } = field.column.document!;
  const { minLength, maxLength } = field.options;
  const slots = [...fields.values()]
    .filter(({ hidden }) => !hidden || purpose === 'stored')
    .map((inner) => fieldSlot(type, inner, purpose === 'update' ? 'create' : purpose));
  const readOne: Slot['read'] = (json, path, reading) => {
    if (purpose !== 'stored' || !isPlainObject(json) || !Object.hasOwn(json, UNMAPPED))
      return readObject(slots, json, path, reading);
    const { [UNMAPPED]: unmapped, ...mapped } = json;
    const data = readObject(slots, mapped, path, reading);
    try {
      if (data) takeUnmapped(field.column.document!, data, unmapped);
      return data;
    } catch (error) {
      if (!(error instanceof BadValue)) throw error;
      return reading.report([...path, UNMAPPED], error.message);
    }
  };
  if (!isList) return { schema: (isOpen) => objectSchema(slots, isOpen), read: readOne };
  return {
    schema: (isOpen) => ({
      type: 'array',
      items: objectSchema(slots, isOpen),
      ...(minLength !== undefined && { minItems: minLength }),
      ...(maxLength !== undefined && { maxItems: maxLength }),
    }),
    read(json, path, reading) {
      if (!Array.isArray(json)) return reading.report(path, expected('an array', json).message);
      const message = (purpose === 'create' || purpose === 'update') && field.check?.(json);
      if (message) return reading.report(path, message);
      return Array.from(json, (item, i) => readOne(item, [...path, String(i)], reading));
    },
  };
}

/** The validator of a whole document sees instances, once their fields have passed. The data stays as it is. */
function askWhole(
  { column, schema }: Field,
  data: unknown,
  path: readonly string[],
  reading: Reading,
): unknown {
  const ask = (): Promise<void> | void => {
    if (reading.issues.some((issue) => path.every((step, i) => issue.path[i] === step))) return undefined;
    const value = instancesFrom(column.document!, data, undefined, () => undefined);
    const settle = ({ issues = [] }: SchemaResult<unknown>): void =>
      reportIssues(issues, value, path, reading);
    const result = schema!['~standard'].validate(value);
    return isPromise(result) ? result.then(settle) : settle(result);
  };
  const answer = reading.pending.length > 0 ? Promise.all(reading.pending).then(ask) : ask();
  if (answer) reading.pending.push(answer);
  return data;
}

function fieldSlot(type: EntityType, field: Field, purpose: Purpose): Slot {
  const { column, schema } = field;
  const isChecked = purpose === 'create' || purpose === 'update';
  const check = (value: unknown): string | undefined => {
    const problems: ValidationProblem[] = [];
    encodeField(type, field, value, problems);
    return problems[0]?.message.replace(/; (?:give it|use jsonNull).*/, '');
  };
  const nested = column.document && documentSlot(type, field, purpose);
  const isFilled =
    column.nullable ||
    column.filledWhenOmitted ||
    field.initial !== undefined ||
    field.onCreate !== undefined ||
    type.linkOf.some(({ position }) => position === column);
  return {
    name: field.within.length > 0 ? field.property.split('.').at(-1)! : field.property,
    isRequired:
      purpose === 'read'
        ? !field.lazy
        : purpose !== 'stored' && !isFilled && (purpose === 'create' || field.within.length > 0),
    schema(isOpen) {
      const own =
        nested?.schema(isOpen) ||
        (column.type.name.startsWith('json') && ownJsonSchema(field)) ||
        jsonSchemaOf(column, field.options);
      const whole = describedBy(column.comment, column.nullable ? orNull(own) : own);
      return column.derivation ? { ...whole, readOnly: true } : whole;
    },
    read(json, path, reading) {
      // What `deserialize` gives is for `create`, which takes no computed value.
      if (column.derivation && purpose === 'stored') return LEFT_OUT;
      const value =
        nested && json !== null
          ? nested.read(json, path, reading)
          : valueOf(column, json, path, reading, isChecked ? check : undefined);
      if (!schema || !isChecked || value === undefined || value === null) return value;
      if (nested) return askWhole(field, value, path, reading);
      const settle = (result: SchemaResult<unknown>): unknown => {
        if (!result.issues) return result.value;
        return reportIssues(result.issues, value, path, reading);
      };
      const result = schema['~standard'].validate(value);
      return isPromise(result) ? result.then(settle) : settle(result);
    },
  };
}

/** A key as `get` takes it: a value, or an object for a composite one. */
function keySlot(name: string, { keyMembers }: EntityType): Slot {
  const parts = keyMembers.map((member): Slot =>
    member.kind === 'toOne'
      ? keySlot(member.property, member.target)
      : {
          name: member.property,
          isRequired: true,
          schema: () => jsonSchemaOf(member.column),
          read: (json, path, reading) =>
            json === null
              ? reading.report(path, 'cannot be null')
              : valueOf(member.column, json, path, reading),
        },
  );
  return parts.length === 1
    ? { ...parts[0], name }
    : {
        name,
        isRequired: true,
        schema: (isOpen) => objectSchema(parts, isOpen),
        read: (...given) => readObject(parts, ...given),
      };
}

/** A related entity as `serialize` gives it: its key, and whatever else was loaded. */
function relatedSlot(relation: Relation, purpose: Purpose): Slot {
  const { property: name, target } = relation;
  const slotsOfTarget = (): Slot[] =>
    slotsOf(target, target.fullVariant, purpose).map((slot) => ({ ...slot, isRequired: false }));
  const one: Slot = {
    name,
    isRequired: purpose === 'read' && relation.kind === 'toOne',
    schema: () => ({
      ...objectSchema(
        target.keyMembers.flatMap((member) =>
          member.kind === 'field' ? [fieldSlot(target, member, 'read')] : [],
        ),
        true,
      ),
      additionalProperties: true,
    }),
    read: (json, ...rest) =>
      purpose === 'stored' && json !== null && typeof json !== 'object'
        ? keySlot(name, target).read(json, ...rest)
        : readObject(slotsOfTarget(), json, ...rest),
  };
  if (relation.kind === 'toOne' || relation.single)
    return nullable(one, relation.kind !== 'toOne' || relation.nullable);
  return {
    ...one,
    schema: (isOpen) => ({ type: 'array', items: one.schema(isOpen) }),
    read: (json, path, reading) =>
      Array.isArray(json)
        ? json.map((item, i) => one.read(item, [...path, String(i)], reading))
        : reading.report(path, expected('an array', json).message),
  };
}

/** A polymorphic relation: the shape of one of its targets, or its key, with the `$type` that tells which. */
function typedSlot(polymorphism: Polymorphism, purpose: Purpose): Slot {
  const { member, branches } = polymorphism;
  const isKey = purpose === 'create' || purpose === 'update';
  const typeSlot = ({ typeValue }: ToOne): Slot => ({
    name: TYPE,
    isRequired: true,
    schema: () => ({ type: 'string', enum: [typeValue] }),
    read: () => typeValue,
  });
  const keyOf = (branch: ToOne): Slot[] => [
    typeSlot(branch),
    keySlot(branch.target.keyMembers[0].property, branch.target),
  ];
  const wholeOf = (branch: ToOne): Slot[] => [
    typeSlot(branch),
    ...slotsOf(branch.target, branch.target.fullVariant, purpose).map((slot) => ({
      ...slot,
      isRequired: false,
    })),
  ];
  const slot: Slot = {
    name: member.property,
    isRequired:
      purpose === 'read' ||
      (purpose === 'create' &&
        !member.nullable &&
        member.columns.some(({ members }) => members.length === 1)),
    schema: (isOpen) => ({
      type: 'object',
      oneOf: branches.map((branch) => objectSchema(keyOf(branch), isOpen || !isKey)),
    }),
    read(json, path, reading) {
      const branch = typedIn(polymorphism, json)?.branch;
      if (branch) return readObject(isKey ? keyOf(branch) : wholeOf(branch), json, path, reading);
      return reading.report(path, `must be an object whose ${TYPE} is one of ${typeValuesOf(polymorphism)}`);
    },
  };
  if (!member.nullable) return slot;
  const schema: Slot['schema'] = (isOpen) => {
    const own = slot.schema(isOpen);
    return orNull({ ...own, oneOf: [...(own.oneOf as JsonSchema[]), { enum: [null] }] });
  };
  return { ...nullable(slot, true), schema };
}

function isSettable(type: EntityType, member: Member, mode: 'create' | 'update'): member is StoredMember {
  if (member.hidden || (member.kind !== 'field' && member.kind !== 'toOne')) return false;
  const isKept = ({
    identity,
    computed,
    derivation,
    inKey,
    filledWhenOmitted,
    immutable,
    members,
  }: Column): boolean =>
    identity ||
    computed !== undefined ||
    derivation !== undefined ||
    (mode === 'update' && (inKey || immutable)) ||
    members.some(
      (each) =>
        each.kind === 'field' &&
        (each === type.version ||
          each.role !== undefined ||
          each.onCreate !== undefined ||
          each.onUpdate !== undefined ||
          each.hidden ||
          each.isDatabaseFilled ||
          (inKey && (filledWhenOmitted || each.initial !== undefined))),
    );
  return !columnsOf(member).every(isKept);
}

function slotsFor(type: EntityType, members: readonly Member[], purpose: Purpose, depth: number): Slot[] {
  return [...groupBy(members, (member) => (member.kind === 'field' && member.within[depth]) || member)].map(
    ([holder, own]): Slot => {
      if (!('kind' in holder)) {
        const inner = slotsFor(type, own, purpose, depth + 1);
        const isRequired = purpose === 'read' || (purpose === 'create' && !holder.nullable);
        return nullable(
          {
            name: holder.property.split('.').at(-1)!,
            isRequired,
            schema: (isOpen) => objectSchema(inner, isOpen),
            read: (...given) => readObject(inner, ...given),
          },
          holder.nullable,
        );
      }
      if (holder.kind === 'field') return fieldSlot(type, holder, purpose);
      if (isPolymorphic(holder)) return typedSlot(holder.polymorphism, purpose);
      if (purpose === 'read' || purpose === 'stored') return relatedSlot(holder, purpose);
      const { property, target, nullable: isNullable, columns } = holder as ToOne;
      const isRequired =
        purpose === 'create' && !isNullable && columns.some(({ members: sharing }) => sharing.length === 1);
      return nullable({ ...keySlot(property, target), isRequired }, isNullable);
    },
  );
}

/** The properties that an API shape has. */
export function slotsOf(type: EntityType, variant: EntityVariant, purpose: Purpose): Slot[] {
  const members = [...variant.members, ...variant.computed].filter((member) => {
    if (purpose === 'stored') return true;
    if (purpose === 'read') return !member.hidden;
    return (
      isSettable(type, member, purpose) && (member !== type.discriminator || variant === type.fullVariant)
    );
  });
  // Across variants, only what all of them have can be required.
  const isSparse = (name: string): boolean => {
    const member = type.members.get(name) ?? type.computed.get(name);
    return variant === type.fullVariant && member !== undefined && 'column' in member && member.column.sparse;
  };
  return slotsFor(type, members, purpose, 0).map((slot) =>
    isSparse(slot.name) ? { ...slot, isRequired: false } : slot,
  );
}

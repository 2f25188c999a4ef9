import { CriteriaError, describeValue, quote, suggest } from '../errors.js';
import { sentence } from '../errors/wording.js';
import { BadValue, type Codec, decodeWith } from '../mapping/codecs/codec.js';
import { isPlainObject } from '../mapping/codecs/json.js';
import { dataFor } from '../mapping/data.js';
import { isEntityClass } from '../mapping/declarations.js';
import { fieldInDocument } from '../mapping/documents/paths.js';
import { takeStep } from '../mapping/embedded.js';
import { Handle } from '../mapping/handles.js';
import type { Column, EntityType, Field, Member, Relation, TableType, ToOne } from '../mapping/model.js';
import { branchesOf } from '../mapping/polymorphism.js';
import { isInstance } from '../mapping/twins/recognition.js';
import { refuseKeylessView } from '../mapping/views.js';
import type { Stored } from '../sql/types.js';
import { deepEqual } from '../util/deep-equal.js';

export function memberOf(type: TableType, property: string): Member {
  const member = type.members.get(property) ?? type.computed.get(property) ?? fieldInDocument(type, property);
  if (member) return member;
  if (type.embeddings.has(property))
    throw new CriteriaError(
      `${type.name}.${property} is a value object. Name one of its fields, as in ${quote(type.embeddings.get(property)!.fields[0].property)}.`,
    );
  throw new CriteriaError(
    `${type.name} has no mapped property ${quote(property)}. ${suggest(property, [...type.members.keys(), ...type.computed.keys()])}`,
  );
}

/** Encodes a value to compare with. */
export function encodeCriterion(place: string, codec: Codec, value: unknown): Stored {
  try {
    return codec.encode(value);
  } catch (error) {
    throw blame(place, error);
  }
}

/** The same, where a string may stand for a value of another type, as it does in a URL. */
export function encodeFromText(place: string, codec: Codec, value: unknown): Stored {
  try {
    return codec.encode(typeof value === 'string' && codec.parse ? codec.parse(value) : value);
  } catch (error) {
    // Here a string is welcome, so the fault is in what it says.
    if (error instanceof BadValue && typeof value === 'string' && codec.parse)
      throw new CriteriaError(
        `${place} ${error.message.replace(/, not a string$/, ', which this text is not')}.`,
      );
    throw blame(place, error);
  }
}

/** Turns a codec's refusal into an error that names the place. */
export function blame(place: string, error: unknown): unknown {
  return error instanceof BadValue ? new CriteriaError(sentence(`${place} ${error.message}`)) : error;
}

function readPart(type: EntityType, member: Field | ToOne, value: unknown, into: Stored[]): void {
  if (member.kind === 'field') {
    const { index, codec } = member.column;
    into[index] = encodeFromText(`The key ${type.name}.${member.property}`, codec, value);
  } else {
    const parentKey = readKey(member.target, value);
    member.columns.forEach((column, i) => (into[column.index] = parentKey[i]));
  }
}

/** The values of `type.key` from a key as users give it: a value, an object of the key's properties, an entity or a handle. */
export function readKey(type: EntityType, key: unknown): Stored[] {
  if (key instanceof Handle) return readKey(type, key.entity);
  refuseKeylessView(type);
  const { keyMembers } = type;
  const row: Stored[] = [];
  if (isInstance(type, key)) {
    for (const member of keyMembers) {
      if (key[member.property] === undefined) {
        throw new CriteriaError(
          `This ${type.name} has no ${member.property} yet, so no row can match it. Flush first.`,
        );
      }
      readPart(type, member, key[member.property], row);
    }
  } else if (keyMembers.length === 1) {
    readPart(type, keyMembers[0], key, row);
  } else {
    const properties = keyMembers.map((member) => member.property);
    const parts = dataFor(type, key);
    if (!parts || !hasJustKey(type, parts)) {
      throw new CriteriaError(
        `The key of ${type.name} must be an object of exactly { ${properties.join(', ')} }; this is ${describeValue(key)}${parts ? ' with more or fewer' : ''}.`,
      );
    }
    for (const member of keyMembers) readPart(type, member, parts[member.property], row);
  }
  return type.key.map((column) => row[column.index]);
}

function hasJustKey({ keyMembers }: EntityType, data: Record<string, unknown>): boolean {
  return (
    keyMembers.every(({ property }) => Object.hasOwn(data, property)) &&
    Object.keys(data).filter((property) => data[property] !== undefined).length === keyMembers.length
  );
}

/** Whether an object is a value of a key's custom type, and not the `data` that it could be read as. */
function isCustomKey(type: EntityType, { codec }: Column, value: unknown, data: object): boolean {
  if (!codec.base) return false;
  let readBack: unknown;
  try {
    readBack = decodeWith(codec, codec.encode(value));
  } catch {
    return false;
  }
  if (isPlainObject(value)) return deepEqual(value, readBack);
  return (
    readBack instanceof (value as object).constructor ||
    !Object.keys(data).some((property) => type.members.has(property))
  );
}

/** Whether a value can only be meant as a key, good or bad: at no depth does it hold an entity, or data for one. */
export function spellsKey(type: EntityType, value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return true;
  const { keyMembers } = type;
  const [first] = keyMembers;
  if (isEntity(value) || value instanceof Handle) return false;
  if (keyMembers.length === 1 && first.kind === 'toOne') return spellsKey(first.target, value);
  const data = dataFor(type, value);
  if (!data) return true;
  if (keyMembers.length === 1) return isCustomKey(type, type.key[0], value, data);
  return (
    hasJustKey(type, data) &&
    keyMembers.every((member) => member.kind === 'field' || spellsKey(member.target, data[member.property]))
  );
}

export function isEntity(value: unknown): boolean {
  return (
    typeof value === 'object' && value !== null && !isPlainObject(value) && isEntityClass(value.constructor)
  );
}

/**
 * As `membersAlong`, once for each branch of the polymorphic relations on the way. A branch whose target lacks the
 * next step is left out, unless all do.
 */
export function routesAlong(root: TableType, path: unknown, remaining = path): Member[][] {
  if (typeof path !== 'string' || typeof remaining !== 'string') return [membersAlong(root, path)];
  const [step, rest] = takeStep(root, remaining);
  const member = memberOf(root, step);
  if (rest === undefined) return branchesOf(member).map((branch) => [branch]);
  if (member.kind === 'field') throw pastColumn(path);
  const branches = branchesOf(member);
  const hasNextStep = ({ target }: Relation): boolean =>
    [target.members, target.computed].some((names) => names.has(takeStep(target, rest)[0]));
  return (branches.some(hasNextStep) ? branches.filter(hasNextStep) : branches).flatMap((branch) =>
    routesAlong(branch.target, path, rest).map((below) => [branch, ...below]),
  );
}

function pastColumn(path: string): CriteriaError {
  return new CriteriaError(`The path ${quote(path)} goes on past a column. Only relations lead further.`);
}

/** The members along a path such as `'books.tags'`. */
export function membersAlong(root: TableType, path: unknown): Member[] {
  if (typeof path !== 'string')
    throw new CriteriaError(`A path must be a string such as 'books.tags', not ${describeValue(path)}.`);
  const members: Member[] = [];
  let type: TableType = root;
  for (let remaining = path; ;) {
    const [step, rest] = takeStep(type, remaining);
    const member = memberOf(type, step);
    members.push(member);
    if (rest === undefined) return members;
    if (member.kind === 'field') throw pastColumn(path);
    type = member.target;
    remaining = rest;
  }
}

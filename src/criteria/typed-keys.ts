import { CriteriaError, describeValue } from '../errors.js';
import { nameOf } from '../mapping/class-names.js';
import { isPlainObject } from '../mapping/codecs/json.js';
import { dataIn } from '../mapping/data.js';
import { Handle } from '../mapping/handles.js';
import type { EntityType, Polymorphism, ToOne } from '../mapping/model.js';
import { branchNamed, branchOfEntity, keyExample, TYPE, typeValuesOf } from '../mapping/polymorphism.js';

/** What was given for a polymorphic relation, as the relation with that one target takes it. */
export interface Typed {
  readonly branch: ToOne;
  /** An entity, or data without its `$type`. */
  readonly value: unknown;
}

function placeOf({ member }: Polymorphism): string {
  return `${member.owner.name}.${member.property}`;
}

/** For what takes one column, and is given the relation. */
export function twoColumnsError(polymorphism: Polymorphism): CriteriaError {
  const { property } = polymorphism.member;
  return new CriteriaError(
    `${placeOf(polymorphism)} is polymorphic, so it has a column for the type and one for the key. Map them as fields too, such as ${property}Type and ${property}Id, and name those.`,
  );
}

/** For a value that does not tell its type. It follows the relation's name. */
export function refusalOf(polymorphism: Polymorphism, given: unknown): string {
  const names = polymorphism.branches.map(({ targetClass }) => nameOf(targetClass)).join(' or ');
  const hasType = isPlainObject(given) && given[TYPE] !== undefined;
  return `must be an entity of ${names}, or name its type as in ${keyExample(polymorphism)}, with one of ${typeValuesOf(polymorphism)}; ${hasType ? `its ${TYPE} is none of those` : `this is ${describeValue(given)}`}`;
}

/** Gives nothing for a value that does not tell its type, as a bare key. */
export function typedIn(polymorphism: Polymorphism, given: unknown): Typed | undefined {
  const value: unknown = given instanceof Handle ? given.entity : given;
  const own = branchOfEntity(polymorphism, value);
  if (own) return { branch: own, value };
  const isMapped = (name: string): boolean =>
    name === TYPE || polymorphism.branches.some(({ target }) => target.members.has(name));
  const { [TYPE]: typeValue, ...data } = dataIn(value, isMapped) ?? {};
  const branch = branchNamed(polymorphism, typeValue);
  return branch && { branch, value: data };
}

export function requireTyped(polymorphism: Polymorphism, given: unknown): Typed {
  const typed = typedIn(polymorphism, given);
  if (typed) return typed;
  throw new CriteriaError(`${placeOf(polymorphism)} ${refusalOf(polymorphism, given)}.`);
}

/** Whether it is `{ $type }`, which in criteria stands for every target of the type. */
export function isTypeAlone({ value }: Typed): boolean {
  return isPlainObject(value) && Object.keys(value).length === 0;
}

function keyIn({ keyMembers: [member] }: EntityType, data: Record<string, unknown>): unknown {
  const part = data[member.property];
  return member.kind === 'toOne' && isPlainObject(part) ? keyIn(member.target, part) : part;
}

/** The entity, or the bare key, where no other data may come with it. */
export function entityOrKey({ branch, value }: Typed): unknown {
  if (!isPlainObject(value)) return value;
  const { target, polymorphism } = branch;
  const key = keyIn(target, value);
  if (key !== undefined && Object.values(value).filter((each) => each !== undefined).length === 1) return key;
  throw new CriteriaError(
    `A key for ${placeOf(polymorphism!)} is exactly { ${TYPE}, ${target.keyMembers[0].property} }. Other properties go in has() for criteria, and in create() or assign() for data.`,
  );
}

import { readKey } from '../criteria/keys.js';
import { entityOrKey, refusalOf, type Typed, typedIn } from '../criteria/typed-keys.js';
import { describeValue, ValidationError } from '../errors.js';
import { nameOf } from '../mapping/class-names.js';
import type { Polymorphism, ToOne } from '../mapping/model.js';
import { isPlainObject } from '../mapping/codecs/json.js';
import { isSameClass } from '../mapping/twins/definitions.js';
import type { Stored } from '../sql/types.js';
import { Upsert } from '../tracking/upsert.js';

// Which target is meant by what a write gives a polymorphic relation.

function problem({ member }: Polymorphism, message: string): ValidationError {
  return new ValidationError([{ entity: member.owner.name, path: member.property, message }]);
}

/** As `typedIn`, where a handle may stand for a row that is yet to be upserted. */
export function typedParent(polymorphism: Polymorphism, given: unknown): Typed | undefined {
  const upsert = Upsert.queuedIn(given);
  if (!upsert) return typedIn(polymorphism, given);
  const branch = polymorphism.branches.find(({ target }) => isSameClass(target.class, upsert.type.class));
  return branch && { branch, value: given };
}

function requireParent(polymorphism: Polymorphism, given: unknown): Typed {
  const typed = typedParent(polymorphism, given);
  if (!typed) throw problem(polymorphism, refusalOf(polymorphism, given));
  return typed;
}

/** The branch for what an entity's property holds, which is an entity or a handle. */
export function branchHolding(polymorphism: Polymorphism, value: unknown): ToOne {
  const typed = typedParent(polymorphism, value);
  if (typed && !isPlainObject(typed.value)) return typed.branch;
  const names = polymorphism.branches.map(({ targetClass }) => nameOf(targetClass));
  throw problem(
    polymorphism,
    `must be an entity of ${names.join(' or ')}, but has ${describeValue(value)}; for a key, use session.reference(${names[0]}, key)`,
  );
}

/** What falls to one branch of the plain data for its relation: an entity, a handle or a bare key. Null goes to the first. */
export function shareOf(branch: ToOne, given: unknown): unknown {
  const polymorphism = branch.polymorphism!;
  if (given === undefined || given === null) return branch === polymorphism.branches[0] ? given : undefined;
  const typed = requireParent(polymorphism, given);
  return typed.branch === branch ? entityOrKey(typed) : undefined;
}

/** The values of the relation's two columns. */
export function typedCells(polymorphism: Polymorphism, given: unknown): Stored[] {
  const typed = requireParent(polymorphism, given);
  return [typed.branch.typeValue!, ...readKey(typed.branch.target, entityOrKey(typed))];
}

import { quote } from '../errors.js';
import { column, equals, TRUE } from '../sql/build.js';
import type { Expression } from '../sql/tree.js';
import type { Member, Polymorphism, Relation, ToOne } from './model.js';
import { isInstance } from './twins/recognition.js';

// A polymorphic relation is one member, with a branch for each type. A branch is an ordinary to-one that holds only
// for the rows with its type value. What reads or sets the property meets the member; what follows a foreign key, the branches.

/** Names the type in keys, data, criteria and JSON. No mapped property is likely to be called so. */
export const TYPE = '$type';

/** The branches of a polymorphic relation. Any other member stands for itself. */
export function branchesOf<M extends Member>(member: M): readonly M[] {
  const polymorphism = member.kind === 'toOne' ? member.polymorphism : undefined;
  return polymorphism && polymorphism.member === member ? (polymorphism.branches as readonly M[]) : [member];
}

/** The mapped property that a branch belongs to. Any other member is its own. */
export function wholeOf<M extends Member>(member: M): M {
  return member.kind === 'toOne' && member.polymorphism ? (member.polymorphism.member as M) : member;
}

export function isPolymorphic(member: Member): member is ToOne & { readonly polymorphism: Polymorphism } {
  return member.kind === 'toOne' && member.polymorphism !== undefined;
}

export function branchNamed({ branches }: Polymorphism, typeValue: unknown): ToOne | undefined {
  return branches.find((branch) => branch.typeValue === typeValue);
}

export function branchOfRow(polymorphism: Polymorphism, row: readonly unknown[]): ToOne | undefined {
  return branchNamed(polymorphism, row[polymorphism.typeColumn.index]);
}

export function branchOfEntity({ branches }: Polymorphism, entity: unknown): ToOne | undefined {
  return (
    branches.find(({ target }) => entity instanceof target.class) ??
    branches.find(({ target }) => isInstance(target, entity))
  );
}

/** Whether a row's key is that of another branch's target. */
export function isOfOtherType({ polymorphism, typeValue }: ToOne, row: readonly unknown[]): boolean {
  if (!polymorphism) return false;
  const stored = row[polymorphism.typeColumn.index];
  return stored !== undefined && stored !== typeValue;
}

/** For a branch: the condition that its owner's row has its type. For any other relation it always holds. */
export function isOfType(alias: string, relation: Relation): Expression {
  if (relation.kind !== 'toOne' || !relation.polymorphism) return TRUE;
  const { typeColumn } = relation.polymorphism;
  return equals(column(alias, typeColumn), relation.typeValue!, typeColumn.type);
}

/** Whether Sluice does for a branch what a foreign key would. */
export function isGuardedBranch({ polymorphism }: ToOne): boolean {
  return polymorphism?.allowsDangling === false;
}

/** For messages: `"post", "video"`. */
export function typeValuesOf({ branches }: Polymorphism): string {
  return branches.map(({ typeValue }) => quote(typeValue!)).join(', ');
}

/** For messages: `{ $type: "post", id: … }`. */
export function keyExample({ branches: [{ typeValue, target }] }: Polymorphism): string {
  return `{ ${TYPE}: ${quote(typeValue!)}, ${target.keyMembers[0].property}: … }`;
}

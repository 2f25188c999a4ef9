import { holds } from '../mapping/codecs/codec.js';
import type { Collection, Field, Member, Polymorphism, StoredMember, ToOne } from '../mapping/model.js';
import { cellsOf, isSoftDeleted } from '../mapping/model-facts.js';
import { branchOfRow } from '../mapping/polymorphism.js';
import { isSameClass } from '../mapping/twins/definitions.js';
import { keyOf, targetKeyOf } from './keys.js';
import { type EntityState, peek, type Row, stateOf } from './state.js';
import { hasNull } from './target-keys.js';

// `undefined` means "not set" throughout, so it never counts as a change.

function fieldShows({ column }: Field, value: unknown, row: Row): boolean {
  const stored = row[column.index];
  return stored !== undefined && holds(column.codec, value, stored);
}

function polymorphicShows(polymorphism: Polymorphism, value: unknown, row: Row): boolean {
  if (value === null) return hasNull(polymorphism.member.columns, row);
  const branch = branchOfRow(polymorphism, row);
  const target = stateOf(value);
  if (!branch || !target || target.status === 'new' || !isSameClass(target.type.class, branch.target.class))
    return false;
  return target.key === targetKeyOf(branch, row);
}

export function toOneShows(relation: ToOne, value: unknown, row: Row): boolean {
  if (relation.polymorphism) return polymorphicShows(relation.polymorphism, value, row);
  const key = keyOf(relation.targetKey, row);
  if (value === null)
    return key === undefined && relation.targetKey.some((column) => row[column.index] === null);
  const target = stateOf(value);
  return (
    key !== undefined &&
    target?.key === key &&
    target.status !== 'new' &&
    isSameClass(target.type.class, relation.target.class)
  );
}

/** Whether `value` is what the member has in `row`. */
export function shows(member: StoredMember, value: unknown, row: Row): boolean {
  return member.kind === 'field' ? fieldShows(member, value, row) : toOneShows(member, value, row);
}

/** What a member is to be. A value object replaces the whole of the one before it, so a field that it lacks is null. */
export function wantedValue({ entity, row }: EntityState, member: Member): unknown {
  const value = peek(entity, member.property);
  if (value !== undefined || member.kind !== 'field' || member.within.length === 0 || member.column.computed)
    return value;
  return row[member.column.index] !== undefined && peek(entity, member.within[0].property) ? null : undefined;
}

export function isEdited(state: EntityState, member: StoredMember): boolean {
  const value = wantedValue(state, member);
  return value !== undefined && !shows(member, value, state.row);
}

const NONE: readonly never[] = [];

/** A collection's value as a list. Gives nothing for a value of the wrong kind. */
export function membersIn(relation: Collection, value: unknown): readonly unknown[] | undefined {
  if (!relation.single) return Array.isArray(value) ? value : undefined;
  return value === null ? NONE : Array.isArray(value) ? undefined : [value];
}

export function snapshotOf(state: EntityState, relation: Collection): readonly object[] {
  return state.collections?.[relation.slot]?.members ?? NONE;
}

/** Whether a collection differs from its snapshot, if only in order. */
export function isRearranged(state: EntityState, relation: Collection): boolean {
  const value = peek(state.entity, relation.property);
  return value !== undefined && !hasMembers(membersIn(relation, value), snapshotOf(state, relation));
}

/** Whether the members that stayed in a collection have changed places. */
export function isReordered(state: EntityState, relation: Collection): boolean {
  if (!isRearranged(state, relation)) return false;
  const before = snapshotOf(state, relation);
  const now = [...new Set(membersIn(relation, peek(state.entity, relation.property)))];
  const stayed = difference(now, difference(now, before));
  return difference(before, difference(before, now)).some((member, i) => member !== stayed[i]);
}

/** Whether `value` is an array of exactly these members, in this order. */
export function hasMembers(value: unknown, members: readonly unknown[]): boolean {
  if (!Array.isArray(value) || value.length !== members.length) return false;
  for (let i = 0; i < members.length; i++) if (value[i] !== members[i]) return false;
  return true;
}

export function difference<T>(items: readonly T[], others: readonly unknown[]): readonly T[] {
  if (others.length === 0 || items.length === 0) return items;
  const excluded = new Set(others);
  return items.filter((item) => !excluded.has(item));
}

export function hasEditedColumns(state: EntityState): boolean {
  const { fields, toOnes } = state.type;
  return (
    fields.some((field) => isEdited(state, field)) || toOnes.some((relation) => isEdited(state, relation))
  );
}

/** A property that was set to `undefined` changes nothing, so a flush has it show the row again. */
export function isBlanked({ entity, row }: EntityState, member: StoredMember): boolean {
  return (
    peek(entity, member.property) === undefined &&
    cellsOf(member).every(({ index }) => row[index] !== undefined)
  );
}

/** A stored entity has a collection only once that is loaded. */
export function hasRearranged(state: EntityState): boolean {
  if (state.collections === undefined) return false;
  for (const relation of state.type.collections) if (isRearranged(state, relation)) return true;
  return false;
}

/** Soft-deleted, and not about to be restored. */
export function staysDeleted({ type, row, entity }: EntityState): boolean {
  return isSoftDeleted(type, row) && peek(entity, type.deletedAt!.property) !== null;
}

import { quote, ValidationError } from '../errors.js';
import { HIDDEN, storedValueProblem } from '../errors/redaction.js';
import { BadValue, type Codec, decodeWith, sameStored } from '../mapping/codecs/codec.js';
import type { EntityType, Polymorphism, StoredMember, ToOne } from '../mapping/model.js';
import { cellsOf, refersToOtherKey } from '../mapping/model-facts.js';
import { branchOfRow, typeValuesOf } from '../mapping/polymorphism.js';
import type { Stored } from '../sql/types.js';
import { hasEditedColumns, shows } from './diff.js';
import type { IdentityMap } from './identity-map.js';
import { keyOf, rowWith, targetRow, valuesOf } from './keys.js';
import { type RowCode, rowCodeOf } from './row-code.js';
import { define, EntityState, type Key, peek, type Row } from './state.js';
import { alignTargetKeys, hasNull, knowsAll } from './target-keys.js';
import { blankInstance, variantOfRow, isKnownFromKey, matchPrototype, wipe } from './unloaded.js';

/** Whether a member's unflushed edit outlives a newer row. */
export type KeepsEdit = (member: StoredMember) => boolean;

const NO_RELATIONS: readonly StoredMember[] = [];

const NOT_LOADED = Symbol('not loaded');

const KEEP_ALL: KeepsEdit = () => true;

/** Decodes a value from the database, blaming `entity.path` if the mapping cannot show it. */
export function decodeAs(entity: string, path: string, codec: Codec, stored: Stored): unknown {
  try {
    return decodeWith(codec, stored);
  } catch (error) {
    throw error instanceof BadValue ? new ValidationError([storedValueProblem(entity, path, error)]) : error;
  }
}

/** What a member's property is for `row`. */
export function valueFrom(map: IdentityMap, type: EntityType, member: StoredMember, row: Row): unknown {
  if (member.kind === 'field')
    return decodeAs(type.name, member.property, member.column.codec, row[member.column.index] as Stored);
  if (member.polymorphism) return polymorphicValue(map, type, member.polymorphism, row);
  const key = keyOf(member.targetKey, row);
  if (key === undefined) return null;
  const target = map.find(member.target, key) ?? reference(map, member.target, targetRow(member, row));
  if (target.status === 'reference' && refersToOtherKey(member)) showReferredValues(map, target, member, row);
  return target.entity;
}

function polymorphicValue(map: IdentityMap, type: EntityType, polymorphism: Polymorphism, row: Row): unknown {
  const { member, typeColumn } = polymorphism;
  if (hasNull(member.columns, row)) return null;
  const branch = branchOfRow(polymorphism, row);
  if (branch) return reference(map, branch.target, targetRow(branch, row)).entity;
  const stored = type.showsValues ? quote(String(row[typeColumn.index])) : HIDDEN;
  const message = `has the type ${stored} in a row, which is none of ${typeValuesOf(polymorphism)}; add it to the relation's targets, or leave such rows out by criteria`;
  throw new ValidationError([{ entity: type.name, path: member.property, message }]);
}

/** A reference also shows the values by which a row refers to it. */
function showReferredValues(map: IdentityMap, target: EntityState, relation: ToOne, row: Row): void {
  const unknown = relation.referredKey.map(({ index }) => target.row[index] === undefined);
  if (!unknown.includes(true) || !knowsAll(relation.columns, row) || !Object.isExtensible(target.entity))
    return;
  const isUnknown = (_: unknown, i: number): boolean => unknown[i];
  const values = valuesOf(relation.columns, row).filter(isUnknown);
  mergeRow(map, target, rowWith(relation.referredKey.filter(isUnknown), values));
}

export function isKnown(member: StoredMember, row: Row): boolean {
  if (member.kind === 'field') return row[member.column.index] !== undefined;
  return knowsAll(member.targetKey, row);
}

function build(
  map: IdentityMap,
  type: EntityType,
  status: 'reference' | 'loaded',
  key: Key,
  row: Row,
): EntityState {
  const entity = blankInstance(type, status === 'reference' ? status : variantOfRow(type, row));
  const state = new EntityState(entity, type, status, key, row);
  // First, because the row may refer to itself.
  map.put(state);
  try {
    for (const member of state.variant.stored) {
      if (isKnown(member, row)) define(state.entity, member.property, valueFrom(map, type, member, row));
    }
  } catch (error) {
    map.remove(state);
    throw error;
  }
  return state;
}

/** The session's instance for the row with this key, made as a reference if there is none. */
export function reference(map: IdentityMap, type: EntityType, keyRow: Row): EntityState {
  const key = keyOf(type.key, keyRow)!;
  const known = map.find(type, key);
  if (known) return known;
  const made = build(map, type, 'reference', key, keyRow);
  map.madeReferences?.push(made);
  return made;
}

/** Gives nothing if a value cannot be decoded, which `build` then explains. */
function buildQuickly(
  map: IdentityMap,
  type: EntityType,
  construct: NonNullable<RowCode['construct']>,
  key: Key,
  row: Row,
): EntityState | undefined {
  let state: EntityState | undefined;
  try {
    state = new EntityState(construct(row), type, 'loaded', key, row);
    map.put(state);
    for (const relation of type.toOnes) state.entity[relation.property] = valueFrom(map, type, relation, row);
    return state;
  } catch {
    if (state) map.remove(state);
    return undefined;
  }
}

/** The session's instance for a row that a query read. One that is already loaded stays as it is. */
export function hydrate(
  map: IdentityMap,
  type: EntityType,
  row: Row,
  { construct } = rowCodeOf(type, type.fullVariant),
): EntityState {
  const key = keyOf(type.key, row)!;
  const state = map.find(type, key);
  if (state?.status === 'reference') {
    // One that was frozen along with the entity that leads to it cannot be filled, so it makes way.
    if (Object.isExtensible(state.entity) || state.removing || hasEditedColumns(state))
      mergeRow(map, state, row);
    else map.remove(state);
  }
  if (state?.map) return state;
  const isEagerRow = construct && row.length === type.eagerColumns.length;
  return (isEagerRow && buildQuickly(map, type, construct, key, row)) || build(map, type, 'loaded', key, row);
}

/** An instance for a row that has no key, filed under one that the caller has made up. */
export function hydrateUnderKey(map: IdentityMap, type: EntityType, key: Key, row: Row): EntityState {
  return build(map, type, 'loaded', key, row);
}

/** Hydrates the rows of one result, and notes that they were read together. */
export function hydrateAll(map: IdentityMap, type: EntityType, rows: readonly Row[]): EntityState[] {
  const code = rowCodeOf(type, type.fullVariant);
  const states: EntityState[] = [];
  // In one pass, since a large result has left the processor's cache by the second.
  for (const row of rows) {
    const state = hydrate(map, type, row, code);
    if (rows.length > 1) state.siblings = states;
    states.push(state);
  }
  return states;
}

/**
 * Brings an entity up to date with the columns that `incoming` has. A member with an unflushed edit keeps it if
 * `keepsEdit` says so. Nothing changes if a value cannot be decoded, or if `keepsEdit` throws.
 */
export function mergeRow(map: IdentityMap, state: EntityState, incoming: Row, keepsEdit = KEEP_ALL): void {
  const { type, entity, row: before } = state;
  const row = type.cells.map(({ index }) =>
    incoming[index] === undefined ? before[index] : incoming[index],
  );
  const realigned =
    type.otherKeyToOnes.length > 0 ? alignTargetKeys(type, row, before, incoming) : NO_RELATIONS;
  const isWhole =
    state.status === 'reference' && type.eagerColumns.every(({ index }) => incoming[index] !== undefined);
  const updates: [string, unknown][] = [];
  for (const member of (isWhole ? variantOfRow(type, row) : state.variant).stored) {
    if (!isKnown(member, incoming) && !realigned.includes(member)) continue;
    const value = peek(entity, member.property);
    if (value !== undefined) {
      const stays = shows(member, value, before) ? !differs(member, before, row) : keepsEdit(member);
      if (stays) continue;
    }
    updates.push([member.property, isKnown(member, row) ? valueFrom(map, type, member, row) : NOT_LOADED]);
  }
  state.row = row;
  if (isWhole) {
    state.status = 'loaded';
    matchPrototype(state);
  }
  for (const [property, value] of updates) {
    if (value === NOT_LOADED) delete entity[property];
    else define(entity, property, value);
  }
}

/** Whether a member has another value in `after` than the one it was known to have in `before`. */
export function differs(member: StoredMember, before: Row, after: Row): boolean {
  return cellsOf(member).some(
    ({ index }) => before[index] !== undefined && !sameStored(before[index], after[index]),
  );
}

/** Forgets all but the key, so that the next query reads the row anew. */
export function unload(map: IdentityMap, state: EntityState): void {
  const { type, entity, row } = state;
  state.status = 'reference';
  state.removing = undefined;
  state.conflict = undefined;
  state.collections = undefined;
  state.row = type.columns.map((column) => (column.inKey ? row[column.index] : undefined));
  wipe(type, entity);
  matchPrototype(state);
  for (const member of type.stored) {
    if (isKnownFromKey(member)) define(entity, member.property, valueFrom(map, type, member, state.row));
  }
}

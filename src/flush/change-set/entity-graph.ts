import { describeValue, SessionError, ValidationError } from '../../errors.js';
import { nameOf } from '../../mapping/class-names.js';
import type { Column, EntityType, Field, Relation, ToOne } from '../../mapping/model.js';
import { columnsOf, refersToOtherKey } from '../../mapping/model-facts.js';
import { isPolymorphic, wholeOf } from '../../mapping/polymorphism.js';
import { isSameClass } from '../../mapping/twins/definitions.js';
import { isInstance } from '../../mapping/twins/recognition.js';
import type { Stored } from '../../sql/types.js';
import { isEdited } from '../../tracking/diff.js';
import { reference } from '../../tracking/hydration.js';
import { keyOf, label, rowWith, targetKeyOf, valuesOf } from '../../tracking/keys.js';
import {
  EntityState,
  type Key,
  NO_ROW,
  peek,
  type Removal,
  type Row,
  stateOf,
} from '../../tracking/state.js';
import { type Tracker, wrongSession } from '../../tracking/tracker.js';
import { variantOfRow } from '../../tracking/unloaded.js';
import { type QueuedUpsert, Upsert } from '../../tracking/upsert.js';
import { branchHolding } from '../../writes/typed-parents.js';

/** The row that a relation leads to. */
export type Target = EntityState | QueuedUpsert;

/** What a to-one relation leads to. */
export type Parent = Target | null;

const NO_CAUSES: readonly ToOne[] = [];

export function relationConflict(message: string): SessionError {
  return new SessionError('RELATION_CONFLICT', message);
}

/**
 * The entities as one flush sees them: with those reached through relations, and with the parents that the
 * collections call for. It changes no entity, so a flush that fails leaves no trace.
 */
export class EntityGraph {
  readonly tracker: Tracker;
  readonly generation: number;
  /** The new and the changed entities. It grows while it is walked. */
  readonly touched = new Set<EntityState>();
  readonly removed = new Set<EntityState>();
  /** Of those, the ones whose rows stay and are only marked. */
  #softRemoved: Set<EntityState> | undefined;
  /** New entities that were never added, but that tracked ones lead to. */
  readonly reached = new Map<object, EntityState>();
  /** The upserts of nested data that anything leads to. It grows while it is walked. */
  nestedUpserts: Set<QueuedUpsert> | undefined;
  /** Values that the flush gives to fields, whatever their entities show. */
  assigned: Map<EntityState, Map<Field, unknown>> | undefined;
  /** For changes that follow from who the entity's parent is: the relations by which they do. */
  readonly #cascadeCauses = new Map<EntityState, ToOne[]>();
  readonly #adoptions = new Map<ToOne, Map<Target, Parent>>();
  #holders: Map<ToOne, Map<Key | undefined, EntityState>> | undefined;

  constructor(tracker: Tracker) {
    this.tracker = tracker;
    this.generation = tracker.generation;
  }

  /** The entity or upsert that a relation's value stands for. */
  resolve(member: Relation, value: unknown): Target {
    const relation = isPolymorphic(member) ? branchHolding(member.polymorphism, value) : member;
    const { map, model } = this.tracker;
    const state = stateOf(value);
    const isOtherVariant =
      relation.target.discriminator &&
      state?.status !== 'reference' &&
      isInstance(relation.target, value) &&
      !(value instanceof relation.targetClass!);
    if (isOtherVariant) throw wrongValue(relation, value);
    if (state?.map === map && state.type === relation.target) return state;

    const upsert = Upsert.queuedIn(value);
    const type = upsert?.type ?? state?.type ?? model.typeOfInstance(value);
    if (!type || !isSameClass(type.class, relation.target.class)) throw wrongValue(relation, value, type);
    if (upsert) return this.#resolveUpsert(relation, upsert);
    if (!state || (state.status === 'new' && !state.map)) return this.reach(value as object, relation.target);
    if (state.status === 'deleted') {
      throw relationConflict(
        `${relation.owner.name}.${relation.property} leads to ${label(state)}, which was removed. Point it elsewhere, or add() that entity again.`,
      );
    }
    // A detached entity can still lend its key.
    if (state.map || relation.kind !== 'toOne' || state.type !== relation.target) throw wrongSession(state);
    // Its other keys may be out of date.
    if (refersToOtherKey(relation))
      return reference(map, type, rowWith(type.key, valuesOf(type.key, state.row)));
    return map.find(state.type, state.key) ?? state;
  }

  /** The parent that a collection, or a removal, gives the entity in place of the one it shows. */
  adoptedBy(state: Target, relation: ToOne): Parent | undefined {
    return this.#adoptions.get(wholeOf(relation))?.get(state);
  }

  adopt(state: Target, relation: ToOne, parent: Parent): void {
    let adoptions = this.#adoptions.get(wholeOf(relation));
    if (!adoptions) this.#adoptions.set(wholeOf(relation), (adoptions = new Map()));
    adoptions.set(state, parent);
    if (state instanceof EntityState) this.touched.add(state);
  }

  assign(state: EntityState, field: Field, value: unknown): void {
    this.assigned ??= new Map();
    this.assigned.set(state, (this.assigned.get(state) ?? new Map<Field, unknown>()).set(field, value));
    this.touched.add(state);
  }

  isRemoved(target: Target): boolean {
    return target instanceof EntityState && this.removed.has(target);
  }

  remove(state: EntityState, how: Removal): void {
    // Taken out first, so that a walk over the set comes to it again.
    if (how === 'purge' && this.#softRemoved?.delete(state)) this.removed.delete(state);
    else if (how === 'remove' && state.type.deletedAt && state.status !== 'new')
      (this.#softRemoved ??= new Set()).add(state);
    this.removed.add(state);
  }

  isSoftRemoved(state: EntityState): boolean {
    return this.#softRemoved?.has(state) === true;
  }

  /** Removes a child, or takes its parent from it, because of who that parent is. */
  dispose(child: EntityState, relation: ToOne, how: Removal | 'nullify'): void {
    this.#cascadeCauses.set(child, [...this.cascadeCausesOf(child), relation]);
    if (how === 'nullify') this.adopt(child, relation, null);
    else this.remove(child, how);
  }

  cascadeCausesOf(state: EntityState): readonly ToOne[] {
    return this.#cascadeCauses.get(state) ?? NO_CAUSES;
  }

  /** The parent that the user has set on the entity itself since its row was read, if any. */
  chosenParent(state: Target, relation: ToOne): Parent | undefined {
    if (!(state instanceof EntityState)) {
      const given = !relation.polymorphism
        ? state.parents[state.type.toOnes.indexOf(relation)]
        : relation.polymorphism.branches
            .map((branch) => state.parents[state.type.toOnes.indexOf(branch)])
            .find((each) => each !== undefined);
      return given === undefined || given === null ? given : this.resolve(relation, given);
    }
    const value = peek(state.entity, relation.property);
    if (value === undefined || (state.status !== 'new' && !isEdited(state, relation))) return undefined;
    return value === null ? null : this.resolve(relation, value);
  }

  /** The parent that this flush gives the entity, if it gives it another. */
  newParent(state: Target, relation: ToOne): Parent | undefined {
    const adopted = this.adoptedBy(state, relation);
    return adopted === undefined ? this.chosenParent(state, relation) : adopted;
  }

  /** The parent after the flush. Gives nothing for one that is unknown, or that the session does not track. */
  parentOf(state: EntityState, relation: ToOne): Parent | undefined {
    const parent = this.newParent(state, relation);
    if (parent !== undefined) return parent;
    const columns = columnsOf(relation);
    const row = withEditedFields(state, columns);
    if (columns.some((column) => row[column.index] === null)) return null;
    if (refersToOtherKey(relation) && row !== state.row) return this.#holderOf(relation, row);
    return this.tracker.map.find(relation.target, targetKeyOf(relation, row));
  }

  /** The tracked entity that has the values of a foreign key which was given by fields. */
  #holderOf(relation: ToOne, row: Row): EntityState | undefined {
    const { target, columns, referredKey } = relation;
    let holders = (this.#holders ??= new Map()).get(relation);
    if (!holders) {
      // A removed entity may have passed its value on.
      const states = this.statesOf(target).sort(
        (a, b) => Number(this.removed.has(b)) - Number(this.removed.has(a)),
      );
      const valueIn = (state: EntityState): Row =>
        rowWith(columns, valuesOf(referredKey, withEditedFields(state, referredKey)));
      holders = new Map(states.map((state) => [keyOf(columns, valueIn(state)), state]));
      holders.delete(undefined);
      this.#holders.set(relation, holders);
    }
    return holders.get(keyOf(columns, row));
  }

  statesOf(type: EntityType): EntityState[] {
    return [
      ...this.tracker.map.ofType(type),
      ...[...this.reached.values()].filter((state) => state.type === type),
    ];
  }

  #resolveUpsert(relation: Relation, upsert: QueuedUpsert): Target {
    if (upsert.result) return this.resolve(relation, upsert.result.state.entity);
    const { target, targetClass } = relation;
    if (target.discriminator) {
      const made = variantOfRow(target, upsert.values).class;
      if (!isSameClass(made, targetClass) && !(made.prototype instanceof targetClass!))
        throw wrongValue(relation, undefined, { name: nameOf(made) });
    }
    if (upsert.nested) (this.nestedUpserts ??= new Set()).add(upsert);
    if (this.tracker.awaits(upsert)) return upsert;
    throw relationConflict(
      `${relation.owner.name}.${relation.property} holds an upsert that is not queued in this session. Upsert the row again, and use that handle.`,
    );
  }

  /** The state of a new entity that was never added. */
  reach(entity: object, type: EntityType): EntityState {
    let state = this.reached.get(entity);
    if (!state) {
      state = new EntityState(entity, type, 'new', undefined, NO_ROW);
      this.reached.set(entity, state);
      this.touched.add(state);
    }
    return state;
  }
}

/** A foreign key can also be changed through a field that shares its column. */
function withEditedFields(state: EntityState, columns: readonly Column[]): Row {
  let { row } = state;
  for (const { members, index, codec } of columns) {
    const [field] = members;
    if (field.kind !== 'field' || !isEdited(state, field)) continue;
    const value = state.entity[field.property];
    const edited = [...row];
    try {
      edited[index] = value === null ? null : codec.encode(value);
    } catch {
      // The diff reports the value.
      edited[index] = undefined;
    }
    row = edited;
  }
  return row;
}

/** What a stored entity has for a column, once its fields are written. */
export function editedCell(state: EntityState, column: Column): Stored | undefined {
  return withEditedFields(state, [column])[column.index];
}

export function wrongValue(
  relation: Relation,
  value: unknown,
  type?: { readonly name: string },
): ValidationError {
  const { owner, property, target } = relation;
  const name = relation.targetClass ? nameOf(relation.targetClass) : target.name;
  const one = relation.kind === 'toOne' || relation.single;
  const message =
    `must be ${one ? `an entity of ${name}` : `an array of ${name} entities`}, ` +
    `but has ${type ? `one of ${type.name}` : describeValue(value)}; for a key, use session.reference(${target.name}, key)`;
  return new ValidationError([{ entity: owner.name, path: property, message }]);
}

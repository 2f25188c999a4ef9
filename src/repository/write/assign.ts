import { isEntity } from '../../criteria/keys.js';
import { refusalOf } from '../../criteria/typed-keys.js';
import {
  CriteriaError,
  describeValue,
  SessionError,
  suggest,
  ValidationError,
  type ValidationProblem,
} from '../../errors.js';
import { nameOf } from '../../mapping/class-names.js';
import { dataFor } from '../../mapping/data.js';
import { refuseLossInUnloaded } from '../../mapping/documents/hidden-fields.js';
import { instancesFrom } from '../../mapping/documents/instances.js';
import { isDocument } from '../../mapping/documents/paths.js';
import { canSetPath, readPath } from '../../mapping/embedded.js';
import type {
  Collection,
  EntityType,
  Member,
  Polymorphism,
  Relation,
  TableType,
} from '../../mapping/model.js';
import { variantForData, variantOfClass } from '../../mapping/model-facts.js';
import type { EntityClass } from '../../mapping/options.js';
import { put } from '../../mapping/plain.js';
import { isSameClass } from '../../mapping/twins/definitions.js';
import { isInstance } from '../../mapping/twins/recognition.js';
import { isEdited, isRearranged, membersIn } from '../../tracking/diff.js';
import { keepingReferencesIfDone } from '../../tracking/failed-calls.js';
import { define, peek, type Properties, stateOf } from '../../tracking/state.js';
import type { Tracker } from '../../tracking/tracker.js';
import { settledMember, Upsert } from '../../tracking/upsert.js';
import { isPromise, isRootPrototype } from '../../util/built-ins.js';
import { typedParent } from '../../writes/typed-parents.js';
import { nestedKeyError } from './data-paths.js';
import { KeptMembers } from './kept-members.js';
import { entityAt, existingFor, findLevel, type Level, levelOf, nestedData } from './references.js';

export const MAX_DEPTH = 100;

interface Deferred {
  readonly level: Level;
  readonly property: string;
  readonly value: unknown;
}

/** What a call has gathered so far. */
export interface Edits {
  report(path: string, message: string): undefined;
  hasProblemUnder(path: string): boolean;
  /** Sets a property once all of the data is found good. */
  defer(level: Level, property: string, value: unknown): void;
  deferredValue(entity: object, property: string): unknown;
  /** Reports each change to an entity that exists. */
  refuseDeferred(message: string): void;
}

/** How the options of a call treat nested data. */
export interface Nesting {
  /** What takes the place of a related entity, if anything does. */
  standIn(
    relation: Relation,
    given: unknown,
    path: string,
    outer: Level,
    edits: Edits,
  ): { value: unknown } | undefined;
  /** Whether the collection loses no member, and so need not be loaded. */
  onlyAdds(relation: Collection, path: string): boolean;
  /** What the collection is to hold. Gives nothing if its property stays as it is. */
  members(
    relation: Collection,
    members: readonly unknown[],
    owner: Level,
    edits: Edits,
  ): readonly unknown[] | undefined;
  /** The last word before any entity that exists is changed. */
  check(root: object, edits: Edits): void;
}

/** Runs the constructor, for its field initializers, unless it asks for arguments. */
function instantiate(type: EntityType, wanted: EntityClass, data: Properties): Properties {
  const variant = variantForData(type, wanted, data);
  const entityClass = variant.class;
  const entity = (
    entityClass.length === 0 || type.construct
      ? Reflect.construct(entityClass, [])
      : Object.create(entityClass.prototype as object)
  ) as Properties;
  for (const { property, single } of variant.collections)
    if (peek(entity, property) === undefined) define(entity, property, single ? null : []);
  return entity;
}

/** A variant does not have the properties of its siblings. */
function memberFor(type: EntityType, entity: object, property: string): Member | undefined {
  const member = type.members.get(property);
  if (!member || !type.discriminator || stateOf(entity)?.status === 'reference') return member;
  return variantOfClass(type, entity.constructor).members.has(member) ? member : undefined;
}

/** A property that is not mapped may be given if the class visibly has it. */
function takesUnmapped(entity: object, property: string): boolean {
  for (let holder = entity; !isRootPrototype(holder); holder = Object.getPrototypeOf(holder) as object) {
    const descriptor = Object.getOwnPropertyDescriptor(holder, property);
    if (descriptor) return holder === entity || descriptor.set !== undefined;
  }
  return false;
}

function hasEdit(entity: object, property: string): boolean {
  const state = stateOf(entity);
  if (!state || state.status === 'new') return peek(entity, property) !== undefined;
  const { members, embeddings } = state.type;
  const member = members.get(property);
  return (member ? [member] : (embeddings.get(property)?.fields ?? [])).some((each) =>
    'slot' in each ? isRearranged(state, each) : isEdited(state, each),
  );
}

/** A back reference is often a copy made before the edit, so it yields to all else that is said of its entity. */
function isOverruled({ entity, outer }: Level, property: string): boolean {
  const ancestor = findLevel(outer, (level) => level.entity === entity);
  if (!ancestor) return false;
  return (
    ancestor.data[property] !== undefined || hasEdit(entity, property) || isOverruled(ancestor, property)
  );
}

/** Of a collection that is not loaded, it could not be told which members the data leaves out. */
function requireLoaded(relation: Collection, owner: Level): void {
  if (
    owner.depth > 0 &&
    stateOf(owner.entity)?.status === 'reference' &&
    !Object.hasOwn(owner.entity, relation.property)
  )
    throw nestedKeyError(relation, owner);
  // Reading it throws.
  void owner.entity[relation.property];
}

/** Copies nested data into entities. Those that exist already are changed only once all of the data is found good. */
class Assigner implements Edits {
  readonly #tracker: Tracker;
  readonly #root: EntityType;
  readonly #nesting: Nesting | undefined;
  #problems: ValidationProblem[] | undefined;
  #deferred: Deferred[] | undefined;
  /** The first `#indexed` of those, for calls that ask. */
  #deferredByEntity: Map<object, Deferred[]> | undefined;
  #indexed = 0;
  #kept: KeptMembers | undefined;

  constructor(tracker: Tracker, root: EntityType, nesting: Nesting | undefined) {
    this.#nesting = nesting;
    this.#tracker = tracker;
    this.#root = root;
  }

  run(root: Omit<Level, 'path' | 'depth' | 'outer'>): void {
    const { type, entity, isNew, given, data } = root;
    keepingReferencesIfDone(this.#tracker, () => {
      this.#fill({ type, entity, isNew, given, data, path: '', depth: 0, outer: undefined });
      if (!this.#problems) this.#nesting?.check(entity, this);
      if (this.#problems) throw new ValidationError(this.#problems);
    });
    if (!this.#deferred) return;
    // Where the data shows an entity twice, what is nearest to the root has the last word.
    this.#deferred.sort((a, b) => b.level.depth - a.level.depth);
    for (const { level, property, value } of this.#deferred) level.entity[property] = value;
  }

  #fill(level: Level): void {
    const { type, entity, isNew, data, path, depth } = level;
    for (const property of Object.keys(data)) {
      let value = data[property];
      if (value === undefined || (!isNew && isOverruled(level, property))) continue;
      const member = memberFor(type, entity, property);
      if (type.embeddings.has(property) || isDocument(member)) {
        value = this.#valueObject(type, property, value, path, entity);
      } else if (type.computed.has(property)) {
        this.report(path + property, 'is computed, and cannot be set');
        continue;
      } else if (!member) {
        if (type.members.has(property) || !takesUnmapped(entity, property)) {
          const others = [...type.members.keys()].filter((each) => each !== property);
          const hint = suggest(property, others).replace(/\.$/, '');
          this.report(
            path + property.slice(0, 80),
            `is not a property of ${nameOf(entity.constructor as EntityClass)}. ${hint}`,
          );
          continue;
        }
      } else if (member.kind === 'field') {
        // The key has found this entity, possibly as text.
        if (!isNew && depth > 0 && member.column.inKey) continue;
      } else if (member.kind === 'toOne') {
        if (value !== null && member.polymorphism)
          value = this.#typed(member.polymorphism, value, path + property, level);
        else if (value !== null) value = this.#related(member, value, path + property, level);
      } else {
        value = this.#members(member, value, path + property, level);
        if (value === undefined) continue;
      }
      if (isNew) entity[property] = value;
      else this.defer(level, property, value);
    }
  }

  defer(level: Level, property: string, value: unknown): void {
    const { entity, path } = level;
    // A setter of the class may take what is not mapped.
    const isSettable =
      canSetPath(entity, property) || (!level.type.members.has(property) && !Object.hasOwn(entity, property));
    if (isSettable) (this.#deferred ??= []).push({ level, property, value });
    else if (!Object.is(peek(entity, property), value))
      this.report(path + property, 'is frozen or read-only');
  }

  #valueObject(type: EntityType, property: string, value: unknown, path: string, owner: object): unknown {
    const member = type.members.get(property);
    if (isDocument(member)) {
      const report = (inner: string, message: string): undefined =>
        this.report(path + property + inner, message);
      const { document, index } = member.column;
      const [state, before] = [stateOf(owner), readPath(owner, property)];
      const isUnloaded =
        before === undefined && state && state.status !== 'new' && state.row[index] === undefined;
      if (isUnloaded && refuseLossInUnloaded(document, value, report)) return undefined;
      return instancesFrom(document, value, before, report);
    }
    const embedding = type.embeddings.get(property);
    if (!embedding)
      return type.members.has(property)
        ? value
        : this.report(path + property.slice(0, 80), `is not a property of ${type.name}`);
    if (value === null || value === undefined || value instanceof embedding.class) return value;
    const data = dataFor(type, value, property);
    if (!data) return this.report(path + property, `must be an object, not ${describeValue(value)}`);
    const made = (
      embedding.class.length === 0
        ? Reflect.construct(embedding.class, [])
        : Object.create(embedding.class.prototype as object)
    ) as Properties;
    for (const name of Object.keys(data))
      if (data[name] !== undefined)
        put(made, name, this.#valueObject(type, `${property}.${name}`, data[name], path, owner));
    // A request can neither see nor send these.
    for (const { property: inner, hidden, within } of embedding.fields) {
      const name = inner.slice(property.length + 1);
      const kept =
        hidden && within.at(-1) === embedding && data[name] === undefined
          ? readPath(owner, inner)
          : undefined;
      if (kept !== undefined && kept !== null) put(made, name, kept);
    }
    return made;
  }

  #members(relation: Collection, value: unknown, path: string, owner: Level): unknown {
    if (!this.#nesting?.onlyAdds(relation, path)) requireLoaded(relation, owner);
    const items = membersIn(relation, value);
    const wanted = relation.single ? 'one entity' : 'an array';
    if (!items) return this.report(path, `must be ${wanted}, not ${describeValue(value)}`);
    const given = items.map((item, i) =>
      this.#related(relation, item, relation.single ? path : `${path}.${i}`, owner),
    );
    const members = this.#nesting ? this.#nesting.members(relation, given, owner, this) : given;
    if (!members) return undefined;
    return relation.single ? (members[0] ?? null) : members;
  }

  #typed(polymorphism: Polymorphism, given: unknown, path: string, outer: Level): unknown {
    const typed = typedParent(polymorphism, given);
    if (!typed) return this.report(path, refusalOf(polymorphism, given));
    return this.#related(typed.branch, typed.value, path, outer);
  }

  #related(relation: Relation, given: unknown, path: string, outer: Level): unknown {
    const { target: type } = relation;
    if (isInstance(type, given) && isEntity(given)) return given;
    const upsert = Upsert.queuedIn(given);
    if (upsert && (relation.kind === 'toOne' || isSameClass(upsert.type.class, type.class)))
      return relation.kind === 'toOne' ? given : settledMember(given);
    if (upsert) return this.report(path, `must be a ${type.name}, not an upsert of ${upsert.type.name}`);
    const circle = levelOf(type, given, outer);
    if (circle) return circle.entity;
    if (outer.depth >= MAX_DEPTH) return this.report(path, `is nested deeper than ${MAX_DEPTH} levels`);
    try {
      const standIn = this.#nesting?.standIn(relation, given, path, outer, this);
      if (standIn) return standIn.value;
      const data = nestedData(relation, given);
      if (!data) return entityAt(this.#tracker, type, given, outer);
      const via = relation.kind === 'children' ? relation.via.property : undefined;
      const kept =
        relation.kind === 'children' && this.#nesting?.onlyAdds(relation, outer.path + relation.property)
          ? (this.#kept ??= new KeptMembers(this.#tracker)).find(relation, data, outer)
          : undefined;
      const existing = kept ?? existingFor(this.#tracker, relation, data, outer);
      const entity = existing ?? instantiate(type, relation.targetClass!, data);
      if (!existing && via) entity[via] = outer.entity;
      const depth = outer.depth + 1;
      this.#fill({ type, entity, isNew: !existing, given, data, path: `${path}.`, depth, outer });
      return entity;
    } catch (error) {
      if (!(error instanceof CriteriaError)) throw error;
      const reason = error.message.replace(/\.$/, '');
      return this.report(path, `must be a ${type.name}, its key, or data for one. ${reason}`);
    }
  }

  hasProblemUnder(path: string): boolean {
    return this.#problems?.some((each) => `${each.path}.`.startsWith(`${path}.`)) ?? false;
  }

  deferredValue(entity: object, property: string): unknown {
    const edits = this.#deferredTo(entity).filter((each) => each.property === property);
    return edits.sort((a, b) => b.level.depth - a.level.depth).at(-1)?.value;
  }

  #deferredTo(entity: object): Deferred[] {
    const byEntity = (this.#deferredByEntity ??= new Map<object, Deferred[]>());
    for (const edit of this.#deferred?.slice(this.#indexed) ?? [])
      byEntity.set(edit.level.entity, [...(byEntity.get(edit.level.entity) ?? []), edit]);
    this.#indexed = this.#deferred?.length ?? 0;
    return byEntity.get(entity) ?? [];
  }

  refuseDeferred(message: string): void {
    for (const { level, property, value } of this.#deferred ?? [])
      if (!Object.is(peek(level.entity, property), value)) this.report(level.path + property, message);
  }

  report(path: string, message: string): undefined {
    (this.#problems ??= []).push({ entity: this.#root.name, path, message });
    return undefined;
  }
}

export function checkData(type: TableType, data: unknown): asserts data is Properties {
  if (typeof data === 'object' && data !== null && !Array.isArray(data) && !isPromise(data)) return;
  throw new ValidationError([
    { entity: type.name, path: '*', message: `needs an object of values, not ${describeValue(data)}` },
  ]);
}

/** A new entity from data. It is not yet in the session. */
export function buildEntity(
  tracker: Tracker,
  type: EntityType,
  entityClass: EntityClass,
  given: unknown,
  nesting?: Nesting,
): object {
  checkData(type, given);
  const data = dataFor(type, given) ?? given;
  const entity = instantiate(type, entityClass, data);
  new Assigner(tracker, type, nesting).run({ type, entity, isNew: true, given, data });
  return entity;
}

export function assignData(
  tracker: Tracker,
  type: EntityType,
  entity: object,
  given: unknown,
  nesting?: Nesting,
): void {
  checkInstance(type, entity);
  checkData(type, given);
  if (stateOf(entity)) tracker.own(entity, 'assign()');
  const data = dataFor(type, given) ?? given;
  new Assigner(tracker, type, nesting).run({ type, entity: entity as Properties, isNew: false, given, data });
}

export function checkInstance(type: EntityType, entity: unknown): void {
  if (isInstance(type, entity)) return;
  const remedy =
    typeof entity === 'object'
      ? 'For plain data, use create().'
      : `For a key, use session.reference(${type.name}, key).`;
  throw new SessionError(
    'NOT_TRACKED',
    `The repository of ${type.name} was given ${describeValue(entity)}. ${remedy}`,
  );
}

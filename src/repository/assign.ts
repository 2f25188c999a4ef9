import { isInstance, readKey } from '../criteria/keys.js';
import {
  CriteriaError,
  describeValue,
  SessionError,
  suggest,
  ValidationError,
  type ValidationProblem,
} from '../errors.js';
import { isPlainObject } from '../mapping/codecs/json.js';
import { tenantOf } from '../mapping/context.js';
import { readPath } from '../mapping/embedded.js';
import {
  type Collection,
  type EntityType,
  formForData,
  formOfClass,
  type Member,
  type Relation,
} from '../mapping/model.js';
import type { EntityClass } from '../mapping/options.js';
import { put } from '../mapping/plain.js';
import { membersIn } from '../tracking/diff.js';
import { reference } from '../tracking/hydration.js';
import { keyOf, rowWith } from '../tracking/keys.js';
import { define, peek, type Properties, stateOf } from '../tracking/state.js';
import type { Tracker } from '../tracking/tracker.js';
import { Upsert } from '../tracking/upsert.js';

const MAX_DEPTH = 100;

/** The session's entity for a key that a user gave: the one that waits to be inserted, or else the row's. */
export function entityWithKey(
  tracker: Tracker,
  type: EntityType,
  key: unknown,
  entityClass = type.class!,
): object {
  if (type.tenant) tenantOf(type, tracker.context);
  const row = rowWith(type.key, readKey(type, key));
  const state = tracker.lookUp(type, keyOf(type.key, row)!) ?? reference(tracker.map, type, row);
  if (entityClass !== type.class) tracker.claim(state, entityClass);
  return state.entity;
}

/** Runs the constructor, for its field initializers, unless it asks for arguments. */
function instantiate(type: EntityType, wanted: EntityClass, data: Properties): Properties {
  const form = formForData(type, wanted, data);
  const entityClass = form.class!;
  const entity = (
    entityClass.length === 0 || type.construct
      ? Reflect.construct(entityClass, [])
      : Object.create(entityClass.prototype as object)
  ) as Properties;
  for (const { property, single } of form.collections)
    if (peek(entity, property) === undefined) define(entity, property, single ? null : []);
  return entity;
}

/** A variant does not have the properties of its siblings. */
function memberFor(type: EntityType, entity: object, property: string): Member | undefined {
  const member = type.members.get(property);
  if (!member || !type.discriminator || stateOf(entity)?.status === 'reference') return member;
  return formOfClass(type, entity.constructor).members.has(member) ? member : undefined;
}

/** A property that is not mapped may be given if the class visibly has it. */
function takesUnmapped(entity: object, property: string): boolean {
  for (let holder = entity; holder !== Object.prototype; holder = Object.getPrototypeOf(holder) as object) {
    const descriptor = Object.getOwnPropertyDescriptor(holder, property);
    if (descriptor) return holder === entity || descriptor.set !== undefined;
  }
  return false;
}

/** Copies nested data into entities. Those that exist already are changed only once all of the data is found good. */
class Assigner {
  readonly #tracker: Tracker;
  readonly #root: EntityType;
  #problems: ValidationProblem[] | undefined;
  #deferred: [entity: Properties, property: string, value: unknown][] | undefined;

  constructor(tracker: Tracker, root: EntityType) {
    this.#tracker = tracker;
    this.#root = root;
  }

  finish(): void {
    if (this.#problems) throw new ValidationError(this.#problems);
    for (const [entity, property, value] of this.#deferred ?? []) entity[property] = value;
  }

  fill(
    type: EntityType,
    entity: Properties,
    isNew: boolean,
    data: Properties,
    path: string,
    depth: number,
  ): void {
    for (const property of Object.keys(data)) {
      let value = data[property];
      if (value === undefined) continue;
      const member = memberFor(type, entity, property);
      if (type.embeddings.has(property)) {
        value = this.#valueObject(type, property, value, path, entity);
      } else if (!member) {
        if (type.members.has(property) || !takesUnmapped(entity, property)) {
          this.#report(
            path + property.slice(0, 80),
            `is not a property of ${entity.constructor.name}. ${suggest(
              property,
              [...type.members.keys()].filter((each) => each !== property),
            ).replace(/\.$/, '')}`,
          );
          continue;
        }
      } else if (member.kind === 'field') {
        // The key has found this entity, possibly as text.
        if (!isNew && depth > 0 && member.column.inKey) continue;
      } else if (member.kind === 'toOne') {
        value =
          value === null || Upsert.queuedIn(value)
            ? value
            : this.#related(member, value, path + property, depth);
      } else {
        value = this.#members(member, entity, value, path + property, depth);
      }
      if (isNew) entity[property] = value;
      else (this.#deferred ??= []).push([entity, property, value]);
    }
  }

  #valueObject(type: EntityType, property: string, value: unknown, path: string, owner: object): unknown {
    const embedding = type.embeddings.get(property);
    if (!embedding)
      return type.members.has(property)
        ? value
        : this.#report(path + property.slice(0, 80), `is not a property of ${type.name}`);
    if (value === null || value === undefined || value instanceof embedding.class) return value;
    if (!isPlainObject(value))
      return this.#report(path + property, `must be an object, not ${describeValue(value)}`);
    const made = (
      embedding.class.length === 0
        ? Reflect.construct(embedding.class, [])
        : Object.create(embedding.class.prototype as object)
    ) as Properties;
    for (const name of Object.keys(value))
      if (value[name] !== undefined)
        put(made, name, this.#valueObject(type, `${property}.${name}`, value[name], path, owner));
    // A request can neither see nor send these.
    for (const { property: inner, hidden, within } of embedding.fields) {
      const name = inner.slice(property.length + 1);
      const kept =
        hidden && within.at(-1) === embedding && value[name] === undefined
          ? readPath(owner, inner)
          : undefined;
      if (kept !== undefined && kept !== null) put(made, name, kept);
    }
    return made;
  }

  #members(relation: Collection, owner: Properties, value: unknown, path: string, depth: number): unknown {
    // Reading it throws if it is not loaded: which members are missing from the data could not be told.
    void owner[relation.property];
    const items = membersIn(relation, value);
    if (!items)
      return this.#report(
        path,
        `must be ${relation.single ? 'one entity' : 'an array'}, not ${describeValue(value)}`,
      );
    const members = items.map((item, i) =>
      this.#related(relation, item, relation.single ? path : `${path}.${i}`, depth, owner),
    );
    return relation.single ? (members[0] ?? null) : members;
  }

  #related(relation: Relation, value: unknown, path: string, depth: number, owner?: object): unknown {
    const { target } = relation;
    if (isInstance(target, value)) return value;
    if (depth >= MAX_DEPTH) return this.#report(path, `is nested deeper than ${MAX_DEPTH} levels`);
    try {
      if (!isPlainObject(value)) return entityWithKey(this.#tracker, target, value);
      const via = relation.kind === 'children' ? relation.via.property : undefined;
      const hasKey = target.keyMembers.every(
        ({ property }) => property === via || value[property] !== undefined,
      );
      const existing = hasKey
        ? this.#existing(target, { ...(via && { [via]: owner }), ...value }, Object.keys(value))
        : undefined;
      const entity = existing ?? instantiate(target, relation.targetClass!, value);
      if (!existing && via) entity[via] = owner;
      this.fill(target, entity, !existing, value, `${path}.`, depth + 1);
      return entity;
    } catch (error) {
      if (!(error instanceof CriteriaError)) throw error;
      return this.#report(
        path,
        `must be a ${target.name}, its key, or data for one. ${error.message.replace(/\.$/, '')}`,
      );
    }
  }

  /** The entity that nested data stands for, unless it describes a new one. */
  #existing(type: EntityType, data: Properties, given: readonly string[]): Properties | undefined {
    const properties = type.keyMembers.map(({ property }) => property);
    const parts = properties.map((property) => data[property]);
    const isUnstored = (part: unknown, i: number): boolean => {
      const member = type.keyMembers[i];
      return (
        member.kind === 'toOne' &&
        (Upsert.queuedIn(part) !== undefined ||
          (isInstance(member.target, part) && (stateOf(part)?.status ?? 'new') === 'new'))
      );
    };
    if (parts.some((part, i) => part === undefined || part === null || isUnstored(part, i))) return undefined;
    const key =
      parts.length === 1
        ? parts[0]
        : Object.fromEntries(properties.map((property, i) => [property, parts[i]]));
    const tracked = this.#tracker.lookUp(type, keyOf(type.key, rowWith(type.key, readKey(type, key)))!);
    if (tracked) return tracked.entity;
    // Where users assign keys, a new entity carries one too.
    const isGenerated = type.keyMembers.every(
      (member) =>
        member.kind === 'field' && (member.initial ?? member.onCreate ?? member.column.filledWhenOmitted),
    );
    const isBareKey =
      given.length > 0 &&
      given.every((property) => properties.includes(property)) &&
      type.keyMembers.every(({ kind }) => kind === 'field');
    return isGenerated || isBareKey ? (entityWithKey(this.#tracker, type, key) as Properties) : undefined;
  }

  #report(path: string, message: string): undefined {
    (this.#problems ??= []).push({ entity: this.#root.name, path, message });
    return undefined;
  }
}

export function checkData(type: EntityType, data: unknown): asserts data is Properties {
  if (typeof data === 'object' && data !== null && !Array.isArray(data) && !(data instanceof Promise)) return;
  throw new ValidationError([
    { entity: type.name, path: '*', message: `needs an object of values, not ${describeValue(data)}` },
  ]);
}

/** A new entity from data. It is not yet in the session. */
export function buildEntity(
  tracker: Tracker,
  type: EntityType,
  entityClass: EntityClass,
  data: unknown,
): object {
  checkData(type, data);
  const entity = instantiate(type, entityClass, data);
  const assigner = new Assigner(tracker, type);
  assigner.fill(type, entity, true, data, '', 0);
  assigner.finish();
  return entity;
}

export function assignData(tracker: Tracker, type: EntityType, entity: object, data: unknown): void {
  checkInstance(type, entity);
  checkData(type, data);
  if (stateOf(entity)) tracker.own(entity, 'assign()');
  const assigner = new Assigner(tracker, type);
  assigner.fill(type, entity as Properties, false, data, '', 0);
  assigner.finish();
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

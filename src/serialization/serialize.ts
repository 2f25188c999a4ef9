import { routesAlong } from '../criteria/keys.js';
import { requireTyped } from '../criteria/typed-keys.js';
import { checkOptionNames, CriteriaError, describeValue, invalidOptions, quote } from '../errors.js';
import { typeOfClass } from '../mapping/build/standalone.js';
import { isPlainObject } from '../mapping/codecs/json.js';
import { readPath } from '../mapping/embedded.js';
import type { EntityType, Field, Member, Polymorphism, Relation } from '../mapping/model.js';
import type { EntityClass } from '../mapping/options.js';
import type { Path } from '../mapping/paths.js';
import { put, putAt } from '../mapping/plain.js';
import { branchesOf, isPolymorphic, TYPE } from '../mapping/polymorphism.js';
import { isInstance } from '../mapping/twins/recognition.js';
import { peek, stateOf } from '../tracking/state.js';
import { Upsert } from '../tracking/upsert.js';
import { isPromise } from '../util/built-ins.js';
import { bareKey, readKeyPath } from './bare-keys.js';
import { type Chooser, narrowed } from './documents.js';
import { getterToJson, isGetterPath, readGetterPath } from './getters.js';
import { fieldToJson } from './json-values.js';
import { sightingsIn } from './sightings.js';
import type { SerializedWith } from './types.js';

type Plain = Record<string, unknown>;

export interface SerializeOptions<
  T,
  F extends string,
  O extends string,
  G extends string = never,
  K extends string = never,
> {
  /** Only these properties. A path such as `'author.name'` chooses within a relation. */
  fields?: readonly Path<T, F>[];
  omit?: readonly Path<T, O>[];
  /** Getters of the class to write as well, such as `'fullName'` or `'author.fullName'`. */
  getters?: readonly Path<T, G>[];
  /** Relations to write as bare keys, which is how `create` and `schemaFor` take them. */
  keys?: readonly Path<T, K>[];
  /** For storage of your own, never for a response. */
  withHidden?: boolean;
}

/** Paths from an entity, as lists of names. With no `fields`, all are meant. */
interface Choice {
  readonly fields: readonly (readonly string[])[] | undefined;
  readonly omit: readonly (readonly string[])[];
  readonly getters: readonly (readonly string[])[];
  readonly keys: readonly (readonly string[])[];
}

/** The choice within a property, or nothing if it is left out. */
function within({ fields, omit, getters, keys }: Choice, steps: readonly string[]): Choice | undefined {
  const leadsThere = (path: readonly string[]): boolean =>
    steps.every((step, i) => i >= path.length || path[i] === step);
  const [chosen, omitted] = [fields?.filter(leadsThere), omit.filter(leadsThere)];
  const endsThere = (path: readonly string[]): boolean => path.length <= steps.length;
  if (chosen?.length === 0 || omitted.some(endsThere)) return undefined;
  const rest = (path: readonly string[]): string[] => path.slice(steps.length);
  return {
    fields: chosen?.some(endsThere) ? undefined : chosen?.map(rest),
    omit: omitted.map(rest),
    getters: getters.filter(leadsThere).map(rest),
    keys: keys.filter(leadsThere).map(rest),
  };
}

const WHOLE: Choice = { fields: undefined, omit: [], getters: [], keys: [] };

function isBareKey({ keys }: Choice): boolean {
  return keys.some(({ length }) => length === 0);
}

/** Whether the caller has asked for something in it, so that it is written out wherever it occurs. */
function hasNames({ fields, getters, keys }: Choice): boolean {
  return fields !== undefined || getters.length > 0 || keys.length > 0;
}

function names({ fields, getters, keys }: Choice, property: string): boolean {
  const startsThere = ([first]: readonly string[]): boolean => first === property;
  return fields?.some(startsThere) === true || getters.some(startsThere) || keys.some(startsThere);
}

function relatedTo(entity: object, member: Relation): object[] {
  const value = peek(entity, member.property) ?? [];
  return (Array.isArray(value) ? value : [value]).filter((each): each is object =>
    branchesOf(member).some(({ target }) => isInstance(target, each)),
  );
}

/** A reference knows the key that it was reached by. Beside its primary key, that would read back as a row to write. */
function isOtherKey({ referencedBy }: EntityType, member: Member): boolean {
  const columns = member.kind === 'field' ? [member.column] : member.kind === 'toOne' ? member.columns : [];
  return columns.some(
    (column) => !column.inKey && referencedBy.some(({ referredKey }) => referredKey.includes(column)),
  );
}

function shownMembers({ members, computed }: EntityType): Iterable<Member> {
  return computed.size === 0 ? members.values() : [...members.values(), ...computed.values()];
}

/** Lets the classes within an entity write their own JSON. */
export interface OwnForms {
  has(entity: object): boolean;
  /** The JSON of a related entity. `usual` gives the form that `serialize` would write. */
  of(entity: object, usual: () => Plain): unknown;
}

class Serializer {
  /** How far each entity is from the root. It is written out at that depth only, which also ends every circle. */
  readonly #depths = new Map<object, number>();
  readonly #withHidden: boolean;
  readonly #ownForms: OwnForms | undefined;

  constructor(type: EntityType, root: object, whole: Choice, withHidden: boolean, ownForms?: OwnForms) {
    this.#ownForms = ownForms;
    this.#withHidden = withHidden;
    this.#depths.set(root, 0);
    const queue = [{ type, entity: root, choice: whole }];
    for (const { type: owner, entity, choice } of queue) {
      for (const member of owner.members.values()) {
        const inner = member.kind !== 'field' && this.#shows(member) && within(choice, [member.property]);
        for (const other of inner && !isBareKey(inner) ? relatedTo(entity, member) : []) {
          if (this.#depths.has(other) && !hasNames(inner as Choice)) continue;
          if (!this.#depths.has(other)) this.#depths.set(other, this.#depths.get(entity)! + 1);
          if (ownForms?.has(other)) continue;
          const { target } = branchesOf(member as Relation).find((each) => isInstance(each.target, other))!;
          queue.push({ type: target, entity: other, choice: inner as Choice });
        }
      }
    }
  }

  entity(type: EntityType, entity: object, choice: Choice, depth: number): Plain {
    if (depth > MAX_DEPTH)
      throw invalidOptions(
        `serialize() met entities more than ${MAX_DEPTH} relations deep. Choose { fields }, or omit that relation.`,
      );
    const isRepeat = this.#isRepeat(entity, choice, depth);
    const state = stateOf(entity);
    const isReference = state?.status === 'reference';
    if (state?.map && !isRepeat)
      sightingsIn
        .get(state.map)
        ?.set(
          state,
          (field) => this.#shows(field) && within(choice, field.property.split('.')) !== undefined,
        );
    const plain: Plain = {};
    for (const member of isRepeat ? type.keyMembers : shownMembers(type)) {
      if (member.kind !== 'field' && !this.#shows(member)) continue;
      // What is named has to be loaded, so it is read as users would.
      const isNamed = names(choice, member.property);
      if (!isNamed && isReference && isOtherKey(type, member)) continue;
      const value =
        isNamed && member.property in entity
          ? (entity as Plain)[member.property]
          : peek(entity, member.property);
      const steps =
        member.kind === 'field' && member.within.length > 0 ? member.property.split('.') : [member.property];
      const inner = value === undefined ? undefined : within(choice, steps);
      if (!inner) continue;
      if (member.kind !== 'field')
        put(plain, member.property, this.#relation(member, value, inner, isRepeat ? MAX_DEPTH : depth + 1));
      else if (this.#shows(member)) this.#field(plain, type, entity, member, steps, value, inner);
    }
    for (const steps of choice.getters) this.#getter(plain, type, entity, choice, steps);
    return plain;
  }

  #related(type: EntityType, entity: object, choice: Choice, depth: number): unknown {
    const usual = (): Plain => this.entity(type, entity, choice, depth);
    const forms = this.#ownForms;
    if (!forms || this.#isRepeat(entity, choice, depth) || stateOf(entity)?.status === 'reference')
      return usual();
    return forms.of(entity, usual);
  }

  #isRepeat(entity: object, choice: Choice, depth: number): boolean {
    return !hasNames(choice) && (this.#depths.get(entity) ?? depth) < depth;
  }

  #chooser(type: EntityType, { property }: Field): Chooser<Choice> {
    return {
      within: (choice, field) => (this.#shows(field) ? within(choice, [field.property]) : undefined),
      keepsUnmapped: ({ fields }) => this.#withHidden && fields === undefined,
      getters: (choice, value) => {
        const plain: Plain = {};
        for (const [name, ...rest] of choice.getters) {
          if (rest.length > 0 || !within(choice, [name])) continue;
          const json = this.#getterJson(type, `${property}.${name}`, (value as Plain)[name]);
          if (json !== undefined) put(plain, name, json);
        }
        return plain;
      },
    };
  }

  #shows({ hidden }: Member): boolean {
    return !hidden || this.#withHidden;
  }

  /** Writes a getter of the entity or of one of its value objects. Those past a relation wait for their entity. */
  #getter(plain: Plain, type: EntityType, entity: object, choice: Choice, steps: readonly string[]): void {
    if (steps.some((_, i) => type.members.has(steps.slice(0, i + 1).join('.'))) || !within(choice, steps))
      return;
    let value: unknown = entity;
    for (const [i, step] of steps.entries()) {
      if (value === null) return putAt(plain, steps.slice(0, i), null);
      value = (value as Plain | undefined)?.[step];
    }
    const json = this.#getterJson(type, steps.join('.'), value);
    if (json !== undefined) putAt(plain, steps, json);
  }

  #getterJson(type: EntityType, getter: string, value: unknown): unknown {
    const withHidden = this.#withHidden;
    const entityToJson = (other: object): Plain => {
      const otherType = typeOfEntity(other);
      return new Serializer(otherType, other, WHOLE, withHidden).entity(otherType, other, WHOLE, 0);
    };
    return getterToJson(value, { type, getter, withHidden, entityToJson });
  }

  #field(
    plain: Plain,
    type: EntityType,
    entity: object,
    field: Field,
    steps: readonly string[],
    value: unknown,
    choice: Choice,
  ): void {
    const absent = field.within.find(({ property }) => readPath(entity, property) === null);
    if (absent) return putAt(plain, absent.property.split('.'), null);
    const { document } = field.column;
    const json = fieldToJson(type.name, field, value);
    putAt(
      plain,
      steps,
      document ? narrowed(document, value, json, choice, this.#chooser(type, field)) : json,
    );
  }

  #typed(polymorphism: Polymorphism, value: unknown, choice: Choice, depth: number): unknown {
    const { branch, value: entity } = requireTyped(polymorphism, value);
    const { target, typeValue } = branch;
    const inner = isBareKey(choice) ? { ...WHOLE, fields: [[target.keyMembers[0].property]] } : choice;
    const plain = this.#related(target, entity as object, inner, depth);
    return isPlainObject(plain) ? { [TYPE]: typeValue, ...plain } : plain;
  }

  #relation(relation: Relation, value: unknown, choice: Choice, depth: number): unknown {
    if (Array.isArray(value)) return value.map((each) => this.#relation(relation, each, choice, depth));
    if (value === null) return null;
    if (isPolymorphic(relation)) return this.#typed(relation.polymorphism, value, choice, depth);
    if (isBareKey(choice)) return bareKey(relation.target, value as object);
    return this.#related(
      relation.target,
      Upsert.queuedIn(value) ? (value as Upsert<object>).entity : (value as object),
      choice,
      depth,
    );
  }
}

const MAX_DEPTH = 500;

function typeOfEntity(entity: object): EntityType {
  return stateOf(entity)?.type ?? typeOfClass(entity.constructor as EntityClass);
}

/** What `serialize(entity)` gives, but for the classes that write their own JSON. */
export function serializeWhole(type: EntityType, entity: object, ownForms: OwnForms): Plain {
  return new Serializer(type, entity, WHOLE, false, ownForms).entity(type, entity, WHOLE, 0);
}

/** The form of an entity that was already written nearer to the root. */
export function serializeKey(type: EntityType, entity: object): Plain {
  return new Serializer(type, entity, WHOLE, false).entity(type, entity, WHOLE, 1);
}

function readPaths(type: EntityType, paths: readonly string[], option: 'fields' | 'omit'): string[][] {
  return paths.map((path) => {
    // A path may end in a value object, where others must go on to a field.
    const [leaf] = [...(type.embeddings.get(path)?.fields ?? [])];
    try {
      routesAlong(type, leaf?.property ?? path);
    } catch (error) {
      if (option === 'omit' || !isGetterPath(type, path)) throw error;
      throw new CriteriaError(
        `${type.name}.${path} is a getter, so name it in { getters }, not in { fields }.`,
      );
    }
    return path.split('.');
  });
}

/**
 * Entities as plain data that JSON can hold, without what is hidden or not loaded.
 *
 * @example
 * ```ts
 * const found = await books.query().include('author').all();
 * const body = serialize(found, { fields: ['title', 'author.name'] });
 * ```
 */
export function serialize<
  T extends object,
  const F extends string = never,
  const O extends string = never,
  const G extends string = never,
  const K extends string = never,
>(entities: readonly T[], options?: SerializeOptions<T, F, O, G, K>): SerializedWith<T, F, O, G, K>[];
/**
 * An entity as plain data that JSON can hold, without what is hidden or not loaded. An entity that was
 * already written nearer to the root shows only its key.
 *
 * @example
 * ```ts
 * const author = await authors.getOrThrow(7);
 * const body = serialize(author, { omit: ['email'] });
 * ```
 */
export function serialize<
  T extends object,
  const F extends string = never,
  const O extends string = never,
  const G extends string = never,
  const K extends string = never,
>(entity: T, options?: SerializeOptions<T, F, O, G, K>): SerializedWith<T, F, O, G, K>;
export function serialize(
  subject: object,
  options: Partial<Record<'fields' | 'omit' | 'getters' | 'keys', readonly string[]>> & {
    withHidden?: boolean;
  } = {},
): unknown {
  checkOptionNames('serialize()', options, ['fields', 'omit', 'getters', 'keys', 'withHidden']);
  if (Array.isArray(subject)) return subject.map((each: object) => serialize(each, options as never));
  if (typeof subject !== 'object' || subject === null || isPlainObject(subject) || isPromise(subject))
    throw invalidOptions(
      `serialize() needs an entity or an array of them, such as a page's items, not ${describeValue(subject)}.`,
    );
  const type = typeOfEntity(subject);
  const getters = (options.getters ?? []).map((path) => readGetterPath(type, path));
  const keys = (options.keys ?? []).map((path) => readKeyPath(type, path));
  const fields = options.fields && [...readPaths(type, options.fields, 'fields'), ...getters, ...keys];
  const omit = readPaths(type, options.omit ?? [], 'omit');
  for (const key of keys) {
    const inside = [...(fields ?? [...getters, ...keys]), ...omit].find(
      (path) => path.length > key.length && key.every((step, i) => step === path[i]),
    );
    if (inside)
      throw invalidOptions(
        `serialize() cannot write ${quote(key.join('.'))} as a bare key and also choose ${quote(inside.join('.'))} in it. Leave out one of the two.`,
      );
  }
  const choice = { fields, omit, getters, keys };
  return new Serializer(type, subject, choice, options.withHidden === true).entity(type, subject, choice, 0);
}

import { isEntity, spellsKey } from '../../criteria/keys.js';
import { describeValue, quote, ValidationError } from '../../errors.js';
import { dataFor } from '../../mapping/data.js';
import type { Collection, EntityType, Relation } from '../../mapping/model.js';
import { isInstance } from '../../mapping/twins/recognition.js';
import { membersIn } from '../../tracking/diff.js';
import type { Properties } from '../../tracking/state.js';
import type { Tracker } from '../../tracking/tracker.js';
import { type NestedMember, Upsert } from '../../tracking/upsert.js';
import { typedParent } from '../../writes/typed-parents.js';
import type { UpsertOptions } from '../types.js';
import { type Edits, MAX_DEPTH } from './assign.js';
import { conflictKey } from './conflict-keys.js';
import { relationPath } from './data-paths.js';
import { entityAt, type Level, levelOf } from './references.js';
import { prepareUpserts } from './upserts.js';

export type ConflictTarget = UpsertOptions<Properties>['on'];

/** Where a value stands in the data of a call. */
export interface Place {
  readonly relation: Relation;
  readonly path: string;
  readonly depth: number;
  /** The nearest entity further out. */
  readonly outer: Level;
  /** The entity or handle whose relation this is, and the data that it was given as. */
  readonly owner: object;
  readonly ownerData: unknown;
}

function givesJustKey({ keyMembers }: EntityType, data: Properties): boolean {
  const given = Object.keys(data).filter((name) => data[name] !== undefined);
  return given.length === keyMembers.length && keyMembers.every(({ property }) => given.includes(property));
}

/** Turns nested data into upserts that leave an existing row alone. They are in no queue, and run if an entity leads to them. */
export class AbsentRows {
  readonly #tracker: Tracker;
  readonly #keys: ReadonlyMap<string, ConflictTarget>;

  constructor(tracker: Tracker, keys: ReadonlyMap<string, ConflictTarget>) {
    this.#tracker = tracker;
    this.#keys = keys;
  }

  /** The values of a row that is to be created if it is absent. Gives nothing for what only names a row. */
  dataAt({ target }: Relation, given: unknown, path: string): Properties | undefined {
    if (this.#keys.size === 0) return undefined;
    const at = relationPath(path);
    if (!this.#keys.has(at) || Upsert.queuedIn(given)) return undefined;
    if (target.keyMembers.length === 1 && spellsKey(target, given)) return undefined;
    const data = dataFor(target, given);
    const isByOtherKey = conflictKey(target, this.#keys.get(at)) !== target.uniques[0];
    return data && isByOtherKey && givesJustKey(target, data) ? undefined : data;
  }

  handleFor(place: Place, given: unknown, data: Properties, edits: Edits): object | undefined {
    const { relation, path, depth } = place;
    const { target: type } = relation;
    if (depth > MAX_DEPTH) return edits.report(path, `is nested deeper than ${MAX_DEPTH} levels`);
    const row = { ...data };
    const inner = (each: Relation, at: string, owner: object): Place => ({
      relation: each,
      path: `${path}.${at}`,
      depth: depth + 1,
      outer: place.outer,
      owner,
      ownerData: given,
    });
    for (const toOne of type.toOnes) {
      const value = data[toOne.property];
      const isToOwner = relation.kind === 'children' && relation.via === toOne;
      if (isToOwner && (value === undefined || value === place.ownerData)) row[toOne.property] = place.owner;
      else if (value !== undefined && value !== null) {
        // The upsert refuses what names no type.
        const typed = toOne.polymorphism ? typedParent(toOne.polymorphism, value) : { branch: toOne, value };
        if (typed?.branch === toOne)
          row[toOne.property] = this.#related(inner(toOne, toOne.property, row), typed.value, edits);
      }
    }
    const collections = type.collections.filter(({ property }) => row[property] !== undefined);
    for (const collection of collections) {
      const { property } = collection;
      if (collection.kind !== 'keyArray' || collection.inverseOf) delete row[property];
      else if (this.#keys.has(relationPath(`${path}.${property}`)))
        return edits.report(
          `${path}.${property}`,
          'is an array of keys in a row that may be absent, and so takes only rows that exist; flush those first',
        );
    }

    const members: NestedMember[] = [];
    const handle = this.#upsert(place, row, members, edits);
    if (!handle) return undefined;
    for (const collection of collections.filter(({ property }) => !(property in row))) {
      const placeOf = (at: string): Place => inner(collection, collection.property + at, handle);
      members.push(...this.#members(collection, data[collection.property], placeOf, edits));
    }
    return handle;
  }

  #upsert(
    { relation, path }: Place,
    row: Properties,
    nested: NestedMember[],
    edits: Edits,
  ): object | undefined {
    const options = { on: this.#keys.get(relationPath(path)), ignore: true };
    try {
      const [upsert] = prepareUpserts(this.#tracker, relation.target, relation.targetClass, [row], options);
      return new Upsert({ ...upsert, nested });
    } catch (error) {
      if (!(error instanceof ValidationError)) throw error;
      for (const problem of error.problems) {
        const at = `${path}.${problem.path}`;
        // A relation that was refused is missing for that reason alone.
        if (!edits.hasProblemUnder(at)) edits.report(at, problem.message);
      }
      return undefined;
    }
  }

  #members(
    relation: Collection,
    value: unknown,
    placeOf: (at: string) => Place,
    edits: Edits,
  ): NestedMember[] {
    const items = membersIn(relation, value);
    const wanted = relation.single ? 'one entity' : 'an array';
    if (!items) edits.report(placeOf('').path, `must be ${wanted}, not ${describeValue(value)}`);
    return (items ?? []).flatMap((item, i) => {
      const member = this.#related(placeOf(relation.single ? '' : `.${i}`), item, edits);
      return member ? [{ relation, member }] : [];
    });
  }

  /** Whether the outer row exists shows only in the flush, so nothing in it may depend on that. */
  #related(place: Place, given: unknown, edits: Edits): object | undefined {
    const { relation, path, outer } = place;
    const { target: type } = relation;
    if ((isInstance(type, given) && isEntity(given)) || Upsert.queuedIn(given)) return given as object;
    const circle = levelOf(type, given, outer);
    if (circle) return circle.entity;
    const absent = this.dataAt(relation, given, path);
    if (absent) return this.handleFor(place, given, absent, edits);
    const data = spellsKey(type, given) ? undefined : dataFor(type, given);
    if (data && !givesJustKey(type, data)) {
      const remedy = `give an entity or a key, or name ${quote(relationPath(path))} in createIfAbsent too`;
      return edits.report(path, `would be written even if the row that it is nested in exists; ${remedy}`);
    }
    const key = data && type.keyMembers.length === 1 ? data[type.keyMembers[0].property] : given;
    return entityAt(this.#tracker, type, key, outer);
  }
}

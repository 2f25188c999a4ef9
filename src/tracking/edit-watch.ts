import type { Member } from '../mapping/model.js';
import { groupBy } from '../util/group-by.js';
import { isAsSaved, type SavedValue, saveValue } from './saved.js';
import { type EntityState, stateOf } from './state.js';

/** A change that other code made to a member while a hook was awaited. */
export interface OutsideEdit {
  readonly state: EntityState;
  readonly member: Member;
  readonly from: SavedValue | undefined;
  readonly to: SavedValue | undefined;
}

export interface EditListener {
  /** Whether the running code belongs to the hooks. */
  isInHook(): boolean;
  onEdit(edit: OutsideEdit): void;
}

/** The members that one property of an entity holds. */
interface Place {
  readonly state: EntityState;
  readonly members: readonly Member[];
}

/** The entity's own property that holds a member. */
function holderOf(member: Member): string {
  return (member.kind === 'field' && member.within[0]?.property) || member.property;
}

function changesInPlace(member: Member): boolean {
  if (member.kind === 'field') return member.within.length > 0 || member.column.codec.mutable === true;
  return member.kind !== 'toOne' && !member.single;
}

const running = new Set<EditWatch>();

/** For the guard of a property that is not loaded, just before it sets it. */
export function beforeFirstAssignment(entity: object, property: string): void {
  for (const watch of running) watch.beforeFirstAssignment(entity, property);
}

/**
 * Tells the edits of other code from those of awaited hooks. Values cannot say who set them, so for as long as it runs,
 * the mapped properties of the watched entities are accessors.
 */
export class EditWatch {
  readonly #listener: EditListener;
  readonly #tracked: EntityState['map'];
  readonly #watched = new Set<object>();
  readonly #restorers: (() => void)[] = [];
  /** The values as they were when other code came at them. */
  readonly #visits = new Map<Place, (SavedValue | undefined)[]>();
  /** Its own reads pass through the accessors too. */
  #isLooking = false;

  constructor(map: EntityState['map'], listener: EditListener) {
    this.#tracked = map;
    this.#listener = listener;
    running.add(this);
  }

  has(entity: object): boolean {
    return this.#watched.has(entity);
  }

  add(state: EntityState): void {
    if (this.has(state.entity)) return;
    this.#watched.add(state.entity);
    for (const [property, members] of groupBy([...state.variant.members], holderOf)) {
      // One that is not loaded has to go on throwing, so it is left to its guard.
      if (Object.hasOwn(state.entity, property) || !(property in state.entity))
        this.#intercept({ state, members }, property);
    }
  }

  /** Reports what other code has changed in the values that it came at. */
  settle(): void {
    if (this.#visits.size === 0) return;
    this.#looking(() => {
      for (const [{ state, members }, values] of this.#visits) {
        for (const [i, member] of members.entries()) {
          if (isAsSaved(state, member, values[i])) continue;
          this.#listener.onEdit({ state, member, from: values[i], to: saveValue(state, member) });
        }
      }
      this.#visits.clear();
    });
  }

  stop(): void {
    this.settle();
    running.delete(this);
    for (const restore of this.#restorers) restore();
  }

  beforeFirstAssignment(entity: object, property: string): void {
    const state = stateOf(entity);
    if (!state || state.map !== this.#tracked) return;
    const members = [...state.type.members.values()].filter((member) => holderOf(member) === property);
    this.#intercept({ state, members }, property);
  }

  #intercept(place: Place, property: string): void {
    const { state, members } = place;
    const { entity } = state;
    const own = Object.getOwnPropertyDescriptor(entity, property);
    if (own && !(own.writable && own.configurable)) return;
    let value: unknown = own?.value;
    let isThere = own !== undefined;
    const isMutable = members.some(changesInPlace);
    const get = (): unknown => {
      if (isMutable) this.#beforeAccess(place);
      return value;
    };
    const set = (given: unknown): void => {
      this.#beforeAccess(place);
      if (!isThere) Reflect.defineProperty(entity, property, { enumerable: true });
      value = given;
      isThere = true;
    };
    Reflect.defineProperty(entity, property, { get, set, configurable: true });
    this.#restorers.push(() => {
      if (Object.getOwnPropertyDescriptor(entity, property)?.get !== get) return;
      if (isThere) Reflect.defineProperty(entity, property, { value, writable: true });
      else Reflect.deleteProperty(entity, property);
    });
  }

  /** An array, JSON or a value object may be changed in place, so what came of a visit is seen only after it. */
  #beforeAccess(place: Place): void {
    if (this.#isLooking || !running.has(this)) return;
    if (this.#listener.isInHook()) return this.settle();
    if (this.#visits.has(place)) return;
    if (this.#visits.size === 0) void Promise.resolve().then(() => this.settle());
    const { state, members } = place;
    const saveAll = (): (SavedValue | undefined)[] => members.map((member) => saveValue(state, member));
    this.#looking(() => this.#visits.set(place, saveAll()));
  }

  #looking(work: () => unknown): void {
    this.#isLooking = true;
    try {
      work();
    } finally {
      this.#isLooking = false;
    }
  }
}

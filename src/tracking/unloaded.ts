import { MappingError, NotLoadedError } from '../errors.js';
import { columnsOf, type EntityType, type Member } from '../mapping/model.js';
import { label } from './keys.js';
import { define, type EntityState, stateOf } from './state.js';

// What is loaded is an own property of the entity. What is not has none, so reading it reaches a getter on the
// prototype, which throws. Logging, spreading and JSON.stringify look at own properties only.

function notLoaded(state: EntityState, property: string, assigning: boolean): NotLoadedError {
  const load = `Load it with include('${property}') on the query, or await session.load(entity, '${property}').`;
  const member = state.type.members.get(property);
  const isOwnColumn = member?.kind === 'toOne' || (member?.kind === 'field' && !member.lazy);
  const remedy = isOwnColumn
    ? `Only the key of ${label(state)} is known. Include the relation that leads to it, or get() it, which fills this same object.`
    : assigning
      ? `Replacing it would drop members that you have not seen. ${load}`
      : load;
  return new NotLoadedError(state.type.name, property, remedy);
}

function guard(prototype: object, { property, kind }: Member): void {
  const stored = (entity: object): EntityState | undefined => {
    const state = stateOf(entity);
    return state?.status === 'new' ? undefined : state;
  };
  Object.defineProperty(prototype, property, {
    configurable: true,
    get(this: object): undefined {
      const state = stored(this);
      if (state) throw notLoaded(state, property, false);
    },
    set(this: object, value: unknown): void {
      const state = kind === 'field' || kind === 'toOne' ? undefined : stored(this);
      if (state) throw notLoaded(state, property, true);
      define(this, property, value);
    },
  });
}

/** Whether a member follows from the key alone, and so can be read on a reference. */
export function isKnownFromKey(member: Member): boolean {
  return (
    (member.kind === 'field' || member.kind === 'toOne') && columnsOf(member).every((column) => column.inKey)
  );
}

/** Whether a loaded entity may still lack this member. */
export function loadsApart(member: Member): boolean {
  return member.kind === 'field' ? member.lazy : member.kind !== 'toOne';
}

const referencePrototypes = new WeakMap<EntityType, object>();

export function installGuards(type: EntityType): void {
  if (!type.class) return;
  const prototype = type.class.prototype as object;
  const forReferences = Object.create(prototype) as object;
  for (const member of type.members.values()) {
    if (loadsApart(member)) guard(prototype, member);
    else if (!isKnownFromKey(member)) guard(forReferences, member);
  }
  referencePrototypes.set(type, forReferences);
}

/** An instance with none of its mapped properties set. */
export function blankInstance(type: EntityType, asReference: boolean): object {
  const prototype = asReference ? referencePrototypes.get(type)! : (type.class!.prototype as object);
  if (!type.construct) return Object.create(prototype) as object;
  let entity: object;
  try {
    entity = Reflect.construct(type.class!, []) as object;
  } catch (error) {
    throw new MappingError([
      `${type.name}: with construct: true, its constructor must work without arguments, but it threw ${String(error)}.`,
    ]);
  }
  for (const property of type.members.keys()) Reflect.deleteProperty(entity, property);
  return Object.setPrototypeOf(entity, prototype) as object;
}

/** Gives an entity the prototype that its status calls for. */
export function matchPrototype({ entity, type, status }: EntityState): void {
  const prototype =
    status === 'reference' ? referencePrototypes.get(type)! : (type.class!.prototype as object);
  if (Object.getPrototypeOf(entity) !== prototype) Object.setPrototypeOf(entity, prototype);
}

import { MappingError, NotLoadedError, quote, ValidationError } from '../errors.js';
import { HIDDEN } from '../errors/redaction.js';
import { readPath, writePath } from '../mapping/embedded.js';
import type { EntityType, EntityVariant, Member } from '../mapping/model.js';
import { cellsOf, refersToOtherKey } from '../mapping/model-facts.js';
import type { EntityClass } from '../mapping/options.js';
import { prepareEveryTwin } from '../mapping/twins/definitions.js';
import { beforeFirstAssignment } from './edit-watch.js';
import { label } from './keys.js';
import { define, type EntityState, type Row, stateOf } from './state.js';

// What is loaded is an own property of the entity. What is not has none, so reading it reaches a getter on the
// prototype, which throws. Logging, spreading and JSON.stringify look at own properties only.

function notLoaded(state: EntityState, property: string, access: 'read' | 'write'): NotLoadedError {
  const load = `Load it with include('${property}') on the query, or await session.load(entity, '${property}').`;
  const member = state.type.members.get(property);
  let remedy = access === 'write' ? `Replacing it would drop members that you have not seen. ${load}` : load;
  if (!state.type.computed.has(property) && (!member || !loadsApart(member)))
    remedy = `Only the key of ${label(state)} is known. Include the relation that leads to it, or get() it, which fills this same object.${state.type.deletedAt ? ' If it is soft-deleted, that takes withDeleted().' : ''}`;
  return new NotLoadedError(state.type.name, property, remedy);
}

function guard(prototype: object, { property, kind }: Pick<Member, 'property' | 'kind'>): void {
  const stored = (entity: object): EntityState | undefined => {
    const state = stateOf(entity);
    return state?.status === 'new' ? undefined : state;
  };
  Object.defineProperty(prototype, property, {
    configurable: true,
    get(this: object): undefined {
      const state = stored(this);
      if (state) throw notLoaded(state, property, 'read');
    },
    set(this: object, value: unknown): void {
      const state = kind === 'field' || kind === 'toOne' ? undefined : stored(this);
      if (state) throw notLoaded(state, property, 'write');
      beforeFirstAssignment(this, property);
      define(this, property, value);
    },
  });
}

/** Whether a member follows from the key alone, and so can be read on a reference. */
export function isKnownFromKey(member: Member): boolean {
  return (
    (member.kind === 'field' || member.kind === 'toOne') && cellsOf(member).every((column) => column.inKey)
  );
}

/** Whether a loaded entity may still lack this member. */
export function loadsApart(member: Member): boolean {
  return member.kind === 'field' ? member.lazy : member.kind !== 'toOne' || refersToOtherKey(member);
}

const referencePrototypes = new WeakMap<EntityClass, object>();

export function installGuards(type: EntityType): void {
  const guarded = new WeakSet<EntityClass>();
  prepareEveryTwin(type.class, (twin) => {
    if (!guarded.has(twin)) guardClass(type, twin);
    guarded.add(twin);
  });
}

function guardClass(type: EntityType, entityClass: EntityClass): void {
  const prototype = entityClass.prototype as object;
  const forReferences = Object.create(prototype) as object;
  for (const member of type.members.values()) {
    if (member.kind === 'field' && member.within.length > 0) {
      guard(forReferences, { property: member.within[0].property, kind: 'field' });
      Object.defineProperty(prototype, member.property, {
        configurable: true,
        get(this: object) {
          return readPath(this, member.property);
        },
        set(this: object, value: unknown) {
          writePath(this, member, value);
        },
      });
    } else if (loadsApart(member)) guard(prototype, member);
    else if (!isKnownFromKey(member)) guard(forReferences, member);
  }
  for (const field of type.computed.values()) guard(prototype, field);
  referencePrototypes.set(entityClass, forReferences);
}

function prototypeFor(type: EntityType, variant: EntityVariant | 'reference'): object {
  return variant === 'reference' ? referencePrototypes.get(type.class)! : (variant.class.prototype as object);
}

export function variantOfRow(type: EntityType, row: Row): EntityVariant {
  const { name, discriminator, variants, fullVariant, showsValues } = type;
  if (!discriminator) return fullVariant;
  const value = row[discriminator.column.index] as string;
  const variant = variants.find((each) => each.value === value);
  if (variant) return variant;
  throw new ValidationError([
    {
      entity: name,
      path: discriminator.property,
      message: `is ${showsValues ? quote(String(value)) : HIDDEN} in a row, and no class is that @Variant; import one before connect()`,
    },
  ]);
}

export function wipe(type: EntityType, entity: object): void {
  for (const property of [...type.members.keys(), ...type.embeddings.keys(), ...type.computed.keys()])
    Reflect.deleteProperty(entity, property);
}

/** An instance with none of its mapped properties set. */
export function blankInstance(type: EntityType, variant: EntityVariant | 'reference'): object {
  const prototype = prototypeFor(type, variant);
  if (!type.construct) return Object.create(prototype) as object;
  let entity: object;
  try {
    entity = Reflect.construct(type.class, []) as object;
  } catch (error) {
    throw new MappingError([
      `${type.name}: with construct: true, its constructor must work without arguments, but it threw ${String(error)}.`,
    ]);
  }
  wipe(type, entity);
  return Object.setPrototypeOf(entity, prototype) as object;
}

/** Gives an entity the variant and the prototype that its status and its row call for. */
export function matchPrototype(state: EntityState): void {
  const { entity, type, status, row } = state;
  if (status === 'reference' || status === 'loaded')
    state.variant = status === 'loaded' ? variantOfRow(type, row) : type.fullVariant;
  let prototype = prototypeFor(type, status === 'reference' ? status : state.variant);
  // It has the private fields of the class that constructed it, which the methods of a newer twin cannot read.
  const own = entity.constructor as EntityClass;
  if (type.construct && own !== type.class && referencePrototypes.has(own))
    prototype = status === 'reference' ? referencePrototypes.get(own)! : (own.prototype as object);
  if (Object.getPrototypeOf(entity) !== prototype) Object.setPrototypeOf(entity, prototype);
}

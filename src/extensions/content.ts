import { createHash } from 'node:crypto';
import {
  type CreateData,
  describeEntity,
  type EntityClass,
  type HookEvent,
  Immutable,
  On,
  PrimaryKey,
  type PropertyDescription,
  serialize,
  type Session,
  ValidationError,
} from '../index.js';
import { canonicalJson } from './canonical.js';
import { classOf, keyPaths, type Plain, propertyWithRole, valueAt } from './rows.js';

const CONTENT_ADDRESSED = Symbol('content-addressed');

const successors = new WeakMap<object, object>();

/** The tenants of the references to queued content, which have no rows to tell them before the flush. */
const tenants = new WeakMap<object, unknown>();

/** The columns that cannot change are the content, apart from the key and what the database computes. */
function hashedProperties(entityClass: EntityClass): PropertyDescription[] {
  return describeEntity(entityClass).properties.filter(
    ({ name, immutable, computed }) => immutable && !computed && name !== 'id',
  );
}

/** Of a value object in JSON, the mapped fields that are not null count, as the columns of a row do. */
function contentOf({ embedded }: PropertyDescription, json: unknown): unknown {
  if (!embedded || json === null || json === undefined) return json;
  const fieldsOf = (object: Plain): Plain =>
    Object.fromEntries(
      embedded.properties
        .filter(({ name }) => Object.hasOwn(object, name) && object[name] !== null)
        .map((field) => [field.name, contentOf(field, object[field.name])]),
    );
  return embedded.array ? (json as Plain[]).map(fieldsOf) : fieldsOf(json as Plain);
}

/**
 * The key that content has. `data` is an entity or data for one, with entities for its relations.
 *
 * @example
 * ```ts
 * const id = contentHash(Snippet, { text: 'Hello' });
 * const isStored = await session.repository(Snippet).exists({ id });
 * ```
 */
export function contentHash<T extends { id: string }>(
  entityClass: EntityClass<T>,
  data: CreateData<T> | T,
): string {
  const hashed = hashedProperties(entityClass);
  const holder = Object.create(entityClass.prototype as object) as Plain;
  for (const { name, target } of hashed) {
    const [property] = name.split('.');
    const value = (data as Plain)[property];
    const isKey = target && [value ?? []].flat().some((each) => !(each instanceof target));
    if (isKey)
      throw new ValidationError([
        {
          entity: entityClass.name,
          path: name,
          message: `must hold ${target.name} entities; for a key, use session.reference()`,
        },
      ]);
    if (value !== undefined)
      Object.defineProperty(holder, property, {
        value: Array.isArray(value) && target ? [...new Set(value)] : value,
        enumerable: true,
      });
  }
  const pathsOf = ({ name, target }: PropertyDescription): string[] =>
    target ? keyPaths(target).map((path) => `${name}.${path}`) : [name];
  const plain = serialize<Plain, string, never, never, string>(holder, {
    fields: hashed.flatMap(pathsOf),
    keys: hashed.filter(({ targets }) => targets).map(({ name }) => name),
    withHidden: true,
  });
  const cells = hashed.flatMap((property): [string, unknown][] => {
    const { name, kind, columns, target, targets } = property;
    if (targets) {
      const type = valueAt(plain, `${name}.$type`) as string | null | undefined;
      const key = typeof type === 'string' ? valueAt(plain, `${name}.${keyPaths(targets[type])[0]}`) : null;
      return [
        [columns[0], type],
        [columns[1], key],
      ];
    }
    if (kind !== 'keyArray')
      return pathsOf(property).map((path, i) => [columns[i], contentOf(property, valueAt(plain, path))]);
    const keys = ((plain as Plain)[name] as Plain[] | undefined)?.map((member) =>
      valueAt(member, keyPaths(target!)[0]),
    );
    return keys?.length ? [[columns[0], keys]] : [];
  });
  // Leaving out NULL lets a nullable column be added without changing any hash.
  const content = Object.fromEntries(cells.filter(([, value]) => value !== undefined && value !== null));
  return createHash('sha256').update(canonicalJson(content)).digest('hex');
}

/**
 * Queues a row with this content unless there is one, and gives the session's entity for it, which the flush
 * fills.
 *
 * @example
 * ```ts
 * const { id } = storeContent(session, Snippet, { text: 'Hello' }); // the key is known at once
 * await session.flush();
 * ```
 */
export function storeContent<T extends { id: string }>(
  session: Session,
  entityClass: EntityClass<T>,
  data: CreateData<T>,
): T {
  // First, so that the database has met this definition of the class when the data's entities are checked.
  const repository = session.repository(entityClass);
  const whole = { ...data } as Plain;
  const tenant = propertyWithRole(entityClass, 'tenant');
  if (tenant) whole[tenant] ??= session.tenant;
  // No default may fill in what the hash has left out.
  for (const { name, kind } of hashedProperties(entityClass))
    if (kind !== 'keyArray') whole[name.split('.')[0]] ??= null;
  const id = contentHash(entityClass, whole as CreateData<T>);
  repository.upsert({ ...whole, id } as never, { ignore: true });
  return referenceTo(session, entityClass, { ...whole, id });
}

function referenceTo<T extends object>(session: Session, entityClass: EntityClass<T>, row: Plain): T {
  const reference = session.reference(entityClass, row.id as never);
  const tenant = propertyWithRole(entityClass, 'tenant');
  if (tenant) tenants.set(reference, row[tenant]);
  return reference;
}

/** The tenant for which this content was queued, if it was. */
export function tenantOfContent(entity: object): unknown {
  return tenants.get(entity);
}

export function isContentAddressed({ prototype }: EntityClass): boolean {
  return CONTENT_ADDRESSED in prototype;
}

/** As `storeContent`, for all that a row had: its key, which a rename of a column has left as it was, and its links. */
export function restoreContent<T extends object>(
  session: Session,
  entityClass: EntityClass<T>,
  data: Plain,
): T {
  const { name, properties } = describeEntity(entityClass);
  // The archive has only those members of an array of keys whose rows existed at the time.
  const array = hashedProperties(entityClass).find(({ kind }) => kind === 'keyArray');
  if (array && contentHash(entityClass as EntityClass<{ id: string }>, data) !== data.id) {
    const message =
      'may lack members that were deleted before this row, since the archived content has another hash; use storeContent() to store what is left';
    throw new ValidationError([{ entity: name, path: array.name, message }]);
  }
  const links = properties
    .filter(({ target, columns }) => target && columns.length === 0)
    .map((property) => property.name);
  const row = Object.fromEntries(Object.entries(data).filter(([property]) => !links.includes(property)));
  const handle = session.repository(entityClass).upsert(row as never, { ignore: true });
  for (const link of links) if (data[link]) session.link(handle, link as never, data[link] as never);
  return referenceTo(session, entityClass, data);
}

/**
 * The entity that a flush stored an edit of this one as, if it did.
 *
 * @example
 * ```ts
 * const snippet = await session.repository(Snippet).getOrThrow(contentHash(Snippet, { text: 'Hello' }));
 * snippet.text = 'Goodbye';
 * await session.flush();
 * successorOf(snippet)?.text; // 'Goodbye', while snippet shows 'Hello' again
 * ```
 */
export function successorOf<T extends object>(entity: T): T | undefined {
  return successors.get(entity) as T | undefined;
}

/**
 * A mixin: `id` is the SHA-256 of the entity's columns, apart from those in `except`. Equal content is one
 * row, and an edit to it is stored as another.
 *
 * @example
 * ```ts
 * class Snippet extends mixin(contentAddressed({ except: ['note'] })) {
 *   @Column('text') text!: string;
 *   @Column('text', { nullable: true }) note!: string | null;
 * }
 * ```
 */
export function contentAddressed(
  options: { except?: readonly string[] } = {},
): new () => { readonly id: string } {
  class ContentAddressed {
    declare readonly id: string;

    refuseCreate(): never {
      const message = 'comes from the content; use storeContent() in place of create() or add()';
      throw new ValidationError([{ entity: this.constructor.name, path: 'id', message }]);
    }

    async storeRevision({ entity, changes, session }: HookEvent<Plain & { id: string }>): Promise<void> {
      const entityClass = classOf(entity) as EntityClass<Plain & { id: string }>;
      const hashed = hashedProperties(entityClass);
      if (!hashed.some(({ name }) => name in changes)) return;
      const own = describeEntity(entityClass).properties.filter(
        ({ name, columns, computed, role }) =>
          columns.length > 0 && !computed && name !== 'id' && (!role || role === 'tenant'),
      );
      for (const { name, kind, lazy } of own)
        if (lazy || kind === 'keyArray') await session.load<Plain, string>(entity, name);
      const data = Object.fromEntries(
        own.map(({ name }) => name.split('.')[0]).map((name) => [name, entity[name]]),
      );
      successors.set(entity, storeContent(session, entityClass, data as never));
      await session.refresh(entity);
    }
  }
  Object.defineProperty(ContentAddressed.prototype, CONTENT_ADDRESSED, { value: true });
  PrimaryKey('varchar', { length: 64 })(ContentAddressed.prototype, 'id');
  On('beforeInsert')(ContentAddressed.prototype, 'refuseCreate');
  On('beforeUpdate')(ContentAddressed.prototype, 'storeRevision');
  Immutable(options)(ContentAddressed);
  return ContentAddressed;
}

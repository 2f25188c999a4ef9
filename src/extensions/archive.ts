import {
  Column,
  deserialize,
  describeEntity,
  Entity,
  type EntityClass,
  type HookEvent,
  Immutable,
  Index,
  jsonNull,
  type KeyOf,
  mixin,
  NotFoundError,
  On,
  serialize,
  type Session,
  UnsupportedError,
  UuidId,
} from '../index.js';
import { isContentAddressed, restoreContent } from './content.js';
import { about, AboutRow, addressOf, classOf, keyIn, keyPaths, type Plain } from './rows.js';

const FORMAT = 1;

/** A removed row. List it in `connect({ entities })`. */
export class ArchivedRow extends mixin(UuidId, AboutRow) {
  declare readonly format: number;
  /** The entity as `serialize` gives it, with relations by their keys. */
  declare readonly data: Record<string, unknown>;
  /** The properties whose null in `data` is JSON's own. */
  declare readonly jsonNulls: string[];
  declare readonly archivedAt: Date;
}
Column('smallint', { name: 'format' })(ArchivedRow.prototype, 'format');
Column('jsonb', { name: 'data' })(ArchivedRow.prototype, 'data');
Column('jsonb', { name: 'json_nulls' })(ArchivedRow.prototype, 'jsonNulls');
Column('timestamptz', { name: 'archived_at', role: 'createdAt' })(ArchivedRow.prototype, 'archivedAt');
for (const decorate of [Entity('sluice_archive'), Index(['ownerTable', 'ownerKey']), Immutable()])
  decorate(ArchivedRow);

/**
 * A mixin: each row that a flush deletes is kept as an `ArchivedRow`, in the same flush.
 *
 * @example
 * ```ts
 * class Order extends mixin(IntId, Archived) {}
 *
 * await connect({ entities: [Order, ArchivedRow] });
 * ```
 */
export class Archived {
  /** @internal */
  async keepInArchive({ entity, session, soft }: HookEvent<Plain>): Promise<void> {
    if (soft) return;
    const entityClass = classOf(entity);
    const { key, properties } = describeEntity(entityClass);
    // Link entities are rows of their own, like children.
    const kept = properties.filter(
      ({ kind, computed, through }) => kind !== 'oneToMany' && !computed && !through,
    );
    // Read anew, since the entity may have unflushed edits, or be older than its row.
    let query = session
      .repository(entityClass)
      .where(Object.fromEntries(key.map((name) => [name, entity[name]])))
      .withDeleted()
      .untracked();
    for (const { name, kind, lazy } of kept)
      if (lazy || kind === 'manyToMany' || kind === 'keyArray') query = query.include(name) as typeof query;
    const row = await query.first();
    if (!row) return;
    const fields = kept.flatMap(({ name, target }) =>
      target ? keyPaths(target).map((path) => `${name}.${path}`) : [name],
    );
    const keys = kept.filter(({ targets }) => targets).map(({ name }) => name);
    session.repository(ArchivedRow).create({
      ...about(session, row),
      format: FORMAT,
      data: serialize<Plain, string, never, never, string>(row, { fields, keys, withHidden: true }),
      jsonNulls: kept.filter(({ name }) => row[name] === jsonNull).map(({ name }) => name),
    });
  }
}
On('beforeDelete')(Archived.prototype, 'keepInArchive');

/**
 * Queues the return of the row that was last archived under a key, with those of its links whose other end
 * still exists.
 *
 * @example
 * ```ts
 * const order = await restoreArchived(session, Order, 7);
 * await session.flush();
 * ```
 */
export async function restoreArchived<T extends object>(
  session: Session,
  entityClass: EntityClass<T>,
  key: KeyOf<T>,
): Promise<T> {
  const reference = session.reference(entityClass, key);
  const { name, properties } = describeEntity(entityClass);
  const archived = await session
    .repository(ArchivedRow)
    .where(addressOf(reference))
    .orderBy({ archivedAt: 'desc', id: 'desc' })
    .first();
  if (!archived)
    throw new NotFoundError(
      name,
      `No ${name} with this key is in the archive. Look among the ArchivedRow entities.`,
    );
  if (archived.format !== FORMAT)
    throw new UnsupportedError(
      `This row was archived in format ${archived.format}, by a later version of Sluice. Upgrade.`,
    );

  const data = deserialize(entityClass as EntityClass<Plain>, archived.data) as Plain;
  for (const property of archived.jsonNulls) data[property] = jsonNull;
  const isContent = isContentAddressed(entityClass);
  for (const { name: property, target, kind, role, immutable } of properties) {
    if (role === 'deletedAt') data[property] = null;
    if (!target || !data[property]) continue;
    const related = session.repository(target as EntityClass<Plain>);
    const referenceTo = (plain: Plain): object => session.reference(target, keyIn(target, plain));
    if (kind === 'toOne') data[property] = referenceTo(data[property] as Plain);
    // These keys are hashed, so they come back whether or not their rows exist.
    else if (isContent && immutable) data[property] = (data[property] as Plain[]).map(referenceTo);
    else
      data[property] = (
        await Promise.all(
          (data[property] as Plain[]).map((each) => related.where(each).withDeleted().first()),
        )
      ).filter(Boolean);
  }
  const restored = isContent
    ? restoreContent(session, entityClass, data)
    : session.repository(entityClass).create(data as never);
  session.remove(archived);
  return restored;
}

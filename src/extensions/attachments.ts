import {
  Column,
  describeEntity,
  Entity,
  type EntityClass,
  ForeignKeyViolationError,
  Immutable,
  Index,
  mixin,
  NotFoundError,
  Rule,
  SessionError,
  type Session,
  type Subscriber,
  UuidId,
} from '../index.js';
import { tenantOfContent } from './content.js';
import {
  about,
  AboutRow,
  addressOf,
  classOf,
  keyAt,
  type Plain,
  propertyWithRole,
  tenantText,
} from './rows.js';

/** For attachments that have yet to be stored: what finds out whether their owner is the tenant's. */
const ownerChecks = new WeakMap<Attachment, () => Promise<true>>();

/** Details that are tied to a row of any entity, and never change. List it in `connect({ entities })`. */
export class Attachment extends mixin(UuidId, AboutRow) {
  declare readonly kind: string;
  declare readonly details: unknown;
  declare readonly createdAt: Date;
}
Column('text', { name: 'kind' })(Attachment.prototype, 'kind');
Column('jsonb', { name: 'details' })(Attachment.prototype, 'details');
Column('timestamptz', { name: 'created_at', role: 'createdAt' })(Attachment.prototype, 'createdAt');
for (const decorate of [Entity('sluice_attachment'), Index(['ownerTable', 'ownerKey']), Immutable()])
  decorate(Attachment);
Rule('ownerKey', (attachment: Attachment) => ownerChecks.get(attachment)?.())(Attachment);

function isUntracked(action: () => unknown): boolean {
  try {
    action();
    return false;
  } catch (error) {
    if (error instanceof SessionError) return error.code === 'NOT_TRACKED';
    throw error;
  }
}

/** Whether an entity is the tenant's, though the session may not be able to find a row for it. */
function isOwnWithoutRow(session: Session, entity: object, tenantProperty: string): boolean {
  if (tenantText(tenantOfContent(entity)) === tenantText(session.tenant)) return true;
  if (!isUntracked(() => session.changes(entity))) return false;
  const tenant: unknown = Object.getOwnPropertyDescriptor(entity, tenantProperty)?.value;
  if (tenant !== undefined) return tenantText(tenant) === tenantText(session.tenant);
  // Of the untracked entities, `remove` takes only a new one that the flush would reach, and `add` takes that back.
  return !isUntracked(() => (session.remove(entity), session.add(entity)));
}

/** It fails as for a row that does not exist, so that it tells nothing of other tenants. */
async function requireOwn(session: Session, entity: Plain): Promise<true> {
  const owners = session.repository(classOf(entity));
  if (await owners.get(entity as never)) return true;
  const key = Object.fromEntries(describeEntity(classOf(entity)).key.map((name) => [name, entity[name]]));
  if (await owners.where(key).withDeleted().exists()) return true;
  const { name, table } = describeEntity(Attachment);
  throw new ForeignKeyViolationError({
    entity: name,
    properties: ['ownerKey'],
    table,
    constraint: undefined,
  });
}

/**
 * Queues an attachment for an entity that has its key. In a tenant's session, the flush refuses one for
 * another's row.
 *
 * @example
 * ```ts
 * attach(session, order, 'note', { text: 'Leave it at the door' });
 * await session.flush();
 * ```
 */
export function attach(session: Session, entity: object, kind: string, details: unknown): Attachment {
  const attachment = session.repository(Attachment).create({ ...about(session, entity), kind, details });
  const tenantProperty =
    session.tenant === undefined ? undefined : propertyWithRole(classOf(entity), 'tenant');
  if (tenantProperty !== undefined && !isOwnWithoutRow(session, entity, tenantProperty))
    ownerChecks.set(attachment, () => requireOwn(session, entity as Plain));
  return attachment;
}

/**
 * An entity's stored attachments, of one kind or of all, oldest first.
 *
 * @example
 * ```ts
 * const notes = await attachmentsOf(session, order, 'note');
 * ```
 */
export async function attachmentsOf(session: Session, entity: object, kind?: string): Promise<Attachment[]> {
  return session
    .repository(Attachment)
    .where({ ...addressOf(entity), ...(kind !== undefined && { kind }) })
    .orderBy({ createdAt: 'asc', id: 'asc' })
    .all();
}

/**
 * The row that an attachment is tied to, which is of one of these classes. It is null if `get` would not find it.
 *
 * @example
 * ```ts
 * const note = await session.repository(Attachment).where({ kind: 'note' }).one();
 * const owner = await ownerOf(session, note, [Order, Book]);
 * ```
 */
export async function ownerOf<Class extends EntityClass>(
  session: Session,
  { ownerTable, ownerKey }: Attachment,
  classes: Class | readonly Class[],
): Promise<InstanceType<Class> | null> {
  const all = [classes].flat() as EntityClass<Plain>[];
  // Variants share a table.
  const candidates = all.filter((each) => describeEntity(each).table === ownerTable);
  if (candidates.length === 0)
    throw new NotFoundError(
      'Attachment',
      `This attachment is tied to a row of the table ${ownerTable}. Give ownerOf() the class of that table.`,
    );
  for (const candidate of candidates) {
    const owner = await session.repository(candidate).get(keyAt(candidate, ownerKey));
    if (owner) return owner as InstanceType<Class>;
  }
  return null;
}

/**
 * Pass it to `db.subscribe` to have attachments go when their row is deleted for good.
 *
 * @example
 * ```ts
 * db.subscribe(attachmentCleanup);
 * ```
 */
export const attachmentCleanup: Subscriber = {
  async beforeDelete({ entity, session, soft }) {
    if (soft || entity instanceof Attachment) return;
    for (const attachment of await attachmentsOf(session, entity)) session.remove(attachment);
  },
};

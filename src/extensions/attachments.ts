import { Column, Entity, Immutable, Index, mixin, type Session, type Subscriber, UuidId } from '../index.js';
import { about, AboutRow, addressOf } from './rows.js';

/** Details that are tied to a row of any entity, and never change. List it in `connect({ entities })`. */
export class Attachment extends mixin(UuidId, AboutRow) {
  declare readonly kind: string;
  declare readonly details: unknown;
  declare readonly createdAt: Date;
}
Column('text')(Attachment.prototype, 'kind');
Column('jsonb')(Attachment.prototype, 'details');
Column('timestamptz', { role: 'createdAt' })(Attachment.prototype, 'createdAt');
for (const decorate of [Entity('sluice_attachment'), Index(['ownerTable', 'ownerKey']), Immutable()])
  decorate(Attachment);

/** Queues an attachment for an entity that has its key. */
export function attach(session: Session, entity: object, kind: string, details: unknown): Attachment {
  return session.repository(Attachment).create({ ...about(session, entity), kind, details });
}

/** An entity's stored attachments, oldest first. */
export async function attachmentsOf(session: Session, entity: object, kind?: string): Promise<Attachment[]> {
  return session
    .repository(Attachment)
    .where({ ...addressOf(entity), ...(kind !== undefined && { kind }) })
    .orderBy({ createdAt: 'asc', id: 'asc' })
    .all();
}

/** Pass it to `db.subscribe` to have attachments go when their row is deleted for good. */
export const attachmentCleanup: Subscriber = {
  async beforeDelete({ entity, session, soft }) {
    if (soft || entity instanceof Attachment) return;
    for (const attachment of await attachmentsOf(session, entity)) session.remove(attachment);
  },
};

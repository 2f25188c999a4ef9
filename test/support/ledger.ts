import { Column, Entity, type Lazy, ManyToOne, PrimaryKey } from 'sluice-orm';

@Entity('posting')
export class Posting {
  @PrimaryKey('uuid', { generated: 'uuid7' }) id!: string;
  @Column('text') name!: string;
}

@Entity('entry')
export class Entry {
  @PrimaryKey('integer', { generated: 'identity' }) id!: number;
  @ManyToOne(() => Posting) posting!: Lazy<Posting>;
}

export const LEDGER = [Posting, Entry];
export const ENTRIES = 50;

/** Queues a flush of two statements, so that half of it would show. */
export function post(session, name: string) {
  const posting = session.repository(Posting).create({ name });
  for (let i = 0; i < ENTRIES; i++) session.repository(Entry).create({ posting });
  return posting;
}

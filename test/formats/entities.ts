import { Column, Entity, IntId, mixin } from 'sluice-orm';
import { Archived, ArchivedRow, contentAddressed } from 'sluice-orm/extensions';

@Entity('specimen')
export class Specimen extends mixin(IntId, Archived) {
  @Column('text') text!: string;
  @Column('uuid') uuid!: string;
  @Column('boolean') flag!: boolean;
  @Column('bigint') big!: bigint;
  @Column('double') ratio!: number;
  @Column('numeric', { precision: 10, scale: 2 }) price!: string;
  @Column('numeric') exact!: string;
  @Column('timestamptz') at!: Date;
  @Column('date') day!: string;
  @Column('time') clock!: string;
  @Column('jsonb') document!: unknown;
  @Column('bytea') bytes!: Uint8Array;
  @Column('enum', { values: ['low', 'high'] }) level!: 'low' | 'high';
}

@Entity('leaf')
export class Leaf extends mixin(contentAddressed()) {
  @Column('text') text!: string;
  @Column('jsonb') document!: unknown;
}

export const entities = [Specimen, Leaf, ArchivedRow];

/** What every specimen holds, the archived third one too. */
export const VALUES = {
  text: "it's é 😀",
  uuid: '0190a5e4-7b00-7000-8000-000000000001',
  flag: true,
  big: 9007199254740993n,
  ratio: 0.1,
  price: '1.50',
  exact: '0.1000000000000000055',
  at: new Date('2025-01-31T12:00:00.500Z'),
  day: '2025-01-31',
  clock: '10:00:00.25',
  document: { list: [1, null] },
  bytes: new Uint8Array([0, 255]),
  level: 'high',
} as const;
export const CONTENT = { text: 'é', document: { b: 1, a: [2] } };

import {
  Column,
  type CustomType,
  Embedded,
  Entity,
  type Generated,
  type Hidden,
  PrimaryKey,
} from 'sluice-orm';

export const url: CustomType<URL, string> = {
  type: 'text',
  toDatabase: (value) => value.href,
  fromDatabase: (text) => new URL(text),
};

export class Label {
  @Column('text') text!: string;
  @Column('integer', { default: 1 }) weight!: Generated<number>;
}

export class Link {
  @Column('text', { format: 'url' }) url!: string;
  @Column('integer', { default: 0, min: 0 }) clicks!: Generated<number>;
  @Column('timestamptz', { nullable: true, name: 'seen_at' }) seenAt!: Date | null;
  @Column('text', { nullable: true, hidden: true }) token!: Hidden<string> | null;
  @Embedded(() => Label, { array: true, maxLength: 3 }) labels!: Label[];

  get host() {
    return new URL(this.url).host;
  }
}

/** A field of every type. */
export class Facts {
  @Column('varchar', { length: 5, nullable: true }) text!: string | null;
  @Column('uuid', { nullable: true }) uuid!: string | null;
  @Column('integer', { nullable: true }) count!: number | null;
  @Column('bigint', { nullable: true }) big!: bigint | null;
  @Column('double', { nullable: true }) ratio!: number | null;
  @Column('numeric', { precision: 30, scale: 2, nullable: true }) price!: string | null;
  @Column('boolean', { nullable: true }) flag!: boolean | null;
  @Column('timestamptz', { nullable: true }) at!: Date | null;
  @Column('timestamp', { nullable: true }) local!: Date | null;
  @Column('date', { nullable: true }) day!: string | null;
  @Column('time', { nullable: true }) time!: string | null;
  @Column('bytea', { nullable: true }) bytes!: Uint8Array | null;
  @Column('enum', { values: ['low', 'medium', 'high'], nullable: true }) level!:
    'low' | 'medium' | 'high' | null;
  @Column(url, { nullable: true }) home!: URL | null;
  @Column('bigint', { array: true, nullable: true }) ids!: bigint[] | null;
  @Column('jsonb', { nullable: true }) extra!: unknown;
  @Embedded(() => Label, { nullable: true }) label!: Label | null;
}

@Entity('page')
export class Page {
  @PrimaryKey('integer') id!: number;
  @Embedded(() => Link, { json: true, nullable: true }) main!: Link | null;
  @Embedded(() => Link, { json: true, array: true }) links!: Link[];
  @Embedded(() => Facts, { json: true, nullable: true }) facts!: Facts | null;
}

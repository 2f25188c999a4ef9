import {
  Audited,
  Column,
  Embedded,
  Entity,
  type Generated,
  IntId,
  type Lazy,
  ManyToMany,
  ManyToOne,
  mixin,
  On,
  OneToMany,
  OneToOne,
  PrimaryKey,
  Rule,
  SoftDeletes,
  TenantScoped,
  Timestamps,
  Version,
} from 'sluice-orm';

export class Size {
  @Column('integer') width!: number;
  @Column('integer', { nullable: true }) height!: number | null;
}

@Entity('maker')
export class Maker extends mixin(IntId) {
  @Column('text') name!: string;
  @OneToMany(() => Kit, 'maker') kits!: Lazy<Kit[]>;
}

@Entity('tool')
export class Tool extends mixin(IntId) {
  @Column('text') name!: string;
}

@Entity('kit')
@Rule('name', (kit: Kit) => kit.name !== kit.status || 'must not be its status')
export class Kit extends mixin(IntId, Timestamps, Audited.by('text'), TenantScoped.by('text'), SoftDeletes) {
  @Column('text', { minLength: 2 }) name!: string;
  @Column('text') slug!: Generated<string>;
  @Column('text', { default: 'draft' }) status!: Generated<string>;
  @Column('jsonb', { nullable: true }) specs!: any;
  @Column('timestamptz', { nullable: true }) dueAt!: Date | null;
  @Column('bytea', { nullable: true, lazy: true }) photo!: Lazy<Uint8Array> | null;
  @Embedded(() => Size, { nullable: true }) size!: Size | null;
  @Column('integer') makerId!: Generated<number>;
  @ManyToOne(() => Maker) maker!: Lazy<Maker>;
  @OneToMany(() => Part, 'kit', { orphans: 'delete', cascadeRemove: true }) parts!: Lazy<Part[]>;
  @OneToOne(() => Manual, 'kit') manual!: Lazy<Manual> | null;
  @ManyToMany(() => Tool) tools!: Lazy<Tool[]>;
  @Version() version!: Generated<number>;

  @On('beforeInsert') makeSlug() {
    this.slug = this.name?.toLowerCase();
  }
}

@Entity('part')
export class Part extends mixin(IntId) {
  @Column('text', { minLength: 1 }) name!: string;
  @ManyToOne(() => Kit) kit!: Lazy<Kit>;
  @ManyToOne(() => Part, { nullable: true, onDelete: 'set null' }) fits!: Lazy<Part> | null;
  @OneToMany(() => Step, 'part', { orphans: 'delete' }) steps!: Lazy<Step[]>;
}

@Entity('step')
export class Step {
  @ManyToOne(() => Part, { primaryKey: true, onDelete: 'cascade' }) part!: Lazy<Part>;
  @PrimaryKey('integer') number!: number;
}

@Entity('manual')
export class Manual extends mixin(IntId) {
  @Column('text') text!: string;
  @OneToOne(() => Kit, { nullable: true, onDelete: 'set null' }) kit!: Lazy<Kit> | null;
}

export const WORKSHOP = [Maker, Tool, Kit, Part, Step, Manual];

/** Kit 1 of tenant `a`, with parts 1 and 2, and tools 1 and 2 of three. */
export function seedWorkshop(db) {
  return db.withSession(
    (session) => {
      const tools = ['saw', 'file', 'vice'].map((name) => session.repository(Tool).create({ name }));
      const kit = session.repository(Kit).create({
        name: 'Boat',
        specs: { sails: [1] },
        dueAt: new Date(1000),
        photo: new Uint8Array([1]),
        size: { width: 3, height: 4 },
        maker: { name: 'Ada' },
        manual: { text: 'Glue' },
        parts: [{ name: 'hull', steps: [{ number: 1 }, { number: 2 }] }, { name: 'mast' }],
        tools: tools.slice(0, 2),
      });
      kit.parts[1].fits = kit.parts[0];
    },
    { tenant: 'a', actor: 'ada' },
  );
}

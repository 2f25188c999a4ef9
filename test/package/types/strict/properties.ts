import {
  Audited,
  Column,
  type ColumnOptions,
  type ColumnType,
  Computed,
  type CustomType,
  Embedded,
  type EntityClass,
  type FieldDecorator,
  type Generated,
  type Hidden,
  IntId,
  type Json,
  type Key,
  type Lazy,
  type Linked,
  ManyToMany,
  ManyToOne,
  mixin,
  OneToMany,
  OneToOne,
  PrimaryKey,
  type Session,
  SoftDeletes,
  type Summable,
  TenantScoped,
  Timestamps,
  UuidId,
  type ValueRange,
  Version,
} from 'sluice-orm';
import { Archived, ArchivedRow, Attachment, contentAddressed, storeContent } from 'sluice-orm/extensions';

enum State {
  Draft = 'draft',
  Live = 'live',
}
type Email = string & { readonly brand: 'email' };
type AnyJson = string | number | boolean | null | AnyJson[] | { [key: string]: AnyJson };
interface Settings {
  theme: string;
}
class Money {
  cents = 0;
}
declare const money: CustomType<Money, number>;
declare const zeroDate: CustomType<Date | null, string>;
declare const untyped: CustomType;
declare const options: ColumnOptions;
declare const type: ColumnType;
declare const flag: boolean;
declare const names: string[];

class Place {
  @Column('text') city!: string;
}

class Owner extends IntId {
  @Column('text') name!: string;
  @OneToOne(() => Pet) favourite!: Lazy<Pet>;
}

class Pet extends IntId {
  @Column('integer') legs!: number;
  @ManyToOne(() => Owner) owner!: Lazy<Owner>;
  @ManyToMany(() => Owner) friends!: Lazy<Owner[]>;
}

export class WrongValues {
  // @strict-error
  @Column('txt') misspelt!: string;
  // @strict-error A numeric column is read as a string, to stay exact. Declare string
  @Column('numeric') price!: number;
  // @strict-error This bigint column is read as a bigint
  @Column('bigint') count!: number;
  // @strict-error This bigint column is read as a number
  @Column('bigint', { as: 'number' }) small!: bigint;
  // @strict-error A date column is read as a string
  @Column('date') day!: Date;
  // @strict-error A column of type timestamptz is read as Date
  @Column('timestamptz') at!: string;
  // @strict-error A column of type boolean is read as boolean
  @Column('boolean') active = 1;
  // @strict-error A numeric column is read as a string
  @Column('numeric', { default: '0' }) readonly total!: Generated<number>;
  // @strict-error A column of type text is read as string
  @Column('text', { lazy: true }) body!: Lazy<number>;
  // @strict-error Declare a union of its values
  @Column('enum', { values: ['draft', 'live'] }) state!: 'draft' | 'gone';
  // @strict-error Declare a union of its values
  @Column('enum', { values: ['draft'] }) stage!: State;
  // @strict-error fromDatabase() of this custom type
  @Column(money) cost!: number;
  // @strict-error JSON holds no Date
  @Column('jsonb') seen!: Date;
  // @strict-error A column of type integer is read as number
  @Version() version!: string;
  // @strict-error A column of type uuid is read as string
  @PrimaryKey('uuid', { generated: 'uuid7' }) id!: number;
}

export class WrongShapes {
  // @strict-error Declare it with []
  @Column('text', { array: true }) tag!: string;
  // @strict-error Add { array: true }
  @Column('text') tags!: string[];
  // @strict-error A numeric column is read as a string
  @Column('numeric', { array: true }) prices!: number[];
  // @strict-error Declare it as ValueRange
  @Column('integer', { range: true }) ages!: number;
  // @strict-error A date column is read as a string
  @Column('date', { range: true }) stay!: ValueRange<Date>;
  // @strict-error Declare it with []
  @Embedded(() => Place, { json: true, array: true }) place!: Place;
  // @strict-error This holds one value object
  @Embedded(() => Place) places!: Place[];
  // @strict-error The type is not the class that the decorator names
  @Embedded(() => Place) home!: Money;
}

export class WrongNulls {
  // @strict-error Add | null to the type
  @Column('text', { nullable: true }) bio!: string;
  // @strict-error Add | null to the type
  @Column('text', { nullable: true }) nick?: string;
  // @strict-error Add | null to the type
  @Column({ nullable: true }) motto!: string;
  // @strict-error Add { nullable: true }
  @Column('text') name!: string | null;
  // @strict-error Add { nullable: true }
  @Column('jsonb') settings!: { theme: string } | null;
  // @strict-error A key is never null
  @PrimaryKey('integer') id!: number | null;
  // @strict-error Add | null to the type
  @Embedded(() => Place, { nullable: true }) place!: Place;
  // @strict-error Add | null to the type
  @Column('text', { nullable: true, onCreate: (_, context) => context.actor }) author!: string;
}

export class WrongRelations extends IntId {
  // @strict-error The type is not the class that the decorator names
  @ManyToOne(() => Owner) owner!: Lazy<Pet>;
  // @strict-error The type is not the class that the decorator names
  @ManyToOne(() => Owner) ownerId!: number;
  // @strict-error The type is not the class that the decorator names
  @ManyToOne(() => Owner) promised!: Promise<Owner>;
  // @strict-error The type is not the class that the decorator names
  @ManyToOne(() => ({ owner: Owner, pet: Pet })) subject!: Lazy<Owner | Place>;
  // @strict-error This relation holds one entity
  @ManyToOne(() => Owner) owners!: Lazy<Owner[]>;
  // @strict-error Add | null to the type
  @ManyToOne(() => Owner, { nullable: true }) sitter!: Lazy<Owner>;
  // @strict-error Add { nullable: true }
  @OneToOne(() => Owner) vet!: Lazy<Owner> | null;
  // @strict-error The other side of a one-to-one is null
  @OneToOne(() => Owner, 'favourite') fan!: Lazy<Owner>;
  // @strict-error Declare it with []
  @OneToMany(() => Pet, 'owner') pet!: Lazy<Pet>;
  // @strict-error Declare it with []
  @ManyToMany(() => Pet) set!: Set<Pet>;
  // @strict-error The type is not the class that the decorator names
  @ManyToMany(() => Pet, 'friends') friends!: Lazy<Owner[]>;
  // @strict-error A collection is never null
  @OneToMany(() => Pet, 'owner', { orderBy: { legs: 'asc' } }) pets!: Lazy<Pet[]> | null;
}

export class WrongMarkers {
  // @strict-error Declare it as Hidden
  @Column('text', { hidden: true }) password!: string;
  // @strict-error Declare it as Hidden
  @ManyToOne(() => Owner, { hidden: true }) referee!: Lazy<Owner>;
  // @strict-error Add { hidden: true }
  @Column('text') token!: Hidden<string>;
  // @strict-error Declare it as Key
  @PrimaryKey('text') code!: string;
  // @strict-error Declare it as Key
  @ManyToOne(() => Owner, { primaryKey: true }) owner!: Lazy<Owner>;
  @PrimaryKey('text') part!: Key<string>;
  // @strict-error Declare it as Key
  @PrimaryKey('integer') id!: number;
  // @strict-error Declare it as Json
  @Column('jsonb') settings!: Settings;
  // @strict-error Remove Summable
  @Column('text') label!: Summable<string>;
  // @strict-error Remove Linked
  @OneToMany(() => Pet, 'owner') pets!: Lazy<Linked<Pet[]>>;
}

export class Counted extends IntId {
  @ManyToMany(() => Pet) pets!: Lazy<Pet[]>;
  // @strict-error Declare it as Hidden
  @Computed((row) => row.pets.count(), { hidden: true }) shown!: Lazy<Computed<number>>;
  @Computed((row) => row.pets.count(), { hidden: true }) hidden!: Hidden<Lazy<Computed<number>>>;
}

export class Sound {
  @PrimaryKey('integer', { generated: 'identity' }) id?: number & { readonly brand: 'id' };
  @Column('text') email!: Email;
  @Column('text') kind!: 'a' | 'b';
  @Column('text') state!: State;
  @Column('text') readonly fixed = 'fixed';
  @Column('text') optional?: string;
  @Column('text', { nullable: true }) nick?: string | null;
  @Column('text', { nullable: false, hidden: false }) plain!: string;
  @Column('text', { nullable: true, lazy: true, hidden: true }) secret!: Hidden<Lazy<string>> | null;
  @Column('integer', { default: 0 }) visits!: Generated<number>;
  @Column('smallint') level!: 1 | 2 | 3;
  @Column('boolean') active = true;
  @Column('boolean', { default: false }) seen!: Generated<boolean>;
  @Column('numeric') price!: Summable<string>;
  @Column('numeric') either!: string | number;
  @Column('bigint') big!: bigint;
  @Column('bigint', { as: 'string' }) spelt!: string;
  @Column('bytea') bytes!: Uint8Array;
  @Column('vector', { dimensions: 2 }) point!: readonly [number, number];
  @Column('enum', { values: ['draft', 'live'], default: 'draft' }) a!: Generated<'draft' | 'live'>;
  @Column('enum', { values: ['draft', 'live'] }) b!: State;
  @Column('enum', { values: State }) c!: State;
  @Column('enum', { values: State }) d!: 'draft' | 'live';
  @Column('enum', { values: Object.values(State), array: true }) e!: State[];
  @Column('enum', { values: names }) f!: 'draft';
  @Column('enum', { values: ['draft'] }) g!: string;
  @Column('text', { array: true }) tags!: readonly (string | null)[];
  @Column('timestamptz', { range: true, nullable: true }) during!: ValueRange<Date> | null;
  @Column(money, { array: true }) costs!: Money[];
  @Column(money, { range: true }) budget!: ValueRange<Money>;
  @Column(zeroDate) ended!: Date | null;
  @Column(untyped) other!: Money;
  @Column({ type: 'text', toDatabase: String, fromDatabase: () => new Money() }) inline!: Money;
  @Column('jsonb') literal!: { theme: string };
  @Column('jsonb') record!: Record<string, unknown>;
  @Column('jsonb') list!: string[];
  @Column('jsonb') settings!: Json<Settings>;
  @Column('jsonb') whatever!: AnyJson;
  @Column('jsonb', { nullable: true, hidden: true }) unknown!: unknown;
  @Column('numeric') any!: any;
  @Column() inferred!: string;
  @Column('text', options) byOptions!: string[] | null;
  @Column('text', { nullable: flag }) byFlag!: string;
  @Column(type) byType!: number;
  @Column('text', { hidden: true }) protected password!: string;
  // oxlint-disable-next-line no-unused-private-class-members -- only its declaration matters
  @Column('text', { nullable: true }) private salt!: string | null;
  @Version() readonly version!: Generated<number>;
  @Embedded(() => Place, { nullable: true }) place!: Place | null;
  @Embedded(() => Place, { json: true, array: true }) places!: Place[];
  @ManyToOne(() => Owner) owner!: Owner;
  @ManyToOne(() => Owner, { nullable: true }) sitter!: Lazy<Owner | null>;
  @ManyToOne(() => Owner, { hidden: true }) referee!: Hidden<Lazy<Owner>>;
  @ManyToOne(() => Owner) named!: Lazy<{ id: number; name: string }>;
  @ManyToOne(() => ({ owner: Owner, pet: Pet })) subject!: Lazy<Owner | Pet>;
  @ManyToOne(() => Sound, { nullable: true }) parent!: Lazy<this> | null;
  @OneToOne(() => Owner, 'favourite') fan!: Lazy<Owner> | null;
  @OneToMany(() => Pet, 'owner') pets: Pet[] = [];
  @OneToMany<Pet>(() => Pet, 'owner', { hidden: true }) explicit!: Hidden<Lazy<Pet[]>>;
  @ManyToMany(() => Pet) friends!: Lazy<Linked<readonly Pet[]>>;
}

export class SoundKey {
  @ManyToOne(() => Owner, { primaryKey: true }) owner!: Key<Lazy<Owner>>;
  @PrimaryKey('integer') id!: Key<number>;
}

class Mixed extends mixin(UuidId, Timestamps, Audited.by('integer'), TenantScoped, SoftDeletes, Archived) {}
class Content extends contentAddressed() {
  @Column('text') body!: string;
}

export async function useBuiltIns(session: Session) {
  session.repository(Mixed).create({});
  await session.repository(Mixed).find({ createdById: 1, deletedAt: null });
  await session.repository(Content).get(storeContent(session, Content, { body: 'text' }).id);
  await session.repository(ArchivedRow).find({ data: { id: 1 }, jsonNulls: [] });
  await session.repository(Attachment).find({ kind: 'note', details: { text: 'a' } });
}

export class Generic<Data, Id extends string> {
  @PrimaryKey('text') id!: Id;
  @Column('jsonb') data!: Data;
  @Column('text', { array: true }) others!: Id[];
  @Column('text', { nullable: true }) parent!: Id | null;
}

export function owned<Target extends EntityClass>(target: () => Target, more: ColumnOptions) {
  class Owned {
    @ManyToOne(target) owner!: Lazy<InstanceType<Target>>;
    @Column('text', { ...more, nullable: true }) note!: string | null;
  }
  return Owned;
}

// A decorator of one's own is checked like the one that it gives, unless it is declared as any `FieldDecorator`.
const Price = () => Column('numeric', { precision: 10, scale: 2 });
const Unchecked = (): FieldDecorator => Column('numeric');
const Text = <Options extends ColumnOptions>(given: Options) => Column('text', given);
const Forwarded = (...given: Parameters<typeof ManyToOne>): ReturnType<typeof ManyToOne> =>
  ManyToOne(...given);
export const reassigned: ReturnType<typeof Column>[] = [Column('text'), Version(), ManyToOne(() => Pet)];

export class Wrapped {
  // @strict-error A numeric column is read as a string
  @Price() price!: number;
  @Unchecked() cost!: number;
  @Text({ unique: true }) name!: string;
  @Forwarded(() => Owner, { nullable: true }) owner!: Lazy<Owner> | null;
}

// What was refused without the switch still is.
export class Misspelt {
  // @ts-expect-error
  @Column('text', { unique: true, nulable: true }) b!: string;
  // @ts-expect-error
  @Column('text', { unique: { name: 'x', deferable: true } }) c!: string;
  // @ts-expect-error
  @ManyToOne(Owner) d!: Lazy<Owner>;
  // @ts-expect-error
  @ManyToOne(() => Owner, { eager: true, nulable: true }) e!: Owner;
  // @ts-expect-error
  @OneToMany(() => Pet, 'ownr') f!: Lazy<Pet[]>;
  // @ts-expect-error
  @ManyToMany(() => Pet, { orderBy: { legs: 'asc', arms: 'asc' } }) g!: Lazy<Pet[]>;
}

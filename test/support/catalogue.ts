import {
  Column,
  type CustomType,
  Entity,
  type Generated,
  type Lazy,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryKey,
  Version,
} from 'sluice-orm';

export class Cents {
  constructor(readonly amount: number) {}
}
const cents: CustomType<Cents, number> = {
  type: 'integer',
  toDatabase: (c) => c.amount,
  fromDatabase: (n) => new Cents(n),
};

/** Without arrays, the colours are kept as JSON. */
export function catalogueWith(array: boolean) {
  @Entity('maker')
  class Maker {
    @PrimaryKey('integer') id!: number;
    @Column('text') name!: string;
    @Column('text', { nullable: true }) country!: string | null;
    @OneToMany(() => Item, 'maker') items!: Item[];
  }

  @Entity('label')
  class Label {
    @PrimaryKey('integer') id!: number;
    @Column('text', { nullable: true }) text!: string | null;
    @ManyToMany(() => Item, 'labels') items!: Item[];
  }

  @Entity('item')
  class Item {
    @PrimaryKey('integer') id!: number;
    @Column('text', { nullable: true }) name!: string | null;
    @Column('text', { nullable: true }) blurb!: string | null;
    @Column('integer', { nullable: true }) stock!: number | null;
    @Column('bigint', { nullable: true }) serial!: bigint | null;
    @Column('numeric', { nullable: true }) price!: string | null;
    @Column('double', { nullable: true }) weight!: number | null;
    @Column('boolean', { nullable: true }) live!: boolean | null;
    @Column('timestamptz', { nullable: true }) seenAt!: Date | null;
    @Column('enum', { values: ['small', 'large'], nullable: true }) size!: 'small' | 'large' | null;
    @Column(array ? 'text' : 'jsonb', { array, nullable: true }) colours!: string[] | null;
    @Column('jsonb', { nullable: true }) specs!: unknown;
    @Column(cents, { nullable: true }) cost!: Cents | null;
    @Version() version!: Generated<number>;
    @ManyToOne(() => Maker, { nullable: true, onDelete: 'set null' }) maker!: Lazy<Maker> | null;
    @ManyToMany(() => Label) labels!: Label[];
  }

  function seedCatalogue(db) {
    return db.withSession((session) => {
      const [acme, bolt] = [
        { id: 1, name: 'Acme', country: 'US' },
        { id: 2, name: 'Bolt', country: null },
        { id: 3, name: 'Cogs', country: 'US' },
      ].map((data) => session.repository(Maker).create(data));
      const [sale, fresh] = ['sale', 'fresh'].map((text, i) =>
        session.repository(Label).create({ id: i + 1, text }),
      );
      for (const data of [
        {
          id: 1,
          name: 'Anvil',
          blurb: 'Heavy engines for running',
          stock: 3,
          serial: 9007199254740993n,
          price: '0.1000000000000000055',
          weight: 50,
          live: true,
          size: 'large',
          colours: ['black', 'grey'],
          specs: { size: { cm: 40 }, tags: ['iron'], note: null },
          cost: new Cents(250),
          maker: acme,
          labels: [sale, fresh],
        },
        {
          id: 2,
          name: '50%_off',
          blurb: 'An anvil, but lighter',
          stock: 0,
          serial: 1n,
          price: '0.2',
          weight: 0.5,
          live: false,
          size: 'small',
          colours: ['grey'],
          specs: { size: { cm: 5 }, note: 'Fragile' },
          cost: new Cents(50),
          maker: acme,
          labels: [sale],
        },
        {
          id: 3,
          name: '50 anvils off',
          stock: 7,
          size: 'large',
          colours: [],
          specs: { size: { cm: 'huge' } },
          maker: bolt,
        },
        { id: 4 },
      ])
        session.repository(Item).create(data);
    });
  }
  return { CATALOGUE: [Maker, Label, Item], Maker, Label, Item, seedCatalogue };
}

export const { CATALOGUE, Maker, Label, Item, seedCatalogue } = catalogueWith(true);

export const ids = (rows) => rows.map((row) => row.id);

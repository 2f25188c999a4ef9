import {
  Column,
  Computed,
  Embedded,
  Entity,
  GlobalFilter,
  IntId,
  type Lazy,
  ManyToMany,
  ManyToOne,
  mixin,
  On,
  oneOf,
  OneToMany,
  Rule,
  sql,
  Unique,
  Variant,
} from 'sluice-orm';

/** Each call is one evaluation of the same source, as a reload or a second bundle makes. `edition` is in all of its code. */
export function evaluate(edition: string, { isMinified = false } = {}) {
  const calls: string[] = [];

  class Named extends mixin(IntId) {
    @Column('text') name!: string;
  }

  class Address {
    @Column('text') city!: string;
    get label() {
      return `${this.city} ${edition}`;
    }
  }

  class Link {
    @Column('text', { schema: refusing(`link ${edition}`) }) href!: string;
    get label() {
      return `${this.href} ${edition}`;
    }
  }

  @Entity('writer')
  class Writer extends Named {
    @Column('text', { hidden: true, default: 'secret' }) password!: string;
    @Embedded(() => Address, { nullable: true }) address!: Address | null;
    @Embedded(() => Link, { json: true, array: true }) links!: Link[];
    @OneToMany(() => Story, 'writer') stories!: Story[];
    @ManyToOne(() => Dog, { nullable: true }) dog!: Lazy<Dog | null>;
    get label() {
      return `${this.name} ${edition}`;
    }
  }

  @Entity('story')
  @Rule('name', (story: Story) => story.name !== `bad ${edition}` || 'is refused')
  @GlobalFilter('edition', () => ({ shelf: oneOf(['any', edition]) }))
  class Story extends Named {
    @ManyToOne(() => Writer) writer!: Writer;
    @Column('text', { default: 'any' }) shelf!: string;
    @Column('text', { onCreate: () => edition, onUpdate: () => `updated ${edition}` }) stamp!: string;
    @Column(
      {
        type: 'text',
        toDatabase: (text) => `${String(text)}:${edition}`,
        fromDatabase: (text) => String(text).split(':')[0],
      },
      { nullable: true },
    )
    code!: string | null;
    @Computed(() => (edition === 'one' ? sql`${edition}`.as('text') : sql`2`.as('integer'))) mark!: any;
    @ManyToMany(() => Animal, { through: () => Role }) cast!: Animal[];
    @On('beforeInsert') note() {
      calls.push('hook');
    }
    describe() {
      return edition;
    }
  }

  @Entity('role')
  @Unique(['story', 'animal'])
  class Role extends mixin(IntId) {
    @ManyToOne(() => Story) story!: Story;
    @ManyToOne(() => Animal) animal!: Lazy<Animal>;
  }

  @Entity('animal', { discriminator: 'kind' })
  class Animal extends Named {
    @Column('text') kind!: string;
  }

  const evaluateDog = (sound: string) => {
    @Variant('dog')
    class Dog extends Animal {
      speak() {
        return sound;
      }
    }
    return Dog;
  };
  const Dog = evaluateDog(`woof ${edition}`);
  type Dog = InstanceType<typeof Dog>;

  @Variant('cat')
  class Cat extends Animal {}

  @Entity('remark')
  class Remark extends Named {
    @ManyToOne(() => ({ writer: Writer, story: Story })) on!: Writer | Story;
  }

  @Entity('safe', { construct: true })
  class Safe extends Named {
    readonly #edition = edition;
    open() {
      return this.#edition;
    }
  }

  const classes = { Named, Address, Link, Writer, Story, Role, Animal, Dog, Cat, Remark, Safe };
  if (isMinified)
    Object.values(classes).forEach((each, i) =>
      Object.defineProperty(each, 'name', { value: 'etrnaioslcu'[i] }),
    );
  return { ...classes, calls, evaluateDog, entities: [Writer, Story, Role, Animal, Remark, Safe] };
}

function refusing(text: string): any {
  const validate = (value: unknown) => (value === text ? { issues: [{ message: 'is refused' }] } : { value });
  return { '~standard': { version: 1, vendor: 'test', validate } };
}

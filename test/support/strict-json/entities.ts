import {
  Column,
  Embedded,
  Entity,
  IntId,
  ManyToOne,
  mixin,
  OneToMany,
  serialize,
  sql,
  Variant,
  View,
} from 'sluice-orm';
import { Archived, ArchivedRow, contentAddressed } from 'sluice-orm/extensions';

export class Cents {
  constructor(readonly amount: number) {}
}
const cents = {
  type: 'integer',
  toDatabase: ({ amount }: Cents) => amount,
  fromDatabase: (amount: number) => new Cents(amount),
} as const;

export class Lock {
  @Column('bigint') serial!: bigint;
  @Column('text', { hidden: true }) code!: string;
}

export class Address {
  @Column('text') city!: string;
  @Column('text', { hidden: true }) street!: string;
  @Embedded(() => Lock, { json: true, array: true }) locks!: Lock[];
}

export class Isbn {
  @Column('text') digits!: string;

  toJSON() {
    return `ISBN ${this.digits}`;
  }
}

@Entity('author')
export class Author extends mixin(IntId, Archived) {
  @Column('text') name!: string;
  @Column('text', { hidden: true }) passwordHash!: string;
  @Column('bigint') views!: bigint;
  @Column('bytea') avatar!: Uint8Array;
  @Column(cents) fee!: Cents;
  @Embedded(() => Address) address!: Address;
  @OneToMany(() => Book, 'author') books!: Book[];

  get firstLock() {
    return this.address.locks[0];
  }
}

/** Keeps its `terms` to itself, though they are not hidden. */
@Entity('publisher')
export class Publisher extends mixin(IntId) {
  @Column('text') name!: string;
  @Column('text') terms!: string;
  @OneToMany(() => Book, 'publisher') books!: Book[];

  toJSON() {
    return { ...serialize(this as Publisher, { fields: ['name'] }), books: this.books };
  }
}

@Entity('book', { discriminator: 'kind' })
export class Book extends mixin(IntId) {
  @Column('text') kind!: string;
  @Embedded(() => Isbn, { nullable: true }) isbn!: Isbn | null;
  @ManyToOne(() => Author) author!: Author;
  @ManyToOne(() => Author, { hidden: true, nullable: true }) referee!: Author | null;
  @ManyToOne(() => Publisher, { nullable: true }) publisher!: Publisher | null;
}

@Variant('novel')
export class Novel extends Book {
  @Column('text', { hidden: true }) ending!: string;
}

@View('login', { key: 'name', as: sql`select name, password_hash from author` })
export class Login {
  @Column('text') name!: string;
  @Column('text', { hidden: true }) passwordHash!: string;
}

@Entity('safe')
export class Safe extends mixin(contentAddressed()) {
  @Embedded(() => Lock, { json: true }) lock!: Lock;
}

export const entities = [Author, Publisher, Book, Login, Safe, ArchivedRow];

import {
  Column,
  Entity,
  IntId,
  type Lazy,
  ManyToOne,
  mixin,
  OneToMany,
  PrimaryKey,
  Timestamps,
} from 'sluice-orm';

@Entity('author')
export class Author extends mixin(IntId, Timestamps) {
  @Column({ unique: true }) name!: string;
  @OneToMany(() => Book, 'author') books!: Lazy<Book[]>;
}

@Entity('book')
export class Book {
  @PrimaryKey('uuid', { generated: 'uuid7' }) id!: string;
  @Column() published!: Date;
  @Column('jsonb', { nullable: true }) facts!: { tags: string[] } | null;
  @Column('bytea', { nullable: true }) cover!: Uint8Array | null;
  @ManyToOne(() => Author) author!: Lazy<Author>;
}

export const entities = [Author, Book];

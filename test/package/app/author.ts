import {
  Column,
  Entity,
  type Generated,
  type Lazy,
  OneToMany,
  PrimaryKey,
  sql,
  Unique,
  Version,
} from 'sluice-orm';
// oxlint-disable-next-line import/no-cycle -- entities that import each other are what this program tries
import { Book } from './book.js';

abstract class Versioned {
  @Version() version!: Generated<number>;
}

@Entity('author')
@Unique(['email'])
export class Author extends Versioned {
  @PrimaryKey('integer', { generated: 'identity' }) id!: number;
  @Column('text') email!: string;
  @Column('text', { nullable: true }) bio!: string | null;
  @Column('timestamptz', { default: sql`now()` }) joinedAt!: Generated<Date>;
  @OneToMany(() => Book, 'author') books!: Lazy<Book[]>;
}

import { Column, Entity, type Lazy, ManyToOne, PrimaryKey } from 'sluice-orm';
// oxlint-disable-next-line import/no-cycle -- entities that import each other are what this program tries
import { Author } from './author.js';

@Entity('book')
export class Book {
  @PrimaryKey('uuid', { generated: 'uuid7' }) id!: string;
  @Column('varchar', { length: 200 }) title!: string;
  @ManyToOne(() => Author, { onDelete: 'cascade' }) author!: Lazy<Author>;
}

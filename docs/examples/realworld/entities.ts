import {
  Column,
  Entity,
  type Hidden,
  Index,
  IntId,
  type Lazy,
  ManyToMany,
  ManyToOne,
  mixin,
  Timestamps,
} from 'sluice-orm';

@Entity('user')
export class User extends mixin(IntId) {
  @Column('varchar', { length: 80, minLength: 1, unique: true }) username!: string;
  @Column('varchar', { length: 254, format: 'email', unique: true }) email!: string;
  @Column('text', { hidden: true }) passwordHash!: Hidden<string>;
  @Column('text', { nullable: true }) bio!: string | null;
  @Column('text', { nullable: true }) image!: string | null;
  @ManyToMany(() => User) followers!: Lazy<User[]>;
}

@Entity('tag')
export class Tag extends mixin(IntId) {
  @Column('varchar', { length: 40, minLength: 1, unique: true }) label!: string;
  @ManyToMany(() => Article, 'tags') articles!: Lazy<Article[]>;
}

@Entity('article')
@Index(['createdAt', 'id'])
export class Article extends mixin(IntId, Timestamps) {
  @Column('varchar', { length: 220, unique: true }) slug!: string;
  @Column('varchar', { length: 200, minLength: 1 }) title!: string;
  @Column('text') description!: string;
  @Column('text', { minLength: 1 }) body!: string;
  @ManyToOne(() => User, { onDelete: 'cascade' }) author!: Lazy<User>;
  @ManyToMany(() => Tag) tags!: Lazy<Tag[]>;
  @ManyToMany(() => User) favoritedBy!: Lazy<User[]>;
}

@Entity('comment')
export class Comment extends mixin(IntId, Timestamps) {
  @Column('text', { minLength: 1 }) body!: string;
  @ManyToOne(() => Article, { onDelete: 'cascade' }) article!: Lazy<Article>;
  @ManyToOne(() => User, { onDelete: 'cascade' }) author!: Lazy<User>;
}

export const entities = [User, Tag, Article, Comment];

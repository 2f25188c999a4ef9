import { Column, Entity, IntId, type Lazy, ManyToOne, mixin, OneToMany, OneToOne, sql } from 'sluice-orm';

@Entity('writer')
export class Writer extends mixin(IntId) {
  @Column('text') name!: string;
}

@Entity('post')
export class Post extends mixin(IntId) {
  @Column('text') title!: string;
  @ManyToOne(() => Writer, { nullable: true, onDelete: 'cascade' }) writer!: Lazy<Writer> | null;
  @OneToMany(() => Comment, 'subject', { orphans: 'delete' }) comments!: Lazy<Comment[]>;
  @OneToOne(() => Cover, 'owner') cover!: Lazy<Cover> | null;
}

@Entity('video')
export class Video extends mixin(IntId) {
  @Column('text') title!: string;
  @Column('integer', { default: 0 }) seconds!: number;
  @OneToMany(() => Comment, 'subject') comments!: Lazy<Comment[]>;
}

@Entity('comment')
export class Comment extends mixin(IntId) {
  @Column('varchar', { length: 50, unique: true }) text!: string;
  @ManyToOne(() => ({ post: Post, video: Video, comment: Comment })) subject!: Lazy<Post | Video | Comment>;
}

@Entity('cover')
export class Cover extends mixin(IntId) {
  @OneToOne(() => ({ post: Post, video: Video }), { nullable: true }) owner!: Lazy<Post | Video> | null;
}

/** As Rails has it, with the columns as properties too. */
@Entity('activity')
export class Activity extends mixin(IntId) {
  @Column('text') trackableType!: string;
  @Column('integer') trackableId!: number;
  @ManyToOne(() => ({ Post, Video }), {
    typeColumn: 'trackable_type',
    name: 'trackable_id',
    allowDangling: true,
    eager: true,
  })
  about!: Post | Video;
}

export const FORUM = [Writer, Post, Video, Comment, Cover, Activity];

/** Posts 1 and 2 and videos 1 and 2, so that every key is that of two rows. */
export async function seedForum(db) {
  await db.execute(sql`insert into writer (name) values ('Ada')`);
  await db.execute(sql`insert into post (title, writer_id) values ('p1', 1), ('p2', null)`);
  await db.execute(sql`insert into video (title, seconds) values ('v1', 10), ('v2', 20)`);
  await db.execute(sql`insert into comment (text, subject_type, subject_id)
    values ('a', 'post', 1), ('b', 'video', 1), ('c', 'post', 1), ('d', 'video', 2)`);
}

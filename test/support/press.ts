import {
  Column,
  Entity,
  type Generated,
  type Lazy,
  ManyToMany,
  ManyToOne,
  mixin,
  OneToMany,
  OneToOne,
  PrimaryKey,
  SoftDeletes,
  sql,
  Variant,
} from 'sluice-orm';
import { POSTGRES_CAPABILITIES } from '../../src/databases/postgres/capabilities.js';

@Entity('writer')
export class Writer extends mixin(SoftDeletes) {
  @PrimaryKey('integer') id!: number;
  @Column('text') code!: string;
  @Column('text') initials!: string;
  @Column('integer') total!: number;
  @ManyToOne(() => Writer, { nullable: true }) mentor!: Lazy<Writer> | null;
  @OneToMany(() => Writer, 'mentor') pupils!: Lazy<Writer[]>;
  @OneToMany(() => Post, 'writer') posts!: Lazy<Post[]>;
  @OneToOne(() => Desk, 'writer') desk!: Lazy<Desk> | null;
}

@Entity('desk')
export class Desk {
  @PrimaryKey('integer') id!: number;
  @Column('text', { unique: true }) code!: string;
  @OneToMany(() => Post, 'editor') edited!: Lazy<Post[]>;
  @OneToOne(() => Writer) writer!: Lazy<Writer>;
}

@Entity('post', { discriminator: 'kind' })
export class Post extends mixin(SoftDeletes) {
  @PrimaryKey('integer') id!: number;
  @Column('text') kind!: Generated<string>;
  @Column('integer') words!: number;
  @Column('text') mood!: string;
  @Column('numeric') fee!: string;
  @Column('bigint') views!: bigint;
  @Column('json') meta!: unknown;
  @Column('text', { lazy: true }) body!: Lazy<string>;
  @ManyToOne(() => Writer) writer!: Lazy<Writer>;
  @ManyToOne(() => Desk, { name: 'editor_code', references: 'code', nullable: true })
  editor!: Lazy<Desk> | null;
  @ManyToMany(() => Label, { table: 'post_label' }) labels!: Lazy<Label[]>;
  @ManyToMany(() => Label, { keyArray: 'pin_ids' }) pins!: Lazy<Label[]>;
  @OneToMany(() => Note, 'post') notes!: Lazy<Note[]>;
}

@Variant('essay')
export class Essay extends Post {}

@Variant('reply')
export class Reply extends Post {
  @ManyToOne(() => Post, { nullable: true }) parent!: Lazy<Post> | null;
}

@Entity('label')
export class Label {
  @PrimaryKey('text') id!: string;
  @ManyToMany(() => Post, 'labels') posts!: Lazy<Post[]>;
  @ManyToMany(() => Post, 'pins') pinned!: Lazy<Post[]>;
}

@Entity('note')
export class Note {
  @ManyToOne(() => Post, { primaryKey: true }) post!: Lazy<Post>;
  @PrimaryKey('integer') line!: number;
  @Column('text', { lazy: true }) text!: Lazy<string>;
}

export const PRESS = [Writer, Desk, Post, Label, Note];

/** `initials`, `total` and `mood` have other types than they are mapped with. */
export const PRESS_TABLES = [
  sql`create type mood as enum ('calm', 'cross')`,
  sql`create table writer (id integer primary key, code text not null unique, initials char(4) not null,
    total bigint not null, mentor_id integer references writer, deleted_at timestamptz)`,
  sql`create table desk (id integer primary key, code text not null unique, writer_id integer not null unique references writer)`,
  sql`create table post (id integer primary key, kind text not null, words integer not null, mood mood not null,
    fee numeric not null, views bigint not null, meta json not null, body text not null,
    writer_id integer not null references writer, editor_code text references desk (code),
    parent_id integer references post, pin_ids text[] not null, deleted_at timestamptz)`,
  sql`create table label (id text primary key)`,
  sql`create table post_label (post_id integer references post, label_id text references label, primary key (post_id, label_id))`,
  sql`create table note (post_id integer references post, line integer, text text not null, primary key (post_id, line))`,
];

/** Nine writers, of whom 4 is soft-deleted and 9 has no post, and 30 posts of one word, of which 13 and 26 are soft-deleted. */
export const PRESS_ROWS = sql`
  with writers as (
    insert into writer select i, 'w' || i, 'x' || i, 0, nullif(i / 2, 0), case when i = 4 then now() end from generate_series(1, 9) i),
  desks as (insert into desk select i, 'd' || i, i * 2 from generate_series(1, 3) i),
  labels as (insert into label select 'l' || i from generate_series(0, 4) i),
  posts as (
    insert into post select i, case when i % 3 = 0 then 'reply' else 'essay' end, 1, (enum_range(null::mood))[1 + i % 2],
      12345678901234567890.10 + i % 4, 9007199254740992 + i, ('{"n": ' || i || '}')::json, 'body ' || i, 1 + i * 5 % 8,
      case when i % 4 > 0 then 'd' || 1 + i % 3 end, case when i % 3 = 0 then i - 2 end,
      array['l' || (i + 3) % 5, 'l' || i % 5], case when i % 13 = 0 then now() end
    from generate_series(1, 30) i),
  links as (insert into post_label select i, 'l' || j from generate_series(1, 30) i, generate_series(0, 3) j where i % (j + 2) = 0)
  insert into note select i, j, i || '.' || j from generate_series(1, 30) i, generate_series(1, i % 3) j`;

/** Runs `work` as on a database that sends each select alone. */
export async function withSeparateStatements<T>(work: () => Promise<T>) {
  const { maxStackedOutputs } = POSTGRES_CAPABILITIES;
  Object.assign(POSTGRES_CAPABILITIES, { maxStackedOutputs: undefined });
  try {
    return await work();
  } finally {
    Object.assign(POSTGRES_CAPABILITIES, { maxStackedOutputs });
  }
}

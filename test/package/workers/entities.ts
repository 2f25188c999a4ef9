import {
  Column,
  Embedded,
  Entity,
  type Generated,
  type Lazy,
  ManyToOne,
  OneToMany,
  PrimaryKey,
  schemaFor,
  Unique,
  Version,
} from 'sluice-orm';

export class Address {
  @Column('text') city!: string;
}

// Sluice has a class of this name too, so the bundler renames one of the two. The table is named after the class.
@Entity()
@Unique(['email'])
export class Session {
  @PrimaryKey('integer', { generated: 'identity' }) id!: number;
  @Column('text', { format: 'email' }) email!: string;
  @Column('integer', { default: 0 }) visits!: Generated<number>;
  @Version() version!: Generated<number>;
  @OneToMany(() => Note, 'session') notes!: Lazy<Note[]>;
}

@Entity('notes')
export class Note {
  @PrimaryKey('uuid', { generated: 'uuid7' }) id!: string;
  @Column('text', { generated: 'cuid2' }) slug!: Generated<string>;
  @Column('text') body!: string;
  @Column('bytea', { nullable: true }) seal!: Uint8Array | null;
  @Column('timestamptz', { nullable: true }) due!: Date | null;
  @Embedded(() => Address, { json: true, nullable: true }) address!: Address | null;
  @ManyToOne(() => Session) session!: Lazy<Session>;
}

export const entities = [Session, Note];

// At the top level, where a Worker allows no random values.
export const NewSession = schemaFor(Session, 'create', { pick: ['email'] });

import {
  Column,
  CriteriaError,
  describeEntity,
  deserialize,
  Entity,
  type Hidden,
  type Lazy,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  parseCriteria,
  PrimaryKey,
  schemaFor,
  serialize,
} from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { failure, useDatabase } from '../support/database.js';

@Entity('person')
class Person {
  @PrimaryKey('integer') id!: number;
  @Column('text') name!: string;
  @ManyToOne(() => Person, { nullable: true }) boss!: Lazy<Person> | null;
  @ManyToMany(() => Review, 'readers', { hidden: true }) read!: Hidden<Lazy<Review[]>>;
  @OneToMany(() => Review, 'referee', { hidden: true }) refereed!: Hidden<Lazy<Review[]>>;
}

@Entity('review')
class Review {
  @PrimaryKey('integer') id!: number;
  @ManyToOne(() => Person, { hidden: true, eager: true }) referee!: Hidden<Person>;
  @ManyToOne(() => Person) author!: Lazy<Person>;
  @ManyToMany(() => Person, { hidden: true }) readers!: Hidden<Lazy<Person[]>>;
}

describe('a hidden relation', () => {
  const t = useDatabase([Person, Review], { engine: 'sqlite' });
  async function stored() {
    await t.db.withSession((session) => {
      const boss = session.repository(Person).create({ id: 1, name: 'Ada' });
      const author = session.repository(Person).create({ id: 2, name: 'Bob', boss });
      session.repository(Review).create({ id: 1, referee: boss, author, readers: [author] });
    });
    return t.db
      .session()
      .repository(Review)
      .query()
      .include(['author.read', 'readers', 'referee.refereed'])
      .one();
  }

  test('is left out of serialize at every depth, and takes nothing from what is shown', async () => {
    const review = await stored();
    expect(review.referee.name).toBe('Ada');
    expect(serialize(review)).toEqual({
      id: 1,
      author: { id: 2, name: 'Bob', boss: { id: 1, name: 'Ada', boss: null } },
    });
    expect(serialize(review, { fields: ['id', 'referee.name'], keys: ['readers'] })).toEqual({ id: 1 });
  });

  test('is written on request, and read back', async () => {
    const plain = serialize(await stored(), { fields: ['referee.id', 'readers.id'], withHidden: true });
    expect(deserialize(Review, plain)).toEqual({ referee: { id: 1 }, readers: [{ id: 2 }] });
  });

  test('is in no schema, so a request cannot set it', async () => {
    for (const mode of ['create', 'read'] as const)
      expect(Object.keys(schemaFor(Review, mode).jsonSchema().properties)).toEqual(['id', 'author']);
    const error = await failure(schemaFor(Review, 'update').parse({ referee: 2 }));
    expect(error.problems).toMatchObject([{ path: 'referee', message: 'is not a property that can be set' }]);
  });

  test('cannot be filtered by through a relation that a request may use', async () => {
    const filter = { author: { refereed: { $some: {} } } };
    expect(
      await failure(() => parseCriteria(Review, filter, { allow: ['author', 'author.name'] })),
    ).toBeInstanceOf(CriteriaError);
  });

  test('is flagged by describeEntity', () => {
    expect(describeEntity(Review).properties.map(({ name, hidden, eager }) => [name, hidden, eager])).toEqual(
      [
        ['id', undefined, undefined],
        ['referee', true, true],
        ['author', undefined, undefined],
        ['readers', true, undefined],
      ],
    );
  });

  test('cannot be part of a key', async () => {
    @Entity('badge')
    class Badge {
      @OneToOne(() => Person, { primaryKey: true, hidden: true }) person!: Person;
    }
    expect((await failure(() => describeEntity(Badge))).message).toContain(
      'Badge.person: a part of the key cannot be hidden',
    );
  });
});

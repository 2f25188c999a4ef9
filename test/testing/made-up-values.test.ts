import {
  Column,
  type CustomType,
  Embedded,
  Entity,
  type EntityClass,
  IntId,
  ManyToMany,
  ManyToOne,
  mixin,
  OneToMany,
  PrimaryKey,
  sql,
  TenantScoped,
  Timestamps,
  Variant,
} from 'sluice-orm';
import { createTestDatabase, type TestDatabase } from 'sluice-orm/testing';
import { afterAll, beforeAll, beforeEach, describe, expect, inject, test } from 'vitest';
import { z } from 'zod';
import { DIALECTS, failure, isPostgres, testIf } from '../support/database.js';

class Point {
  @Column('double', { min: 0.25, max: 0.75 }) x!: number;
}
class Address {
  @Column('text') city!: string;
  @Column('varchar', { length: 2 }) country!: string;
  @Column('text', { nullable: true }) floor!: string | null;
  @Embedded(() => Point) point!: Point;
}
class Link {
  @Column('text', { format: 'url' }) url!: string;
  @Column('integer', { default: 5 }) rank!: number;
  @Embedded(() => Point) at!: Point;
}
@Entity('sample')
class Sample extends mixin(IntId, Timestamps) {
  @Column('text') name!: string;
  @Column('varchar', { length: 2, unique: true }) code!: string;
  @Column('varchar', { length: 30, minLength: 25, format: 'email', unique: true }) email!: string;
  @Column('text', { maxLength: 16, format: 'url' }) site!: string;
  @Column('uuid', { unique: true }) token!: string;
  @Column('smallint', { min: 3, max: 5 }) stars!: number;
  @Column('integer', { max: -10, unique: true }) depth!: number;
  @Column('bigint', { as: 'string', min: '9007199254740993' }) big!: string;
  @Column('numeric', { precision: 3, scale: 2 }) rate!: string;
  @Column('numeric', { precision: 2, scale: 2, min: '0.105', unique: true }) share!: string;
  @Column('real', { min: 0.1, max: 0.2 }) ratio!: number;
  @Column('boolean') done!: boolean;
  @Column('enum', { values: ['low', 'high'] }) level!: string;
  @Column('date', { max: '1999-12-31' }) born!: string;
  @Column('time', { min: '09:00:00', max: '09:00:10' }) opens!: string;
  @Column('timestamptz', { min: new Date('2031-05-01T00:00:00.5Z') }) due!: Date;
  @Column('jsonb') extra!: object;
  @Column('bytea') bytes!: Uint8Array;
  @Column('text', { nullable: true }) note!: string | null;
  @Column('text', { default: 'given' }) byDefault!: string;
  @Column('text') byInitializer = 'given';
  @Embedded(() => Address) home!: Address;
  @Embedded(() => Address, { nullable: true }) work!: Address | null;
  @Embedded(() => Link, { json: true }) main!: Link;
  @Embedded(() => Link, { json: true, array: true, minLength: 2 }) links!: Link[];
}
@Entity('special')
class Special extends mixin(IntId) {
  @Column('integer', { array: true, minLength: 2, min: 7 }) sizes!: number[];
  @Column('interval') wait!: string;
  @Column('date', { range: true, unique: true }) stay!: object;
}
@Entity('land')
class Land extends mixin(TenantScoped.by('integer')) {
  @PrimaryKey('varchar', { length: 3 }) id!: string;
  @Column('varchar', { length: 8, nullable: true, unique: { acrossTenants: true } }) iso!: string | null;
  @OneToMany(() => Town, 'land') towns!: Town[];
}
@Entity('town')
class Town extends mixin(IntId, TenantScoped.by('integer')) {
  @Column('varchar', { length: 8 }) landIso!: string;
  @ManyToOne(() => Land, { references: 'iso' }) land!: Land;
  @ManyToOne(() => Town, { nullable: true }) twin!: Town | null;
}
@Entity('animal', { discriminator: 'kind' })
class Animal extends mixin(IntId) {
  @Column('varchar', { length: 10 }) kind!: string;
  @ManyToMany(() => Keeper, { through: () => Shift }) keepers!: Keeper[];
}
@Variant('cat')
class Cat extends Animal {
  @Column('integer') lives!: number;
}
@Variant('dog')
class Dog extends Animal {
  @Column('text') breed!: string;
}
@Entity('keeper')
class Keeper extends mixin(IntId) {
  @Column('text') name!: string;
}
@Entity('shift')
class Shift {
  @ManyToOne(() => Animal, { primaryKey: true }) animal!: Animal;
  @ManyToOne(() => Keeper, { primaryKey: true }) keeper!: Keeper;
}
@Entity('remark')
class Remark extends mixin(IntId) {
  @ManyToOne(() => ({ keeper: Keeper, animal: Animal })) subject!: Keeper | Animal;
}
const upper: CustomType<string, string> = {
  type: 'text',
  toDatabase: (text) => text.toUpperCase(),
  fromDatabase: (text) => text,
};
@Entity('strict')
class Strict extends mixin(IntId) {
  @Column('text', { pattern: /^\d+$/ }) digits!: string;
  @Column('jsonb', { schema: z.object({ a: z.number() }) }) shaped!: object;
  @Column(upper) loud!: string;
  @Column('varchar', { length: 5, format: 'email' }) email!: string;
  @Column('boolean', { unique: true }) flag!: boolean;
}

describe.each(DIALECTS)('a factory without defaults on %s', (engine) => {
  let kit: TestDatabase;
  const entities: EntityClass[] = [Sample, Land, Town, Animal, Keeper, Shift, Remark, Strict];
  const rows = async (statement) => (await kit.db.execute(statement)).map((row) => Object.values(row));
  beforeAll(async () => {
    kit = await createTestDatabase({
      entities: isPostgres(engine) ? [...entities, Special] : entities,
      engine:
        engine === 'sqlite' ? 'sqlite::memory:' : inject(engine === 'mariadb' ? 'mariadbUrl' : 'postgresUrl'),
    });
  });
  beforeEach(() => kit.reset());
  afterAll(() => kit.close());

  test('makes up values that pass every check, and the same ones after a reset', async () => {
    const [first] = await kit.factory(Sample).createMany(40);
    expect(await rows(sql`select count(distinct code) from sample`)).toEqual([
      [expect.toSatisfy((n) => Number(n) === 40)],
    ]);
    expect(first).toMatchObject({
      name: 'name 1',
      stars: 3,
      depth: -10,
      big: '9007199254740993',
      rate: '1.00',
      level: 'low',
      born: '1999-12-31',
      note: null,
      byDefault: 'given',
      byInitializer: 'given',
      home: { city: 'city 1', floor: null },
      work: null,
      main: { url: 'https://example.com/url/1', rank: 5 },
    });
    expect(first.links).toHaveLength(2);
    await kit.reset();
    const { createdAt, updatedAt } = first;
    expect(Object.assign({}, await kit.factory(Sample).create(), { createdAt, updatedAt })).toEqual(first);
  });

  test('completes value objects, and keeps what is given, be it undefined', async () => {
    const samples = kit.factory(Sample).with((n) => ({ name: `Mine ${n}` }));
    expect(
      await samples.create({ work: { city: 'Oslo' }, links: [{ rank: 1 }, {}, {}] } as any),
    ).toMatchObject({
      name: 'Mine 1',
      work: { city: 'Oslo', country: '1' },
      links: [{ rank: 1 }, { rank: 5 }, { rank: 5 }],
    });
    expect((await failure(samples.create({ name: undefined }))).message).toMatch(/name is required/);
    expect((await failure(kit.factory(Keeper, () => ({}) as any).create())).message).toMatch(
      /name is required/,
    );
  });

  testIf(isPostgres(engine))('makes up arrays, intervals and ranges', async () => {
    await kit.factory(Special).createMany(2);
    expect(await rows(sql`select sizes::text, wait::text, stay::text from special order by id`)).toEqual([
      ['{7,8}', '1 day', '[2020-01-01,2020-01-02)'],
      ['{8,9}', '2 days', '[2020-01-02,2020-01-03)'],
    ]);
  });

  test('makes the rows of required relations, unless an owner or a field gives them', async () => {
    await kit.db.withSession(
      async () => {
        const towns = kit.factory(Town);
        await towns.create();
        await towns.create({ landIso: 'iso 1' });
        await kit.factory(Land).create({ iso: 'no', towns: towns.times(1) });
      },
      { tenant: 4 },
    );
    expect(await rows(sql`select land_iso, twin_id, tenant_id from town order by id`)).toEqual([
      ['iso 1', null, 4],
      ['iso 1', null, 4],
      ['no', null, 4],
    ]);
    expect(await rows(sql`select id from land`)).toHaveLength(2);
  });

  test('makes variants, link entities and polymorphic targets', async () => {
    expect((await kit.factory(Shift).create()).animal).toBeInstanceOf(Cat);
    const dog = await kit.factory(Dog).create({ keepers: kit.factory(Keeper).times(2) });
    await kit.factory(Remark).create();
    await kit.factory(Remark).create({ subject: dog });
    expect(await rows(sql`select kind, lives, breed from animal order by id`)).toEqual([
      ['cat', 1, null],
      ['dog', null, 'breed 2'],
    ]);
    expect(await rows(sql`select animal_id from shift order by 1`)).toEqual([[1], [2], [2]]);
    expect(await rows(sql`select subject_type, subject_id from remark order by id`)).toEqual([
      ['keeper', 4],
      ['animal', 2],
    ]);
  });

  testIf(engine === 'sqlite')('names the property for which it has no value', async () => {
    const good = { digits: '1', shaped: { a: 1 }, loud: 'A', email: 'a@b.c' };
    for (const [property, reason] of [
      ['digits', 'pattern'],
      ['shaped', 'schema'],
      ['loud', 'custom type'],
      ['email', 'holds 5'],
    ]) {
      const { [property]: _, ...rest } = good as Record<string, unknown>;
      const { message } = await failure(kit.factory(Strict).create(rest));
      expect(message).toMatch(new RegExp(`cannot make up Strict.${property}: .*${reason}`));
    }
    await kit.reset();
    await kit.factory(Strict).createMany(2, good);
    expect((await failure(kit.factory(Strict).create(good))).message).toMatch(
      /Strict.flag: it is unique, and its values are used up/,
    );
  });
});

import {
  Check,
  Column,
  connect,
  Entity,
  Index,
  ManyToMany,
  ManyToOne,
  MappingError,
  OneToMany,
  OneToOne,
  PrimaryKey,
  sql,
  Unique,
  Version,
} from 'sluice-orm';
import { expect, test } from 'vitest';
import { failure } from '../support/database.js';

/** The mapping is checked before anything is opened, so the database need not exist. */
async function problemsOf(...entities) {
  const error = await failure(connect({ url: 'pglite:', entities }));
  expect(error).toBeInstanceOf(MappingError);
  return error.problems;
}

@Entity('parent')
class Parent {
  @PrimaryKey('integer') a!: number;
  @PrimaryKey('integer') b!: number;
}

function entityWith(members: Record<string, any>, ...onClass: any[]) {
  class Thing {}
  PrimaryKey('integer')(Thing.prototype, 'id');
  for (const [property, decorators] of Object.entries(members))
    for (const decorate of [decorators].flat()) decorate(Thing.prototype, property);
  for (const decorate of [Entity('thing'), ...onClass]) decorate(Thing);
  return Thing;
}

test.each<[string, any, RegExp]>([
  ['an unknown type', Column('int' as any), /"int" is not a column type\. Write 'integer'/],
  ['a type of the database', Column('citext' as any), /databaseType/],
  ['a range type', Column('tstzrange' as any), /Write 'timestamptz' with \{ range: true \}/],
  ['a type of PostGIS', Column('geometry' as any), /custom type.*toDatabaseSql/],
  ['a list of targets', ManyToOne((() => [Parent]) as any), /several targets go in a record/],
  ['no type', Column(), /needs a type, because the compiler emitted no type/],
  ['a misspelt option', Column('text', { nulable: true } as any), /no option "nulable".*nullable/],
  ['an option of another type', Column('text', { length: 5 }), /length does not apply to text/],
  ['a scale without precision', Column('numeric', { scale: 2 }), /scale needs a precision/],
  ['an enum without values', Column('enum'), /needs distinct strings/],
  [
    'a default of the wrong type',
    Column('timestamptz', { default: 'now()' }),
    /default must be a Date.*sql`/,
  ],
  ['a function as default', Column('text', { default: () => '' }), /use onCreate/],
  ['a generator for another type', Column('integer', { generated: 'uuid7' }), /cannot fill integer/],
  ['a long name', Column('text', { name: 'é'.repeat(32) }), /longer than the database's 63 bytes/],
  ['a taken column', Column('text', { name: 'id' }), /id has the same column/],
  [
    'two decorators',
    [PrimaryKey('integer'), ManyToOne(() => Parent)],
    /two mapping decorators.*primaryKey: true/,
  ],
  ['a JSON key', PrimaryKey('jsonb'), /cannot be a key/],
  [
    'half a custom type',
    Column({ type: 'text', toDatabase: String } as any),
    /both toDatabase\(\) and fromDatabase\(\)/,
  ],
  ['a class in place of a function', ManyToOne(Parent as any), /must be a function that gives the class/],
  [
    'a target that is not registered',
    ManyToOne(() => class Stranger {}),
    /Stranger is not an entity of this database/,
  ],
  ['too few key columns', ManyToOne(() => Parent, { name: 'p' }), /the key of Parent is \(a, b\)/],
  [
    'set null on a required key',
    ManyToOne(() => Parent, { onDelete: 'set null' }),
    /needs \{ nullable: true \}/,
  ],
  ['an unknown onDelete', ManyToOne(() => Parent, { onDelete: 'CASCADE' as any }), /onDelete must be one of/],
  [
    'a one-to-many without its other side',
    OneToMany(() => Parent, 'a'),
    /Parent\.a is not a property of Parent with @ManyToOne/,
  ],
  ['a one-to-one without its other side', OneToOne(() => Parent, 'a'), /@OneToOne\(\(\) => Thing\)/],
  ['a many-to-many without its other side', ManyToMany(() => Parent, 'a'), /declares the join table/],
  [
    'a join table that is an entity',
    ManyToMany(() => Parent, { table: 'parent' }),
    /Parent has the same table/,
  ],
  ['a class decorator on a property', Unique(['id']), /@Unique is on a property/],
])('%s is named with its fix', async (_, decorator, message) => {
  expect(await problemsOf(Parent, entityWith({ x: decorator }))).toEqual([expect.stringMatching(message)]);
});

test.each<[string, any, RegExp]>([
  ['an unknown property in @Unique', Unique(['di']), /"di".*Did you mean "id"\?/],
  ['a string for a list', Index('id' as any), /takes a list/],
  ['a string for sql', Check('id > 0' as any), /@Check takes sql/],
  [
    'sql as the condition of a @Unique',
    Unique(['id'], { where: sql`true` as any }),
    /use @Index with unique: true/,
  ],
])('%s is named with its fix', async (_, decorator, message) => {
  expect(await problemsOf(entityWith({}, decorator))).toEqual([expect.stringMatching(message)]);
});

test('every mistake of every class is listed at once', async () => {
  @Entity('keyless')
  class Keyless {
    @Column() count!: number;
    @Column() nickname!: string | null;
    @Version() a!: number;
    @Version() b!: number;
  }
  @Entity('loop')
  class Loop {
    @ManyToOne(() => Loop, { primaryKey: true }) self!: unknown;
  }
  class Plain {}
  @Entity()
  class t {
    @PrimaryKey('integer') id!: number;
  }
  const error = await failure(
    connect({ url: 'pglite:', entities: [Keyless, Loop, Plain, t, undefined as any] }),
  );
  expect(error.message.split('\n')).toEqual([
    'The mapping has 8 mistakes:',
    expect.stringMatching(/Plain: it is not an entity/),
    expect.stringMatching(/t: the class's name looks minified/),
    expect.stringMatching(/entities: it holds undefined/),
    expect.stringMatching(/Keyless\.count: .*a number may be an integer or a double/),
    expect.stringMatching(/Keyless\.nickname: .*does not tell which/),
    expect.stringMatching(/Keyless\.b: a is the version already/),
    expect.stringMatching(/Keyless: it has no primary key/),
    expect.stringMatching(/Loop: its key depends on itself/),
  ]);
});

test.each([
  ['field', Column('text')],
  ['class', Entity('draft')],
])('a %s decorator that is compiled by the draft of 2018 asks for the setting', (kind, decorate: any) => {
  expect(() => decorate({ kind, [Symbol.toStringTag]: 'Descriptor' })).toThrow(
    /Set "experimentalDecorators": true/,
  );
});

import { inject, test } from 'vitest';
import { folderIn, node, TSC } from '../support/project.js';
import { DEFINED_OPTIONS, expectInferredTypes } from './support/defined-types.js';
import { writeFiles } from './support/projects.js';
import { expectStrictErrors } from './support/strict-types.js';

const compile = (cwd: string) => node([TSC, '-p', '.', '--pretty', 'false'], { cwd });
const folder = (name, options) =>
  folderIn(inject('projectDirectory'), name, { skipLibCheck: true, ...options });

test.for([false, true])(
  'defineEntity infers the types that one would write; strict mode: %s',
  async (isStrict) => {
    await expectInferredTypes(await folder(`defined-${isStrict}`, DEFINED_OPTIONS), isStrict, compile);
  },
);

test('without strictNullChecks, types are inferred and sound properties pass', async () => {
  const cwd = await folder('defined-loose', {
    ...DEFINED_OPTIONS,
    strict: false,
    erasableSyntaxOnly: false,
    experimentalDecorators: true,
  });
  await writeFiles(cwd, {
    'main.ts': `import 'sluice-orm/strict';
      import { Column, defineEntity, ManyToOne, PrimaryKey } from 'sluice-orm';
      export class Tag extends defineEntity('tag', { id: PrimaryKey('integer'), parent: ManyToOne(() => Tag, { eager: true }) }) {}
      export const id: number = new Tag().parent.id;
      export class Book {
        @Column() title: string;
        @Column('text', { nullable: true }) notes: string;
        @ManyToOne(() => Tag) tag: Tag;
        // @ts-expect-error
        @Column('numeric') price: number;
      }`,
  });
  await compile(cwd);
});

test('a package can export decorators of its own without naming their types', async () => {
  const cwd = await folder('defined-wrappers', { declaration: true });
  await writeFiles(cwd, {
    'main.ts': `import * as sluice from 'sluice-orm';
      import type { ColumnOptions, ColumnType, ComputedRow, EntityClass, TypedSql } from 'sluice-orm';
      const { Column, Computed, Embedded, ManyToMany, ManyToOne, OneToMany, OneToOne, PrimaryKey, Version } = sluice;
      export const Any = <Type extends ColumnType, Options extends ColumnOptions>(type: Type, options?: Options) => Column(type, options);
      export const Bare = <Options extends { name: string }>(options: Options) => [Column(options), PrimaryKey(options), Version(options)];
      export const Owner = <T extends object>(target: () => EntityClass<T>, options: Parameters<typeof ManyToOne>[1]) =>
        [ManyToOne(target, options), OneToOne(target, options), ManyToMany(target), Embedded(target)] as const;
      export const Inner = <Target extends () => EntityClass>(target: Target) => [Embedded(target), ManyToOne(target)] as const;
      export const Children = <T extends object>(target: () => EntityClass<T>, name: keyof T & string) => OneToMany(target, name);
      export const Derived = <T extends object>(compute: (row: ComputedRow<T>) => TypedSql<number>) => Computed(compute, { lazy: false });
      export let any = Column('text');
      any = Column('integer', { nullable: true });
      any = ManyToOne(() => Object);`,
  });
  await compile(cwd);
});

test('strict mode finds the same mistakes under standard decorators', async () => {
  const cwd = await folder('strict-standard', { noEmit: true });
  await expectStrictErrors(cwd, () => compile(cwd));
});

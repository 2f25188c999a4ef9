import { describeValue, MappingError, quote, suggest } from '../errors.js';
import { isPlainObject } from './codecs/json.js';
import { ENTITY } from './build/option-rules.js';
import { type ClassDeclarations, declarationsOn } from './declarations.js';
import { Entity, type EntityDecorator } from './decorators.js';
import type { DefinedClass, DefinedProperty } from './defined-types.js';
import type { EntityClass, EntityOptions } from './options.js';
import type { InDefinition } from './traits.js';

/** What `defineEntity` takes beside the properties. */
interface DefineOptions<Base, Discriminator extends string> extends EntityOptions {
  /** The class to inherit from: a `mixin`, a base class, or the entity above a variant. */
  extends?: Base;
  /** What would stand above the class, such as `Unique`, `Index`, `Check`, `Rule`, `GlobalFilter` and `Immutable`. */
  decorators?: readonly InDefinition<true>[];
  /** For single-table inheritance: the property whose value tells the variants apart. */
  discriminator?: Discriminator;
}

const OPTION_NAMES = ['extends', 'decorators', ...Object.keys(ENTITY)];

function nameFor(table: string): string {
  const words = table.slice(table.lastIndexOf('.') + 1).split(/[^\p{L}\p{N}]+/u);
  return words.map((word) => word.charAt(0).toUpperCase() + word.slice(1)).join('');
}

function countOf({ members, traits }: ClassDeclarations): number {
  return members.length + traits.length;
}

function isClass(value: unknown): boolean {
  return (
    typeof value === 'function' && Object.getOwnPropertyDescriptor(value, 'prototype')?.writable === false
  );
}

/** Calls what should be a decorator. `Column` without its parentheses gives another function, and declares nothing. */
function isApplied(decorate: unknown, ...target: unknown[]): boolean {
  return typeof decorate === 'function' && !isClass(decorate) && typeof decorate(...target) !== 'function';
}

function argumentProblems(table: unknown, properties: unknown, options: unknown): string[] {
  if (table !== null && typeof table !== 'function' && (typeof table !== 'string' || table === ''))
    return [
      `the first argument is ${describeValue(table)}. Give a table's name, View(…), Variant(…), or null for a class without a table.`,
    ];
  if (!isPlainObject(properties))
    return [
      `the properties are ${describeValue(properties)}. Give an object, as in { name: Column('text') }.`,
    ];
  if (!isPlainObject(options))
    return [
      `the options are ${describeValue(options)}. Give an object, as in { extends: Timestamps, decorators: [Unique(['name'])] }.`,
    ];
  const problems = Object.keys(options).flatMap((name) => {
    if (!OPTION_NAMES.includes(name))
      return `it has no option ${quote(name)}. ${suggest(name, OPTION_NAMES)}`;
    return typeof table !== 'string' && name in ENTITY && options[name] !== undefined
      ? `the option ${name} needs a table's name as the first argument. Remove the option, or give it to View(…) or Entity(…).`
      : [];
  });
  const { extends: base, decorators = [] } = options;
  if ('extends' in options && (typeof base !== 'function' || !base.prototype))
    problems.push(
      `extends is ${describeValue(base)}. Give a class that is defined by now, or mixin(A, B) for several.`,
    );
  if (!Array.isArray(decorators))
    problems.push(`decorators is ${describeValue(decorators)}. Give a list, as in [Unique(['name'])].`);
  return problems;
}

function declareProperties(defined: EntityClass, properties: object): string[] {
  const declarations = declarationsOn(defined);
  return Reflect.ownKeys(properties).flatMap((name) => {
    const before = countOf(declarations);
    const decorate: unknown = properties[name as never];
    const isMethod = typeof decorate === 'function' && decorate.name === name;
    if (!isMethod && isApplied(decorate, defined.prototype, name) && countOf(declarations) > before)
      return [];
    const remedy =
      typeof decorate === 'function' && !isClass(decorate)
        ? "Call the function, as in Column('text'). Unique, Index and the like go in the option decorators, and methods in a class that extends this one."
        : "Write a call such as Column('text') or ManyToOne(() => Author).";
    return `the property ${quote(String(name))} is ${isClass(decorate) ? 'a class' : describeValue(decorate)}, which maps nothing. ${remedy}`;
  });
}

function declareClass(defined: EntityClass, first: unknown, decorators: readonly unknown[]): string[] {
  const declarations = declarationsOn(defined);
  const problems: string[] = [];
  // Decorators run from the bottom up.
  for (const [index, decorate] of [...decorators.entries()].reverse()) {
    const misuses = declarations.misuses.length;
    if (!isApplied(decorate, defined) || declarations.misuses.length > misuses)
      problems.push(
        `decorators[${index}] is no class decorator. Write a call such as Unique(['name']), and move columns and hooks to the properties, and mixins to extends.`,
      );
  }
  if (declarations.entity ?? declarations.variants.has(defined))
    problems.push('decorators holds Entity, View or Variant. Give that as the first argument.');
  if (
    first !== null &&
    !(isApplied(first, defined) && (declarations.entity ?? declarations.variants.has(defined)))
  )
    problems.push("the first argument names no table. Give a table's name, or a call of View or Variant.");
  return problems;
}

/**
 * Declares an entity without decorator syntax, and infers its type. Each property is a call of the decorator that would
 * stand before it. Use the result as it is, or extend it to add methods. In place of a table's name it takes `View(…)`,
 * `Variant(…)`, or `null` for a value object or a mixin.
 *
 * @example
 * ```ts
 * class Shelf extends defineEntity('shelf', {
 *   id: PrimaryKey('integer', { generated: 'identity' }),
 *   label: Column('text', { unique: true }),
 *   parent: ManyToOne(() => Shelf, { nullable: true }),
 * }) {}
 *
 * const Topic = defineEntity('topic', { name: Column('text') }, { extends: UuidId, decorators: [Unique(['name'])] });
 * ```
 */
export function defineEntity<
  Properties extends Record<string, DefinedProperty>,
  Base extends EntityClass = never,
  Discriminator extends string = never,
>(
  table: string | EntityDecorator | null,
  properties: Properties,
  options: DefineOptions<Base, Discriminator> = {},
): DefinedClass<Properties, Base, Discriminator> {
  const refuse = (problems: string[]): void => {
    const call = typeof table === 'string' ? `defineEntity(${quote(table)})` : 'defineEntity()';
    if (problems.length > 0) throw new MappingError(problems.map((problem) => `${call}: ${problem}`));
  };
  refuse(argumentProblems(table, properties, options));
  const { extends: base, decorators = [], ...entityOptions } = options;
  const defined = base ? class extends (base as unknown as new () => object) {} : class {};
  const declarations = declarationsOn(defined);
  declarations.isDefinition = true;
  refuse([
    ...declareProperties(defined, properties),
    ...declareClass(defined, typeof table === 'string' ? Entity(table, entityOptions) : table, decorators),
  ]);
  const name = nameFor(declarations.entity?.table ?? declarations.variants.get(defined) ?? '');
  return Object.defineProperty(defined, 'name', { value: name }) as never;
}

import { quote, suggest } from '../errors.js';
import type { SessionContext } from './context.js';
import type { AnyCriteria } from './criteria-shape.js';
import {
  declarationsOn,
  HOOK_NAMES,
  type HookName,
  type RuleDeclaration,
  type TraitDeclaration,
} from './declarations.js';
import { type EntityDecorator, onClass } from './decorators.js';
import type { OnlyIfDefined } from './property-facts.js';

// Decorators that give an entity behaviour, where those in decorators.ts give it a table.

/** Decorates a method, as a legacy or as a standard decorator. */
export interface HookDecorator {
  (prototype: object, method: string | symbol, descriptor?: PropertyDescriptor): void;
  (method: unknown, context: ClassMethodDecoratorContext): void;
}

function decoratedMethod(
  target: unknown,
  context: string | symbol | ClassMethodDecoratorContext,
): { holder: object; method: string | symbol; isPublicMethod: boolean } {
  if (typeof context === 'object') {
    const isPublicMethod = context.kind === 'method' && !context.static && !context.private;
    return { holder: context.metadata, method: context.name, isPublicMethod };
  }
  // A legacy decorator is given the class for a static method, and else its prototype.
  if (typeof target === 'function') return { holder: target, method: context, isPublicMethod: false };
  const isPublicMethod = typeof (target as Record<PropertyKey, unknown>)[context] === 'function';
  return { holder: (target as object).constructor, method: context, isPublicMethod };
}

function trait(declaration: TraitDeclaration): EntityDecorator {
  return onClass(declaration.kind, ({ traits }) => traits.unshift(declaration));
}

/**
 * Calls a method at these points in an entity's life, with a `HookEvent`. It may be async.
 *
 * @example
 * ```ts
 * class User {
 *   @Column('text') password!: string;
 *
 *   @On('beforeInsert', 'beforeUpdate')
 *   async hashPassword({ changes }: HookEvent<User>) {
 *     if (changes.password) this.password = await hash(this.password);
 *   }
 * }
 * ```
 */
export function On(...names: [HookName, ...HookName[]]): HookDecorator {
  return (target: unknown, context: string | symbol | ClassMethodDecoratorContext) => {
    const { holder, method, isPublicMethod } = decoratedMethod(target, context);
    const { traits, misuses, isDefinition } = declarationsOn(holder);
    if (!isPublicMethod && !isDefinition)
      misuses.push(`${String(method)} cannot be a hook. Put @On on a public instance method.`);
    for (const name of names) {
      if (HOOK_NAMES.includes(name)) traits.push({ kind: 'On', name, method });
      else misuses.push(`@On has no hook ${quote(String(name))}. ${suggest(String(name), HOOK_NAMES)}`);
    }
  };
}

type Verdict = boolean | string | undefined;

/** A class decorator that can learn from its place whether it is in `defineEntity`. */
export type InDefinition<Defined> = EntityDecorator & { readonly '~facts'?: { defined: Defined } };

/**
 * A condition across an entity's fields, among the `decorators` of `defineEntity`. A message or false is a problem at `path`.
 *
 * @example
 * ```ts
 * class Trip extends defineEntity(
 *   'trip',
 *   { start: Column('date'), end: Column('date') },
 *   { extends: IntId, decorators: [Rule('end', (trip: Trip) => trip.end > trip.start || 'must be after the start')] },
 * ) {}
 * ```
 */
export function Rule<Test extends Function, Defined>(
  path: string,
  test: Test & OnlyIfDefined<Defined>,
): InDefinition<Defined>;
/**
 * A condition across an entity's fields, checked before it is written. A message or false is a problem at
 * `path`.
 *
 * @example
 * ```ts
 * @Rule('end', (trip: Trip) => trip.end > trip.start || 'must be after the start')
 * class Trip {
 *   @Column('date') start!: string;
 *   @Column('date') end!: string;
 * }
 * ```
 */
export function Rule<T extends object>(
  path: string,
  test: (entity: T) => Verdict | Promise<Verdict>,
): EntityDecorator;
export function Rule(path: string, test: Function): EntityDecorator {
  return trait({ kind: 'Rule', path, test: test as RuleDeclaration['test'] });
}

/**
 * Hides the rows that do not meet these criteria from a session's reads, updates and deletes, raw SQL aside.
 * `value` is the session's `filters[name]`, where `false` turns the filter off.
 *
 * @example
 * ```ts
 * @GlobalFilter('region', (_, region: string = 'eu') => ({ region }))
 * class Article {
 *   @Column('text') region!: string;
 * }
 *
 * db.session({ filters: { region: 'us' } });
 * ```
 */
export function GlobalFilter<Value = unknown>(
  name: string,
  criteria: (context: SessionContext, value: Value | undefined) => AnyCriteria,
): EntityDecorator {
  return trait({ kind: 'GlobalFilter', name, criteria });
}

/**
 * Refuses every change to a stored row, apart from these properties and those that Sluice keeps. It can still
 * be removed.
 *
 * @example
 * ```ts
 * @Immutable({ except: ['paidAt'] })
 * class Invoice {
 *   @Column('numeric') total!: string;
 *   @Column('timestamptz', { nullable: true }) paidAt!: Date | null;
 * }
 * ```
 */
export function Immutable(options: { except?: readonly string[] } = {}): EntityDecorator {
  return trait({ kind: 'Immutable', except: options.except ?? [] });
}

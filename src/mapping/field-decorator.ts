import { MappingError } from '../errors.js';
import type { IsStrict } from '../util/strict.js';
import { declarationsOn, type MemberDeclaration } from './declarations.js';
import type { Verdict } from './property-checks.js';
import type { PropertyFacts } from './property-facts.js';

/**
 * Decorates a property, as a legacy or as a standard decorator. The type argument tells `defineEntity` what the property
 * holds. No member uses it, so any field decorator can stand for any other.
 */
export interface FieldDecorator<_Facts = unknown> {
  (prototype: object, property: string): void;
  (value: undefined, context: ClassFieldDecoratorContext): void;
}

/** A field decorator in strict mode, which refuses a property whose type contradicts its mapping. */
export interface StrictFieldDecorator<Facts extends PropertyFacts> {
  <Owner extends object, Name extends string>(
    prototype: Owner,
    property: Name,
  ): Verdict<Facts, Name extends keyof Owner ? Owner[Name] : unknown, Owner, Name>;
  <Owner, Value, Name>(
    value: undefined,
    context: ClassFieldDecoratorContext<Owner, Value> & { name: Name },
  ): Verdict<Facts, Value, Owner, Name>;
  /** For the compiler alone. */
  readonly '~facts'?: Facts;
}

export type DecoratorFor<Facts extends PropertyFacts> = IsStrict extends true
  ? StrictFieldDecorator<Facts>
  : FieldDecorator<Facts>;

const NOT_A_FIELD = 'cannot be mapped. Decorate a public instance field with a string name.';

/** Without a setting, Next.js compiles decorators by a draft of 2018, which passes them a descriptor and no class. */
export function refuseDraftDecorators(target: object | undefined): void {
  if (target && Object.getOwnPropertyDescriptor(target, Symbol.toStringTag)?.value === 'Descriptor')
    throw new MappingError([
      'This compiler treats decorators by an abandoned draft of the standard. Set "experimentalDecorators": true in tsconfig.json, and restart the server.',
    ]);
}

export function member(declaration: MemberDeclaration): FieldDecorator {
  return (
    target: object | undefined,
    context: string | symbol | ClassFieldDecoratorContext,
    descriptor?: unknown,
  ) => {
    if (context === undefined) refuseDraftDecorators(target);
    if (typeof context !== 'object') {
      const isStatic = typeof target === 'function';
      const { members, misuses } = declarationsOn(isStatic ? target : target!.constructor);
      if (isStatic || typeof context === 'symbol' || descriptor !== undefined) {
        misuses.push(`${String(context)} ${NOT_A_FIELD}`);
      } else {
        const designType: unknown = Reflect.getMetadata('design:type', target!, context);
        members.push({ property: context, declaration, designType });
      }
      return;
    }
    if (!context.metadata) {
      throw new MappingError([
        'This compiler gives decorators no metadata. Use TypeScript 5.2 or later, or set experimentalDecorators.',
      ]);
    }
    const { members, misuses } = declarationsOn(context.metadata);
    if (context.kind !== 'field' || context.static || context.private || typeof context.name === 'symbol') {
      misuses.push(`${String(context.name)} ${NOT_A_FIELD}`);
    } else {
      members.push({ property: context.name, declaration, designType: undefined });
    }
  };
}

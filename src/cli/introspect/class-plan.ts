import { fitName } from '../../mapping/naming.js';
import type { QualifiedName } from '../../sql/types.js';

export type DecoratorName =
  | 'Check'
  | 'Column'
  | 'Entity'
  | 'Exclusion'
  | 'Index'
  | 'ManyToMany'
  | 'ManyToOne'
  | 'OneToMany'
  | 'OneToOne'
  | 'PrimaryKey'
  | 'Unique'
  | 'View';

export type Decoration = readonly [name: DecoratorName, ...values: unknown[]];

export interface PropertyPlan {
  readonly name: string;
  readonly decoration: Decoration;
  readonly type: string;
  readonly marker?: 'Lazy' | 'Generated' | undefined;
  readonly nullable?: boolean;
  /** Whether its type is marked as `Key`, which strict mode needs unless the key is `id` alone. */
  readonly isMarkedKey?: boolean;
}

/** An entity as data, from which come both its source and a class to try it with. */
export interface ClassPlan {
  readonly className: string;
  readonly table: QualifiedName;
  readonly decorations: readonly Decoration[];
  readonly properties: readonly PropertyPlan[];
}

export function withMarkedKeys(properties: readonly PropertyPlan[]): readonly PropertyPlan[] {
  const keys = properties.filter(
    ({ decoration: [decorator, , options] }) =>
      decorator === 'PrimaryKey' || (options as { primaryKey?: boolean } | undefined)?.primaryKey,
  );
  if (keys.every(({ name }) => name === 'id')) return properties;
  return properties.map((each) => ({ ...each, isMarkedKey: keys.includes(each) }));
}

/** For an option that need not be written where it has its default. */
export function unless<T>(value: T, usual: T): T | undefined {
  return value === usual ? undefined : value;
}

/** A constraint's name, unless it is the one that Sluice would give it. */
export function unusualName(name: string, table: QualifiedName, ...parts: string[]): string | undefined {
  return unless(name, fitName([table.name, ...parts].join('_'), 63));
}

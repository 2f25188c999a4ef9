import { quote } from '../../errors.js';
import { conversionOf } from '../../sql/conversion.js';
import { Sql } from '../../sql/fragment.js';
import { isPlainObject } from '../codecs/json.js';
import {
  type ConstraintDeclaration,
  declarationsOf,
  type Declared,
  type FieldDeclaration,
  declaredBy,
  rootOf,
  targetClass,
  type TraitDeclaration,
} from '../declarations.js';
import { hasOwnToJson } from '../json-method.js';
import { splitName } from '../naming.js';
import type { EntityClass } from '../options.js';

/** The mapping of one class, in a form that a minifier cannot change. Of a function it says only that there is one. */
export interface Outline {
  /** By what they are about, as in `the option length of Book.title`. */
  readonly facts: Map<string, string>;
  /** The entities and value objects that it leads to, by the way there. */
  readonly targets: Map<string, { readonly class: EntityClass; readonly isValueObject: boolean }>;
}

/** The emitted types from which a column's type can follow. */
const TELLING_TYPES = ['String', 'Number', 'Boolean', 'BigInt', 'Date', 'Uint8Array'];
const MAX_DEPTH = 20;

function spellSql({ parts }: Sql, depth: number): string {
  const text = parts.map((part) => (part.kind === 'text' ? part.text : `\${${spell(part, depth)}}`));
  return `sql\`${text.join('')}\``;
}

function spellObject(value: object, depth: number): string {
  if (value instanceof Sql) return spellSql(value, depth);
  if (Array.isArray(value)) return `[${value.map((item) => spell(item, depth)).join(', ')}]`;
  if (Object.prototype.toString.call(value) === '[object RegExp]') return (value as RegExp).toString();
  if (!isPlainObject(value) && hasOwnToJson(value)) return spell(value.toJSON(), depth);
  if (Symbol.iterator in value) return spell([...(value as Iterable<unknown>)], depth);
  // The order of properties is kept, since it is that of an `orderBy`.
  const entries = Object.entries(value).filter(([, each]) => each !== undefined);
  return `{ ${entries.map(([name, each]) => `${name}: ${spell(each, depth)}`).join(', ')} }`;
}

function spell(value: unknown, depth = 0): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value === 'function') return 'a function';
  if (typeof value !== 'object' || value === null) return String(value);
  return depth > MAX_DEPTH ? '…' : spellObject(value, depth + 1);
}

/** The table as it was declared, which needs no database to be told. */
export function declaredTableOf(entityClass: EntityClass): string | undefined {
  const root = rootOf(entityClass);
  const entity = declaredBy(root)?.entity;
  if (!entity) return undefined;
  const { table, options } = entity;
  const { schema, name } = splitName(typeof table === 'string' ? table : root.name, options.schema);
  const text = JSON.stringify(schema === undefined ? name : `${schema}.${name}`);
  return table === undefined ? `named after the class ${text}` : text;
}

export function variantValueOf(entityClass: EntityClass): string | undefined {
  return declaredBy(entityClass)?.variants.get(entityClass);
}

/** What all twins of a class have in common, and few other classes. */
export function placeOf(entityClass: EntityClass): string | undefined {
  const [table, value] = [declaredTableOf(entityClass), variantValueOf(entityClass)];
  if (table === undefined) return undefined;
  return `${value === undefined ? '' : `the variant ${JSON.stringify(value)} of `}the table ${table}`;
}

function spellTarget(target: unknown): string {
  return typeof target === 'function' ? (placeOf(target as EntityClass) ?? 'no entity') : 'no class yet';
}

function spellType({ declaration: { type, options }, designType }: Declared<FieldDeclaration>): string {
  if (type !== undefined) return typeof type === 'string' ? spell(type) : 'a custom type';
  const emitted = typeof designType === 'function' && options.values === undefined ? designType.name : '';
  return TELLING_TYPES.includes(emitted) ? emitted : '';
}

function spellConstraint(constraint: ConstraintDeclaration): string {
  const { kind, options, ...subject } = constraint;
  const sorted = Object.entries(options)
    .filter(([, value]) => value !== undefined)
    .toSorted(([a], [b]) => (a < b ? -1 : 1));
  const given = [...Object.values(subject), ...(sorted.length > 0 ? [Object.fromEntries(sorted)] : [])];
  return `@${kind}(${given.map((each) => spell(each)).join(', ')})`;
}

function spellTrait(trait: TraitDeclaration): string {
  if (trait.kind === 'On') return `@On(${spell(trait.name)}) ${String(trait.method)}()`;
  if (trait.kind === 'Immutable') return `@Immutable(${spell({ except: trait.except })})`;
  return `@${trait.kind}(${spell(trait.kind === 'Rule' ? trait.path : trait.name)})`;
}

class OutlineWriter implements Outline {
  readonly facts: Outline['facts'] = new Map();
  readonly targets: Outline['targets'] = new Map();

  constructor(entityClass: EntityClass, name: string) {
    const { entity, members, constraints, traits, misuses } = declarationsOf(entityClass);
    if (entity) {
      this.facts.set(`the table of ${name}`, declaredTableOf(entityClass)!);
      this.facts.set(name, entity.isView ? 'a @View' : 'an @Entity');
      const { schema: _, ...options } = entity.options;
      this.#options(name, options);
    }
    const value = variantValueOf(entityClass);
    if (value !== undefined) this.facts.set(`the @Variant of ${name}`, spell(value));
    for (const member of members) this.#member(`${name}.${member.property}`, member);
    const key = members.filter(
      ({ declaration }) =>
        (declaration.kind === 'field' && declaration.role === 'PrimaryKey') ||
        (declaration.kind === 'toOne' && declaration.options.primaryKey),
    );
    this.facts.set(`the key of ${name}`, spell(key.map(({ property }) => property)));
    const others = [...constraints.map(spellConstraint), ...traits.map(spellTrait), ...misuses.map(quote)];
    for (const text of others) {
      const count = others.filter((other) => other === text).length;
      this.facts.set(`${text} on ${name}`, count === 1 ? 'declared' : `declared ${count} times`);
    }
  }

  #options(subject: string, options: object): void {
    for (const [name, value] of Object.entries(options)) {
      if (value === undefined) continue;
      // A validator is code, whatever it is made of.
      const isValidator = name === 'schema' && typeof value !== 'string';
      this.facts.set(`the option ${name} of ${subject}`, isValidator ? 'a validator' : spell(value));
    }
  }

  #member(path: string, declared: Declared): void {
    const { declaration } = declared;
    if (declaration.kind === 'field') {
      this.facts.set(path, `@${declaration.role}(${spellType({ ...declared, declaration })})`);
      if (typeof declaration.type === 'object') this.#customType(path, declaration.type);
    } else if (declaration.kind === 'computed') {
      this.facts.set(path, '@Computed');
    } else if (declaration.kind === 'embedded') {
      const target = targetClass(declaration);
      this.facts.set(path, typeof target === 'function' ? '@Embedded' : '@Embedded of no class yet');
      if (typeof target === 'function')
        this.targets.set(path, { class: target as EntityClass, isValueObject: true });
    } else {
      const { decorator, inverseOf } = declaration;
      this.facts.set(
        path,
        inverseOf === undefined ? `@${decorator}` : `@${decorator}(…, ${spell(inverseOf)})`,
      );
      const target = targetClass(declaration);
      if (!isPlainObject(target)) this.#target(`the target of ${path}`, target);
      else for (const name in target) this.#target(`the target ${quote(name)} of ${path}`, target[name]);
      const through = declaration.kind === 'manyToMany' && declaration.options.through;
      if (through) this.#target(`the link entity of ${path}`, targetClass({ target: through }));
    }
    this.#options(path, declaration.options);
  }

  #customType(path: string, custom: object): void {
    // Whatever else it holds, such as a key to encrypt with, is its own affair and must stay out of messages.
    const names = [
      'type',
      'length',
      'dimensions',
      'precision',
      'scale',
      'values',
      'enumName',
      'as',
      'databaseType',
    ];
    const options = Object.fromEntries(names.map((name) => [name, Reflect.get(custom, name)]));
    this.#options(`the type of ${path}`, options);
    for (const [direction, template] of Object.entries(conversionOf(custom, () => {}) ?? {}))
      this.facts.set(`the SQL to ${direction} ${path}`, spell(template));
  }

  #target(subject: string, target: unknown): void {
    this.facts.set(subject, spellTarget(target));
    if (typeof target === 'function')
      this.targets.set(subject, { class: target as EntityClass, isValueObject: false });
  }
}

/** `name` is what its facts call the class. Two outlines compare only under one name. */
export function outlineOf(entityClass: EntityClass, name: string): Outline {
  return new OutlineWriter(entityClass, name);
}

import { quote, suggest } from '../../errors.js';
import { column as columnNode } from '../../sql/build.js';
import { type IndexFeatures, termColumns } from '../../sql/definitions.js';
import { fromFragment, sql, Sql } from '../../sql/fragment.js';
import { BadValue } from '../codecs/codec.js';
import { isPlainObject } from '../codecs/json.js';
import type { ClassDeclarations, ConstraintDeclaration } from '../declarations.js';
import type { Column, UniqueKey } from '../model.js';
import { columnsOf } from '../model-facts.js';
import type { EntityOptions, IndexOptions, UniqueOptions } from '../options.js';
import type { DraftTable } from './draft.js';
import { addExclusion } from './exclusions.js';
import { INDEX, PRIMARY_KEY, UNIQUE } from './option-rules.js';
import type { Place } from './place.js';
import { addUniqueIndex, propertiesReadBy, withNullAsValue } from './unique-indexes.js';

/** Adds the unique keys, indexes and checks of one table. */
class ConstraintBuilder {
  readonly #place: Place;
  readonly #type: DraftTable;

  constructor(place: Place, type: DraftTable) {
    this.#place = place;
    this.#type = type;
  }

  primaryKey(options: EntityOptions['primaryKey'] = {}): void {
    const type = this.#type;
    if (isPlainObject(options as unknown)) this.#place.checkOptions('Entity', options, PRIMARY_KEY);
    else return this.#place.report("primaryKey takes options, as in { name: 'pk_order' }.");
    const isPrimary = options.constraint !== 'unique';
    type.uniques.push({
      name: isPrimary
        ? this.#place.constraintName(type, options.name, [], 'pkey')
        : this.#place.constraintName(type, options.name, namesOf(type.key), 'key'),
      isNamed: options.name !== undefined,
      isPrimary,
      properties: type.keyMembers.map((member) => member.property),
      columns: type.key,
      deferrable: false,
      where: [],
    });
  }

  unique(properties: readonly string[], options: UniqueOptions): void {
    const type = this.#type;
    this.#place.checkOptions('Unique', options, UNIQUE);
    if (!this.#checkList('Unique', properties)) return;
    const named = new Set(properties.flatMap((property) => this.#columnsOf('Unique', property)));
    const where = [...this.#uniqueCondition(options)];
    if (where.length === 0 && named.size === type.key.length && [...named].every((column) => column.inKey))
      return;
    const isPerTenant = type.tenant && !options.acrossTenants;
    const columns = [...new Set(isPerTenant ? [type.tenant!.column, ...named] : named)];
    if (type.deletedAt && !named.has(type.deletedAt.column)) {
      if (options.deferrable)
        this.#place.report(
          'with soft deletes its unique keys are partial, which cannot be deferrable. Remove that option.',
        );
      where.push({ column: type.deletedAt.column, value: null });
    }
    const name = this.#place.constraintName(type, options.name, namesOf(columns), 'key');
    const key: UniqueKey = {
      name,
      isNamed: options.name !== undefined,
      properties: [...properties],
      columns,
      deferrable: options.deferrable === true,
      where,
      ...this.#features('Unique', options),
    };
    type.uniques.push(withNullAsValue(type, key));
  }

  index(terms: readonly (string | Sql)[], options: IndexOptions): void {
    const type = this.#type;
    this.#place.checkOptions('Index', options, INDEX);
    if (!this.#checkList('Index', terms)) return;
    if (options.where !== undefined && !(options.where instanceof Sql)) {
      return this.#place.report('the where of an @Index must be sql`…`.');
    }
    if (options.nullsNotDistinct && !options.unique)
      this.#place.report('nullsNotDistinct has no effect on an @Index that is not unique. Add unique: true.');
    const parts = terms.flatMap((term): (Column | Sql)[] =>
      term instanceof Sql ? [term] : [...this.#columnsOf('Index', term)],
    );
    const { tenant, deletedAt } = type;
    if (options.unique && tenant && !parts.includes(tenant.column)) parts.unshift(tenant.column);
    const live =
      options.unique && deletedAt ? sql`${sql.identifier(deletedAt.column.name)} is null` : undefined;
    this.#addIndex(parts, {
      ...options,
      where: live && options.where ? sql`(${options.where}) and ${live}` : (live ?? options.where),
    });
    if (!options.unique) return;
    const named = terms.flatMap((term) =>
      term instanceof Sql ? propertiesReadBy(type, fromFragment(term)) : term,
    );
    addUniqueIndex(type, type.indexes.at(-1)!, {
      properties: [...new Set(named)],
      hasPredicate: options.where !== undefined,
    });
  }

  check(condition: Sql, options: { name?: string }): void {
    const type = this.#type;
    this.#place.checkOptions('Check', options, { name: undefined });
    if (!(condition instanceof Sql)) {
      return this.#place.report('@Check takes sql, as in @Check(sql`price >= 0`).');
    }
    const words = new Set(
      condition.parts.flatMap((part) => (part.kind === 'text' ? part.text.split(/\W+/) : [])),
    );
    const mentioned = namesOf(type.columns).filter((name) => words.has(name));
    const name = this.#place.constraintName(type, options.name, mentioned, 'check');
    type.checks.push({
      kind: 'check',
      name,
      isNamed: options.name !== undefined,
      condition: fromFragment(condition),
    });
  }

  exclusion(declaration: ConstraintDeclaration & { kind: 'Exclusion' }): void {
    addExclusion(this.#place, this.#type, declaration, (property) => this.#columnsOf('Exclusion', property));
  }

  /** Without an index, deleting a parent or loading its children reads the whole table. */
  foreignKeyIndex(columns: readonly Column[]): void {
    const { uniques, indexes } = this.#type;
    const existing = [
      ...uniques.filter((key) => key.where.length === 0).map((key) => namesOf(key.columns)),
      ...indexes.filter((index) => !index.where).map(termColumns),
    ];
    const covered = existing.some((names) =>
      columns.every(({ name }) => names.slice(0, columns.length).includes(name)),
    );
    if (!covered) this.#addIndex(columns, {});
  }

  /** So that the other end can find the rows that hold its key. */
  keyArrayIndex(column: Column): void {
    this.#addIndex([column], { using: 'gin' });
  }

  #addIndex(parts: readonly (Column | Sql)[], options: IndexOptions): void {
    const names = parts.map((part) => (part instanceof Sql ? 'expr' : part.name));
    const isOnVector = parts.some((part) => !(part instanceof Sql) && part.type.name === 'vector');
    this.#type.indexes.push({
      kind: 'index',
      isNamed: options.name !== undefined,
      name: this.#place.constraintName(this.#type, options.name, names, 'idx'),
      terms: parts.map((part) => (part instanceof Sql ? fromFragment(part) : columnNode(undefined, part))),
      unique: options.unique === true,
      using: options.using ?? (isOnVector ? 'hnsw' : undefined),
      metric: options.metric ?? (isOnVector ? 'l2' : undefined),
      where: options.where && fromFragment(options.where),
      ...this.#features('Index', options),
    });
  }

  #features(decorator: string, { nullsNotDistinct, include }: UniqueOptions | IndexOptions): IndexFeatures {
    if (include !== undefined && !Array.isArray(include)) {
      this.#place.report(
        `the include of @${decorator} takes a list of properties, as in include: ['title'].`,
      );
      return {};
    }
    const included = include?.flatMap((property: string) => this.#columnsOf(decorator, property));
    return { nullsNotDistinct, include: included && namesOf(included) };
  }

  #uniqueCondition({ where, deferrable }: UniqueOptions): UniqueKey['where'] {
    const report = (problem: string): [] => {
      this.#place.report(problem);
      return [];
    };
    if (where === undefined) return [];
    if (where instanceof Sql) {
      return report(
        'the where of a @Unique takes values, as in { isDefault: true }. For sql, use @Index with unique: true.',
      );
    }
    if (deferrable) return report('a @Unique with where cannot be deferrable. Remove one option.');
    return Object.entries(where).flatMap(([property, value]) =>
      this.#columnsOf('Unique', property).flatMap((column) => {
        try {
          return [{ column, value: value === null ? null : column.codec.encode(value) }];
        } catch (error) {
          if (!(error instanceof BadValue)) throw error;
          return report(`in the where of a @Unique, ${property} ${error.message}.`);
        }
      }),
    );
  }

  #checkList(decorator: string, list: readonly unknown[]): boolean {
    if (Array.isArray(list) && list.length > 0) return true;
    this.#place.report(`@${decorator} takes a list of properties, as in @${decorator}(['a', 'b']).`);
    return false;
  }

  #columnsOf(decorator: string, property: string): readonly Column[] {
    const stored = [...this.#type.fields, ...this.#type.toOnes];
    const member = stored.find((each) => each.property === property);
    if (member) return columnsOf(member);
    const properties = stored.map((each) => each.property);
    const remedy = suggest(String(property), properties);
    this.#place.report(
      `@${decorator} names ${quote(String(property))}, which is not a property with a column. ${remedy}`,
    );
    return [];
  }
}

function namesOf(columns: readonly Column[]): string[] {
  return columns.map((column) => column.name);
}

/** Whether a class declares, to give it a name, the very unique key that a one-to-one would bring. */
function namesKeyOf(
  constraints: ClassDeclarations['constraints'],
  property: string,
  deferrable: boolean,
): boolean {
  return constraints.some((each) => {
    if (each.kind !== 'Unique' || String(each.properties) !== property) return false;
    const { name, where, acrossTenants, deferrable: own = false } = each.options;
    return name !== undefined && !where && !acrossTenants && own === deferrable;
  });
}

export function buildConstraints(
  place: Place,
  type: DraftTable,
  { entity, members = [], constraints = [] }: Partial<ClassDeclarations> = {},
): void {
  const builder = new ConstraintBuilder(place, type);
  const unindexed = new Set<string>();
  if (type.key.length > 0) builder.primaryKey(entity?.options.primaryKey);
  for (const { property, declaration } of members) {
    if (!type.members.has(property)) continue;
    if (declaration.kind === 'field') {
      const { unique, index } = declaration.options;
      if (unique) builder.unique([property], unique === true ? {} : unique);
      if (index) builder.index([property], {});
    } else if (declaration.kind === 'toOne') {
      const deferrable = declaration.options.deferrable === true;
      if (declaration.decorator === 'OneToOne' && !namesKeyOf(constraints, property, deferrable))
        builder.unique([property], { deferrable });
      if (declaration.options.index === false) unindexed.add(property);
    }
  }
  for (const declaration of constraints) {
    if (declaration.kind === 'Unique') builder.unique(declaration.properties, declaration.options);
    else if (declaration.kind === 'Index') builder.index(declaration.terms, declaration.options);
    else if (declaration.kind === 'Exclusion') builder.exclusion(declaration);
    else builder.check(declaration.condition, declaration.options);
  }
  if (type.view) {
    if (type.checks.length > 0) place.report('a view cannot have a @Check. Remove it.');
    if (type.indexes.length > 0 && !type.view.materialized)
      place.report('only a materialized view can have an index. Remove it, or put it on the table.');
    return;
  }
  for (const relation of type.collections) {
    if (relation.kind === 'keyArray' && !relation.inverseOf) builder.keyArrayIndex(relation.column);
  }
  for (const relation of type.toOnes) {
    if (!unindexed.has(relation.property)) builder.foreignKeyIndex(columnsOf(relation));
  }
}

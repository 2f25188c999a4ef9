import { kebabCase } from 'change-case';
import { snakeCase } from '../../mapping/naming.js';
import { asIndex, primaryKeyOf } from '../../schema/comparison.js';
import { columnNamed } from '../../schema/steps.js';
import {
  type ColumnDefinition,
  type Constraint,
  constraintsOf,
  type ForeignKeyDefinition,
  termColumns,
  uniqueColumns,
} from '../../sql/definitions.js';
import type { SchemaDialect } from '../../sql/dialect.js';
import type { Expression } from '../../sql/tree.js';
import { displayName, type SqlType, type TypeName } from '../../sql/types.js';
import { type Blueprint, inKeyOrder, keyColumnsOf, type MemberPlan } from './blueprint.js';
import { Code, decoratorCall, sqlTemplate, stringLiteral } from './source-text.js';

const VALUE_TYPES: Partial<Record<TypeName, string>> = {
  smallint: 'number',
  integer: 'number',
  real: 'number',
  double: 'number',
  bigint: 'bigint',
  boolean: 'boolean',
  timestamp: 'Date',
  timestamptz: 'Date',
  json: 'unknown',
  jsonb: 'unknown',
  bytea: 'Uint8Array',
  vector: 'number[]',
};
const LINE_WIDTH = 110;

export function fileStemOf({ className }: Blueprint): string {
  return kebabCase(className);
}

function unless<T>(value: T, usual: T): T | undefined {
  return value === usual ? undefined : value;
}

/** A default that is a plain value of the column's type, from the way that the catalogue spells it. */
function plainDefault(text: string, { name, array, databaseType }: SqlType): unknown {
  if (array || databaseType) return undefined;
  const quoted = /^'((?:[^'\\]|'')*)'(?:::[\w ."]+)?$/.exec(text)?.[1].replaceAll("''", "'");
  if (['text', 'varchar', 'enum'].includes(name)) return quoted;
  if (name === 'boolean') return text === 'true' ? true : text === 'false' ? false : undefined;
  return ['smallint', 'integer'].includes(name) && /^-?\d+$/.test(quoted ?? text)
    ? Number(quoted ?? text)
    : undefined;
}

/** Writes the source of one entity. */
export class EntityFile {
  readonly #blueprint: Blueprint;
  readonly #dialect: SchemaDialect;
  readonly #imports = new Set<string>();
  readonly #related = new Set<Blueprint>();
  /** The constraints that no member's options have said. */
  readonly #unsaid: Set<Constraint>;

  constructor(blueprint: Blueprint, dialect: SchemaDialect) {
    this.#blueprint = blueprint;
    this.#dialect = dialect;
    this.#unsaid = new Set(constraintsOf(blueprint.table, 'unique', 'index', 'check'));
  }

  text(): string {
    const {
      className,
      members,
      table: { table, comment },
    } = this.#blueprint;
    const fields = members.map((member) => {
      const [decorator, type] = this.#member(member);
      const line = `  ${decorator} ${member.property}!: ${type};`;
      return line.length <= LINE_WIDTH ? line : `  ${decorator}\n  ${member.property}!: ${type};`;
    });
    // A dot in the name of a table is taken for the end of its schema, unless that is given apart.
    const entity = this.#decorator('Entity', table.name, {
      schema: table.schema ?? (table.name.includes('.') ? 'public' : undefined),
      comment,
    });
    const constraints = [...this.#unsaid].map((constraint) => this.#constraint(constraint));
    const names = [...this.#imports].sort((a, b) =>
      a.replace('type ', '').localeCompare(b.replace('type ', ''), 'en'),
    );
    const oneLine = `import { ${names.join(', ')} } from 'sluice-orm';`;
    const others = [...this.#related]
      .filter((other) => other !== this.#blueprint)
      .map((other) => `import { ${other.className} } from './${fileStemOf(other)}.js';`);
    return [
      oneLine.length <= LINE_WIDTH
        ? oneLine
        : `import {\n${names.map((name) => `  ${name},\n`).join('')}} from 'sluice-orm';`,
      ...others.sort(),
      '',
      entity,
      ...constraints,
      `export class ${className} {`,
      ...fields,
      '}',
      '',
    ].join('\n');
  }

  #decorator(name: string, ...values: unknown[]): string {
    this.#imports.add(name);
    return decoratorCall(name, ...values);
  }

  #sql(expression: Expression): Code {
    this.#imports.add('sql');
    return sqlTemplate(this.#dialect.textOf(expression));
  }

  #marked(marker: 'Lazy' | 'Generated', type: string): string {
    this.#imports.add(`type ${marker}`);
    return `${marker}<${type}>`;
  }

  #target(target: Blueprint): Code {
    this.#related.add(target);
    return new Code(`() => ${target.className}`);
  }

  /** Finds a constraint that a member's option can say, and counts it as said. */
  #take(isIt: (constraint: Constraint) => boolean): boolean {
    const found = [...this.#unsaid].find(isIt);
    return found !== undefined && this.#unsaid.delete(found);
  }

  #takeIndex(columns: readonly string[]): boolean {
    return this.#take(
      (each) =>
        each.kind === 'index' &&
        !each.unique &&
        !each.where &&
        !each.using &&
        each.terms.length === columns.length &&
        each.terms.every((term, i) => term.kind === 'column' && term.name === columns[i]),
    );
  }

  #takeUnique(columns: readonly string[], deferrable = false): boolean {
    return this.#take(
      (each) =>
        uniqueColumns(each)?.join('\0') === columns.join('\0') &&
        (each.kind === 'unique' && each.deferrable) === deferrable,
    );
  }

  #member(member: MemberPlan): [decorator: string, type: string] {
    if (member.kind === 'field') return this.#field(member.property, member.column);
    if (member.kind === 'toOne') return this.#toOne(member);
    const { target } = member;
    const many = this.#marked('Lazy', `${target.className}[]`);
    if (member.kind === 'inverse')
      return [
        this.#decorator(member.decorator, this.#target(target), member.of),
        member.decorator === 'OneToOne' ? `${this.#marked('Lazy', target.className)} | null` : many,
      ];
    const {
      join: { table },
      near,
      far,
    } = member;
    const names = (key: ForeignKeyDefinition, end: Blueprint): unknown =>
      key.columns.length === 1 ? key.columns[0] : inKeyOrder(key, end);
    const schema = table.schema ?? (this.#blueprint.table.table.schema && 'public');
    return [
      this.#decorator('ManyToMany', this.#target(target), {
        table: table.name,
        schema,
        column: names(near, this.#blueprint),
        targetColumn: names(far, target),
      }),
      many,
    ];
  }

  #field(property: string, column: ColumnDefinition): [string, string] {
    const { table } = this.#blueprint;
    const { type, nullable, identity, computed, comment, name } = column;
    const isKey = primaryKeyOf(table).includes(name);
    const given = identity ? undefined : column.default;
    const isFilled = table.hasTriggers === true && type.databaseType === 'tsvector' && !computed;
    const options = {
      name: unless(name, snakeCase(property)),
      generated: identity ? 'identity' : computed && this.#sql(computed),
      [type.name === 'vector' ? 'dimensions' : 'length']: type.length,
      precision: type.precision,
      scale: type.scale,
      values: type.enum?.values,
      enumName:
        type.enum &&
        (type.enum.schema === undefined && table.table.schema !== undefined
          ? `public.${type.enum.name}`
          : displayName(type.enum)),
      databaseType: type.databaseType,
      array: type.array || undefined,
      nullable: nullable || undefined,
      default: given && (plainDefault(this.#dialect.textOf(given), type) ?? this.#sql(given)),
      unique: (!isKey && this.#takeUnique([name])) || undefined,
      databaseFilled: isFilled ? 'always' : undefined,
      comment,
    };
    const single = type.enum?.values.map(stringLiteral).join(' | ') ?? VALUE_TYPES[type.name] ?? 'string';
    const whole = type.array ? `${single.includes('|') ? `(${single})` : single}[]` : single;
    const isGenerated =
      (identity || computed || given || isFilled) && !nullable && whole !== 'unknown' && property !== 'id';
    return [
      this.#decorator(isKey ? 'PrimaryKey' : 'Column', type.name, options),
      isGenerated
        ? this.#marked('Generated', whole)
        : nullable && whole !== 'unknown'
          ? `${whole} | null`
          : whole,
    ];
  }

  #toOne({ property, key, target, isKey, isSingle }: MemberPlan & { kind: 'toOne' }): [string, string] {
    const names = inKeyOrder(key, target);
    const own = columnNamed(this.#blueprint.table, key.columns[0])!.type;
    const theirs = columnNamed(target.table, key.targetColumns[0])!.type;
    const nullable = names.some((name) => columnNamed(this.#blueprint.table, name)!.nullable);
    if (isSingle) this.#takeUnique(names, key.deferrable);
    const options = {
      name: names.length > 1 ? names : unless(names[0], `${snakeCase(property)}_id`),
      databaseType:
        names.length === 1 ? unless(this.#dialect.typeText(own), this.#dialect.typeText(theirs)) : undefined,
      primaryKey: isKey || undefined,
      nullable: nullable || undefined,
      onDelete: key.onDelete === 'set null' && !nullable ? undefined : unless(key.onDelete, 'no action'),
      deferrable: key.deferrable || undefined,
      index:
        isSingle || (!isKey && !this.#hasOtherIndex(names) && this.#takeIndex(names)) ? undefined : false,
    };
    return [
      this.#decorator(isSingle ? 'OneToOne' : 'ManyToOne', this.#target(target), options),
      this.#marked('Lazy', target.className) + (nullable ? ' | null' : ''),
    ];
  }

  /** Beside an index that starts with a foreign key, a relation makes none of its own. */
  #hasOtherIndex(names: readonly string[]): boolean {
    const starts = this.#blueprint.table.constraints.map((each) =>
      each.kind === 'index'
        ? termColumns(each)
        : each.kind === 'primaryKey'
          ? keyColumnsOf(this.#blueprint)
          : each.kind === 'unique'
            ? each.columns
            : [],
    );
    return (
      starts.filter((columns) => names.every((name) => columns.slice(0, names.length).includes(name)))
        .length > 1
    );
  }

  #propertyOf(column: string): string | undefined {
    return this.#blueprint.members.find((member) =>
      member.kind === 'field'
        ? member.column.name === column
        : member.kind === 'toOne' && member.key.columns.join('\0') === column,
    )?.property;
  }

  #constraint(constraint: Constraint): string {
    const { name } = constraint;
    if (constraint.kind === 'check')
      return this.#decorator('Check', this.#sql(constraint.condition), { name });
    const properties = uniqueColumns(constraint)?.map((each) => this.#propertyOf(each));
    // @Unique would take a copy of the primary key for that key itself.
    const repeatsKey =
      uniqueColumns(constraint)?.toSorted().join() === primaryKeyOf(this.#blueprint.table).toSorted().join();
    if (properties?.every(Boolean) && !repeatsKey)
      return this.#decorator('Unique', properties, {
        name,
        deferrable: (constraint.kind === 'unique' && constraint.deferrable) || undefined,
      });
    const index = asIndex(constraint)!;
    const terms = index.terms.map(
      (term) => (term.kind === 'column' && this.#propertyOf(term.name)) || this.#sql(term),
    );
    return this.#decorator('Index', terms, {
      name,
      unique: index.unique || undefined,
      using: index.using,
      metric: index.metric,
      where: index.where && this.#sql(index.where),
    });
  }
}

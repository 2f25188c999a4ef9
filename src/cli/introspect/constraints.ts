import { asIndex } from '../../schema/pairs.js';
import {
  type Constraint,
  declaredTerms,
  type IndexDefinition,
  type IndexFeatures,
  isSameSet,
  termColumns,
  uniqueColumns,
} from '../../sql/definitions.js';
import type { SchemaDialect } from '../../sql/dialect.js';
import type { Expression } from '../../sql/tree.js';
import { type Blueprint, keyColumnsOf, propertyOf } from './blueprint.js';
import { type Decoration, unless, unusualName } from './class-plan.js';
import { SqlArgument } from './source-text.js';

/** The columns of an index or a unique key that has nothing else to it. */
function plainColumns(constraint: Constraint): readonly string[] | undefined {
  const index = asIndex(constraint);
  if (!index || index.where || index.using || index.nullsNotDistinct || index.include?.length)
    return undefined;
  return declaredTerms(index).every(({ kind }) => kind === 'column') ? termColumns(index) : undefined;
}

/** A table's keys, indexes and checks. Those that no option of a property says become decorators of the class. */
export class Constraints {
  readonly #blueprint: Blueprint;
  readonly #dialect: SchemaDialect;
  readonly #declared: readonly Constraint[];
  readonly #unsaid: Set<Constraint>;
  readonly #ofOneToOnes = new Map<Constraint, string>();

  constructor(blueprint: Blueprint, dialect: SchemaDialect) {
    this.#blueprint = blueprint;
    this.#dialect = dialect;
    // An invalid index is declared too: the drift that it then shows is real, and a migration rebuilds it.
    this.#declared = blueprint.table.constraints.filter(
      (each) =>
        each !== blueprint.key.constraint &&
        each.kind !== 'foreignKey' &&
        each.kind !== 'policy' &&
        !(each.kind === 'check' && each.makesEnum),
    );
    this.#unsaid = new Set(this.#declared);
  }

  /** The options of a plain unique key on these columns, which then counts as said. */
  takeUnique(columns: readonly string[], deferrable = false): { name: string | undefined } | undefined {
    const found = this.#plainOn(columns, true).find((each) => asIndex(each)!.deferrable === deferrable);
    if (!found) return undefined;
    this.#unsaid.delete(found);
    return { name: unusualName(found.name, this.#blueprint.table.table, ...columns, 'key') };
  }

  /** A one-to-one brings its own unique key, which the class declares only to say more of it. */
  takeOneToOne(property: string, columns: readonly string[], deferrable: boolean): void {
    const own = [...this.#unsaid].find(
      (each) => isSameSet(uniqueColumns(each) ?? [], columns) && asIndex(each)!.deferrable === deferrable,
    );
    if (!own || isSameSet(columns, this.#blueprint.key.columns)) return;
    const name = unusualName(own.name, this.#blueprint.table.table, ...columns, 'key');
    if (own.isNamed !== false && (name || !plainColumns(own))) this.#ofOneToOnes.set(own, property);
    else this.#unsaid.delete(own);
  }

  /** Whether a relation is to leave its `index` option out: it makes an index only if no other starts with its columns. */
  indexesForeignKey(columns: readonly string[]): boolean {
    const starts = (names: readonly string[]): boolean => isSameSet(names.slice(0, columns.length), columns);
    if (starts(keyColumnsOf(this.#blueprint))) return true;
    const covering = this.#declared.filter((each) => {
      const index = asIndex(each);
      return index && !index.where && starts(this.#propertyColumns(index));
    });
    const usual = this.#plainOn(columns, false).find(
      ({ name }) => !unusualName(name, this.#blueprint.table.table, ...columns, 'idx'),
    );
    if (!usual || covering.some((each) => each !== usual)) return covering.length > 0;
    return this.#unsaid.delete(usual);
  }

  /** Called when every property has taken its own. */
  decorations(): Decoration[] {
    return [...this.#unsaid].map((constraint) => this.#decoration(constraint));
  }

  #plainOn(columns: readonly string[], unique: boolean): Constraint[] {
    return [...this.#unsaid].filter(
      (each) =>
        plainColumns(each)?.join('\0') === columns.join('\0') &&
        asIndex(each)!.unique === unique &&
        !this.#ofOneToOnes.has(each),
    );
  }

  /** The column of each term that is written as a property, and an empty name for one that is written as SQL. */
  #propertyColumns(index: IndexDefinition): string[] {
    return declaredTerms(index).map((term) =>
      term.kind === 'column' && propertyOf(this.#blueprint, term.name) ? term.name : '',
    );
  }

  #sql(expression: Expression | undefined): SqlArgument | undefined {
    return expression && new SqlArgument(this.#dialect.textOf(expression));
  }

  #term(term: Expression): string | SqlArgument {
    return (term.kind === 'column' && propertyOf(this.#blueprint, term.name)) || this.#sql(term)!;
  }

  /** What is left out here stays as it is stored. */
  #features({ nullsNotDistinct, include = [] }: IndexFeatures): object {
    const properties = include.map((column) => propertyOf(this.#blueprint, column));
    return {
      nullsNotDistinct: nullsNotDistinct || undefined,
      include: properties.length > 0 && properties.every(Boolean) ? properties : undefined,
    };
  }

  #decoration(constraint: Constraint): Decoration {
    // SQLite's constraints may have none, and then the catalogue has made one up.
    const name = constraint.isNamed === false ? undefined : constraint.name;
    if (constraint.kind === 'check') return ['Check', this.#sql(constraint.condition), { name }];
    if (constraint.kind === 'exclusion') {
      const { terms, operators, using, where, deferrable } = constraint;
      const elements = terms.map((term, i) => [this.#term(term), operators[i]]);
      return [
        'Exclusion',
        elements,
        {
          name,
          using: unless(using ?? 'btree', 'gist'),
          where: this.#sql(where),
          deferrable: deferrable || undefined,
        },
      ];
    }
    const index = asIndex(constraint)!;
    const relation = this.#ofOneToOnes.get(constraint);
    const terms = relation ? [relation] : declaredTerms(index).map((term) => this.#term(term));
    const columns = uniqueColumns(constraint);
    // @Unique would take a copy of the primary key for that key itself.
    if (
      columns &&
      !isSameSet(columns, this.#blueprint.key.columns) &&
      terms.every((term) => typeof term === 'string')
    )
      return ['Unique', terms, { name, deferrable: index.deferrable || undefined, ...this.#features(index) }];
    const { unique, using, metric, where } = index;
    const options = { name, unique: unique || undefined, using, metric, where: this.#sql(where) };
    return ['Index', terms, { ...options, ...this.#features(index) }];
  }
}

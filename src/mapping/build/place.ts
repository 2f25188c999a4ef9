import { quote, suggest } from '../../errors.js';
import type { Capabilities, NamingRules } from '../../sql/dialect.js';
import { displayName, type EnumType, type QualifiedName } from '../../sql/types.js';
import { utf8Length } from '../../util/bytes.js';
import type { Column, MappedTable } from '../model.js';
import { fitName, snakeCase, splitName, withHash } from '../naming.js';
import type { Names } from '../naming-strategy.js';
import { withPrefix } from '../table-names.js';
import type { OptionRules } from './option-rules.js';

export interface ModelOptions extends Pick<Capabilities, 'naming' | 'boundsOf'> {
  readonly tablePrefix: string;
  readonly names: Names;
  /** Whether `names` only stands in for a naming that `connect` may be given later. */
  readonly assumesNames?: boolean;
  readonly maxNameBytes: number;
  readonly rowLevelSecurity?: boolean;
  readonly showsValues?: boolean;
  /** What makes each kind of `generated` key. A model without a database writes no row, and has none. */
  readonly keyGenerators?: Readonly<Record<string, () => string>>;
}

/** What the places of one model share while it is built. */
interface BuildState {
  readonly options: ModelOptions;
  readonly problems: string[];
  readonly enums: Map<string, EnumType>;
  readonly constraintNames: Set<string>;
}

/** A place in a mapping, such as `Book.title`. It gathers the mistakes made there, and checks the names given there. */
export class Place {
  readonly label: string;
  readonly build: BuildState;

  constructor(label: string, build: BuildState) {
    this.label = label;
    this.build = build;
  }

  /** Makes the names that the user leaves out. */
  get names(): Names {
    return this.build.options.names;
  }

  /** Another place in the same model: a class, or one of its properties. */
  at(owner: { readonly name: string }, property?: string): Place {
    return new Place(property === undefined ? owner.name : `${owner.name}.${property}`, this.build);
  }

  /** Building goes on, so that all mistakes are reported together. */
  report(problem: string): undefined {
    this.build.problems.push(`${this.label}: ${problem}`);
  }

  checkOptions(decorator: string, options: object, rules: OptionRules): void {
    for (const [name, value] of Object.entries(options)) {
      if (!Object.hasOwn(rules, name)) {
        this.report(`@${decorator} has no option ${quote(name)} here. ${suggest(name, Object.keys(rules))}`);
      } else if (value !== undefined && rules[name]?.includes(value) === false) {
        this.report(`${name} must be one of ${rules[name].map((each) => JSON.stringify(each)).join(', ')}.`);
      }
    }
  }

  /** The name that the user gave, checked; or else `fallback`, made to fit. */
  name(given: unknown, fallback: string): string {
    const { maxNameBytes, naming } = this.build.options;
    if (given === undefined) return fitName(fallback, maxNameBytes);
    if (typeof given !== 'string' || given === '' || given.includes('\0')) {
      this.report('a name must be a string that is not empty.');
      return fallback;
    }
    if (!this.#fits(given)) {
      const limit = naming ? `${naming.maxCharacters} characters` : `${maxNameBytes} bytes`;
      this.report(`the name ${quote(given)} is longer than the database's ${limit}. Shorten it.`);
    }
    return given;
  }

  /** Where the naming is only assumed, `ownerId` and `OWNER_ID` are taken for its spellings of `owner_id`. */
  columnNamed(columns: readonly Column[], name: string): Column | undefined {
    const exact = columns.find((column) => column.name === name);
    if (exact || !this.build.options.assumesNames) return exact;
    return columns.find((column) => snakeCase(column.name) === snakeCase(String(name)));
  }

  /** Names that Sluice makes are cut at `maxNameBytes` on every database, even one that allows more. */
  #fits(name: string): boolean {
    const { maxNameBytes, naming } = this.build.options;
    return naming ? name.length <= naming.maxCharacters : utf8Length(name) <= maxNameBytes;
  }

  qualifiedName(
    given: unknown,
    fallback: string,
    schema: { given?: string | undefined; fallback?: string | undefined },
  ): QualifiedName {
    const split =
      typeof given === 'string' ? splitName(given, schema.given) : { schema: schema.given, name: given };
    const schemaName = split.schema ?? schema.fallback;
    return {
      schema: schemaName === undefined ? undefined : this.name(schemaName, ''),
      name: this.name(split.name, fallback),
    };
  }

  prefixed(table: QualifiedName): QualifiedName {
    return withPrefix(table, this.build.options);
  }

  earlierName(given: string | undefined, schema: string | undefined): QualifiedName | undefined {
    return given === undefined
      ? undefined
      : this.prefixed(this.qualifiedName(given, '', { fallback: schema }));
  }

  /** A table's name as its entity gave it. */
  unprefixed({ name }: QualifiedName): string {
    return name.slice(this.build.options.tablePrefix.length);
  }

  /** Names a constraint or index as PostgreSQL would, and differently from every other in its schema. */
  constraintName(type: MappedTable, given: unknown, parts: readonly string[], suffix: string): string {
    const { constraintNames, options } = this.build;
    const { schema, name: table } = type.table;
    const place = this.at(type);
    const wanted = place.name(given, [table, ...parts, suffix].join('_'));
    const scope = suffix === 'check' || suffix === 'fkey' ? displayName(type.table) : schema;
    const slotsOf = (name: string): string[] => [
      `${scope}\0${name}`,
      ...(options.naming ? [ownSlot(options.naming, type.table, suffix, name)] : []),
    ];
    let name = wanted;
    if (given === undefined) {
      for (let attempt = 1; slotsOf(name).some((slot) => constraintNames.has(slot)); attempt++)
        name = withHash(wanted, JSON.stringify([table, parts, attempt]), options.maxNameBytes);
    } else if (options.naming && suffix === 'pkey') {
      place.report('this database calls every primary key PRIMARY. Leave out the name of primaryKey.');
    } else if (constraintNames.has(slotsOf(name).at(-1)!)) {
      place.report(`the name ${quote(name)} is used by two constraints or indexes. Rename one.`);
    }
    for (const slot of slotsOf(name)) constraintNames.add(slot);
    return name;
  }
}

/** What no two names may share, by a database's own rules. */
function ownSlot({ scopes }: NamingRules, table: QualifiedName, suffix: string, name: string): string {
  const kind = suffix === 'fkey' ? 'foreignKey' : suffix === 'check' ? 'check' : 'index';
  const scope = scopes[kind] === 'table' ? displayName(table) : table.schema;
  return [kind, scope, name.toLowerCase()].join('\0');
}

import { value } from '../../sql/build.js';
import {
  type ColumnDefinition,
  type Constraint,
  type ForeignKeyDefinition,
  type IndexDefinition,
  type KeyDefinition,
  listedColumns,
  type TableDefinition,
} from '../../sql/definitions.js';
import { FEATURES, unsupported } from '../../sql/dialect.js';
import type { Expression } from '../../sql/tree.js';
import { TEXT } from '../../sql/types.js';
import { definitionText } from '../portable/definitions.js';
import type { PlainWriter } from '../portable/writer.js';
import { partsOf } from './capacities.js';
import { columnExtras, type ForeignKeyExtras, indexExtras } from './extras.js';
import { isNumbered } from './keys.js';
import { withNames } from './table-text.js';
import { hasCollation, restatedType } from './types.js';

const NOW = 'utc_timestamp(6)';

function words(...parts: (string | false | undefined)[]): string {
  return parts.filter(Boolean).join(' ');
}

/** What a column that the catalogue gave is called by now. */
export function namesIn({ columns }: TableDefinition): (stored: string) => string {
  return (stored) => columns.find((each) => columnExtras(each)?.name === stored)?.name ?? stored;
}

/** Spells the parts of a table's definition, each with all that was stored of it. */
export class Clauses {
  /** Of the columns that it has spelt, those whose stored definitions are not known exactly. */
  readonly garbled = new Set<string>();
  readonly #writer: PlainWriter;
  readonly #collation: string;

  constructor(writer: PlainWriter, collation: string) {
    this.#writer = writer;
    this.#collation = collation;
  }

  textOf(expression: Expression): string {
    return definitionText(this.#writer, expression, NOW);
  }

  comment(comment: string): string {
    return `comment ${this.textOf(value(comment, TEXT))}`;
  }

  column(table: TableDefinition, column: ColumnDefinition, numbered = isNumbered(table, column)): string {
    const { name, computed, default: given, nullable, comment } = column;
    // In a table whose character set is binary, the server would make a blob of text.
    const collation = column.collation ?? (table.collation === 'binary' && this.#collation);
    const extras = columnExtras(column);
    if (extras?.mayBeGarbled) this.garbled.add(`${table.table.name}.${extras.name}`);
    const type = restatedType(column.type, extras?.type);
    // The server takes `on update` only with the column's own decimals.
    const { word, size = '' } = partsOf(type);
    const isStamped = extras?.onUpdate !== undefined && (word === 'datetime' || word === 'timestamp');
    const filling = computed
      ? `as (${this.textOf(computed)}) ${extras?.isVirtual ? 'virtual' : 'stored'}`
      : words(
          nullable ? 'null' : 'not null',
          numbered ? 'auto_increment' : given && `default (${this.textOf(given)})`,
          isStamped && `on update current_timestamp(${size})`,
          extras?.isUnversioned && 'without system versioning',
        );
    return words(
      this.#writer.identifier(name),
      type,
      collation && hasCollation(type) && `collate ${this.#writer.identifier(collation)}`,
      filling,
      extras?.isInvisible && 'invisible',
      comment && this.comment(comment),
      extras && withNames(extras.ending, namesIn(table)),
    );
  }

  constraint(table: TableDefinition, constraint: Constraint): string {
    const name = this.#writer.identifier(constraint.name);
    switch (constraint.kind) {
      case 'check':
        return `constraint ${name} check (${this.textOf(constraint.condition)})`;
      case 'policy':
        throw unsupported('MySQL', FEATURES.rowLevelSecurity);
      case 'exclusion':
        throw unsupported('MySQL', FEATURES.exclusions);
      case 'foreignKey':
        return `constraint ${name} ${this.#foreignKey(constraint)}`;
      case 'index':
        return words(
          constraint.unique && 'unique',
          constraint.using,
          'index',
          name,
          this.#terms(table, constraint),
        );
      default:
        return words(
          constraint.kind === 'unique' ? `unique index ${name}` : 'primary key',
          this.#terms(table, constraint),
        );
    }
  }

  #foreignKey({ columns, target, targetColumns, onDelete, onUpdate, extras }: ForeignKeyDefinition): string {
    const writer = this.#writer;
    const stored = extras as ForeignKeyExtras | undefined;
    const rule = (event: string, action = 'no action', said?: string): string | false =>
      (action !== 'no action' || said === 'NO ACTION') && `on ${event} ${action}`;
    return words(
      `foreign key (${writer.names(columns)}) references ${writer.table(target)} (${writer.names(targetColumns)})`,
      rule('delete', onDelete, stored?.onDelete),
      rule('update', onUpdate, stored?.onUpdate),
    );
  }

  /** With the options that follow them. */
  #terms(table: TableDefinition, key: IndexDefinition | KeyDefinition): string {
    const extras = indexExtras(key);
    const columns = listedColumns(key);
    const { lengths, descending, using } = key.kind === 'index' ? key : { ...extras };
    const isAsStored =
      extras?.terms !== undefined &&
      extras.columns.map(namesIn(table)).join('\0') === columns.join('\0') &&
      String(lengths) === String(extras.lengths) &&
      (!descending || String(descending) === String(extras.descending));
    const term = (name: string, i: number): string =>
      key.kind === 'index'
        ? words(
            this.#writer.identifier(name) + (lengths?.[i] ? `(${lengths[i]})` : ''),
            descending?.[i] && 'desc',
          )
        : this.#writer.identifier(name);
    const terms = isAsStored ? withNames(extras.terms, namesIn(table)) : columns.map(term).join(', ');
    return words(`(${terms})`, using === extras?.using && extras?.options);
  }
}

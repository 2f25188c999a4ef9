import {
  type ColumnDefinition,
  type Constraint,
  type SchemaStatement,
  type TableChange,
  type TableDefinition,
  withColumnNames,
} from '../sql/definitions.js';
import { displayName, isSameName } from '../sql/types.js';
import { placeholderFor } from './conversions.js';

/** One change to a schema, with the way back. */
export interface SchemaStep {
  readonly description: string;
  readonly statement: SchemaStatement;
  readonly undo: SchemaStatement | undefined;
  /** `drop` can be left for later; after `rewrite` is refused, the entities do not fit their tables. */
  readonly loses?: 'drop' | 'rewrite' | undefined;
  readonly undoLoses?: boolean | undefined;
  /** Whether it blocks writes for a time that grows with the table. */
  readonly locks?: boolean | undefined;
}

export type Risks = Pick<SchemaStep, 'loses' | 'undoLoses' | 'locks'> & {
  /** Ends its description. */
  readonly remark?: string | undefined;
};

const KINDS = {
  primaryKey: 'primary key',
  foreignKey: 'foreign key',
  unique: 'unique key',
  check: 'check',
  index: 'index',
  exclusion: 'exclusion constraint',
  policy: 'policy',
};

function inverseOf(change: TableChange): TableChange {
  switch (change.kind) {
    case 'addColumn':
      return { ...change, kind: 'dropColumn' };
    case 'dropColumn':
      return { kind: 'addColumn', column: { ...change.column, backfill: placeholderFor(change.column) } };
    case 'addConstraint':
      return { ...change, kind: 'dropConstraint', isUndo: true };
    case 'dropConstraint':
      return { ...change, kind: 'addConstraint' };
    case 'alterColumn':
      return { ...change, from: change.to, to: change.from };
    case 'renameConstraint':
      return { ...change, from: change.to, to: change.from };
    default:
      return change;
  }
}

function describe(change: TableChange, before: TableDefinition, after: TableDefinition): string {
  const table = displayName(after.table);
  switch (change.kind) {
    case 'rename':
      return `Rename table ${displayName(before.table)} to ${table}`;
    case 'comment':
      return `Set the comment of ${table}`;
    case 'addColumn': {
      const { name, nullable, identity, computed, backfill, default: given } = change.column;
      const isFilled = nullable || identity || computed || backfill || given;
      return `Add column ${table}.${name}${isFilled ? '' : ', which fails if there are rows: give it a default, or fill it in the file'}`;
    }
    case 'dropColumn':
      return `Drop column ${table}.${change.column.name}`;
    case 'addConstraint':
      return `Add ${KINDS[change.constraint.kind]} ${change.constraint.name} to ${table}`;
    case 'dropConstraint':
      return `Drop ${KINDS[change.constraint.kind]} ${change.constraint.name} from ${table}`;
    case 'renameConstraint':
      return `Rename ${KINDS[change.to.kind]} ${change.from.name} to ${change.to.name}`;
    case 'alterColumn': {
      const { aspect, from, to } = change;
      if (aspect === 'name') return `Rename column ${table}.${from.name} to ${to.name}`;
      return aspect === 'nullable'
        ? `Make ${table}.${to.name} ${to.nullable ? 'nullable' : 'required'}`
        : `Change the ${aspect === 'computed' ? 'expression' : aspect} of ${table}.${to.name}`;
    }
  }
}

function applied(table: TableDefinition, change: TableChange): TableDefinition {
  const { columns, constraints } = table;
  const isOther =
    (than: Constraint) =>
    (each: Constraint): boolean =>
      each.name !== than.name || each.kind !== than.kind;
  switch (change.kind) {
    case 'addColumn':
      return { ...table, columns: [...columns, change.column] };
    case 'dropColumn':
      return { ...table, columns: columns.filter(({ name }) => name !== change.column.name) };
    case 'addConstraint':
      return { ...table, constraints: [...constraints, change.constraint] };
    case 'dropConstraint':
      return { ...table, constraints: constraints.filter(isOther(change.constraint)) };
    case 'renameConstraint':
      return { ...table, constraints: [...constraints.filter(isOther(change.from)), change.to] };
    case 'alterColumn': {
      const { from, to } = change;
      return {
        ...table,
        columns: columns.map((each) => (each.name === from.name ? to : each)),
        constraints: constraints.map((each) =>
          withColumnNames(each, (name) => (name === from.name ? to.name : name)),
        ),
      };
    }
    default:
      return table;
  }
}

/** A table as the steps so far leave it. */
export interface Evolving {
  now: TableDefinition;
  /** A table that these steps make has no rows to lock or to lose. */
  readonly isNew: boolean;
  /** The columns that its parent has, or gets. */
  readonly inherited?: ReadonlySet<string> | undefined;
}

/** Whether the step for a parent table makes this change too. */
function comesFromParent({ inherited }: Evolving, change: TableChange): boolean {
  if (change.kind === 'alterColumn')
    return Boolean(change.from.isInherited) && ['name', 'type', 'collation'].includes(change.aspect);
  if (change.kind === 'dropColumn' && !change.column.isInherited) return false;
  return 'column' in change && Boolean(inherited?.has(change.column.name));
}

/** Records steps, and follows what they do to the tables. */
export class Steps {
  readonly all: SchemaStep[] = [];
  readonly #tables: Evolving[] = [];

  follow(definition: TableDefinition, isNew: boolean, inherited?: ReadonlySet<string>): Evolving {
    return this.#tables[this.#tables.push({ now: definition, isNew, inherited }) - 1];
  }

  add(
    description: string,
    statement: SchemaStatement,
    undo: SchemaStatement | undefined,
    { remark = '', ...risks }: Risks = {},
  ): void {
    this.all.push({ description: description + remark, statement, undo, ...risks });
  }

  alter(table: Evolving, change: TableChange, risks: Risks = {}, rest: Partial<TableDefinition> = {}): void {
    const before = table.now;
    table.now = { ...applied(before, change), ...rest };
    this.#followRename(change, before, table.now);
    const after = table.now;
    if (comesFromParent(table, change)) return;
    // What never worked is not brought back, and might well fail again.
    const isFinal =
      change.kind === 'dropConstraint' && change.constraint.kind === 'index' && change.constraint.isInvalid;
    this.add(
      describe(change, before, after),
      { kind: 'alterTable', change, before, after },
      isFinal ? undefined : { kind: 'alterTable', change: inverseOf(change), before: after, after: before },
      table.isNew ? {} : risks,
    );
  }

  alterColumn(
    table: Evolving,
    name: string,
    aspect: (TableChange & { kind: 'alterColumn' })['aspect'],
    changes: Partial<ColumnDefinition>,
    risks?: Risks,
  ): void {
    const from = columnNamed(table.now, name)!;
    this.alter(table, { kind: 'alterColumn', aspect, from, to: { ...from, ...changes } }, risks);
  }

  /** The database has the foreign keys that point at a table follow it, and its columns, to their new names. */
  #followRename(change: TableChange, before: TableDefinition, after: TableDefinition): void {
    if (change.kind !== 'rename' && (change.kind !== 'alterColumn' || change.aspect !== 'name')) return;
    const nameOf = (name: string): string =>
      change.kind === 'alterColumn' && name === change.from.name ? change.to.name : name;
    for (const table of this.#tables) {
      const constraints = table.now.constraints.map((each) =>
        each.kind === 'foreignKey' && isSameName(each.target, before.table)
          ? { ...each, target: after.table, targetColumns: each.targetColumns.map(nameOf) }
          : each,
      );
      table.now = { ...table.now, constraints };
    }
  }
}

export function columnNamed(
  { columns }: TableDefinition,
  name: string | undefined,
): ColumnDefinition | undefined {
  return columns.find((column) => column.name === name);
}

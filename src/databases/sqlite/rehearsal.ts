import { UnsupportedError } from '../../errors.js';
import type { ColumnDefinition, SchemaStatement, TableChange } from '../../sql/definitions.js';
import type { Reversible, Spelled } from '../../sql/dialect.js';
import { ColumnEdits, typeIn } from './column-edits.js';
import { ConstraintEdits, withNumbering, type Written } from './constraint-edits.js';
import { locatedPieces, mayName, replaced } from './definition-text.js';
import { brokenDependants } from './dependants.js';
import { failing } from './failures.js';
import { rebuild, restated } from './rebuild.js';
import { withReplacements } from './replacements.js';
import type { Scratch, StoredObject } from './scratch.js';
import type { Alteration, SqliteStatements } from './statements.js';
import { readTableText, type TableText } from './table-text.js';

const NOTHING: Spelled = { sql: [], undo: [] };

/** Whether `add column` takes it. */
function isSimple({ identity, computed, backfill, nullable, default: given }: ColumnDefinition): boolean {
  return !identity && !computed && !backfill && (given ? given.kind === 'value' : nullable);
}

/** Spells steps by playing them on a copy of the schema, so that each edits the text that those before it leave. */
export class Rehearsal {
  readonly #scratch: Scratch;
  readonly #statements: SqliteStatements;
  readonly #columns: ColumnEdits;
  readonly #constraints: ConstraintEdits;
  /** Why the copy no longer shows what the database will hold. */
  #failure: unknown;

  constructor(scratch: Scratch, statements: SqliteStatements) {
    this.#scratch = scratch;
    this.#statements = statements;
    this.#columns = new ColumnEdits(statements);
    this.#constraints = new ConstraintEdits(statements);
  }

  run(steps: readonly Reversible[]): Spelled[] {
    const nodes = withReplacements(
      steps.map(({ statement }) => statement),
      this.#statements,
    );
    const dropped = nodes.map((node) =>
      node?.kind === 'alterTable' && node.change.kind === 'dropColumn'
        ? [node.change.column.name, node.after.table.name]
        : [],
    );
    const broken = (): StoredObject[] => brokenDependants(this.#scratch, this.#statements, dropped.flat());
    const earlier = new Set(broken().map(({ name }) => name));
    const spelled = nodes.map((node, i) => (node ? this.#play(node, steps[i].undo) : NOTHING));
    // It fails when it is run, not here: a drop that has no consent is listed, and skipped.
    for (const { type, name, sql } of broken().filter((each) => !earlier.has(each.name))) {
      const naming = (part: number): number =>
        dropped.findIndex((names) => names.length > 0 && mayName(sql, names[part]));
      const at = naming(0) < 0 ? naming(1) : naming(0);
      const message = `the ${type} ${name} needs ${dropped[at].toReversed().join('.')}, so change or drop it first`;
      const stop = failing(this.#statements.literal(message));
      spelled[at] = { ...spelled[at], sql: [stop, ...spelled[at].sql] };
    }
    return spelled;
  }

  #play(node: SchemaStatement, undo: SchemaStatement | undefined): Spelled {
    if (node.kind !== 'alterTable') {
      const stored = node.kind === 'dropTable' && this.#stored(node.definition.table.name);
      const back = undo ? this.#statements.spell(undo) : [];
      const sql = this.#statements.spell(node);
      if (node.kind === 'repoint') {
        const { name } = node.definition.table;
        return this.#inPlace(this.#withoutTriggers(name, sql), this.#withoutTriggers(name, back));
      }
      return this.#inPlace(sql, stored ? stored.map(({ sql }) => restated(sql)) : back);
    }
    try {
      return this.#alterInPlace(node) ?? this.#rebuild(node, (undo as Alteration).change);
    } catch (cause) {
      throw new UnsupportedError(
        `This change rebuilds ${this.#statements.name(node.before.table.name)}, which SQLite refuses (${(cause as Error).message}). Write the migration by hand.`,
        { cause },
      );
    }
  }

  /** All of them go and come back, which keeps their order. */
  #withoutTriggers(table: string, sql: readonly string[]): string[] {
    const triggers = this.#stored(table)?.filter(({ type }) => type === 'trigger') ?? [];
    return [
      ...triggers.map(({ name }) => `drop trigger ${this.#statements.name(name)}`),
      ...sql,
      ...triggers.map((trigger) => restated(trigger.sql)),
    ];
  }

  #stored(table: string): StoredObject[] | undefined {
    return this.#failure ? undefined : this.#scratch.attempt([], () => this.#scratch.objectsOf(table));
  }

  /** The database may take what its copy does not, so a failure here stops only later rebuilds. */
  #inPlace(sql: string[], undo: string[]): Spelled {
    try {
      this.#scratch.run(sql);
    } catch (error) {
      this.#failure ??= error;
    }
    return { sql, undo };
  }

  #alterInPlace({ change, before, after }: Alteration): Spelled | undefined {
    const statements = this.#statements;
    const [old, next] = [before, after].map(({ table }) => statements.name(table.name));
    if (change.kind === 'rename')
      return this.#inPlace(
        [`alter table ${old} rename to ${next}`],
        [`alter table ${next} rename to ${old}`],
      );
    if (change.kind === 'alterColumn' && change.aspect === 'name') {
      const rename = (from: string, to: string): string[] => [
        `alter table ${old} rename column ${statements.name(from)} to ${this.#bare(to)}`,
      ];
      return this.#inPlace(
        rename(change.from.name, change.to.name),
        rename(change.to.name, change.from.name),
      );
    }
    if (change.kind === 'addColumn')
      return isSimple(change.column) ? this.#addColumn(before.table.name, change.column) : undefined;
    const index =
      'constraint' in change
        ? change.constraint
        : change.kind === 'renameConstraint'
          ? change.from
          : undefined;
    if (index?.kind !== 'index') return undefined;
    const drop = (name: string): string => `drop index ${statements.name(name)}`;
    if (change.kind === 'addConstraint')
      return this.#inPlace([statements.index(after.table, index)], [drop(index.name)]);
    const stored = this.#stored(before.table.name)?.find(
      ({ type, name }) => type === 'index' && name === index.name,
    );
    const text = restated(stored?.sql ?? statements.index(before.table, index));
    if (change.kind !== 'renameConstraint') return this.#inPlace([drop(index.name)], [text]);
    if (change.to.name === index.name) return NOTHING;
    const renamed = replaced(
      text,
      locatedPieces(text)[index.unique ? 3 : 2],
      statements.name(change.to.name),
    );
    return this.#inPlace([drop(index.name), renamed], [drop(change.to.name), text]);
  }

  /** Given a name without quotes, SQLite quotes it only where the old one was. It must be no keyword. */
  #bare(name: string): string {
    const quoted = this.#statements.name(name);
    const probe = (): unknown =>
      this.#scratch.values(`select ${name} from (select 'bare' as ${quoted}) as ${name}`)[0];
    return /^[a-z_]\w*$/i.test(name) && this.#scratch.attempt([], probe) === 'bare' ? name : quoted;
  }

  #addColumn(name: string, column: ColumnDefinition): Spelled {
    const start = `alter table ${this.#statements.name(name)}`;
    const text = this.#stored(name)?.[0].sql;
    const type = text === undefined ? undefined : typeIn(readTableText(text), column);
    const drop = [`${start} drop column ${this.#statements.name(column.name)}`];
    const spelled = this.#inPlace([`${start} add column ${this.#statements.column(column, type)}`], drop);
    const now = this.#stored(name);
    // `drop column` fails while any view is broken, and can take a comment along.
    if (
      !now ||
      text === undefined ||
      this.#scratch.attempt(drop, () => this.#scratch.objectsOf(name)[0].sql) === text
    )
      return spelled;
    return { ...spelled, undo: rebuild(this.#statements, now, text, { kind: 'dropColumn', column }) };
  }

  #rebuild(node: Alteration, inverse: TableChange): Spelled {
    if (this.#failure) throw this.#failure;
    const { name } = node.before.table;
    const before = this.#scratch.objectsOf(name);
    const text = this.#edited(readTableText(before[0].sql), node);
    if (text === before[0].sql) return NOTHING;
    const sql = rebuild(this.#statements, before, text, node.change);
    this.#scratch.run(sql);
    return { sql, undo: rebuild(this.#statements, this.#scratch.objectsOf(name), before[0].sql, inverse) };
  }

  #edited(table: TableText, { change, after }: Alteration): string {
    switch (change.kind) {
      case 'addColumn':
        return this.#columns.add(table, change.column);
      case 'dropColumn':
        return this.#columns.drop(table, change.column.name);
      case 'alterColumn':
        return change.aspect === 'identity'
          ? withNumbering(table.text, after)
          : this.#columns.alter(table, change.from, change.to);
      case 'addConstraint':
        return this.#constraints.add(table, change.constraint as Written, after);
      case 'dropConstraint':
        return this.#constraints.drop(table, change.constraint as Written);
      case 'renameConstraint':
        return this.#constraints.replace(table, change.from as Written, change.to as Written);
      default:
        return table.text;
    }
  }
}

import type BetterSqlite from 'better-sqlite3';
import {
  type SchemaDialect,
  type Statement,
  type TransactionStatement,
  unsupported,
} from '../../sql/dialect.js';
import { runsOf } from '../../sql/sizes.js';
import type { Select } from '../../sql/tree.js';
import { PlainDialect } from '../portable/dialect.js';
import type { Program } from '../portable/programs.js';
import { fromTypedNative } from '../portable/reading.js';
import type { NativeQuery, PlainWriter } from '../portable/writer.js';
import { SQLITE_CAPABILITIES } from './capabilities.js';
import { sqliteInspector } from './inspector.js';
import { SQLITE_OBJECTS } from './objects.js';
import { LEXICON, sqliteSchema } from './schema.js';
import type { Spellings } from './spellings.js';
import { SqliteWriter } from './writer.js';

/** The driver undoes it with the transaction. */
export const READ_ONLY = 'pragma query_only = on';

/** The most selects that SQLite takes in one union. */
const LONGEST_UNION = 500;

function unite(selects: readonly Select[], writer: PlainWriter): string {
  const texts = selects.map((select) =>
    select.limit === undefined && !select.with
      ? writer.select(select)
      : `select * from (${writer.select(select)})`,
  );
  const unions = runsOf(texts, () => 0, { maxCount: LONGEST_UNION }).map((run) => run.join(' union all '));
  return unions.length === 1
    ? unions[0]
    : unions.map((union) => `select * from (${union})`).join(' union all ');
}

export class SqliteDialect extends PlainDialect {
  readonly capabilities = SQLITE_CAPABILITIES;
  readonly schema: SchemaDialect;
  readonly inspector = sqliteInspector();
  protected readonly lexicon = LEXICON;
  readonly #spellings: Spellings;

  constructor(spellings: Spellings, openInMemory: () => BetterSqlite.Database) {
    super({
      name: 'SQLite',
      newWriter: () => new SqliteWriter(SQLITE_CAPABILITIES, spellings),
      read: fromTypedNative,
      hasReturning: true,
      returnsUpdates: true,
      unite,
      viewCounter: ' returning 1',
      computesFirst: ' from (select 1)',
      defaultRow: () => 'default values',
    });
    this.schema = {
      ...sqliteSchema(() => new SqliteWriter(SQLITE_CAPABILITIES), openInMemory),
      objects: SQLITE_OBJECTS,
    };
    this.#spellings = spellings;
  }

  protected override *program(node: Statement): Program {
    if (node.kind === 'rollback' || node.kind === 'rollbackToSavepoint') this.#spellings.doubt();
    if ('behaviour' in node && node.behaviour?.isView) return yield* this.#writeToView(node);
    if (node.kind !== 'raw') return yield* super.program(node);
    const before = this.#spellings.changes();
    try {
      return yield* super.program(node);
    } finally {
      if (this.#spellings.changes() !== before) this.#spellings.doubt();
    }
  }

  /** A view returns each row that its trigger was given, even if the tables under it took none. */
  *#writeToView(node: Statement): Program {
    const before = this.#spellings.changes();
    const result = yield* super.program(node);
    return this.#spellings.changes() === before ? { rows: [], count: 0 } : result;
  }

  /** One that may write takes the lock at once, since upgrading a read lock fails rather than waits. */
  protected begin({ readOnly }: TransactionStatement & { kind: 'begin' }): string[] {
    return readOnly ? ['begin', READ_ONLY] : ['begin immediate'];
  }

  protected *explain({ text, parameters }: NativeQuery, analyze: boolean): Program {
    if (analyze) throw unsupported('SQLite', 'explain with analyze');
    const { rows } = yield { text: `explain query plan ${text}`, parameters };
    return { rows: rows.map((row) => [String(row.at(-1))]), count: rows.length };
  }
}

import { type TransactionStatement, unsupported } from '../../sql/dialect.js';
import { cursorsOver } from '../portable/cursors.js';
import { PlainDialect } from '../portable/dialect.js';
import type { Program } from '../portable/programs.js';
import type { NativeQuery } from '../portable/writer.js';
import { SQLITE_CAPABILITIES } from './capabilities.js';
import { sqliteSchema } from './schema.js';
import { SqliteWriter } from './writer.js';

export class SqliteDialect extends PlainDialect {
  readonly capabilities = SQLITE_CAPABILITIES;
  readonly schema = sqliteSchema(() => this.traits.newWriter());
  protected readonly cursor = cursorsOver(
    {
      create: (name, select) => `create temporary table ${name} as ${select}`,
      number: 'rowid',
      drop: (name) => `drop table if exists temp.${name}`,
    },
    this.traits.newWriter,
  );

  constructor() {
    super({
      name: 'SQLite',
      newWriter: () => new SqliteWriter(SQLITE_CAPABILITIES),
      hasReturning: true,
      defaultRow: () => 'default values',
    });
  }

  /** One that may write takes the lock at once, since upgrading a read lock fails rather than waits. */
  protected begin({ readOnly }: TransactionStatement & { kind: 'begin' }): string[] {
    return readOnly ? ['begin', 'pragma query_only = on'] : ['begin immediate'];
  }

  protected *explain({ text, parameters }: NativeQuery, analyze: boolean): Program {
    if (analyze) throw unsupported('SQLite', 'explain with analyze');
    const { rows } = yield { text: `explain query plan ${text}`, parameters };
    return { rows: rows.map((row) => [String(row.at(-1))]), count: rows.length };
  }
}

import {
  type Capabilities,
  type Inspector,
  type SchemaDialect,
  type Statement,
  type TransactionStatement,
} from '../../sql/dialect.js';
import type { Select } from '../../sql/tree.js';
import { TEXT } from '../../sql/types.js';
import { plain, PlainDialect } from '../portable/dialect.js';
import { decoded, type Program } from '../portable/programs.js';
import type { NativeQuery, PlainWriter } from '../portable/writer.js';
import { MYSQL_CAPABILITIES } from './capabilities.js';
import { mysqlInspector } from './inspector.js';
import { meetRow } from './meet-row.js';
import { NestingWriter } from './nesting-writer.js';
import { MYSQL_OBJECTS } from './objects.js';
import { mysqlSchema, RESPELL } from './schema.js';
import { LEXICON } from './statements.js';
import { fromMysql } from './values.js';

function unite(selects: readonly Select[], writer: PlainWriter): string {
  return selects
    .map((select) =>
      select.with ? `select * from (${writer.select(select)}) as found` : `(${writer.select(select)})`,
    )
    .join(' union all ');
}

export class MysqlDialect extends PlainDialect {
  readonly capabilities: Capabilities;
  readonly schema: SchemaDialect;
  readonly inspector: Inspector;
  protected readonly lexicon = LEXICON;
  readonly #isMariaDb: boolean;

  constructor(isMariaDb: boolean, maxQueryBytes: number) {
    // Either tells cases and accents apart, and ignores no trailing space.
    const collation = isMariaDb ? 'utf8mb4_nopad_bin' : 'utf8mb4_0900_bin';
    // These are written in MariaDB's terms.
    const own = {
      migrations: isMariaDb,
      keyDefaults: isMariaDb,
      jsonOperators: isMariaDb,
      textSearch: isMariaDb,
    };
    const capabilities = { ...MYSQL_CAPABILITIES, features: { ...MYSQL_CAPABILITIES.features, ...own } };
    const newWriter = (): NestingWriter => new NestingWriter(capabilities, collation, isMariaDb);
    super({
      name: 'MySQL',
      newWriter,
      read: fromMysql,
      hasReturning: isMariaDb,
      maxQueryBytes,
      unite,
      defaultRow: () => '() values ()',
    });
    const refuse = (): never => newWriter().refuse('migrations');
    this.capabilities = capabilities;
    this.schema = {
      ...mysqlSchema(newWriter, collation),
      objects: isMariaDb ? MYSQL_OBJECTS : undefined,
      ...(!isMariaDb && { describe: refuse, readCatalogue: refuse }),
    };
    this.inspector = mysqlInspector({ hasReturning: isMariaDb });
    this.#isMariaDb = isMariaDb;
  }

  protected override *program(node: Statement): Program {
    if (node.kind === 'meetRow') return yield* meetRow(this.traits.newWriter(), node);
    const result = yield* super.program(node);
    // The query as the planner has respelled it comes as a warning, on the same connection.
    const asksForSpelling =
      node.kind === 'raw' && node.parts[0]?.kind === 'text' && node.parts[0].text.startsWith(RESPELL);
    return asksForSpelling
      ? { rows: (yield plain('show warnings')).rows.map((row) => [String(row.at(-1))]), count: 0 }
      : result;
  }

  protected begin({ isolation, readOnly }: TransactionStatement & { kind: 'begin' }): string[] {
    return [
      ...(isolation ? [`set transaction isolation level ${isolation}`] : []),
      `start transaction${readOnly ? ' read only' : ''}`,
    ];
  }

  protected *explain({ text, parameters }: NativeQuery, analyze: boolean): Program {
    const analyzing = this.#isMariaDb ? 'analyze format=json' : 'explain analyze';
    const { rows } = yield { text: `${analyze ? analyzing : 'explain format=json'} ${text}`, parameters };
    return { rows: decoded(rows, [{ type: TEXT }]), count: rows.length };
  }
}

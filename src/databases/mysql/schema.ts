import { QueryError } from '../../errors.js';
import type { Run, SchemaDialect } from '../../sql/dialect.js';
import { raw, sql } from '../../sql/fragment.js';
import { splitScript } from '../../sql/script.js';
import type { Expression } from '../../sql/tree.js';
import { NUMBERS, type SqlType, type Stored } from '../../sql/types.js';
import { normalized } from '../portable/definitions.js';
import type { PlainWriter } from '../portable/writer.js';
import { adaptToMysql } from './adapt.js';
import { describeMysqlTable, readMysqlTables } from './catalogue.js';
import { Clauses } from './clauses.js';
import { MysqlStatements } from './schema-statements.js';
import { commitsImplicitly, endsAutocommit, holdsLocks, LEXICON, mayTouchTransaction } from './statements.js';
import { isMysqlWidening, isSameMysqlType, mysqlType } from './types.js';

/** A statement that starts so gives the planner's spelling of its select. */
export const RESPELL = 'explain extended select';

/** The type to which two defaults are cast, to see whether they are the same value. */
function comparedAs(stored: SqlType, wanted: SqlType): string {
  if (/^(?:date|time)/.test(mysqlType(stored))) return mysqlType(stored).replace('timestamp', 'datetime');
  const isNumber = NUMBERS.includes(stored.name) || stored.name === 'boolean';
  return isNumber && wanted.name !== 'bytea' ? 'decimal(65,30)' : 'binary';
}

export function mysqlSchema(newWriter: () => PlainWriter, collation: string): SchemaDialect {
  const textOf = (expression: Expression): string => new Clauses(newWriter(), collation).textOf(expression);
  const ask = (run: Run, text: string): Promise<Stored[][] | undefined> =>
    run(raw(sql.unsafe(text))).then(
      ({ rows }) => rows,
      (error: unknown) => (error instanceof QueryError ? undefined : Promise.reject(error)),
    );
  return {
    isTransactional: false,
    namesIndexesPerTable: true,
    ignoresColumnCase: true,
    needsSameKeyTypes: true,
    endsTransaction: commitsImplicitly,
    outlastsCall: (statement) => holdsLocks(statement) || endsAutocommit(statement),
    describe: ({ name }, run) => describeMysqlTable(run, name),
    readCatalogue: async (run) => ({
      defaultSchema: undefined,
      schemas: [],
      extensions: [],
      enums: [],
      tables: await readMysqlTables(run),
    }),
    spell: (statement) => new MysqlStatements(newWriter(), collation).spell(statement),
    obstaclesTo: (statement) => new MysqlStatements(newWriter(), collation).obstaclesTo(statement),
    textOf,
    typeText: mysqlType,
    scripts: { lexicon: LEXICON, mayCommit: mayTouchTransaction },
    split: (script) => splitScript(script, LEXICON),
    isSameType: async (stored, wanted) => isSameMysqlType(stored, wanted),
    isWidening: isMysqlWidening,

    async isSameExpression({ table }, pair, type, run) {
      const [stored, wanted] = pair.map(textOf);
      if (normalized(stored) === normalized(wanted)) return true;
      if (pair[1].kind === 'value') {
        const cast = type && comparedAs(type, pair[1].type);
        const rows = await ask(run, `select cast(${stored} as ${cast}) <=> cast(${wanted} as ${cast})`);
        return Number(rows?.[0][0]) === 1;
      }
      const spelled = async (text: string): Promise<Stored | undefined> => {
        const rows = await ask(
          run,
          `${RESPELL} (${text}\n) as x from ${newWriter().table(table)} where false`,
        );
        return rows?.at(-1)?.[0];
      };
      const first = await spelled(stored);
      return first !== undefined && first === (await spelled(wanted));
    },

    adapt: adaptToMysql,
  };
}

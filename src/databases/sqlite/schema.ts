import type BetterSqlite from 'better-sqlite3';
import { asIndex } from '../../schema/comparison.js';
import { type Constraint, type TableDefinition, verbatim } from '../../sql/definitions.js';
import type { SchemaDialect } from '../../sql/dialect.js';
import { sql } from '../../sql/fragment.js';
import { type Lexicon, splitScript } from '../../sql/script.js';
import type { Expression } from '../../sql/tree.js';
import { TEXT } from '../../sql/types.js';
import { queryRows } from '../portable/catalogue.js';
import { descriptionOf, normalized, withColumns } from '../portable/definitions.js';
import { withJsonArrays } from '../portable/json-arrays.js';
import type { PlainWriter } from '../portable/writer.js';
import { readSqliteCatalogue, readSqliteTable } from './catalogue.js';
import { signatureOf } from './definition-text.js';
import { Rehearsal } from './rehearsal.js';
import { Scratch, STORED_OBJECTS, type StoredObject } from './scratch.js';
import { sqliteScripts } from './scripts.js';
import { SqliteStatements } from './statements.js';
import { constantOf, sqliteType, storedType } from './types.js';

export const LEXICON: Lexicon = {
  quoted: /--[^\n]*|\/\*[^]*?(?:\*\/|$)|'[^']*'|"[^"]*"|`[^`]*`|\[[^\]]*\]/y,
  hasBody: /^create\s+(?:temp\w*\s+)?trigger\b/i,
};

function enumChecks({ table, columns }: TableDefinition, writer: PlainWriter): Constraint[] {
  return columns.flatMap(({ name, type }): Constraint[] => {
    const values = type.enum?.values.map((each) => writer.inlined(() => writer.value(each, TEXT)));
    if (!values) return [];
    const condition = verbatim(`${writer.identifier(name)} in (${values.join(', ')})`);
    return [{ kind: 'check', name: `${table.name}_${name}_enum`, condition }];
  });
}

export function sqliteSchema(
  newWriter: () => PlainWriter,
  openInMemory: () => BetterSqlite.Database,
): SchemaDialect {
  const textOf = (expression: Expression): string => new SqliteStatements(newWriter()).textOf(expression);
  return {
    isTransactional: true,
    inlinesForeignKeys: true,
    ignoresColumnCase: true,
    describe: async ({ name }, run) => descriptionOf(await readSqliteTable(run, name)),
    readCatalogue: readSqliteCatalogue,
    spell: (statement) => new SqliteStatements(newWriter()).spell(statement),
    async rehearse(steps, run) {
      const rows = await queryRows<[StoredObject['type'], string, string, string]>(
        run,
        sql.unsafe(STORED_OBJECTS),
      );
      const objects = rows.map(([type, name, table, text]) => ({ type, name, table, sql: text }));
      const scratch = new Scratch(openInMemory(), objects);
      try {
        return new Rehearsal(scratch, new SqliteStatements(newWriter())).run(steps);
      } finally {
        scratch.close();
      }
    },
    textOf,
    typeText: sqliteType,
    scripts: sqliteScripts(LEXICON),
    split: (script) => splitScript(script, LEXICON),
    isSameType: async (stored, wanted) => normalized(sqliteType(stored)) === normalized(sqliteType(wanted)),
    // It keeps an expression as it was written.
    async isSameExpression(_, pair, type) {
      const [stored, wanted] = pair.map(textOf);
      const [a, b] = [stored, wanted].map((text) => type && constantOf(text, type));
      if ((a !== undefined && a === b) || signatureOf(stored) === signatureOf(wanted)) return true;
      return [stored, `(${stored})`].some((text) => normalized(text) === normalized(wanted));
    },
    adapt(given) {
      const wanted = withJsonArrays(given);
      const model = withColumns(wanted, (column) => ({
        ...column,
        type: storedType(column),
        collation: column.collation?.toLowerCase(),
        comment: undefined,
      }));
      // As an index, a unique key comes and goes without a rebuild.
      const tables = model.tables.map((table, i) => ({
        ...table,
        comment: undefined,
        constraints: [
          ...table.constraints.map((each) => (each.kind === 'unique' ? asIndex(each)! : each)),
          ...enumChecks(wanted.tables[i], newWriter()),
        ],
      }));
      return { ...model, tables };
    },
  };
}

import { type ObjectDialect, type Run, unsupported } from '../../sql/dialect.js';
import { sql } from '../../sql/fragment.js';
import {
  type DeclaredObject,
  isRoutine,
  type ObjectComparison,
  type StoredObject,
} from '../../sql/objects.js';
import { queryRows } from '../portable/catalogue.js';
import { CreateStatement, declaredBy, essenceOf } from '../portable/object-text.js';
import { rowTrigger, sourcesOf, usesIn } from '../portable/object-uses.js';
import { LEXICON } from './schema.js';
import { quoted } from './spellings.js';

interface Entry {
  readonly kind: string;
  readonly name: string;
  readonly table: string;
  readonly statement: CreateStatement;
}

function idOf(kind: string, name: string): string {
  return `${kind} ${name.toLowerCase()}`;
}

async function readEntries(run: Run): Promise<Entry[]> {
  const rows = await queryRows<string[]>(
    run,
    sql`select type, name, tbl_name, sql from sqlite_schema where type in ('view', 'trigger') order by rowid`,
  );
  return rows.map(([kind, name, table, text]) => ({
    kind,
    name,
    table,
    statement: new CreateStatement(text, LEXICON),
  }));
}

function statementsFor(kind: string, name: string, text: string): Pick<ObjectComparison, 'create' | 'drop'> {
  const drop = `drop ${kind} if exists ${quoted(name)}`;
  return {
    // The rebuild of a table brings back its triggers. A view is not checked until it is read.
    create: kind === 'trigger' ? [drop, text] : [text, `select * from ${quoted(name)} limit 0`],
    drop: [drop],
  };
}

/** SQLite keeps a definition as it was written, apart from the quotes that a rename adds. */
function isSame(stored: CreateStatement, { text }: DeclaredObject): boolean {
  const [a, b] = [stored, new CreateStatement(text, LEXICON)].map(({ tokens, restAt }) =>
    essenceOf(tokens.slice(restAt)),
  );
  return a === b;
}

export const SQLITE_OBJECTS: ObjectDialect = {
  declare(text) {
    const declared = declaredBy(text, LEXICON);
    if (isRoutine(declared) || declared.kind === 'materialized view')
      throw unsupported('SQLite', `${declared.kind}s in the schema (${declared.name.name})`);
    return declared;
  },

  viewText: ({ name }, query) => `create view ${quoted(name)} as ${query}`,

  async read({ probe }, tables) {
    const entries = await readEntries(probe);
    const objects = entries.map(({ kind, name, table, statement }): StoredObject => {
      const sources = sourcesOf(statement);
      return {
        id: idOf(kind, name),
        kind,
        name,
        label: kind === 'view' ? `view ${name}` : `trigger ${name} on ${table}`,
        uses: usesIn(statement, tables, 'rewritten'),
        needs: [...sources].map((source) => idOf('view', source)),
        statements: statementsFor(kind, name, statement.slice(0)),
      };
    });
    return {
      objects,
      async compare(declared) {
        const { kind, name, text } = declared;
        const at = objects.findIndex(({ id }) => id === idOf(kind, name.name));
        return {
          stored: objects[at],
          isSame: at >= 0 && isSame(entries[at].statement, declared),
          ...statementsFor(kind, name.name, text),
        };
      },
    };
  },

  listViews: async (run) =>
    (await readEntries(run))
      .filter(({ kind }) => kind === 'view')
      .map(({ name }) => ({ name: { name }, materialized: false })),

  listTriggers: async (run) =>
    (await readEntries(run))
      .filter(({ kind }) => kind === 'trigger')
      .map(({ name, table, statement }) => {
        const eventAt = statement.find(['insert', 'update', 'delete']);
        const timing = statement.words(statement.restAt, eventAt) || 'before';
        const body = statement.slice(statement.find(['begin']));
        return rowTrigger([name, table, timing, statement.tokens[eventAt].word, body]);
      }),
};

import { quote } from '../../../errors.js';
import { type Dump, type DumpRequest, refusePostgresOptions } from '../../../sql/dump.js';
import type { MysqlConnection } from '../connection.js';
import { type Context, type Definition, readDefinitions } from './definitions.js';
import { literal } from './literals.js';
import { withoutDatabase } from './own-name.js';

const DEFINER =
  /^(CREATE (?:OR REPLACE )?(?:ALGORITHM=\w+ )?)DEFINER=((?:`[^`]*`|"[^"]*")+(?:@(?:`[^`]*`|"[^"]*")+)?) /i;
/** Engines that reach another server keep its login among the table's options. */
const HOLDS_PASSWORD = /^\) ENGINE=.*(?:\bCONNECTION='\w+:\/\/[^/']*:[^/']*@|\b(?:password|pwd)(?:=| "))/im;
/** A mode that takes zero dates as defaults, and whatever else a table may have been made with. */
const PLAIN: Context = {
  sql_mode: 'NO_ENGINE_SUBSTITUTION',
  time_zone: '+00:00',
  character_set_client: 'utf8mb4',
  collation_connection: 'utf8mb4_general_ci',
};
const CHANGED = [...Object.keys(PLAIN), 'foreign_key_checks'];

function accountOf({ text }: Definition): string | undefined {
  return DEFINER.exec(text)?.[2].replace(/[`"]/g, '');
}

/** The statements that make the definitions, each under the variables that it was made under. */
function statementsFor(definitions: readonly Definition[]): string[] {
  let current: Context = {};
  const enter = (wanted: Context): string[] => {
    const changes = Object.entries(wanted).filter(([name, value]) => current[name] !== value);
    current = wanted;
    return changes.length > 0
      ? [`SET ${changes.map(([name, value]) => `${name} = ${literal(value)}`).join(', ')}`]
      : [];
  };
  return definitions.flatMap(({ text, context }) => {
    const own = { ...PLAIN, ...context };
    if (own.character_set_client.startsWith('utf8') || /^\p{ASCII}*$/u.test(text))
      return [...enter(own), text];
    // The file is UTF-8, so the server has to convert the text to the character set that it was written in.
    return [
      ...enter(PLAIN),
      `SET @sluice_definition = ${literal(text)}`,
      ...enter(own),
      'EXECUTE IMMEDIATE @sluice_definition',
    ];
  });
}

/** Takes a connection that serves nothing else afterwards. */
export async function dumpMariaDb(connection: MysqlConnection, request: DumpRequest): Promise<Dump> {
  refusePostgresOptions('MariaDB', request);
  await connection.ask(
    "set names utf8mb4, sql_mode = '', time_zone = '+00:00', sql_quote_show_create = 1, sql_select_limit = 18446744073709551615",
  );
  const [[database, user, collation]] = (await connection.ask(
    'select database(), current_user(), @@collation_database',
  )) as string[][];
  const { definitions, brokenViews } = await readDefinitions(connection, request.ledger);
  const names = new Set(definitions.map(({ name }) => name));
  const portable = definitions.map((definition) => {
    const text = withoutDatabase(definition.text, database, names);
    if (definition.kind === 'TABLE')
      return { ...definition, text: text.replace(/^(\) ENGINE=\w+) AUTO_INCREMENT=\d+/m, '$1') };
    // What this user has defined goes to the user that runs the migration.
    const keepsDefiner = request.privileges && accountOf(definition) !== user;
    return { ...definition, text: keepsDefiner ? text : text.replace(DEFINER, '$1') };
  });
  const accounts = [...new Set(portable.flatMap((definition) => accountOf(definition) ?? []))];
  const tables = portable.filter(({ kind }) => kind === 'TABLE');
  return {
    statements: [
      `SET ${CHANGED.map((name) => `@sluice_${name} = @@${name}`).join(', ')}`,
      'SET foreign_key_checks = 0',
      // Or a timestamp without a default would be given one. An older server cannot set it.
      '/*M!101002 SET explicit_defaults_for_timestamp = 1 */',
      // The parameters and variables of routines take it from here.
      `ALTER DATABASE COLLATE ${collation}`,
      ...statementsFor(portable),
      `SET ${CHANGED.map((name) => `${name} = @sluice_${name}`).join(', ')}`,
    ],
    tables: tables.map(({ name }) => ({ name })),
    notes: [
      ...(accounts.length > 0
        ? [
            `The baseline names these definers: ${accounts.join(', ')}. Create them on any other server first, or make the baseline with privileges: false (--no-privileges).`,
          ]
        : []),
      ...(request.privileges
        ? []
        : ['Definers are left out, so views and routines get the rights of the user that migrates.']),
      ...brokenViews.map(
        (name) => `The view ${quote(name)} is left out, since what it reads is gone or out of its reach.`,
      ),
      ...tables
        .filter(({ text }) => HOLDS_PASSWORD.test(text))
        .map(
          ({ name }) =>
            `The table ${quote(name)} may hold a password in its definition. Look before you share the file.`,
        ),
    ],
  };
}

import type { MysqlConnection } from '../connection.js';

const STRING = String.raw`'(?:[^'\\]|''|\\.)*'`;
/** A column's line, as far as a default that is a string. */
const COLUMN = new RegExp(
  String.raw`^(  ((?:\x60[^\x60]*\x60)+) (\w+))(\(${STRING}(?:,${STRING})*\))?(?:([^'\n]*? DEFAULT )(${STRING}))?`,
  'gm',
);
const MAY_BE_LOST = /[?\ufffd]/;

export function literal(text: string): string {
  return `'${text.replace(/['\\]/g, '$&$&').replaceAll('\n', '\\n').replaceAll('\r', '\\r').replaceAll('\0', '\\0')}'`;
}

export function identifier(name: string): string {
  return `\`${name.replaceAll('`', '``')}\``;
}

/** What a copy of the column holds after it is given each of these values. */
async function stored(
  connection: MysqlConnection,
  table: string,
  column: string,
  values: readonly string[],
): Promise<string[]> {
  await connection.ask(
    `create or replace temporary table sluice_values (sluice_order serial) select ${column} from ${identifier(table)} limit 0`,
  );
  await connection.ask(`insert into sluice_values (${column}) values (${values.join('), (')})`);
  const rows = await connection.ask(`select ${column} from sluice_values order by sluice_order`);
  return rows.map(([value]) =>
    typeof value === 'string' ? literal(value) : `x'${Buffer.from(value as Uint8Array).toString('hex')}'`,
  );
}

/** SHOW CREATE TABLE writes ? for an emoji in a default or an enum, and a binary default as bytes that are no text. */
export async function withExactLiterals(
  connection: MysqlConnection,
  table: string,
  text: string,
): Promise<string> {
  let exact = text;
  for (const [whole, start, column, type, members = '', between = '', given = ''] of text.matchAll(COLUMN)) {
    const numbers = (members.match(new RegExp(STRING, 'g')) ?? []).map((_, i) =>
      String(type === 'set' ? 1n << BigInt(i) : i + 1),
    );
    const list = MAY_BE_LOST.test(members)
      ? `(${(await stored(connection, table, column, numbers)).join(',')})`
      : members;
    // Those of text and blob columns are expressions, which are written right.
    const isLost = MAY_BE_LOST.test(given) && !/text|blob/.test(type);
    const [value] = isLost ? await stored(connection, table, column, ['default']) : [given];
    if (list !== members || value !== given)
      exact = exact.replace(whole, () => start + list + between + value);
  }
  return exact;
}

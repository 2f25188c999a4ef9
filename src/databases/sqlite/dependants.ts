import { isSameWord, locatedPieces, mayName } from './definition-text.js';
import type { Scratch, StoredObject } from './scratch.js';
import type { SqliteStatements } from './statements.js';

/** A statement that makes SQLite compile a view or a trigger, which it does not check when a table is made anew. */
function useOf(scratch: Scratch, statements: SqliteStatements, { type, table, sql }: StoredObject): string {
  const name = statements.name(table);
  if (type === 'view') return `select * from ${name}`;
  const event = locatedPieces(sql).find(({ word }) => /^(?:insert|update|delete)$/.test(word))!.word;
  if (event !== 'update')
    return event === 'insert' ? `insert into ${name} default values` : `delete from ${name}`;
  const columns = scratch.values(
    `select name from pragma_table_info(${statements.literal(table)})`,
  ) as string[];
  return `update ${name} set ${columns.map((each) => `${statements.name(each)} = null`).join(', ')}`;
}

/** Of the views and triggers that may name one of `names`, those that SQLite cannot run. */
export function brokenDependants(
  scratch: Scratch,
  statements: SqliteStatements,
  names: readonly string[],
): StoredObject[] {
  const all = scratch.objects().filter(({ type }) => type === 'view' || type === 'trigger');
  return all.filter((object) => {
    if (!names.some((name) => mayName(object.sql, name))) return false;
    const others = all
      .filter((each) => each !== object && each.type === 'trigger' && isSameWord(each.table, object.table))
      .map(({ name }) => `drop trigger ${statements.name(name)}`);
    return !scratch.attempt(others, () => scratch.values(`explain ${useOf(scratch, statements, object)}`));
  });
}

import { QueryError } from '../../errors.js';
import type { Run, SchemaReader } from '../../sql/dialect.js';
import { sql } from '../../sql/fragment.js';
import { queryRows } from '../portable/catalogue.js';
import { type CreateStatement, essenceOf } from '../portable/object-text.js';
import { parsedLate, usualMode } from './stored-programs.js';

const CHARACTERISTIC =
  /^(?:language sql|(?:not )?deterministic|contains sql|no sql|(?:reads|modifies) sql data|sql security \w+|comment (?=['"]))/;
const USUAL = ['language sql', 'not deterministic', 'contains sql', 'sql security definer'];
const TYPE_WORDS = /^(?:unsigned|signed|zerofill|binary|precision|varying|varchar|char|ascii|unicode)$/;
/** An unknown table, column or function, and a view over one. */
const NOT_THERE = /^(?:42S\d\d|42000|HY000)$/;

function ask(run: Run, text: string): Promise<unknown[][]> {
  return queryRows(run, sql.unsafe(text));
}

/** The clauses between `create` and the kind, with the values that hold where they are left out. */
export function headOf(statement: CreateStatement): {
  algorithm: string;
  security: string;
  definer?: string;
} {
  const head = statement.words(0, statement.kindAt);
  const definerAt = statement.find(['definer'], 0);
  const hasDefiner = definerAt < statement.kindAt && statement.tokens[definerAt + 1].word === '=';
  const end = Math.min(statement.find(['sql', 'aggregate'], definerAt), statement.kindAt);
  return {
    algorithm: /algorithm = (\w+)/.exec(head)?.[1] ?? 'undefined',
    security: /sql security (\w+)/.exec(head)?.[1] ?? 'definer',
    definer: hasDefiner ? statement.slice(definerAt + 2, end) : undefined,
  };
}

export function accountOf(definer: string): string {
  return definer.replace(/[`'"\s]/g, '');
}

/** Where a trigger says which others it runs before or after, and where its body starts. */
export function triggerBodyOf(statement: CreateStatement): [orderAt: number, bodyAt: number] {
  const at = statement.find(['row']) + 1;
  return [at, /^(?:follows|precedes)$/.test(statement.tokens[at]?.word) ? at + 2 : at];
}

function isSameTrigger(pair: readonly CreateStatement[]): boolean {
  const [a, b] = pair.map((each) => {
    const { tokens, restAt, tableAt } = each;
    const table = tokens[each.afterName(tableAt) - 1];
    return essenceOf([...tokens.slice(restAt, tableAt), table, ...tokens.slice(triggerBodyOf(each)[1])]);
  });
  return a === b;
}

/** MariaDB keeps parameters and the body as they were written, and respells the result and the characteristics. */
function partsOf(statement: CreateStatement): { result: string; rest: string } {
  const { tokens, restAt, afterList } = statement;
  let at = afterList;
  if (tokens[at]?.word === 'returns') {
    for (at += 2; at < tokens.length;) {
      const { word } = tokens[at];
      if (word === '(') at = statement.find([')'], at + 1) + 1;
      else if (word === 'charset' || word === 'collate') at += 2;
      else if (word === 'character') at += 3;
      else if (TYPE_WORDS.test(word)) at++;
      else break;
    }
  }
  const result = statement.slice(afterList + 1, at);
  const characteristics: string[] = [];
  for (
    let found;
    (found = CHARACTERISTIC.exec(statement.words(at, at + 3))?.[0]);
    at += found.split(' ').length
  )
    characteristics.push(found === 'comment ' ? tokens[at + 1].text.slice(1, -1) : found);
  const unusual = characteristics.filter((each) => !USUAL.includes(each)).sort();
  return {
    result,
    rest: JSON.stringify([essenceOf(tokens.slice(restAt, afterList)), unusual, essenceOf(tokens.slice(at))]),
  };
}

async function isSameRoutine(reader: SchemaReader, pair: readonly CreateStatement[]): Promise<boolean> {
  const [a, b] = pair.map(partsOf);
  if (a.rest !== b.rest || a.result === b.result) return a.rest === b.rest;
  return reader.dryRun(async (run) => {
    await ask(run, `create temporary table sluice_copy (a ${a.result}, b ${b.result})`);
    const columns = await ask(run, 'show full columns from sluice_copy').finally(() =>
      ask(run, 'drop temporary table sluice_copy'),
    );
    return String(columns[0].slice(1, 3)) === String(columns[1].slice(1, 3));
  });
}

/** The optimizer's trace has a query once its names are resolved, and before rows have had any say in it. */
async function resolved(run: Run, query: string): Promise<string> {
  const explain = parsedLate(`explain select * from (${query}\n) as sluice_copy`);
  await ask(
    run,
    `set statement optimizer_trace = 'enabled=on', sql_mode = ${usualMode('view')} for ${explain}`,
  );
  const [[trace]] = await ask(run, 'select trace from information_schema.optimizer_trace');
  // Its strings are not escaped as JSON's are, so it is cut by its layout.
  const found = String(trace).matchAll(/"expanded_query": "([^]*?)"\n\s*\}/g);
  return Array.from(found, ([, text]) => text.replace(/\/\* select#\d+ \*\/ /g, '')).join('\n');
}

async function isSameView(
  reader: SchemaReader,
  pair: readonly CreateStatement[],
  columns: readonly string[],
): Promise<boolean> {
  const [a, b] = pair.map((each) => {
    const ending = /(?:^| )(with (?:(local) |cascaded )?check option)$/.exec(each.words(-4));
    const end = each.tokens.length - (ending?.[1].split(' ').length ?? 0);
    const { algorithm, security } = headOf(each);
    return {
      options: [algorithm, security, ending && (ending[2] ?? 'cascaded')].join(),
      query: each.slice(each.find(['as']) + 1, end),
    };
  });
  const names = pair[1].items.map(([at]) => pair[1].tokens[at].name);
  if (a.options !== b.options || (names.length > 0 && names.join() !== columns.join())) return false;
  try {
    const texts = await reader.dryRun(async (run) => [
      await resolved(run, a.query),
      await resolved(run, b.query),
    ]);
    // A list of columns takes the place of the query's own names, which only its outermost select repeats.
    const [x, y] = texts.map((text) =>
      names.length > 0
        ? text.replace(/ AS (?:`(?:[^`]|``)*`|\w+)|(?<=sluice_copy\.)(?:`(?:[^`]|``)*`|\w+)/g, '')
        : text,
    );
    return x !== '' && x === y;
  } catch (error) {
    if (error instanceof QueryError && NOT_THERE.test(error.sqlState ?? '') && !/denied/.test(error.message))
      return false;
    throw error;
  }
}

/** `columns` are those of a stored view. */
export async function isSameObject(
  reader: SchemaReader,
  stored: CreateStatement,
  declared: CreateStatement,
  columns: readonly string[],
): Promise<boolean> {
  const pair = [stored, declared];
  const [has, wants] = pair.map((each) => headOf(each).definer);
  if (wants !== undefined && !/^current_/i.test(wants) && accountOf(wants) !== accountOf(has ?? ''))
    return false;
  if (declared.kind === 'trigger') return isSameTrigger(pair);
  return declared.kind === 'view' ? isSameView(reader, pair, columns) : isSameRoutine(reader, pair);
}

import { LEXICON } from '../schema-dialect.js';

const VARCHAR = String.raw`(?:(?:'[^']*')+|NULL)::character varying`;
const LIST = String.raw`\b(?<quantifier>ANY|ALL) \(\((?<array>ARRAY\[${VARCHAR}(?:, ${VARCHAR})*\])\)::text\[\]\)`;
/** Words are passed over whole, so that a last e starts no string. */
const LISTS = new RegExp(String.raw`${LEXICON.quoted.source}|${LIST}|\w+`, 'g');
const GROUPS = new RegExp(String.raw`${LEXICON.quoted.source}|[()]|\w+`, 'g');
const TYPE = String.raw`[\w."]+(?: varying| precision| with(?:out)? time zone)?(?:\[\])?`;
/** Each column of a view's select stands on a line of its own. */
const CONSTANT = String.raw`(?<=\n +|[ (]SELECT )(?:NULL|(?:'[^']*')+)::${TYPE}(?=,?\n|\)|$)`;
const CONSTANTS = new RegExp(String.raw`${CONSTANT}|${LEXICON.quoted.source}|\w+`, 'g');

/** A constant that has no name in a select is written with a cast, from which it would take one. */
function withNamelessConstants(statement: string): string {
  return statement.replace(CONSTANTS, (token) =>
    /^(?:NULL|'[^]*')::[^']+$/.test(token) ? `${token} AS "?column?"` : token,
  );
}

/** `IN` on a varchar column is written with a cast of the array, which would be read as a cast of each element. */
function withImplicitCasts(statement: string): string {
  return statement.replace(LISTS, (token: string, ...rest: unknown[]) => {
    const { quantifier, array } = rest.at(-1) as Partial<Record<string, string>>;
    return array ? `${quantifier} (${array})` : token;
  });
}

/** `BETWEEN` before an `AND` is written as `((a AND b) AND c)`, which would be read as one list. A cast keeps the two apart. */
function withGroupsKept(statement: string): string {
  const open: { isFirst: boolean; operator?: string }[] = [];
  return statement.replace(GROUPS, (token: string, _tag: unknown, at: number) => {
    if (token === '(') open.push({ isFirst: statement[at - 1] === '(' });
    if ((token === 'AND' || token === 'OR') && open.length > 0) open.at(-1)!.operator = token;
    if (token !== ')') return token;
    const { isFirst, operator } = open.pop() ?? {};
    return isFirst && operator && statement.startsWith(`) ${operator} `, at) ? ')::boolean' : token;
  });
}

/** PostgreSQL reads some of its own spellings back as others that mean the same. These are read back as they were. */
export function withStableExpressions(statement: string): string {
  const cast = statement.includes('::text[])') ? withImplicitCasts(statement) : statement;
  const grouped = /\) (?:AND|OR) /.test(cast) ? withGroupsKept(cast) : cast;
  return /^CREATE (?:MATERIALIZED )?VIEW /.test(grouped) ? withNamelessConstants(grouped) : grouped;
}

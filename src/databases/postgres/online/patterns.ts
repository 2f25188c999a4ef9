import { literal } from '../spelling.js';

/** One name, quoted or not. */
export const NAME = String.raw`(?:"(?:[^"]|"")+"|[\p{L}_][\p{L}\d_$]*)`;
export const QUALIFIED = String.raw`${NAME}(?:\.${NAME})?`;

const pattern = (source: string): RegExp => new RegExp(source.replaceAll(' ', String.raw`\s+`), 'iu');

const CREATE_INDEX = pattern(
  String.raw`^create (?<unique>unique )?index (?:concurrently )?(?:if not exists )?(?<name>${NAME}) on (?:only )?(?<table>${QUALIFIED})\s*(?<body>[^]*)$`,
);
const ADD_CONSTRAINT = pattern(
  String.raw`^alter table (?:only )?(?<table>${QUALIFIED}) add constraint (?<name>${NAME}) (?<body>[^]*)$`,
);
const NAMES = String.raw`\((?:"[^"]*"|[^")])*\)`;
const KEY = pattern(
  String.raw`^(?<kind>unique|primary key)(?<nulls> nulls (?:not )?distinct)?\s*(?<columns>${NAMES}(?: include\s*${NAMES})?)(?<options> with\s*${NAMES})?(?: using index(?<tablespace> tablespace ${NAME}))?(?<timing>[^]*)$`,
);
export const DROP_INDEX = pattern(String.raw`^drop index (?:concurrently )?(?:if exists )?(${QUALIFIED})`);

/** A statement that adds an index or a constraint, in its parts. Names are as the statement spells them. */
export interface Addition {
  readonly table: string;
  readonly name: string;
  /** What follows the name of a constraint. */
  readonly clause?: string;
  /** The index that it is, or that it needs. */
  readonly index?: { readonly isUnique: boolean; readonly body: string };
  /** For a key: its clause, given the index that it takes over. */
  readonly using?: (index: string) => string;
}

export function additionIn(statement: string): Addition | undefined {
  const index = CREATE_INDEX.exec(statement)?.groups;
  if (index)
    return { table: index.table, name: index.name, index: { isUnique: !!index.unique, body: index.body } };
  const constraint = ADD_CONSTRAINT.exec(statement)?.groups;
  if (!constraint) return undefined;
  const { table, name, body: clause } = constraint;
  const key = KEY.exec(clause)?.groups;
  if (!key) return { table, name, clause };
  const body = [key.columns, key.nulls, key.options, key.tablespace].join('');
  return {
    table,
    name,
    clause,
    index: { isUnique: true, body },
    using: (built) => `${key.kind} using index ${built}${key.timing}`,
  };
}

/** The oid of a table or index, or null. */
export function relation(spelt: string): string {
  return `to_regclass(${literal(spelt)})`;
}

/** The name of an index of a table, which is in that table's schema. */
export function besideTable(table: string, index: string): string {
  return (new RegExp(String.raw`^${NAME}\.`, 'u').exec(table)?.[0] ?? '') + index;
}

import type BetterSqlite from 'better-sqlite3';
import type { SqlType, TypeName } from '../../sql/types.js';
import { fromNative, type Native } from '../portable/reading.js';
import { toNative } from '../portable/values.js';
import { NOW, sqliteType } from './types.js';

// SQLite compares what is stored, and other programs store a time or a boolean in other spellings. A column that may
// hold those is compared through a function that respells each value. Since that rules out an index, an indexed column
// is searched for other spellings first, and is compared directly while it has none.

/** A column as a query names it. */
export interface ColumnPlace {
  readonly schema: string | undefined;
  readonly table: string;
  readonly column: string;
}

const DAY = '????-??-??';
const SECOND = '??:??:??';

/** `whole`, then perhaps a fraction of up to six digits that does not end in zero. */
function withFraction(column: string, whole: string): string {
  const fraction = `substr(${column}, ${whole.length + 2})`;
  const isShortest = `length(${fraction}) <= 6 and ${fraction} not glob '*[^0-9]*'`;
  return `${column} glob '${whole}' or (${column} glob '${whole}.*[1-9]' and ${isShortest})`;
}

/** By type, the condition that a value is spelt as Sluice writes it. */
const OWN_SPELLING: Partial<Record<TypeName, (column: string) => string>> = {
  timestamp: (column) => withFraction(column, `${DAY} ${SECOND}`),
  timestamptz: (column) => withFraction(column, `${DAY} ${SECOND}`),
  time: (column) => withFraction(column, SECOND),
  date: (column) => `${column} glob '${DAY}'`,
  boolean: (column) => `${column} in (0, 1)`,
  uuid: (column) => `${column} = lower(${column})`,
};

/** Where old rows keep their spelling, so many of the latest are searched again, with any that are newer. */
const RECENT_ROWS = 1000n;

interface Facts {
  readonly schemaVersion: bigint;
  readonly isIndexed: boolean;
  readonly isMadeBySluice: boolean;
  /** Whether its older rows are taken to keep their spelling, which spares a search of them all after every commit. */
  readonly keepsOldRows: boolean;
  /** Whether a default or a trigger may fill it, so that Sluice's own writes can bring in another spelling. */
  readonly isFilled: boolean;
  /** The state of the database at the last search. */
  stamp?: string;
  hasOwnSpelling?: boolean;
  /** The rows up to this one need no second search. */
  settledRow?: bigint | undefined;
}

export function quoted(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

function tableOf({ schema, table }: ColumnPlace): string {
  return schema === undefined ? quoted(table) : `${quoted(schema)}.${quoted(table)}`;
}

function isOwnDefault(text: string, { name }: SqlType): boolean {
  if (name === 'boolean') return /^(?:null|0|1|true|false)$/i.test(text);
  const isNow = text === NOW || /^current_timestamp$/i.test(text);
  return /^null$/i.test(text) || (isNow && name.startsWith('timestamp'));
}

export function hasSpellings(type: SqlType | undefined): type is SqlType {
  return type !== undefined && type.name in OWN_SPELLING;
}

/** Knows which columns of one connection can be compared as they are. */
export class Spellings {
  readonly #engine: BetterSqlite.Database;
  readonly #statements = new Map<string, BetterSqlite.Statement>();
  readonly #facts = new Map<string, Facts>();
  /** By the name that `sluice_respell` is given. */
  readonly #types = new Map<string, SqlType>();
  #doubts = 0;

  constructor(engine: BetterSqlite.Database) {
    this.#engine = engine;
    engine.function('sluice_respell', { deterministic: true, safeIntegers: true }, (value, name) =>
      this.#respell(value as Native, this.#types.get(name as string)!),
    );
  }

  /** What to compare or sort in place of `text`, which names the column at `place`. */
  comparable(text: string, place: ColumnPlace, type: SqlType): string {
    const name = `${tableOf(place)}.${quoted(place.column)} ${type.name}`;
    if (this.#comparesDirectly(name, place, type)) return text;
    if (type.name === 'uuid') return `${text} collate nocase`;
    this.#types.set(name, type);
    const respelt = `sluice_respell(${text}, '${name.replaceAll("'", "''")}')`;
    return type.name === 'boolean'
      ? `(case ${text} when 0 then 0 when 1 then 1 else ${respelt} end)`
      : respelt;
  }

  /** To be called when rows have changed other than by Sluice's own writes: by raw SQL, or by a rollback. */
  doubt(): void {
    this.#doubts++;
  }

  /** How many rows this connection has changed. Nothing while a lock keeps it from reading the schema, which even this needs. */
  changes(): bigint | undefined {
    try {
      return this.#value('select total_changes()') as bigint;
    } catch {
      return undefined;
    }
  }

  #respell(value: Native, type: SqlType): Native {
    const native = toNative('SQLite', fromNative(value, type), type);
    return typeof native === 'boolean' ? BigInt(native) : native;
  }

  #value(text: string, ...parameters: string[]): unknown {
    let statement = this.#statements.get(text);
    if (!statement)
      this.#statements.set(text, (statement = this.#engine.prepare(text).pluck().safeIntegers()));
    return statement.get(parameters);
  }

  #comparesDirectly(name: string, place: ColumnPlace, type: SqlType): boolean {
    try {
      const prefix = place.schema === undefined ? '' : `${quoted(place.schema)}.`;
      const schemaVersion = this.#value(`pragma ${prefix}schema_version`) as bigint;
      let facts = this.#facts.get(name);
      if (facts?.schemaVersion !== schemaVersion)
        this.#facts.set(name, (facts = { schemaVersion, ...this.#describe(prefix, place, type) }));
      // The keys of Sluice's own tables pay for no search.
      if (type.name === 'uuid' && facts.isMadeBySluice) return true;
      if (!facts.isIndexed) return false;
      const othersCommits = this.#value(`pragma ${prefix}data_version`) as bigint;
      const stamp = `${othersCommits} ${this.#doubts} ${facts.isFilled ? this.changes() : ''}`;
      if (facts.stamp !== stamp) Object.assign(facts, this.#search(place, type, facts), { stamp });
      return facts.hasOwnSpelling!;
    } catch {
      // The file is locked, or lacks the column. Respelling is right in any case, and the query reports the rest.
      return false;
    }
  }

  #describe(prefix: string, { schema = 'main', table, column }: ColumnPlace, type: SqlType) {
    const definition = (kind: string, condition: string, ...parameters: string[]): string | undefined =>
      this.#value(
        `select sql from ${prefix}sqlite_schema where type = '${kind}' and ${condition}`,
        ...parameters,
      ) as string | undefined;
    const ofTable = 'tbl_name = ? collate nocase';
    const mentions = 'instr(lower(sql), lower(?))';
    const created = definition('table', ofTable, table) ?? '';
    const isKeyed = this.#value(
      'select 1 from pragma_index_list(?, ?) as i, pragma_index_info(i.name, ?) as c where c.name = ? collate nocase',
      table,
      schema,
      schema,
      column,
    );
    const filling = this.#value(
      "select iif(hidden, 'generated', dflt_value) from pragma_table_xinfo(?, ?) where name = ? collate nocase",
      table,
      schema,
      column,
    ) as string | null | undefined;
    const isTriggered = definition('trigger', `${mentions} and ${mentions}`, table, column);
    // A partial index may name the column in its condition alone.
    const isInIndex = definition('index', `${ofTable} and ${mentions}`, table, quoted(column));
    const isMadeBySluice = created.includes(`\n  ${quoted(column)} ${sqliteType(type)}`);
    return {
      // A respelt foreign key would rule out the index of the key that it is joined to.
      isIndexed: isKeyed !== undefined || isInIndex !== undefined || (type.name === 'uuid' && created !== ''),
      keepsOldRows: isMadeBySluice || (type.name === 'uuid' && !/without\s+rowid/i.test(created)),
      isMadeBySluice,
      isFilled: !isOwnDefault(filling ?? 'null', type) || isTriggered !== undefined,
    };
  }

  #search(place: ColumnPlace, type: SqlType, facts: Facts): Pick<Facts, 'hasOwnSpelling' | 'settledRow'> {
    const table = tableOf(place);
    const isOther = `not (${OWN_SPELLING[type.name]!(`t.${quoted(place.column)}`)})`;
    const lastRow = facts.keepsOldRows
      ? (this.#value(`select max(rowid) from ${table}`) as bigint | null)
      : null;
    const search = `select 1 from ${table} as t where ${isOther}`;
    const found =
      facts.settledRow === undefined
        ? this.#value(search)
        : this.#value(`${search} and rowid > cast(? as integer)`, String(facts.settledRow));
    const hasOwnSpelling = found === undefined;
    return {
      hasOwnSpelling,
      settledRow: hasOwnSpelling && lastRow !== null ? lastRow - RECENT_ROWS : undefined,
    };
  }
}

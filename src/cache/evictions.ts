import type { EntityType } from '../mapping/model.js';
import type { Model } from '../mapping/model-class.js';
import { type Statement, tableOf } from '../sql/dialect.js';
import type { ColumnValues } from '../sql/row-writes.js';
import { type ColumnRef, isSameName, type Stored } from '../sql/types.js';
import { spellingOf } from '../tracking/keys.js';
import { keyedTokenKey, rowTokenKey, tokenKey } from './keys.js';
import { ALL_TABLES, UNDER_VIEWS } from './tables.js';

/** Past this many keys of one table, it is cheaper to forget all of its rows. */
const MOST_KEYS = 1000;

const DELETES: readonly Statement['kind'][] = ['deleteRows', 'deleteWhere', 'raw'];
const WRITES: readonly Statement['kind'][] = [...DELETES, 'insertRows', 'updateRows', 'updateWhere'];

/** The keys of the only stored rows that a statement can change, if it tells them. */
function keysWritten({ key }: EntityType, statement: Statement): Stored[][] | undefined {
  const keysIn = (lists: readonly ColumnValues[], matched: readonly ColumnRef[]): Stored[][] | undefined => {
    const own = key.map(({ name }) => lists.find((list) => list.name === name && !list.expressions));
    if (own.includes(undefined) || !key.every(({ name }) => matched.some((each) => each.name === name)))
      return undefined;
    return own[0]!.values.map((_, i) => own.map((list) => list!.values[i]));
  };
  if (statement.kind === 'updateRows' || statement.kind === 'deleteRows')
    return keysIn(statement.match, statement.match);
  if (statement.kind !== 'insertRows') return undefined;
  const { columns, conflict } = statement;
  return conflict?.set.length ? keysIn(columns, conflict.on) : [];
}

/** What the cache must forget: whole tables, or some of their rows and all queries of them. */
export class Evictions {
  readonly #model: Model;
  readonly #tables = new Set<string>();
  readonly #rows = new Map<EntityType, Set<string>>();

  constructor(model: Model) {
    this.#model = model;
  }

  get isEmpty(): boolean {
    return this.#tables.size === 0 && this.#rows.size === 0;
  }

  addTable(name: string): this {
    this.#tables.add(name);
    return this;
  }

  addRows(type: EntityType, keys: readonly (readonly Stored[])[] | undefined): this {
    const known = this.#rows.get(type) ?? new Set();
    if (!keys || !type.cache?.evictByKey || known.size + keys.length > MOST_KEYS)
      return this.addTable(type.table.name);
    for (const key of keys) if (!key.includes(null)) known.add(spellingOf(type.key, key));
    this.#rows.set(type, known);
    return this;
  }

  /** Adds what a statement may change, the tables that the database cascades to included. */
  addWrite(statement: Statement | undefined): void {
    if (!statement || !WRITES.includes(statement.kind)) return;
    const { types, withEvictionByKey } = this.#model;
    const tables = statement.kind === 'raw' ? (statement.touches ?? []) : [tableOf(statement)!];
    for (const written of tables) {
      const type = withEvictionByKey.find(({ table }) => isSameName(table, written));
      if (type) this.addRows(type, keysWritten(type, statement));
      else this.addTable(written.name);
    }
    if (statement.kind === 'insertRows' && !statement.conflict) return;
    for (const { table, cascades } of types) {
      if (!tables.some(({ name }) => name === table.name)) continue;
      for (const { owner } of cascades.onUpdate) this.addTable(owner.table.name);
      if (!DELETES.includes(statement.kind)) continue;
      for (const { owner } of cascades.written) {
        this.addTable(owner.table.name);
        // A column that is set to NULL may be one that others refer to.
        for (const next of owner.cascades.onUpdate) this.addTable(next.owner.table.name);
      }
    }
  }

  /** The tokens to delete. With `wholeTables` they are few, however many rows were written. */
  tokenKeys({ wholeTables = false } = {}): string[] {
    const keys = new Set<string>(this.#model.views.length > 0 ? [tokenKey(UNDER_VIEWS)] : []);
    for (const name of this.#tables) {
      keys.add(tokenKey(name));
      if (name !== ALL_TABLES) keys.add(keyedTokenKey(name));
    }
    for (const [{ table, key }, spellings] of this.#rows) {
      keys.add(tokenKey(table.name));
      // Where the database holds differently spelt keys equal, a row may be cached under another spelling.
      if (wholeTables || key.some(({ equality }) => equality.fold)) keys.add(keyedTokenKey(table.name));
      if (keys.has(keyedTokenKey(table.name))) continue;
      for (const spelling of spellings) keys.add(rowTokenKey(table.name, spelling));
    }
    return [...keys];
  }
}

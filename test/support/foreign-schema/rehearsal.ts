// The oracle: the plain SQL that some writes stand for, run a row at a time and rolled back. It shares no code with Sluice.
import { isDeepStrictEqual } from 'node:util';
import { EVERY_ROW } from './features.js';
import type { Access } from './servers.js';
import { type Contents, readContents, type Row, type Stage } from './stage.js';
import { cascades, literal, type Operation, parentColumn, type Table } from './tables.js';

export interface Parent {
  /** Of a row, an insert or an upsert. */
  readonly marker: number;
  /** Its key as the application spells it, if it has one yet. */
  readonly key?: string | number;
}

export interface Values {
  key?: string | number;
  parent?: Parent;
  label?: string;
  note?: string;
}

interface RowWrite {
  readonly table: Table;
  readonly marker: number;
  readonly values: Values;
}
export type Insert = RowWrite & { readonly kind: 'insert' };
export type Upsert = RowWrite & {
  readonly kind: 'upsert';
  readonly on: 'key' | 'label';
  readonly ignore: boolean;
};
export type Update = RowWrite & { readonly kind: 'update'; readonly key: string | number };
export type Delete = RowWrite & { readonly kind: 'delete'; readonly key: string | number };
export interface SetWrite {
  readonly kind: 'updateAll' | 'deleteAll';
  readonly table: Table;
  readonly markers: number[];
  readonly values: Values;
}
export type Write = Insert | Upsert | Update | Delete | SetWrite;

/** A flush must give each entity its row. A direct write only counts, unless it is asked to return the rows. */
export type Manner = 'flush' | 'direct' | 'returning';

export interface Cause {
  /** An error may name any of these. */
  readonly tables: Table[];
  readonly reason: string;
}

export interface Effect {
  readonly operation: Operation | 'upsert';
  readonly marker: number;
  /** If not, the row may be counted or left out: it was written to no effect, or by the database's own doing. */
  readonly isCertain: boolean;
}

export interface Outcome {
  readonly contents: Contents;
  readonly effects: Effect[];
  /** Why the writes must fail. */
  readonly refusals: Cause[];
  /** Why they may fail: the session cannot learn what it needs. */
  readonly doubts: Cause[];
  /** By the marker of each upsert, that of its row and what the handle may say. */
  readonly upserts: Map<number, { marker: number; outcomes: string[] }>;
}

export const isHidden = (table: Table, row: Row) => table.has('policy-select') && row.note.startsWith('hide');
const hasWriteRule = (table: Table) => table.has('rule-audit', 'rule-skip-insert', 'rule-skip-update');
const hasNativeUpsert = (table: Table) => !hasWriteRule(table) && !table.has('trigger-view');
/** SQLite reports no row for a write through a view. */
const reportsCounts = (table: Table) => !(table.dialect === 'sqlite' && table.has('trigger-view'));

export function insertSql({ table, marker, values }: RowWrite, parentKey: string | number | undefined) {
  const given = Object.entries({
    [table.key]: values.key,
    ...(table.parent && { [parentColumn(table)]: parentKey }),
    marker,
    label: values.label,
    note: values.note,
  }).filter(([, value]) => value !== undefined);
  const names = given.map(([name]) => name);
  return `insert into ${table.name} (${names.join(', ')}) values (${given.map(([, value]) => literal(value!)).join(', ')})`;
}

class Rehearsal implements Outcome {
  readonly effects: Effect[] = [];
  readonly refusals: Cause[] = [];
  readonly doubts: Cause[] = [];
  readonly upserts: Outcome['upserts'] = new Map();
  /** The upserts that might end otherwise if they were done stepwise. */
  readonly debatable: Upsert[] = [];

  constructor(
    private readonly access: Access,
    private readonly manner: Manner,
    /** The upserts to do as a select and then an insert or an update. */
    private readonly stepwise: readonly Upsert[],
    public contents: Contents,
  ) {}

  async perform(tables: Table[], writes: readonly Write[]) {
    const before = this.contents;
    for (const table of tables)
      for (const write of writes)
        if (write.table === table && write.kind !== 'delete') await this[write.kind](write as never);
    for (const write of writes)
      if (write.kind === 'delete') await this.delete(write.table, write.marker, write.key);
    this.noteReplacedRows(tables, before);
    return this;
  }

  private row(marker: number) {
    return this.contents.rows.get(marker);
  }

  private refuse(table: Table, reason: string) {
    this.refusals.push({ tables: [table], reason });
  }

  private doubt(table: Table, reason: string) {
    this.doubts.push({ tables: [table], reason });
  }

  private skipped(table: Table, reason: string) {
    if (this.manner === 'flush') this.refuse(table, reason);
  }

  /** The count that the database reports, or undefined if it refuses. */
  private async send(table: Table, text: string, tolerated?: string) {
    let count = 0;
    try {
      ({ count } = await this.access.application(text));
    } catch (error: any) {
      if (tolerated && error.code === tolerated) return 0;
      if (/syntax/i.test(error.message)) throw error;
      const isReferred = table.child && /foreign key/i.test(error.message);
      this.refusals.push({
        tables: isReferred ? [table, table.child!] : [table],
        reason: `${text}: ${error.message}`,
      });
      return undefined;
    }
    this.contents = await readContents(this.access.owner);
    return count;
  }

  private async markersWhere(table: Table, column: string, value: string | number): Promise<number[]> {
    const text = `select marker from ${table.name} where ${column} = ${literal(value)}`;
    return (await this.access.application(text)).rows.map(({ marker }) => marker);
  }

  private parentOf({ parent }: Values) {
    return parent && this.row(this.upserts.get(parent.marker)?.marker ?? parent.marker);
  }

  private parentKey(values: Values) {
    return values.parent?.key ?? this.parentOf(values)?.key;
  }

  private lacksParent({ table, values, marker }: RowWrite) {
    const isLacking = values.parent !== undefined && this.parentKey(values) === undefined;
    if (isLacking) this.refuse(table, `the parent of row ${marker} was not stored`);
    return isLacking;
  }

  async insert(write: Insert) {
    if (this.lacksParent(write)) return;
    const count = await this.send(write.table, insertSql(write, this.parentKey(write.values)));
    if (count !== undefined) this.noteInsert(write, count);
  }

  private noteInsert({ kind, table, marker, values }: Insert | Upsert, count: number) {
    const row = this.row(marker);
    const isRerouted = row !== undefined && count === 0 && reportsCounts(table);
    const wasDiscarded = !row && (count > 0 || (!reportsCounts(table) && table.has('discard-insert')));
    // Behind a view, SQLite tells only that some row was written, and not to which table.
    const wentElsewhere =
      !row && !reportsCounts(table) && table.has('reroute') && values.note!.startsWith('move');
    if (row || wasDiscarded || wentElsewhere)
      this.effects.push({ operation: kind, marker, isCertain: row !== undefined && !isRerouted });
    if (!row) this.skipped(table, `the insert of row ${marker} is skipped`);
    if (this.manner === 'direct') return;

    if (table.has('rule-skip-insert')) this.doubt(table, 'a conditional rule forbids RETURNING');
    if (wasDiscarded) this.doubt(table, 'a trigger deletes the new row');
    if (wentElsewhere)
      this.doubt(table, 'a trigger behind the view writes a row, and the view does not show where');
    if (!row) return;
    if (isRerouted) this.doubt(table, 'a trigger puts the row in a child table, so nothing is returned');
    if (isHidden(table, row)) this.doubt(table, 'a policy hides the new row');
    if (row.key !== values.key && this.losesNewKey(table, row))
      this.doubt(table, 'nothing leads to the new key');
  }

  /** Whether the statement's result is no way to the row. On SQLite the rowid is one, while that stays as it is. */
  private losesNewKey(table: Table, { marker, note }: Row) {
    if (!reportsCounts(table)) return true;
    // MariaDB lets a role return only the columns that it may insert.
    if (table.dialect === 'mariadb' && table.has('column-grants') && table.has('normalise', 'number'))
      return true;
    if (table.has('renumber-after') && marker % 3 !== 0) return true;
    if (table.has('normalise-after') && table.dialect === 'postgres') return true;
    return table.has('rekey', 'rekey-after') && table.has('rewrite-after') && note.startsWith('move');
  }

  async update(write: Update) {
    const { table, marker, values, key } = write;
    if (this.lacksParent(write)) return;
    const before = this.row(marker);
    const assignments = Object.entries({
      label: values.label,
      note: values.note,
      ...(values.parent && { [parentColumn(table)]: this.parentKey(values) }),
    }).flatMap(([column, value]) => (value === undefined ? [] : `${column} = ${literal(value)}`));
    const text = `update ${table.name} set ${assignments.join(', ')} where ${table.key} = ${literal(key)}`;
    const count = await this.send(table, text);
    if (count === undefined) return;
    if (!before) return this.refuse(table, `row ${marker} is gone`);
    if (table.has('rule-skip-update')) this.doubt(table, 'a conditional rule forbids RETURNING');
    this.noteUpdate('update', table, before, values, count);
  }

  /** Gives what an upsert's handle may say. */
  private noteUpdate(
    operation: 'update' | 'upsert',
    table: Table,
    before: Row,
    values: Values,
    count: number,
  ) {
    const { marker } = before;
    const after = this.row(marker)!;
    const wanted = {
      ...before,
      label: values.label ?? before.label,
      note: values.note ?? before.note,
      parent: this.parentOf(values)?.marker ?? before.parent,
    };
    const hasChanged = !isDeepStrictEqual(before, after);
    const isRedundant = isDeepStrictEqual(before, wanted);
    if (hasChanged || count > 0 || (isRedundant && !reportsCounts(table)))
      this.effects.push({ operation, marker, isCertain: hasChanged });
    else if (!isRedundant) this.skipped(table, `the update of row ${marker} is skipped`);

    if (after.key !== before.key) {
      if (this.manner === 'flush') this.refuse(table, `a trigger changes the key of row ${marker}`);
      else this.doubt(table, 'a trigger changes a key');
    }
    const isReverted = count > 0 && wanted.note !== before.note && after.note === before.note;
    if (isReverted && this.manner === 'flush') this.doubt(table, 'a trigger puts the old value back');
    return hasChanged ? ['updated'] : ['updated', 'ignored'];
  }

  async upsert(write: Upsert) {
    const { table, marker, values, on, ignore } = write;
    if (this.lacksParent(write)) return;
    if (hasWriteRule(table)) this.doubt(table, 'a rule forbids ON CONFLICT');
    const isNative = hasNativeUpsert(table) && !this.stepwise.includes(write);
    const column = on === 'key' ? table.key : on;
    const isNormalised = table.has('normalise') && (isNative || table.has('trigger-view'));
    const sought = isNormalised ? `${values[on]}`.trim().toLowerCase() : values[on]!;
    const [found] = await this.markersWhere(table, column, sought);
    const before = this.row(found);
    if (isNormalised && sought !== values[on] && before && !isNative)
      this.doubt(table, 'only the trigger behind the view knows which row the key means');

    if (isNormalised && sought !== values[on] && before && table.has('no-update', 'policy-update'))
      this.doubt(table, 'only an update can tell which row the key means');

    const count = await (isNative ? this.sendUpsert(write, column) : this.sendSteps(write, before));
    if (isNative && (before || count === undefined)) this.debatable.push(write);
    if (count === undefined) return;
    // Only an insert can have brought the marker.
    if (!before || this.row(marker)) {
      this.upserts.set(marker, { marker, outcomes: ['inserted'] });
      return this.noteInsert(write, count);
    }
    const isRepeated = [...this.upserts.values()].some((earlier) => earlier.marker === found);
    if (isRepeated && table.has('normalise')) this.doubt(table, 'only a trigger knows that two keys are one');
    const outcomes = ignore
      ? ['ignored']
      : this.noteUpdate('upsert', table, before, { note: values.note }, count);
    this.upserts.set(marker, { marker: found, outcomes });
  }

  private sendUpsert(write: Upsert, column: string) {
    const { table, ignore } = write;
    const insert = insertSql(write, this.parentKey(write.values));
    if (table.dialect !== 'mariadb') {
      const action = ignore ? 'nothing' : 'update set note = excluded.note';
      return this.send(table, `${insert} on conflict (${column}) where ${EVERY_ROW} do ${action}`);
    }
    // INSERT IGNORE would swallow other errors too.
    if (ignore) return this.send(table, insert, 'ER_DUP_ENTRY');
    return this.send(table, `${insert} on duplicate key update note = values(note)`);
  }

  private async sendSteps(write: Upsert, existing: Row | undefined) {
    const { table, values, ignore } = write;
    if (!existing) return this.send(table, insertSql(write, this.parentKey(values)));
    if (ignore) return 0;
    const where = `${table.key} = ${literal(existing.key)}`;
    return this.send(table, `update ${table.name} set note = ${literal(values.note!)} where ${where}`);
  }

  async delete(table: Table, marker: number, key: string | number) {
    const { child } = table;
    if (child && !cascades(child))
      for (const each of await this.markersWhere(child, parentColumn(child), key))
        await this.delete(child, each, this.row(each)!.key);
    const before = this.contents;
    const count = await this.send(table, `delete from ${table.name} where ${table.key} = ${literal(key)}`);
    if (count === undefined) return;
    if (this.row(marker)) return this.refuse(table, `row ${marker} is still there after its delete`);
    for (const gone of before.rows.keys())
      if (!this.row(gone))
        this.effects.push({ operation: 'delete', marker: gone, isCertain: gone === marker });
  }

  async updateAll({ table, markers, values }: SetWrite) {
    const before = this.contents;
    const text = `update ${table.name} set note = ${literal(values.note!)} where marker in (${markers.join(', ')})`;
    const count = await this.send(table, text);
    if (count === undefined) return;
    const changed = markers.filter((marker) => !isDeepStrictEqual(before.rows.get(marker), this.row(marker)));
    this.noteSetWrite('update', markers, changed, count);
    if (changed.some((marker) => before.rows.get(marker)!.key !== this.row(marker)!.key))
      this.doubt(table, 'a trigger changes a key');
  }

  async deleteAll({ table, markers }: SetWrite) {
    const count = await this.send(table, `delete from ${table.name} where marker in (${markers.join(', ')})`);
    if (count === undefined) return;
    const gone = markers.filter((marker) => !this.row(marker));
    const isUndoneUnseen = !reportsCounts(table) && table.has('undo-delete');
    this.noteSetWrite('delete', markers, gone, isUndoneUnseen ? markers.length : count);
  }

  private noteSetWrite(operation: Operation, markers: number[], changed: number[], count: number) {
    const inVain = markers.filter((marker) => !changed.includes(marker));
    for (const marker of changed) this.effects.push({ operation, marker, isCertain: true });
    for (const marker of inVain.slice(0, Math.max(0, count - changed.length)))
      this.effects.push({ operation, marker, isCertain: false });
  }

  /** ON CONFLICT REPLACE deletes rows that nobody asked to, perhaps one that was just written. */
  private noteReplacedRows(tables: Table[], before: Contents) {
    const replacing = tables.filter((table) => table.has('conflict-replace'));
    if (replacing.length === 0 || this.manner !== 'flush') return;
    const deleted = this.effects
      .filter(({ operation }) => operation === 'delete')
      .map(({ marker }) => marker);
    const isLost = (marker: number) => !this.row(marker) && !deleted.includes(marker);
    if (this.effects.some(({ marker }) => isLost(marker)))
      this.refusals.push({ tables, reason: 'a row of this flush is replaced by another' });
    if ([...before.rows.keys()].some(isLost))
      this.doubts.push({ tables: replacing, reason: 'a conflict clause deletes another row' });
  }
}

function subsetsOf<T>(items: T[]): T[][] {
  return items.reduce<T[][]>((subsets, item) => subsets.flatMap((each) => [each, [...each, item]]), [[]]);
}

/**
 * Every outcome that plain SQL allows. There are several only where it matters whether an upsert is one statement,
 * which meets the insert's triggers and privileges even if the row exists, or a select and then a write.
 */
export async function rehearse(stage: Stage, before: Contents, writes: readonly Write[], manner: Manner) {
  const attempt = (stepwise: Upsert[]) =>
    stage.tryOut((access) =>
      new Rehearsal(access, manner, stepwise, before).perform(stage.schema.tables, writes),
    );
  const hasFeatures = ({ name }: Table) => stage.schema.traits.some(({ table }) => table === name);
  const native = await attempt([]);
  const outcomes: Outcome[] = [native];
  const open = native.debatable.filter(({ table }) => hasFeatures(table));
  for (const stepwise of subsetsOf(open).filter((subset) => subset.length > 0)) {
    const outcome = await attempt(stepwise);
    // A select does not find the row of a key that is yet to be normalised, which is no excuse to fail.
    const isNaive = stepwise.some(({ table }) => table.has('normalise')) && outcome.refusals.length > 0;
    if (!isNaive) outcomes.push(outcome);
  }
  return outcomes;
}

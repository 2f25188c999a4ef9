import type { Column, MappedTable, StoredMember, ToOne } from '../../mapping/model.js';
import type { TemporaryNull } from '../../sql/row-writes.js';
import type { Stored } from '../../sql/types.js';
import { keyPart, labelRow } from '../../tracking/keys.js';
import { type EntityState, type Key, NO_ROW, peek } from '../../tracking/state.js';
import type { QueuedUpsert } from '../../tracking/upsert.js';
import { type Cell, isStored, PendingValue, settled, type WrittenRow } from '../../writes/cells.js';
import type { KeyAssumptions } from './key-assumptions.js';

export const NO_COLUMNS: readonly Column[] = [];

let pendingCount = 0;

/** A key that the database has yet to give. */
export class PendingKey extends PendingValue {
  readonly id = ++pendingCount;
  readonly write: RowWrite;
  readonly column: Column;
  /** It is drawn from the sequence before any row is written, or the statement of `write` returns it. */
  readonly origin: 'sequence' | 'statement';
  value: Stored | undefined = undefined;
  /** For a value outside the primary key, which may turn out NULL: a relation that needs it. */
  declare neededBy: ToOne | undefined;

  constructor(write: RowWrite, column: Column, origin: PendingKey['origin']) {
    super();
    this.write = write;
    this.column = column;
    this.origin = origin;
  }

  settle(): Stored {
    return this.value ?? null;
  }
}

/** An array of keys, some of which have yet to be drawn. */
export class PendingList extends PendingValue {
  readonly items: readonly Cell[];

  constructor(items: readonly Cell[]) {
    super();
    this.items = items;
  }

  settle(): Stored {
    return this.items.map(settled) as Stored[];
  }
}

/** A property that takes its value from the written row, with what it held when the flush began. */
export interface WriteBack {
  readonly member: StoredMember;
  readonly seen: unknown;
}

/** One row's part in one statement. */
export class RowWrite implements WrittenRow {
  readonly kind: 'insert' | 'update' | 'delete' | 'upsert';
  readonly type: MappedTable;
  /** Unset for an upsert, and for a row of a join table. */
  readonly state: EntityState | undefined;
  /** The row as far as it is known just before this write. */
  before: readonly Cell[];
  /** What is sent, by column index. */
  readonly values: Cell[];
  upsert: QueuedUpsert | undefined = undefined;
  /** The row's key, if it is not among `values` but comes back from the statement. */
  returnedKey: Cell[] | undefined = undefined;
  /** The targets that it is given for relations whose foreign keys do not hold a primary key. */
  declare targets: Map<ToOne, EntityState | QueuedUpsert> | undefined;
  /** Whether other writes use the key that is sent for this new row. */
  isReferred = false;
  /** The version that the row must have. */
  version: number | undefined = undefined;
  /** Columns that must still be as in `before`, because the write is right only if they are. */
  expects: readonly Column[] = NO_COLUMNS;
  writeBacks: WriteBack[] | undefined = undefined;
  /** For an update: that it is the soft delete of its row, or that the row may be soft-deleted already. */
  softDelete: 'marks' | 'marked' | undefined = undefined;
  /** For a write split off another to break a cycle: that other. */
  partOf: RowWrite | undefined = undefined;
  /** The part of the same change that comes just before this one. */
  previousPart: RowWrite | undefined = undefined;
  /** The first of the parts that were split off to come after this one. */
  extraUpdate: RowWrite | undefined = undefined;
  /** The stored values that it replaces with NULL to break a cycle. */
  declare temporaryNulls: TemporaryNull[] | undefined;
  /** For a delete in a cycle: the relations along which the database's cascade may take the row first. */
  cascadesAlong: ToOne[] | undefined = undefined;
  /** The number of its batch, while writes are put in order. */
  batchNumber = -1;

  constructor(
    kind: RowWrite['kind'],
    type: MappedTable,
    state: EntityState | undefined,
    before: readonly Cell[] = NO_ROW,
    values = kind === 'delete' ? (NO_ROW as Cell[]) : new Array<Cell>(type.columns.length),
  ) {
    this.kind = kind;
    this.type = type;
    this.state = state;
    this.before = before;
    this.values = values;
  }

  /** Has a property take its value from the row once that is written. */
  writeBack(member: StoredMember): void {
    (this.writeBacks ??= []).push({ member, seen: peek(this.state!.entity, member.property) });
  }

  writesAny(columns: readonly Column[]): boolean {
    for (let i = 0; i < columns.length; i++) if (this.values[columns[i].index] !== undefined) return true;
    return false;
  }

  /** The key that the row has after this write, in a row. What the database has yet to give becomes pending. */
  keyRow(assumptions: KeyAssumptions, mayDraw = true): readonly Cell[] {
    if (this.kind === 'update' || this.kind === 'delete') return this.before;
    this.isReferred = true;
    if (this.returnedKey) return this.returnedKey;
    const { type, values } = this;
    // An upsert on another unique key may meet a row whose primary key is not the one it brings.
    const mayDiffer = this.upsert !== undefined && this.upsert.rule.on !== type.uniques[0];
    for (const column of type.key) {
      const isKeptAsSent = !mayDiffer && assumptions.keeps(column);
      if (isKeptAsSent && values[column.index] !== undefined) continue;
      const isDrawn = isKeptAsSent && column.identity && mayDraw && assumptions.draws(column);
      const row = isDrawn ? values : (this.returnedKey ??= values.slice());
      row[column.index] = new PendingKey(this, column, isDrawn ? 'sequence' : 'statement');
    }
    return this.returnedKey ?? values;
  }

  /** Whether a column outside the key of a new row is sure to hold what is sent for it. */
  storesAsSent(column: Column): boolean {
    if (this.upsert) return this.upsert.rule.on.columns.includes(column) && column.readBack === 'never';
    if (this.values[column.index] === undefined) return !column.filledWhenOmitted && !column.computed;
    return column.readBack === 'never';
  }

  /** What a new row has in a column outside its key. Unless it `storesAsSent`, `keyRow` must have been called. */
  referredCell(relation: ToOne, column: Column): Cell {
    const { index } = column;
    if (this.storesAsSent(column)) {
      if (this.returnedKey) this.returnedKey[index] = this.values[index];
      return this.values[index] ?? null;
    }
    const row = (this.returnedKey ??= this.values.slice());
    const cell = row[index];
    if (awaitsStatement(cell) && cell.write === this) return cell;
    return (row[index] = Object.assign(new PendingKey(this, column, 'statement'), { neededBy: relation }));
  }

  label(spell = labelRow): string {
    return spell(this.type, this.kind === 'insert' || this.kind === 'upsert' ? this.values : this.before);
  }
}

export type CellKey = Key | PendingKey;

/** Like `keyOf`, for cells that may be pending. `over` takes precedence over `row` where it has a value. */
export function cellKeyOf(
  columns: readonly Column[],
  row: readonly Cell[],
  over: readonly Cell[] = NO_ROW,
): CellKey | undefined {
  let key: CellKey | undefined;
  for (const column of columns) {
    const cell = over[column.index] === undefined ? row[column.index] : over[column.index];
    if (cell === undefined || cell === null || cell instanceof PendingList) return undefined;
    if (columns.length === 1) return isStored(cell) ? keyPart(column, cell) : (cell as PendingKey);
    const part = isStored(cell) ? keyPart(column, cell) : `\0\0${(cell as PendingKey).id}`;
    key = key === undefined ? part : `${key as Key}\0${part}`;
  }
  return key;
}

export function awaitsStatement(cell: Cell): cell is PendingKey {
  return cell instanceof PendingKey && cell.origin === 'statement';
}

/** The writes whose statements have to return a part of the cell. */
export function awaitedBy(cell: Cell): RowWrite[] {
  if (cell instanceof PendingList) return cell.items.flatMap(awaitedBy);
  return awaitsStatement(cell) ? [cell.write] : [];
}

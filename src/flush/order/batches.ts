import type { Column, MappedTable } from '../../mapping/model.js';
import type { Model } from '../../mapping/model-class.js';
import type { Cell } from '../../writes/cells.js';
import { RowWrite } from '../change-set/row-write.js';

/** Writes that one statement can make: the same table, operation and columns. */
export interface Batch {
  readonly kind: RowWrite['kind'];
  readonly type: MappedTable;
  /** The columns that are sent, or for a delete those that find the rows. */
  readonly columns: readonly Column[];
  /** The key of its statement's `Shape`: the same for batches that differ only in their values. */
  readonly shapeKey: string;
  readonly writes: RowWrite[];
}

function cellsOf(write: RowWrite): readonly Cell[] {
  return write.kind === 'delete' ? write.before : write.values;
}

function candidateColumns({ kind, type }: RowWrite): readonly Column[] {
  return kind === 'delete' ? type.key : type.columns;
}

function indexesOf(columns: readonly Column[]): string {
  let text = '';
  for (const { index } of columns) text += `${index},`;
  return text;
}

function sameShape(a: RowWrite, b: RowWrite): boolean {
  if (a.type !== b.type || a.kind !== b.kind) return false;
  if (a.softDelete !== b.softDelete || a.upsert?.rule !== b.upsert?.rule) return false;
  if ((a.version === undefined) !== (b.version === undefined)) return false;
  if ((a.partOf === undefined) !== (b.partOf === undefined)) return false;
  if (a.expects !== b.expects && indexesOf(a.expects) !== indexesOf(b.expects)) return false;
  const left = cellsOf(a);
  const right = cellsOf(b);
  const columns = candidateColumns(a);
  for (let i = 0; i < columns.length; i++) {
    const { index } = columns[i];
    if ((left[index] === undefined) !== (right[index] === undefined)) return false;
  }
  return true;
}

type Layout = Pick<Batch, 'columns' | 'shapeKey'>;

function makeLayout(write: RowWrite): Layout {
  const { kind, type, version, partOf, softDelete, expects, upsert } = write;
  const columns = candidateColumns(write).filter(({ index }) => cellsOf(write)[index] !== undefined);
  const manner = `${kind}${version === undefined ? '' : '@'}${partOf ? '+' : ''}${softDelete ?? ''}`;
  return {
    columns,
    shapeKey: `${type.id}|${manner}|${indexesOf(columns)}|${indexesOf(expects)}|${upsert?.rule.signature ?? ''}`,
  };
}

const RECENT_LAYOUTS = 8;
const recentLayouts = new WeakMap<MappedTable, { readonly sample: RowWrite; readonly layout: Layout }[]>();

/** Requests repeat a few shapes, and a shape's text takes longer to make and to hash than to recognise. */
function layoutOf(write: RowWrite): Layout {
  if (write.upsert || write.partOf) return makeLayout(write);
  const recent = recentLayouts.get(write.type) ?? [];
  for (const { sample, layout } of recent) if (sameShape(sample, write)) return layout;
  const layout = makeLayout(write);
  recentLayouts.set(write.type, [{ sample: blankOf(write), layout }, ...recent.slice(0, RECENT_LAYOUTS - 1)]);
  return layout;
}

/** A write of the same shape that holds on to no entity and no value. */
function blankOf(write: RowWrite): RowWrite {
  const cells = cellsOf(write).map((cell) => (cell === undefined ? undefined : null));
  const { kind, type, version, expects, softDelete } = write;
  return Object.assign(new RowWrite(kind, type, undefined, cells, cells), { version, expects, softDelete });
}

/** Where nothing decides otherwise: new rows with parents first, then updates, then deletes with children first. */
function customaryRank({ kind, type }: Batch, { types }: Model): number {
  const table = types.indexOf(type);
  if (kind === 'update') return 2 * types.length + table;
  if (kind === 'delete') return 4 * types.length - table;
  return 2 * table + (kind === 'insert' ? 1 : 0);
}

/** Gathers writes into the largest possible batches, in the customary order, and gives each write its batch's number. */
export function batchWrites(writes: readonly RowWrite[], model: Model): Batch[] {
  const byShape = new Map<string, Batch>();
  let last: Batch | undefined;
  for (const write of writes) {
    if (!last || !sameShape(last.writes[0], write)) {
      const { kind, type } = write;
      const { columns, shapeKey } = layoutOf(write);
      last = byShape.get(shapeKey);
      if (!last) {
        last = { kind, type, columns, shapeKey, writes: [] };
        byShape.set(shapeKey, last);
      }
    }
    last.writes.push(write);
  }
  const batches = [...byShape.values()];
  if (batches.length > 1) batches.sort((a, b) => customaryRank(a, model) - customaryRank(b, model));
  batches.forEach((batch, number) => {
    for (const write of batch.writes) write.batchNumber = number;
  });
  return batches;
}

/** `flatMap` would copy them one by one. */
export function writesOf(batches: readonly Pick<Batch, 'writes'>[]): RowWrite[] {
  return batches.length === 1
    ? batches[0].writes
    : ([] as RowWrite[]).concat(...batches.map(({ writes }) => writes));
}

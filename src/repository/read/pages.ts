import { sortKeys, withKeyOrder } from '../../criteria/ordering.js';
import {
  checkTokenOrder,
  decodePageToken,
  encodePageToken,
  reversed,
  rowsAfter,
} from '../../criteria/page-tokens.js';
import type { TableRef } from '../../criteria/table-ref.js';
import { checkOptionNames, CriteriaError, describeValue } from '../../errors.js';
import { allOf, anyOf, call, FALSE, negate, outputsOf, TRUE } from '../../sql/build.js';
import type { Expression, Select } from '../../sql/tree.js';
import { BIGINT, type Stored } from '../../sql/types.js';
import { entityItems, type Items } from './items.js';
import type { Beside } from './plan.js';
import { selectedItems } from './projection.js';
import { checkCount, matchingRows, type QuerySpec, refuseWindow } from './query-spec.js';
import type { Part } from './stack.js';

const SORT_VALUES = Symbol('sort values');

/** What `page` gives. */
export interface Page<T> {
  readonly items: T[];
  /** Counted from 1. */
  readonly page: number;
  readonly size: number;
  /** How many items all pages have together. */
  readonly total: number;
  readonly pageCount: number;
  readonly hasNext: boolean;
}

/** What `cursorPage` gives. */
export interface CursorPage<T> {
  readonly items: T[];
  /** Pass it as `after` for the following page. It is null on the last. */
  readonly next: string | null;
  /** Pass it as `before` for the page before. It is null on the first. */
  readonly previous: string | null;
}

/** Numbers may be given as text, as they come from a URL. */
export interface PageOptions {
  page?: number | string | undefined;
  /** In place of `page`: how many items to skip. */
  offset?: number | string | undefined;
  size: number | string;
}

export interface CursorPageOptions {
  size: number | string;
  after?: string | null | undefined;
  before?: string | null | undefined;
}

function readNumber(name: string, given: unknown, least = 1): number {
  if (typeof given === 'string' && !/^\d{1,15}$/.test(given))
    throw new CriteriaError(`${name} must be written in digits alone.`);
  return checkCount(name, typeof given === 'string' ? Number(given) : given, least);
}

function readSize(spec: QuerySpec, method: string, given: unknown): number {
  refuseWindow(spec, method, 'Its size is the limit.');
  const size = readNumber('The size of a page', given);
  const { maxPageSize } = spec.environment;
  if (size <= maxPageSize) return size;
  throw new CriteriaError(
    `The size of a page is at most ${maxPageSize}, not ${size}. Ask for less, or raise limits.pageSize in connect().`,
  );
}

/** With `select`, a page holds chosen columns. */
type WithSelect<Options> = Options & { select?: unknown };

function itemsOf(spec: QuerySpec, table: TableRef, paths: unknown): Items {
  if (paths === undefined) return entityItems(spec, table);
  if (Array.isArray(paths)) return selectedItems(spec, table, paths);
  throw new CriteriaError(
    `The select of a page must be an array of paths, such as ['id', 'author.name'], not ${describeValue(paths)}.`,
  );
}

export function countOf(rows: Select): Select {
  const outputs = [{ expression: call('countRows'), type: BIGINT }];
  const isWhole = rows.limit === undefined && !rows.offset && !rows.lock;
  if (isWhole) return { ...rows, outputs, orderBy: undefined };
  return { kind: 'select', outputs, source: { from: rows, alias: 'counted' } };
}

function readOffset({ page, offset }: PageOptions, size: number): number {
  if (offset !== undefined && page !== undefined)
    throw new CriteriaError('page() takes page or offset, not both.');
  if (offset !== undefined) return readNumber('The offset of a page', offset, 0);
  const number = readNumber('The number of a page', page ?? 1);
  if (Number.isSafeInteger((number - 1) * size)) return (number - 1) * size;
  throw new CriteriaError(`There can be no page ${number}. Ask for an earlier one.`);
}

/** `count`, but with no row and no work if the rows of `page` tell the total. */
function countUnlessShort(count: Select, page: Part): Select {
  const { limit, offset } = page.select;
  const isFull: Expression = { kind: 'exists', select: { ...page.all, offset: limit! - 1 } };
  const isPastEnd = offset ? negate({ kind: 'exists', select: page.all }) : FALSE;
  return {
    kind: 'select',
    outputs: outputsOf('total', [{ name: 'n', type: BIGINT }]),
    source: { from: { ...count, outputs: [{ ...count.outputs[0], alias: 'n' }] }, alias: 'total' },
    where: anyOf([isFull, isPastEnd]),
  };
}

export async function readPage(spec: QuerySpec, options: WithSelect<PageOptions>): Promise<Page<object>> {
  checkOptionNames('page()', options, ['page', 'offset', 'size', 'select']);
  const size = readSize(spec, 'page', options?.size);
  const offset = readOffset(options, size);
  const selection = matchingRows(spec);
  const orderBy = withKeyOrder(selection.table, sortKeys(selection.table, spec.order));
  const select = { ...selection.select, orderBy, limit: size, offset, lock: spec.lock };
  let total!: number;
  const pick = (rows: Stored[][]): Stored[][] => {
    // A page that is not full is the last, which tells the total.
    if (rows.length < size && (rows.length > 0 || offset === 0)) total = offset + rows.length;
    return rows;
  };
  const count = (): Select => countOf(matchingRows(spec).select);
  const accept = ([[counted]]: Stored[][]): unknown => (total = Number(counted));
  const beside: Beside = {
    select: (root) => countUnlessShort(count(), root),
    work: (rows) =>
      total === undefined ? { read: { request: rows ? { kind: 'fetched', rows } : count(), accept } } : {},
  };
  const items = await itemsOf(spec, selection.table, options.select).read(select, {
    pick,
    beside,
  });
  const page = Math.floor(offset / size) + 1;
  return { items, page, size, total, pageCount: Math.ceil(total / size), hasNext: offset + size < total };
}

export async function readCursorPage(
  spec: QuerySpec,
  options: WithSelect<CursorPageOptions>,
): Promise<CursorPage<object>> {
  checkOptionNames('cursorPage()', options, ['size', 'after', 'before', 'select']);
  const size = readSize(spec, 'cursorPage', options?.size);
  const [start, end] = [options.after ?? undefined, options.before ?? undefined];
  if (start !== undefined && end !== undefined)
    throw new CriteriaError('cursorPage() takes after or before, not both.');
  if (spec.type.key.length === 0)
    throw new CriteriaError(`${spec.type.name} has no primary key to tell its rows apart by. Use page().`);
  const selection = matchingRows(spec);
  const keys = withKeyOrder(selection.table, sortKeys(selection.table, spec.order));
  checkTokenOrder(keys);
  const token = start ?? end;
  const orderBy = end === undefined ? keys : reversed(keys);
  const wanted = itemsOf(spec, selection.table, options.select);
  // Read from the rows, since a loaded entity may show other values than the database sorted by.
  const sortValues = keys.map(({ expression, type }) => ({ expression, type: type! }));
  const outputs = wanted.outputs.add(SORT_VALUES, sortValues);
  const select: Select = {
    ...selection.select,
    where: allOf([
      selection.select.where ?? TRUE,
      token === undefined ? TRUE : rowsAfter(orderBy, decodePageToken(keys, token)),
    ]),
    orderBy,
    limit: size + 1,
    lock: spec.lock,
  };
  let places: Stored[][] = [];
  let hasMore = false;
  const pick = (found: Stored[][]): Stored[][] => {
    const rows = found.slice(0, size);
    if (end !== undefined) rows.reverse();
    places = rows.map(outputs.getter(SORT_VALUES));
    hasMore = found.length > size;
    return rows;
  };
  const items = await wanted.read(select, { pick, used: size });
  const cameFrom = token !== undefined && places.length > 0;
  const [hasNext, hasPrevious] = end === undefined ? [hasMore, cameFrom] : [cameFrom, hasMore];
  return {
    items,
    next: hasNext ? encodePageToken(keys, places.at(-1)!) : null,
    previous: hasPrevious ? encodePageToken(keys, places[0]) : null,
  };
}

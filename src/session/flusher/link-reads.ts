import { TableRef } from '../../criteria/table-ref.js';
import { findingColumnsOf } from '../../flush/links/ends.js';
import type { KnownLinks, StoredList, UnreadLinks } from '../../flush/links/known-links.js';
import { listRows } from '../../flush/links/list-rows.js';
import type { Ordered, Through } from '../../mapping/links.js';
import type { ToOne } from '../../mapping/model.js';
import { conditionOf, isSoftDeleted } from '../../mapping/model-facts.js';
import { contextOf, readerLike } from '../../repository/port.js';
import { entityOutputs } from '../../repository/read/computed.js';
import { hydrateRows } from '../../repository/read/hydrating.js';
import { keysOf } from '../../repository/read/selects.js';
import { outputsOf } from '../../sql/build.js';
import { listsOf, STORED_ROW } from '../../sql/row-writes.js';
import type { Expression } from '../../sql/tree.js';
import { reference } from '../../tracking/hydration.js';
import { keyOf, rowWith, valuesOf } from '../../tracking/keys.js';
import type { Key, Row } from '../../tracking/state.js';
import type { QueuedUpsert } from '../../tracking/upsert.js';
import { mergeOrDetach } from '../../tracking/written.js';
import { groupBy } from '../../util/group-by.js';
import type { SessionAccess } from '../context/access.js';

/** For upserts on one key that give the same columns. */
async function readMet(
  access: SessionAccess,
  known: KnownLinks,
  upserts: readonly (readonly [QueuedUpsert, Row])[],
): Promise<void> {
  const [[{ type, rule }, first]] = upserts;
  const columns = findingColumnsOf(rule.on).filter(({ index }) => first[index] !== undefined);
  const index = rule.on.indexed?.target;
  const { rows } = await access.read({
    kind: 'findRows',
    table: type.table,
    count: upserts.length,
    match: listsOf(
      columns,
      upserts.map(([, row]) => valuesOf(columns, row)),
    ),
    where: index ? undefined : conditionOf(rule.on, STORED_ROW),
    index,
    columns: type.key,
  });
  const firsts = new Map<unknown, QueuedUpsert>();
  for (const [upsert, row] of upserts) {
    const key = keyOf(columns, row) ?? upsert;
    if (!firsts.has(key)) firsts.set(key, upsert);
    known.met.set(upsert, firsts.get(key)!);
  }
  for (const [position, ...key] of rows)
    known.met.set(
      upserts[position as number][0],
      reference(access.tracker.map, type, rowWith(type.key, key)),
    );
}

async function readEntities(
  access: SessionAccess,
  known: KnownLinks,
  relation: Through,
  pairs: UnreadLinks['pairs'],
): Promise<void> {
  const { near, far } = relation;
  const type = near.owner;
  const reader = readerLike(access, { withDeleted: true });
  const table = new TableRef(contextOf(reader), type);
  const leadsTo = (side: ToOne, end: 'owner' | 'member'): Expression =>
    table.leadsTo(side, keysOf(side.target.key, [...new Set(pairs.map((pair) => pair[end]))]));
  const places = [near, far].map((side) => table.placeOf(side));
  const own = entityOutputs(table);
  const where = table.where(leadsTo(near, 'owner'), leadsTo(far, 'member'));
  const outputs = [...own, ...places.flatMap((place) => outputsOf(place.table.alias, place.columns))];
  const { rows } = await reader.read({
    kind: 'select',
    outputs,
    source: table.source,
    joins: table.joins,
    where,
  });
  for (const { owner, member } of pairs) known.entities.set(relation, owner.key!, member.key!, []);
  // The select also finds other pairs of the same owners and members.
  const found = rows.flatMap((row) => {
    const keys = row.splice(own.length);
    const [owner, member] = [near, far].map(({ target: { key } }) =>
      keyOf(key, rowWith(key, keys.splice(0, key.length)))!,
    );
    const links = known.entities.get(relation, owner, member);
    return links ? [{ row, links }] : [];
  });
  const marks = found.map(({ row }) => type.deletedAt && row[type.deletedAt.column.index]);
  const states = await hydrateRows(
    reader,
    type,
    found.map(({ row }) => row),
  );
  states.forEach((state, i) => {
    const mark = type.deletedAt && rowWith([type.deletedAt.column], [marks[i]!]);
    // An entity that was loaded earlier may have been soft-deleted or restored since.
    if (mark && isSoftDeleted(type, mark) !== isSoftDeleted(type, state.row))
      mergeOrDetach(access.tracker, state, mark);
    if (!found[i].links.includes(state)) found[i].links.push(state);
  });
  if (type.filters.length > 0) return;
  for (const state of access.tracker.map.ofType(type)) {
    const [owner, member] = [near, far].map(({ targetKey }) => keyOf(targetKey, state.row));
    const links = owner !== undefined && member !== undefined && known.entities.get(relation, owner, member);
    if (links && !links.includes(state)) known.vanished.add(state);
  }
}

async function readLists(
  access: SessionAccess,
  known: KnownLinks,
  relation: Ordered,
  asked: UnreadLinks['lists'],
): Promise<void> {
  const { near, far, position } = relation;
  const [{ isTail }] = asked;
  const owners = asked.map(({ owner }) => owner);
  const { table, where } = listRows(relation, owners, isTail, access.tracker.context);
  const { type } = table;
  const columns = [...type.key, position, ...(type.deletedAt ? [type.deletedAt.column] : [])];
  const [ownerKey, memberKey] = [near, far]
    .map((side) => table.placeOf(side))
    .map((place) => outputsOf(place.table.alias, place.columns));
  const { rows } = await access.read({
    kind: 'select',
    outputs: [...outputsOf(table.alias, columns), ...ownerKey, ...memberKey],
    source: table.source,
    joins: table.joins,
    where,
    orderBy: [...outputsOf(table.alias, [position]), ...memberKey].map(({ expression }) => ({
      expression,
      descending: false,
    })),
  });
  const lists = known.lists.get(relation) ?? new Map<Key, StoredList>();
  known.lists.set(relation, lists);
  for (const { key } of owners) lists.set(key!, { places: [], isTail });
  for (const values of rows) {
    const row = rowWith(columns, values);
    const [owner, member] = [
      rowWith(near.target.key, values.slice(columns.length)),
      rowWith(far.target.key, values.slice(columns.length + ownerKey.length)),
    ];
    const place = {
      row,
      position: row[position.index] as number,
      member,
      isDeleted: isSoftDeleted(type, row),
    };
    lists.get(keyOf(near.target.key, owner)!)?.places.push(place);
  }
}

/** Reads what a flush lacks to write many-to-manys that have link entities or positions. */
export async function readLinks(
  access: SessionAccess,
  known: KnownLinks,
  unread: UnreadLinks,
): Promise<void> {
  for (const [on, upserts] of groupBy([...unread.upserts], ([{ rule }]) => rule.on)) {
    const givenIn = ([, row]: readonly [QueuedUpsert, Row]): string =>
      findingColumnsOf(on)
        .map(({ index }) => row[index] === undefined)
        .join();
    for (const alike of groupBy(upserts, givenIn).values()) await readMet(access, known, alike);
  }
  for (const [relation, pairs] of groupBy(unread.pairs, (each) => each.relation))
    await readEntities(access, known, relation, pairs);
  for (const [relation, lists] of groupBy(unread.lists, (each) => each.relation))
    for (const alike of groupBy(lists, ({ isTail }) => isTail).values())
      await readLists(access, known, relation, alike);
}

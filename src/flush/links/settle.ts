import { isOrdered, isThrough, type Ordered, type Through } from '../../mapping/links.js';
import type { Collection, EntityType, Field, ManyToMany, MappedTable } from '../../mapping/model.js';
import { isEdited, isReordered } from '../../tracking/diff.js';
import { EntityState, peek } from '../../tracking/state.js';
import type { QueuedUpsert } from '../../tracking/upsert.js';
import { groupBy } from '../../util/group-by.js';
import type { EntityGraph, Target } from '../change-set/entity-graph.js';
import { hasHandle, type Link, overrule } from '../change-set/links.js';
import { isStoredEnd, LinkEnds } from './ends.js';
import { type EndId, type KnownLinks, PairMap, type StoredList, type UnreadLinks } from './known-links.js';
import { LinkEntities } from './link-entities.js';
import { type ListEdits, type ListPlan, ListPlanner } from './lists.js';
import { hasRoomAfter } from './positions.js';

/** What a flush has collected by the time that its links are settled. */
export interface LinkSources {
  readonly graph: EntityGraph;
  readonly links: readonly Link[];
  readonly upserts: readonly QueuedUpsert[];
  readonly collections: readonly {
    readonly state: EntityState;
    readonly relation: Collection;
    readonly members: readonly object[];
  }[];
}

/** What becomes of the many-to-manys that have link entities or positions. */
export interface SettledLinks {
  /** Read these and collect again. */
  readonly unread: UnreadLinks;
  /** The link entities that a many-to-many has made or restored. */
  readonly supplied: ReadonlyMap<EntityState, Through>;
  /** Link entities that others have made or deleted, which the loaded collections have yet to show. */
  readonly found: readonly EntityState[];
  readonly vanished: readonly EntityState[];
  readonly lists: readonly ListPlan[];
}

function overruleAlike(ends: LinkEnds, links: readonly Link[]): void {
  const numbers = new PairMap<number>();
  const numberOf = ({ relation, ends: pair, turn }: Link): number => {
    const key = [relation as ManyToMany, ends.idOf(pair[0]), ends.idOf(pair[1])] as const;
    if (numbers.get(...key) === undefined) numbers.set(...key, turn);
    return numbers.get(...key)!;
  };
  for (const own of groupBy(links, ({ relation }) => relation).values())
    if (own.some(hasHandle)) overrule(own, numberOf);
}

/** The lists in which a member needs a position, or whose loaded collections are to show one. */
function editedLists(
  ends: LinkEnds,
  { collections }: LinkSources,
  links: readonly Link[],
  changed: readonly Target[],
  { arrivals }: LinkEntities,
): ListEdits[] {
  const { graph } = ends;
  const all = new Map<Ordered, Map<EndId, ListEdits>>();
  const edited = new Set<ListEdits>();
  const editsOf = (relation: Ordered, owner: Target, isEdit: boolean): ListEdits => {
    const own = all.get(relation) ?? new Map<EndId, ListEdits>();
    const edits = own.get(ends.idOf(owner)) ?? { relation, owner: ends.rowOf(owner), links: [] };
    all.set(relation, own.set(ends.idOf(owner), edits));
    if (isEdit && !graph.isRemoved(owner)) edited.add(edits);
    return edits;
  };
  for (const link of links.toSorted((a, b) => a.turn - b.turn))
    if (isOrdered(link.relation)) editsOf(link.relation, link.ends[0], link.linked).links.push(link);
  for (const { state, relation, members } of collections)
    if (isOrdered(relation)) editsOf(relation, state, isReordered(state, relation)).members = members;
  for (const link of changed) {
    for (const relation of link.type.linkOf as readonly Through[]) {
      if (!isOrdered(relation)) continue;
      const field = relation.position.members[0] as Field;
      const [ownerId, member] = ends.pairOf(link, relation);
      if (ownerId === undefined) continue;
      const owner = ends.endOf(link, relation.near)!;
      const isGiven =
        !(link instanceof EntityState) ||
        (link.status === 'new' ? peek(link.entity, field.property) !== undefined : isEdited(link, field));
      const isShown = !isStoredEnd(owner) || owner.collections?.[relation.slot] !== undefined;
      const hasArrived = member !== undefined && arrivals.get(relation, ownerId, member) === link;
      if (isGiven ? isShown : hasArrived) editsOf(relation, owner, true);
    }
  }
  return [...edited];
}

/** The link entities of which the flush does more than to add some without a position. */
function disturbedTypes({ removed }: EntityGraph, changed: readonly Target[]): Set<EntityType> {
  const isUnplaced = (link: Target): boolean =>
    link instanceof EntityState &&
    link.status === 'new' &&
    link.type.linkOf.every(
      ({ position }) => !position || peek(link.entity, position.members[0].property) === undefined,
    );
  return new Set([...removed, ...changed.filter((link) => !isUnplaced(link))].map(({ type }) => type));
}

/** As much of a list as its edits need. Gives nothing until that is read. */
function storedList(
  { known, unread }: LinkEnds,
  { relation, owner, links }: ListEdits,
  { arrivals }: LinkEntities,
  disturbed: ReadonlySet<MappedTable>,
): StoredList | undefined {
  if (!isStoredEnd(owner)) return { places: [], isTail: false };
  const list = known.lists.get(relation)?.get(owner.key!);
  const added = links.length + (arrivals.of(relation, owner.key!)?.size ?? 0);
  const isTail =
    !owner.collections?.[relation.slot] &&
    !disturbed.has(relation.near.owner) &&
    links.every(({ linked }) => linked) &&
    hasRoomAfter(relation, list?.places[0]?.position ?? 0, added);
  if (list && (isTail || !list.isTail)) return list;
  unread.lists.push({ relation, owner, isTail });
  return undefined;
}

/** Gives nothing for a flush that changes no such relation. It may add to the graph's new, edited and removed entities. */
export function settleLinks(sources: LinkSources, known: KnownLinks): SettledLinks | undefined {
  const { graph, upserts, collections } = sources;
  const links = sources.links.filter(
    ({ relation, ends, linked }) =>
      (isThrough(relation) || isOrdered(relation)) && !(linked && ends.some((end) => graph.isRemoved(end))),
  );
  const changed = [...graph.touched, ...upserts].filter(
    (each) => each.type.linkOf.length > 0 && !graph.isRemoved(each),
  );
  if (links.length + changed.length === 0 && !collections.some(({ relation }) => isOrdered(relation)))
    return undefined;

  const ends = new LinkEnds(graph, known);
  const { unread } = ends;
  const entities = new LinkEntities(ends, changed);
  const { supplied, found } = entities;
  const vanished = [...known.vanished].filter((link) => !graph.touched.has(link) && !graph.removed.has(link));
  const settled = { unread, supplied, found, vanished, lists: [] as ListPlan[] };
  const lists = editedLists(ends, sources, links, changed, entities);
  overruleAlike(ends, links);
  if (unread.size > 0) return settled;

  for (const link of links)
    if (isThrough(link.relation) && !link.isOverruled) entities.settle(link, link.relation);
  const disturbed = disturbedTypes(graph, changed);
  const stored = lists.map((edits) => storedList(ends, edits, entities, disturbed));
  if (unread.size > 0) return settled;
  settled.lists = lists.map((edits, i) => new ListPlanner(ends, entities, edits).plan(stored[i]!));
  return settled;
}

/** References to link entities whose pairs a flush has to know, since their keys do not tell. */
export function linksLackingPairs({ touched, removed }: EntityGraph): EntityState[] {
  return [...touched, ...removed].filter(
    ({ type, status, row }) =>
      status === 'reference' &&
      type.linkOf.some(({ near, far }) =>
        [...near.targetKey, ...far.targetKey].some(({ index }) => row[index] === undefined),
      ),
  );
}

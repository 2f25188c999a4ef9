import type { Children, Collection, Linked } from '../../mapping/model.js';
import { columnsOf, refersToOtherKey } from '../../mapping/model-facts.js';
import { standingLinks } from '../../tracking/additions.js';
import {
  difference,
  hasRearranged,
  isEdited,
  isRearranged,
  membersIn,
  snapshotOf,
} from '../../tracking/diff.js';
import { reference } from '../../tracking/hydration.js';
import { label } from '../../tracking/keys.js';
import type { QueuedLink, QueuedOrphan } from '../../tracking/queue.js';
import { rowCodeOf } from '../../tracking/row-code.js';
import { EntityState, stateOf } from '../../tracking/state.js';
import type { Tracker } from '../../tracking/tracker.js';
import { type QueuedUpsert, settledMember, Upsert, type UpsertRule } from '../../tracking/upsert.js';
import { factsOf } from '../../writes/type-facts.js';
import { EntityGraph, relationConflict, type Target, wrongValue } from '../change-set/entity-graph.js';
import { linkConflict, LinkSet } from '../change-set/links.js';
import { ChosenRules } from './orphan-rules.js';
import type { KnownLinks } from '../links/known-links.js';
import { linksLackingPairs, settleLinks, type SettledLinks } from '../links/settle.js';
import { unkeyedTargets, type UnkeyedTarget } from './other-keys.js';
import {
  cascadeRemovals,
  type Fetched,
  type Orphan,
  settleOrphans,
  type UnloadedChildren,
} from './removals.js';
import { type FlushScope, ScopedGraph } from './scope.js';
import { movingRule, namedBy } from './upserted-children.js';

/** A collection as it stood when the flush began. */
export interface CollectedMembers {
  readonly state: EntityState;
  readonly relation: Collection;
  readonly members: readonly object[];
}

export interface Collected {
  readonly graph: EntityGraph;
  /** The removals that the user asked for, as against those that follow from them. */
  readonly requested: ReadonlySet<EntityState>;
  readonly upserts: readonly QueuedUpsert[];
  /** For the upserts whose handles are in one-to-many collections. */
  readonly rules: ReadonlyMap<QueuedUpsert, UpsertRule> | undefined;
  readonly queuedLinks: readonly QueuedLink[];
  readonly queuedOrphans: readonly QueuedOrphan[] | undefined;
  readonly links: LinkSet;
  /** Set if a many-to-many with link entities or positions changes. */
  readonly settled: SettledLinks | undefined;
  readonly collections: readonly CollectedMembers[];
  /** Children that a removal cascades to. Load them and collect again. */
  readonly unloaded: readonly UnloadedChildren[];
  /** References that cannot be flushed unseen. Load them and collect again. */
  readonly unread: readonly EntityState[];
  /** Targets whose values a foreign key is to hold, and that lack them. Read those and collect again. */
  readonly unkeyed: readonly UnkeyedTarget[];
}

class Collector {
  readonly graph: EntityGraph;
  readonly links = new LinkSet();
  readonly collections: CollectedMembers[] = [];
  readonly orphans: Orphan[] = [];
  readonly upserts: QueuedUpsert[] = [];
  readonly queuedLinks: QueuedLink[] = [];
  rules: Map<QueuedUpsert, UpsertRule> | undefined;
  chosen: ChosenRules | undefined;
  readonly #scope: FlushScope | undefined;

  constructor(tracker: Tracker, scope: FlushScope | undefined) {
    this.graph = scope ? new ScopedGraph(tracker, scope) : new EntityGraph(tracker);
    this.#scope = scope;
  }

  walk(): void {
    const { touched, removed } = this.graph;
    if (this.#scope) this.#findInScope(this.#scope);
    else this.#findChanged();
    this.#readQueue();
    for (const state of removed) this.#readCollections(state);
    for (const state of touched) this.#readRelations(state);
    if (this.graph.nestedUpserts) this.#readNestedUpserts(this.graph.nestedUpserts);
  }

  #findInScope(scope: FlushScope): void {
    const { graph } = this;
    for (const state of scope) {
      if (!(state instanceof EntityState) || !state.map) continue;
      if (state.removing) graph.remove(state, state.removing);
      else graph.touched.add(state);
    }
  }

  #findChanged(): void {
    const { graph } = this;
    const { tracker, touched, removed } = graph;
    for (const [type, { stored, fresh }] of tracker.map.buckets()) {
      const common = rowCodeOf(type, type.fullVariant);
      stored.forEach((state) => {
        const { deviating } = state.variant === type.fullVariant ? common : rowCodeOf(type, state.variant);
        if (state.removing) graph.remove(state, state.removing);
        else if (deviating(state).length > 0 || hasRearranged(state)) touched.add(state);
      });
      for (const state of fresh.all()) (state.removing ? removed : touched).add(state);
    }
  }

  #readRelations(state: EntityState): void {
    const { graph } = this;
    if (graph.removed.has(state)) return;
    for (const relation of state.type.toOnes) graph.chosenParent(state, relation);
    this.#readCollections(state);
  }

  /** These may lead to further entities, and those to further upserts. */
  #readNestedUpserts(upserts: ReadonlySet<QueuedUpsert>): void {
    const { graph } = this;
    const read = new Set(graph.touched);
    for (const upsert of upserts) {
      this.#readUpsert(upsert);
      for (const { relation, member } of upsert.nested!)
        this.#addLink(relation, upsert, graph.resolve(relation, member), true);
      if (graph.touched.size === read.size) continue;
      for (const state of graph.touched) {
        if (read.has(state)) continue;
        read.add(state);
        this.#readRelations(state);
      }
    }
    this.upserts.sort((a, b) => a.position - b.position);
  }

  #readUpsert(upsert: QueuedUpsert): void {
    this.upserts.push(upsert);
    const { parents, rule } = upsert;
    for (let i = 0; i < parents.length; i++)
      if (parents[i]) this.graph.resolve(rule.type.toOnes[i], parents[i]);
  }

  #readQueue(): void {
    const { graph } = this;
    for (const queued of graph.tracker.queue) {
      if (this.#scope && !this.#scope.has(queued)) continue;
      if (queued.kind === 'link') this.queuedLinks.push(queued);
      else if (queued.kind === 'orphan') (this.chosen ??= new ChosenRules()).add(queued);
      else this.#readUpsert(queued);
    }
    for (const { relation, owner, member, linked, isAddition } of standingLinks(this.queuedLinks)) {
      const own = owner instanceof EntityState ? owner : (owner.result?.state ?? owner);
      // The links of what was detached or withdrawn go with it.
      if (!(own instanceof EntityState ? own.map : graph.tracker.awaits(own))) continue;
      if (!(own instanceof EntityState) && own.nested) (graph.nestedUpserts ??= new Set()).add(own);
      // Joining a removed entity is no reason to insert anything.
      if (isAddition && graph.isRemoved(own)) continue;
      const upsert = Upsert.queuedIn(settledMember(member));
      if (!upsert || graph.tracker.awaits(upsert))
        this.#addLink(relation, own, graph.resolve(relation, member), linked);
    }
  }

  #addLink(relation: Collection, owner: Target, other: Target, linked: boolean, source?: object): boolean {
    if (relation.kind === 'children') {
      if (!this.graph.isRemoved(owner)) this.#claim(owner, relation, other);
      return true;
    }
    if (relation.kind === 'keyArray') {
      const holder = relation.inverseOf ? other : owner;
      if (!(holder instanceof EntityState)) throw upsertedArrayError(relation.inverseOf ?? relation);
      this.graph.touched.add(holder);
    }
    return this.links.set(relation, owner, other, linked, source);
  }

  #readCollections(state: EntityState): void {
    for (const relation of state.type.collections) {
      if (!isRearranged(state, relation)) continue;
      const value = state.entity[relation.property];
      const members = membersIn(relation, value)?.map(settledMember) as readonly object[] | undefined;
      if (!members) throw wrongValue(relation, value);
      const before = snapshotOf(state, relation);
      const orphansBefore = this.orphans.length;
      const takenOut = difference(before, members);
      for (const member of takenOut) this.#takenOut(state, relation, member, members);
      if (relation.kind !== 'children')
        this.chosen?.checkUnlinked(this.graph, state, relation, takenOut, members);
      for (const member of difference(members, before)) {
        // Being in a removed entity's collection is no reason to insert anything.
        if (state.removing && stateOf(member)?.map !== state.map) continue;
        const other = this.graph.resolve(relation, member);
        if (relation.kind === 'children') this.#claim(state, relation, other);
        else this.#link(state, relation, other, 'link', members);
      }
      if (relation.kind === 'children' && this.orphans.length > orphansBefore && !state.removing)
        this.#spareUpserted(relation, members, orphansBefore);
      this.collections.push({ state, relation, members });
    }
  }

  /** A child that has made way for a handle of its own row is no orphan. */
  #spareUpserted(relation: Children, members: readonly object[], from: number): void {
    const upserts = members.flatMap((member) => Upsert.queuedIn(member) ?? []);
    if (upserts.length === 0) return;
    const isDeleting = this.orphans.slice(from).some(({ rule = relation.orphans }) => rule === 'delete');
    const isNamed = namedBy(this.graph, relation, upserts, isDeleting);
    for (const orphan of this.orphans.splice(from)) if (!isNamed(orphan.child)) this.orphans.push(orphan);
  }

  #takenOut(owner: EntityState, relation: Collection, member: object, source: object): void {
    const known = stateOf(member);
    if (!known || known.status === 'deleted') return;
    const { map } = this.graph.tracker;
    const other = known.map === map ? known : reference(map, relation.target, keyOnly(known));
    const rule = this.chosen?.ruleFor(owner, relation, member);
    if (relation.kind === 'children') this.orphans.push({ owner, relation, child: other, rule });
    else this.#link(owner, relation, other, 'unlink', source);
  }

  #link(
    owner: EntityState,
    relation: Linked,
    other: Target,
    change: 'link' | 'unlink',
    source: object,
  ): void {
    if (this.#addLink(relation, owner, other, change === 'link', source)) return;
    throw linkConflict(relation, `${label(owner)} with ${nameOf(other)}`);
  }

  #claim(owner: Target, relation: Children, child: Target): void {
    const { via } = relation;
    if (!(child instanceof EntityState))
      (this.rules ??= new Map()).set(child, movingRule(this.rules.get(child) ?? child.rule, relation));
    const rival = this.graph.newParent(child, via);
    if (rival === owner) return;
    // On a new child, null is what a field initializer leaves, not a choice.
    if (rival === undefined || (rival === null && child instanceof EntityState && child.status === 'new'))
      return this.graph.adopt(child, via, owner);
    const named = rival === null ? 'null' : nameOf(rival);
    throw relationConflict(
      `${child instanceof EntityState ? label(child) : 'An upsert'} was put into ${relation.owner.name}.${relation.property} of ${nameOf(owner)}, but its ${via.property} ` +
        `was set to ${named}, directly or through another collection. Change one side only, or both alike.`,
    );
  }
}

function nameOf(target: Target): string {
  return target instanceof EntityState ? label(target) : 'an upsert';
}

function upsertedArrayError({ owner, property }: Linked): Error {
  return relationConflict(
    `${owner.name}.${property} is an array of keys in a row that is being upserted, and so not known yet. Give the whole array in the upsert's data, or flush first.`,
  );
}

function keyOnly({ type, row }: EntityState): EntityState['row'] {
  return type.columns.map((column) => (column.inKey ? row[column.index] : undefined));
}

/**
 * References whose array of keys is to change, whose rules need their values, whose tenant a session across tenants
 * has to know, or with a version to assert but no update to assert it in.
 */
function needingTheirRows({ touched, removed, tracker }: EntityGraph, links: LinkSet): EntityState[] {
  const isReference = (state: EntityState): boolean => state.status === 'reference' && !removed.has(state);
  const hasUnknownTenant = (state: EntityState): boolean =>
    tracker.context.crossTenant && state.type.tenant !== undefined;
  const ends = tracker.context.crossTenant
    ? links.all
        .flatMap((link) => link.ends)
        .filter((end) => end instanceof EntityState)
        .filter((end) => isReference(end) && hasUnknownTenant(end))
    : [];
  const references = [...touched].filter(isReference);
  if (references.length === 0) return ends;
  const holders = new Set(
    links.all.flatMap((link) => (link.relation.kind === 'keyArray' ? [link.ends[0]] : [])),
  );
  const needsRow = (state: EntityState): boolean => {
    const { hasValidators, discriminator } = state.type;
    if (holders.has(state) || hasValidators || discriminator || hasUnknownTenant(state)) return true;
    // Another order makes no link, yet the whole array is written.
    if (factsOf(state.type).keyArrays.some((relation) => isRearranged(state, relation))) return true;
    const edited = state.type.stored.filter((member) => isEdited(state, member));
    // The order of the writes depends on the value that it gives up.
    const givesUpValue = state.type.referencedBy.some(
      (each) =>
        refersToOtherKey(each) &&
        edited.flatMap(columnsOf).some((column) => each.referredKey.includes(column)),
    );
    // The target of a polymorphic relation is checked by both of its columns.
    const written = edited.flatMap(columnsOf);
    const tellsHalf = state.type.toOnes.some(
      (each) => each.polymorphism && columnsOf(each).filter((own) => written.includes(own)).length === 1,
    );
    if (givesUpValue || tellsHalf) return true;
    return edited.length === 1 && edited[0] === state.type.version;
  };
  return [...ends, ...references.filter(needsRow)];
}

/** Finds all that a flush has to write, and reconciles the two sides of each relation. */
export function collect(
  tracker: Tracker,
  fetched: Fetched,
  scope?: FlushScope,
  known?: KnownLinks,
): Collected {
  const collector = new Collector(tracker, scope);
  collector.walk();
  const { graph, links, collections, orphans, upserts, rules, queuedLinks } = collector;
  const requested = new Set(graph.removed);
  const refused = settleOrphans(graph, orphans);
  let unloaded = cascadeRemovals(graph, known ? [] : refused, fetched);
  if (graph instanceof ScopedGraph) graph.checkTouched();
  const unread = needingTheirRows(graph, links);
  let settled: SettledLinks | undefined;
  if (known) unread.push(...linksLackingPairs(graph));
  if (known && unloaded.length + unread.length === 0) {
    settled = settleLinks({ graph, links: links.all, upserts, collections }, known);
    // Link entities that were removed just now cascade too, and are no orphans.
    if (!settled?.unread.size && (settled || refused.length > 0))
      unloaded = cascadeRemovals(graph, refused, fetched);
  }
  if (settled && graph instanceof ScopedGraph) graph.checkTouched();
  for (const [state, entityClass] of tracker.claims ?? []) {
    const isWritten = graph.touched.has(state) || graph.removed.has(state);
    if (isWritten && state.status === 'reference') unread.push(state);
    else if (isWritten) tracker.claim(state, entityClass);
    else if (state.status !== 'reference') tracker.claims!.delete(state);
  }
  const unkeyed = unkeyedTargets(graph, upserts);
  const queuedOrphans = collector.chosen?.queued;
  return {
    graph,
    requested,
    upserts,
    rules,
    queuedLinks,
    queuedOrphans,
    links,
    settled,
    collections,
    unloaded,
    unread,
    unkeyed,
  };
}

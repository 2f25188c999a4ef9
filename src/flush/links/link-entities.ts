import { decodeWith } from '../../mapping/codecs/codec.js';
import { isKeyedByPair, type Through } from '../../mapping/links.js';
import { isSoftDeleted } from '../../mapping/model-facts.js';
import { refuseViewWrite } from '../../mapping/views.js';
import { staysDeleted } from '../../tracking/diff.js';
import { keyOf } from '../../tracking/keys.js';
import { define, EntityState, peek } from '../../tracking/state.js';
import { giveInitialValues } from '../../tracking/tracker.js';
import { type QueuedUpsert, Upsert } from '../../tracking/upsert.js';
import { relationConflict, type Target } from '../change-set/entity-graph.js';
import type { Link } from '../change-set/links.js';
import { isStoredEnd, type LinkEnds } from './ends.js';
import { type EndId, PairMap } from './known-links.js';

function contradiction({ owner, property, near }: Through, isLinked: boolean): Error {
  const [one, other] = isLinked ? ['links', 'removed or moved'] : ['unlinks', 'created or kept'];
  return relationConflict(
    `${owner.name}.${property} or its other side ${one} a pair whose ${near.owner.name} is being ${other}. Change one of them only, or both alike.`,
  );
}

/** Turns the links of many-to-manys `through` an entity into changes of such entities. */
export class LinkEntities {
  /** The link entities, and their upserts, that link a pair after the flush and may not have before. */
  readonly arrivals = new PairMap<Target>();
  /** Those of them that a many-to-many has made or restored. */
  readonly supplied = new Map<EntityState, Through>();
  /** The stored ones of pairs that were to be linked. */
  readonly found: EntityState[] = [];
  readonly #ends: LinkEnds;

  /** `changed` are the link entities that are new, edited or upserted. */
  constructor(ends: LinkEnds, changed: readonly Target[]) {
    this.#ends = ends;
    for (const link of changed) {
      for (const relation of link.type.linkOf as readonly Through[]) {
        const [owner, member] = ends.pairOf(link, relation);
        if (owner === undefined || member === undefined) continue;
        if (isStoredEnd(link) && (this.#isMarked(link) || this.#linked(link, relation, owner, member)))
          continue;
        this.arrivals.set(relation, owner, member, link);
      }
    }
  }

  /** Whether a stored link entity links this pair after the flush. */
  keeps(link: EntityState, relation: Through, owner: EndId, member: EndId | undefined): boolean {
    const { graph } = this.#ends;
    if (graph.removed.has(link) || this.#isMarked(link)) return false;
    if (!graph.touched.has(link)) return true;
    const pair = this.#ends.pairOf(link, relation);
    return pair[0] === owner && pair[1] === member;
  }

  settle({ ends, linked }: Link, relation: Through): void {
    const { graph } = this.#ends;
    const stored = this.#ends.storedLinks(relation, ends);
    if (!stored) return;
    const [owner, member] = ends.map((end) => this.#ends.idOf(end));
    const live = stored.filter(({ type, row }) => !isSoftDeleted(type, row));
    const kept = live.filter((link) => this.keeps(link, relation, owner, member));
    const arrival = this.arrivals.get(relation, owner, member);
    if (!linked) {
      if (arrival) throw contradiction(relation, linked);
      if (kept.length > 0) refuseViewWrite(relation.near.owner, 'removed');
      for (const link of kept) graph.remove(link, 'remove');
    } else if (arrival) {
      const isOwn = arrival instanceof EntityState && this.#ends.known.made.get(relation, owner, member);
      if (isOwn === (arrival as EntityState).entity) this.supplied.set(arrival as EntityState, relation);
    } else if (kept.length > 0) {
      this.found.push(...kept);
    } else {
      if (live.length > 0) throw contradiction(relation, linked);
      const marked = isKeyedByPair(relation) ? stored.find((link) => !graph.removed.has(link)) : undefined;
      if (marked) graph.assign(marked, marked.type.deletedAt!, null);
      const link = marked ?? this.#make(relation, ends, owner, member);
      this.supplied.set(link, relation);
      this.arrivals.set(relation, owner, member, link);
    }
  }

  #isMarked(link: EntityState): boolean {
    const { deletedAt } = link.type;
    return staysDeleted(link) || (deletedAt !== undefined && Boolean(peek(link.entity, deletedAt.property)));
  }

  /** Whether its row links the pair already. */
  #linked({ type, row }: EntityState, { near, far }: Through, owner: EndId, member: EndId): boolean {
    return (
      !isSoftDeleted(type, row) &&
      keyOf(near.targetKey, row) === owner &&
      keyOf(far.targetKey, row) === member
    );
  }

  #make(relation: Through, ends: readonly Target[], owner: EndId, member: EndId): EntityState {
    const { graph, known } = this.#ends;
    const type = relation.near.owner;
    const earlier = known.made.get(relation, owner, member);
    if (earlier) return graph.reach(earlier, type);
    const entity = (
      type.class.length === 0 || type.construct
        ? Reflect.construct(type.class, [])
        : Object.create(type.class.prototype as object)
    ) as object;
    [relation.near, relation.far].forEach(({ property }, i) => {
      const end = ends[i];
      define(entity, property, end instanceof EntityState ? end.entity : new Upsert(end));
    });
    const tenant = type.tenant && graph.tracker.context.crossTenant ? tenantAmong(ends) : undefined;
    if (tenant !== undefined) define(entity, type.tenant!.property, tenant);
    known.made.set(relation, owner, member, entity);
    const state = graph.reach(entity, type);
    giveInitialValues(state);
    return state;
  }
}

/** A session across tenants has none to give a link, which so takes that of its ends. */
function tenantAmong(ends: readonly Target[]): unknown {
  const upserted = ({ type: { tenant }, values }: QueuedUpsert): unknown => {
    const stored = values[tenant!.column.index];
    return stored === undefined ? undefined : decodeWith(tenant!.column.codec, stored);
  };
  return ends
    .filter(({ type }) => type.tenant)
    .map((end) => (end instanceof EntityState ? peek(end.entity, end.type.tenant!.property) : upserted(end)))
    .find((tenant) => tenant !== undefined);
}

import type { Linked } from '../../mapping/model.js';
import { EntityState, type Key } from '../../tracking/state.js';
import { relationConflict, type Target } from './entity-graph.js';

/** A pair in a many-to-many relation that is to be linked or unlinked. */
export interface Link {
  /** The side that declares the relation. */
  readonly relation: Linked;
  /** That side's owner and target. */
  readonly ends: readonly [Target, Target];
  linked: boolean;
  /** When it was last asked for, and by which collection. `link()` and `unlink()` are none. */
  turn: number;
  source: object | undefined;
  /** Whether a later link has turned out to be of the same two rows. */
  isOverruled: boolean;
  /** For an ordered many-to-many: where the member goes. */
  position?: number | undefined;
}

export function hasHandle({ ends }: Link): boolean {
  return !(ends[0] instanceof EntityState && ends[1] instanceof EntityState);
}

export function linkConflict({ owner, property }: Linked, pair: string): Error {
  return relationConflict(
    `${owner.name}.${property} and its other side, or link(), disagree: one links ${pair}, ` +
      'the other unlinks them. Change one side only, or both alike.',
  );
}

/** Which row an upsert meets shows only once it has run. Of the links that then have one `pairOf`, the last counts. */
export function overrule(links: readonly Link[], pairOf: (link: Link) => Key | undefined): void {
  const latest = new Map<Key | undefined, Link>();
  for (const link of links.toSorted((a, b) => b.turn - a.turn)) {
    const pair = pairOf(link);
    const later = pair === undefined ? undefined : latest.get(pair);
    link.isOverruled = later !== undefined;
    if (!later) latest.set(pair, link);
    else if (later.linked !== link.linked && later.source !== link.source)
      throw linkConflict(link.relation, 'two rows, of which an upsert has met one');
  }
}

/** Each link once, from whichever side it was changed, in the order in which they were first named. */
export class LinkSet {
  readonly all: Link[] = [];
  #byOwner: Map<Linked, Map<Target, Map<Target, Link>>> | undefined;
  #turn = 0;

  /** False if the opposite was asked for before, which this then replaces. */
  set(side: Linked, owner: Target, other: Target, linked: boolean, source?: object): boolean {
    const relation = side.inverseOf ?? side;
    const ends: Link['ends'] = side.inverseOf ? [other, owner] : [owner, other];
    const turn = this.#turn++;
    this.#byOwner ??= new Map();
    const owners = this.#byOwner.get(relation) ?? new Map<Target, Map<Target, Link>>();
    const targets = owners.get(ends[0]) ?? new Map<Target, Link>();
    const earlier = targets.get(ends[1]);
    if (earlier) {
      const agrees = earlier.linked === linked;
      Object.assign(earlier, { linked, turn, source });
      return agrees;
    }
    const link = { relation, ends, linked, turn, source, isOverruled: false };
    this.#byOwner.set(relation, owners.set(ends[0], targets.set(ends[1], link)));
    this.all.push(link);
    return true;
  }

  /** The links of `owner` that change. */
  from(relation: Linked, owner: EntityState): Iterable<Link> | undefined {
    return this.#byOwner?.get(relation)?.get(owner)?.values();
  }
}

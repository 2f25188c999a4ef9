import type { Session } from 'sluice-orm';
import { expect } from 'vitest';
import { type List, type Row, type State, without } from './office-model.js';

// The many-to-manys of a project: each edit is made to the session and to the model.

/** From where a pair is linked or unlinked. `links` is the view of the link entities. */
export const WAYS = ['owner', 'owner', 'other', 'both', 'call', 'links', 'links', 'assign'] as const;
type Way = (typeof WAYS)[number];

/** What was done to a list since the last flush. */
export interface Edits {
  /** What the owner's array holds, which gives the order. */
  shown: Row[];
  ways: Map<Row, Way>;
  /** Of the link entities, soft-deleted ones too. */
  shares: Map<Row, number>;
}

export const startEdits = (): Edits => ({ shown: [], ways: new Map(), shares: new Map() });

export class ProjectList {
  readonly members: Row[];
  readonly edits: Edits;

  constructor(
    readonly session: Session,
    readonly classes,
    readonly wanted: State,
    readonly project: Row,
    readonly list: List,
  ) {
    const values = wanted.get(project)!;
    this.members = values[list.property];
    this.edits = values.edits[list.property];
  }

  get array(): any[] {
    return this.project.entity[this.list.property];
  }

  linkEntity(member: Row) {
    const { collection, end } = this.list.through!;
    return this.project.entity[collection].find((link) => link[end] === member.entity);
  }

  /** Links the pair if it is not linked, and else unlinks it. A second change goes the way of the first. */
  toggle(member: Row, wish: Way, n: number) {
    const { session, project, list, members, edits } = this;
    const others = Object.hasOwn(member.entity, list.inverse) && member.entity[list.inverse];
    // A soft-deleted link has the key that a new one would need.
    const isMarked = edits.shares.has(member) && !members.includes(member);
    const lacks =
      (wish === 'links' && (!list.through || isMarked)) || (['other', 'both'].includes(wish) && !others);
    const way = edits.ways.get(member) ?? (lacks ? 'owner' : wish);
    if (way === 'links' && edits.ways.has(member)) return;
    const links = !members.includes(member);
    const change = (array: any[], item, at = array.length) =>
      links ? array.splice(at, 0, item) : without(array, item);
    edits.ways.set(member, way);
    change(members, member);

    if (way === 'owner' || way === 'both') {
      const at = n % (edits.shown.length + 1);
      change(edits.shown, member, at);
      change(this.array, member.entity, at);
    }
    if (way === 'other' || way === 'both') change(others, project.entity);
    if (way === 'call')
      session[links ? 'link' : 'unlink'](project.entity, list.property as never, member.entity as never);
    if (way === 'assign') {
      change(edits.shown, member);
      const given = links ? [member] : edits.shown;
      session
        .repository<any>(this.classes.Project)
        .assign(
          project.entity,
          { [list.property]: given.map(({ entity }) => entity) },
          { orphans: links ? 'keep' : 'delete' },
        );
    }
    if (way === 'links' && !links) session.remove(this.linkEntity(member));
    if (way === 'links' && links) {
      const { kind, end } = list.through!;
      session
        .repository<any>(this.classes[kind])
        .create({ project: project.entity, [end]: member.entity, share: n });
      edits.shares.set(member, n);
    }
  }

  reorder(from: number, to: number) {
    const { length } = this.edits.shown;
    for (const array of length > 0 ? [this.edits.shown, this.array] : [])
      array.splice(to % length, 0, ...array.splice(from % length, 1));
  }

  /** Edits a stored link entity. */
  share(member: Row, share: number) {
    const link = this.linkEntity(member);
    if (!link) return;
    link.share = share;
    this.edits.shares.set(member, share);
  }

  /** Members that came by another way than the array follow those in it, in an order that is not promised. */
  flushed() {
    const { members, edits, array } = this;
    const placed = edits.shown.filter((row) => members.includes(row));
    const appended = members
      .filter((row) => !placed.includes(row))
      .sort((a, b) => array.indexOf(a.entity) - array.indexOf(b.entity));
    members.splice(0, Infinity, ...placed, ...appended);
    const marked = this.list.through?.hasSoftDeletes
      ? [...edits.shares.keys()].filter((row) => this.wanted.has(row))
      : [];
    edits.shares = new Map([...members, ...marked].map((row) => [row, edits.shares.get(row) ?? 1]));
    edits.shown = [...members];
    edits.ways.clear();
  }

  check() {
    const { members, list, project } = this;
    const places = this.array.map((entity) => members.findIndex((row) => row.entity === entity));
    expect(list.ordered ? places : places.sort((a, b) => a - b), list.property).toEqual([...members.keys()]);
    if (!list.ordered)
      this.edits.shown = this.array.map((entity) => members.find((row) => row.entity === entity)!);
    if (!list.through) return;
    expect(project.entity[list.through.collection], list.through.collection).toHaveLength(members.length);
    for (const member of members) {
      const link = this.linkEntity(member);
      expect([link?.share, link && this.session.stateOf(link)]).toEqual([
        this.edits.shares.get(member),
        'stored',
      ]);
    }
  }
}

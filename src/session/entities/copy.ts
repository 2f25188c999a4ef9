import { checkOptionNames, NotLoadedError, ValidationError } from '../../errors.js';
import { decodeWith, holds } from '../../mapping/codecs/codec.js';
import { dataFor } from '../../mapping/data.js';
import { isThrough } from '../../mapping/links.js';
import type { Collection, Column, EntityType, Field, Member, ToOne } from '../../mapping/model.js';
import { columnsOf, ownColumns } from '../../mapping/model-facts.js';
import { refuseViewWrite } from '../../mapping/views.js';
import type { Reader, SessionPort } from '../../repository/port.js';
import { readReferring, requireLoaded } from '../../repository/read/loading.js';
import { assignData, checkData } from '../../repository/write/assign.js';
import { isFullyLoaded } from '../../tracking/collections.js';
import { isEdited, isRearranged, membersIn, staysDeleted } from '../../tracking/diff.js';
import { define, EntityState, NO_ROW, peek, type Properties, stateOf } from '../../tracking/state.js';
import type { Tracker } from '../../tracking/tracker.js';
import { settledMember } from '../../tracking/upsert.js';
import { wrongValue } from '../../flush/change-set/entity-graph.js';
import { isInstance } from '../../mapping/twins/recognition.js';
import { groupBy } from '../../util/group-by.js';
import {
  type ChildTree,
  isManaged,
  isUnlinked,
  readChildPaths,
  rowsOf,
  takesCollection,
} from './copy-scope.js';
import { typeOfEntity } from './lifecycle.js';
import { instanceFor, type Lack, loadLacking, withFieldsOf } from './transfer.js';

/** An entity that is to be copied. */
interface Original {
  readonly state: EntityState;
  readonly children: ChildTree;
  /** The caller's values, which only the first has. */
  readonly values: Properties;
  /** The parents in whose collections it was found, by the property that leads to them. */
  readonly owners: Map<string, object>;
}

function stateFor(type: EntityType, entity: object): EntityState {
  return stateOf(entity) ?? new EntityState(entity, type, 'new', undefined, NO_ROW);
}

function collectionsOf({ state: { variant }, children, values }: Original): Collection[] {
  const given = variant.collections.filter(({ property }) => values[property] !== undefined).map(rowsOf);
  return variant.collections.filter(
    (relation) => !given.includes(rowsOf(relation)) && takesCollection(relation, children),
  );
}

function membersOf(state: EntityState, relation: Collection): object[] {
  const value = peek(state.entity, relation.property);
  const members = value === undefined ? [] : membersIn(relation, value);
  if (!members) throw wrongValue(relation, value);
  return (members.map(settledMember) as object[]).filter(
    (member) =>
      !stateOf(member)?.removing &&
      !(relation.kind === 'children' && isUnlinked(state, relation.via, member)),
  );
}

function lackingIn(original: Original): Member[] {
  const { state, values } = original;
  if (state.status === 'new') return [];
  const isLacking = (member: Field | ToOne): boolean =>
    peek(state.entity, member.property) === undefined &&
    values[member.property] === undefined &&
    !(member.kind === 'field' && isManaged(state.type, member));
  return [
    ...state.variant.stored.filter(isLacking),
    ...collectionsOf(original).filter((relation) => !isFullyLoaded(state, relation)),
  ];
}

/** Loading a hash gives the hash, and writing that would hash it again. */
function checkWritesAlike(
  { type, entity, row }: EntityState,
  { column: { codec, index }, property }: Field,
): void {
  const [value, stored] = [peek(entity, property), row[index] ?? null];
  if (!codec.base || stored === null || !holds(codec, value, stored)) return;
  if (holds(codec, decodeWith(codec, codec.encode(value)), stored)) return;
  const message = 'cannot be copied, since its type would not store it as it is; give it in { values }';
  throw new ValidationError([{ entity: type.name, path: property, message }]);
}

class Copier {
  readonly #tracker: Tracker;
  /** By entity, parents before their children. */
  readonly #originals = new Map<object, Original>();
  /** The link entities of many-to-manys, which no collection need hold. */
  readonly #links: object[] = [];

  constructor(tracker: Tracker) {
    this.#tracker = tracker;
  }

  /** Finds and loads all that is to be copied, a level at a time. */
  async gather(reader: Reader, root: Original): Promise<void> {
    this.#originals.set(root.state.entity, root);
    for (let level = [root]; level.length > 0;) {
      const own = level.filter(({ state }) => state.map === this.#tracker.map);
      const references = own.map(({ state }) => state).filter(({ status }) => status === 'reference');
      for (const [type, states] of groupBy(references, (state) => state.type))
        await requireLoaded(reader, type, states);
      const lacks = own.flatMap((each) =>
        lackingIn(each).map((member): Lack => ({ state: each.state, member })),
      );
      await loadLacking(reader, lacks);
      for (const original of level) {
        const [member] = lackingIn(original);
        if (!member) continue;
        throw new NotLoadedError(
          original.state.type.name,
          member.property,
          "copy() needs all of it, and could not load it. Copy this session's own instance: get() or merge() it.",
        );
      }
      level = [...level.flatMap((each) => this.#childrenOf(each)), ...(await this.#linksOf(reader, level))];
    }
  }

  /** Gives the copy of the root, and then those of the link entities. */
  copyAll(): Properties[] {
    const taken = [...this.#originals.values()].map((original) => ({
      original,
      members: this.#storedMembers(original),
    }));
    const copies = new Map<unknown, Properties>();
    for (const { original, members } of taken) {
      const { state } = original;
      const fields = members.filter((member) => member.kind === 'field');
      for (const field of fields) checkWritesAlike(state, field);
      const type = this.#tracker.model.typeOf(state.type.class);
      copies.set(state.entity, withFieldsOf(this.#tracker, type, state.variant, state.entity, fields));
    }
    const counterpart = (value: unknown): unknown => copies.get(value) ?? this.#shared(value);
    for (const { original, members } of taken) {
      const copy = copies.get(original.state.entity)!;
      for (const member of members)
        if (member.kind === 'toOne')
          define(copy, member.property, counterpart(this.#targetOf(original, member)));
      for (const relation of collectionsOf(original)) {
        const others = membersOf(original.state, relation).map(counterpart);
        define(copy, relation.property, relation.single ? (others[0] ?? null) : others);
      }
    }
    return [taken[0].original.state.entity, ...this.#links].map((entity) => copies.get(entity)!);
  }

  #childrenOf(parent: Original): Original[] {
    const found: Original[] = [];
    for (const relation of collectionsOf(parent)) {
      if (relation.kind !== 'children') continue;
      for (const entity of membersOf(parent.state, relation)) {
        // The handle of an upsert stands for one row, which the copy would take from the original.
        if (!isInstance(relation.target, entity)) throw wrongValue(relation, entity);
        found.push(...this.#take(entity, relation.via, parent, parent.children?.get(relation.property)));
      }
    }
    return found;
  }

  /** A link that is an entity has values of its own, so it is copied like a child. */
  async #linksOf(reader: Reader, level: readonly Original[]): Promise<Original[]> {
    const found: Original[] = [];
    const wanted = level.flatMap((parent) => {
      const relations = collectionsOf(parent);
      const asChildren = relations.flatMap((each) => (each.kind === 'children' ? [each.via] : []));
      return relations
        .filter(isThrough)
        .flatMap(({ near }) => (asChildren.includes(near) ? [] : [{ parent, near }]));
    });
    for (const [near, own] of groupBy(wanted, (each) => each.near)) {
      const parents = new Map(own.map(({ parent }) => [this.#shared(parent.state.entity), parent]));
      const stored = [...parents.keys()]
        .flatMap((entity) => stateOf(entity) ?? [])
        .filter(({ status }) => status !== 'new');
      if (stored.length > 0) await readReferring(reader, near, stored);
      for (const link of this.#tracker.map.ofType(near.owner)) {
        const parent = parents.get(peek(link.entity, near.property));
        if (!parent || link.removing || staysDeleted(link) || isUnlinked(parent.state, near, link.entity))
          continue;
        this.#links.push(link.entity);
        found.push(...this.#take(link.entity, near, parent, parent.children && new Map()));
      }
    }
    return found;
  }

  /** Gives the child, unless it was found before. */
  #take(entity: object, via: ToOne<EntityType>, parent: Original, children: ChildTree): Original[] {
    const known = this.#originals.get(entity);
    const child = known ?? { state: stateFor(via.owner, entity), children, values: {}, owners: new Map() };
    child.owners.set(via.property, parent.state.entity);
    this.#originals.set(entity, child);
    return known ? [] : [child];
  }

  /** Whether a link's position is out of date, because its list was edited. The copy of that list gives it a new one. */
  #hasMoved({ state, owners }: Original, member: Member): boolean {
    return state.type.linkOf.some((relation) => {
      const owner = this.#originals.get(owners.get(relation.near.property)!);
      return (
        relation.position?.members[0] === member &&
        owner?.state.variant.collections.some(
          (each) => each.property === relation.property && isRearranged(owner.state, each),
        )
      );
    });
  }

  #targetOf({ state, owners }: Original, relation: ToOne): unknown {
    return owners.get(relation.property) ?? settledMember(peek(state.entity, relation.property));
  }

  /** A row that the original and the copy both refer to. */
  #shared(value: unknown): unknown {
    const state = stateOf(value);
    const isStored = state?.status === 'loaded' || state?.status === 'reference';
    return isStored && state.map !== this.#tracker.map ? instanceFor(this.#tracker, state).entity : value;
  }

  /** The fields and to-ones whose values a copy takes. */
  #storedMembers(original: Original): (Field | ToOne)[] {
    const { state, values } = original;
    const { type, variant } = state;
    const isGiven = ({ property }: Member): boolean => values[property] !== undefined;
    const isRedirected = (member: Member): boolean =>
      member.kind === 'toOne' && this.#originals.has(this.#targetOf(original, member) as object);
    const isFresh = (member: Member): boolean =>
      member.kind === 'field' &&
      isManaged(type, member) &&
      // A session across tenants has no tenant to give.
      !(member.role === 'tenant' && this.#tracker.context.tenant === undefined);
    // A field and a relation may show the same column. Then the one that has the newest value speaks for it.
    const rank = (member: Field | ToOne): number =>
      isGiven(member) ? 3 : isRedirected(member) ? 2 : Number(isEdited(state, member));
    const speaksFor = (other: Field | ToOne, column: Column): boolean =>
      other.kind === 'field' ||
      (isGiven(other) ? values[other.property] : this.#targetOf(original, other)) !== null ||
      ownColumns(other).includes(column);
    const isOverruled = (member: Field | ToOne): boolean =>
      columnsOf(member).some((column) =>
        column.members.some(
          (other) => other.kind !== member.kind && rank(other) > rank(member) && speaksFor(other, column),
        ),
      );
    // Where the key differs in one part, as that of an order's line does in its order, the other parts stay.
    const hasNewKey = type.key.some(({ members }) =>
      members.some(
        (member) => isGiven(member) || isRedirected(member) || (isFresh(member) && member !== type.tenant),
      ),
    );
    return variant.stored.filter(
      (member) =>
        !isGiven(member) &&
        !isFresh(member) &&
        !isOverruled(member) &&
        !this.#hasMoved(original, member) &&
        (hasNewKey || member === type.tenant || !type.keyMembers.includes(member)),
    );
  }
}

export async function copyEntity(
  session: SessionPort,
  entity: object,
  options: { children?: unknown; values?: unknown },
): Promise<object> {
  checkOptionNames('copy()', options, ['children', 'values']);
  const tracker = session.usableTracker();
  const type = typeOfEntity(tracker.model, entity, 'copy()');
  refuseViewWrite(type, 'created');
  const { values: given = {} } = options;
  checkData(type, given);
  const values = dataFor(type, given) ?? given;
  const children = readChildPaths(type, options.children);
  const copier = new Copier(tracker);
  await session.accessAlone((access) =>
    copier.gather(access, { state: stateFor(type, entity), children, values, owners: new Map() }),
  );
  const [copy, ...links] = copier.copyAll();
  assignData(tracker, type, copy, values);
  for (const each of [copy, ...links]) session.add(each);
  return copy;
}

import { SessionError, type ValidationProblem } from '../../errors.js';
import { remember } from '../../mapping/codecs/codec.js';
import { timeFor } from '../../mapping/context.js';
import { withUnmapped } from '../../mapping/documents/unmapped.js';
import { isInNullObject } from '../../mapping/embedded.js';
import { isThrough, type Through } from '../../mapping/links.js';
import type { Column, Field, MappedTable } from '../../mapping/model.js';
import { columnsOf, isSoftDeleted } from '../../mapping/model-facts.js';
import { refuseViewWrite } from '../../mapping/views.js';
import type { Stored } from '../../sql/types.js';
import { isEdited, staysDeleted, wantedValue } from '../../tracking/diff.js';
import { label } from '../../tracking/keys.js';
import { rowCodeOf } from '../../tracking/row-code.js';
import { EntityState, NO_ROW, peek } from '../../tracking/state.js';
import type { QueuedUpsert, UpsertRule } from '../../tracking/upsert.js';
import type { Cell } from '../../writes/cells.js';
import { encodeField, immutableProblem, RowEncoder, type RowSource } from '../../writes/row-encoder.js';
import { factsOf } from '../../writes/type-facts.js';
import type { EntityGraph } from '../change-set/entity-graph.js';
import type { KeyAssumptions } from '../change-set/key-assumptions.js';
import { hasHandle, type Link } from '../change-set/links.js';
import { awaitsStatement, PendingKey, RowWrite } from '../change-set/row-write.js';
import type { Collected } from '../collect/collect.js';
import { setExpectations } from './expectations.js';
import { copyKey, ForeignKeys } from './foreign-keys.js';

/** Turns entities into the values of their rows. */
export class Differ implements RowSource<RowWrite> {
  readonly writes: RowWrite[] = [];
  readonly idle: RowWrite[] = [];
  readonly problems: ValidationProblem[];
  openLinks: Map<Link, RowWrite> | undefined;
  readonly #graph: EntityGraph;
  readonly #supplied: ReadonlyMap<EntityState, Through> | undefined;
  readonly #encoder: RowEncoder;
  readonly #foreignKeys: ForeignKeys;
  /** The inserts of entities, and the upserts. */
  readonly creations: RowWrite[] = [];

  constructor(collected: Collected, assumptions: KeyAssumptions) {
    this.#graph = collected.graph;
    this.#supplied = collected.settled?.supplied;
    this.#encoder = new RowEncoder(collected.graph.tracker.context);
    this.#foreignKeys = new ForeignKeys(collected, this.creations, assumptions, this.#encoder);
    this.problems = this.#encoder.problems;
  }

  valueFor({ state }: RowWrite, { column, property }: Field): unknown {
    return column.computed ? undefined : peek(state!.entity, property);
  }

  originOf({ state }: RowWrite): object {
    return state!.entity;
  }

  isSetElsewhere({ state }: RowWrite, { computed, members }: Column): boolean {
    if (computed) return true;
    if (members.length === 1) return false;
    return members.some((member) => member.kind === 'toOne' && this.#graph.newParent(state!, member));
  }

  /** A value that its row would not be seen to hold, such as a password under a salted hash, gives way to the row's. */
  afterEncoding(write: RowWrite, field: Field, value: unknown): void {
    const { codec, index } = field.column;
    if (codec.remember && !remember(codec, value, write.values[index] as Stored)) write.writeBack(field);
  }

  /** Relations come in a second pass, when every new row exists to be referred to. */
  startInsert(state: EntityState): void {
    refuseViewWrite(state.type, 'created');
    const write = new RowWrite('insert', state.type, state);
    this.#encoder.startRow(write, this, state.variant, state.entity);
    if (this.#graph.assigned) this.#putAssigned(write, state);
    this.creations.push(write);
  }

  startUpsert(upsert: QueuedUpsert, rule: UpsertRule = upsert.rule): void {
    const write = new RowWrite('upsert', upsert.type, undefined, NO_ROW, upsert.values.slice());
    // The NULL of a relation that was left out gives way to the owner of a collection.
    for (const relation of upsert.type.toOnes) {
      if (!this.#graph.adoptedBy(upsert, relation)) continue;
      for (const { index } of columnsOf(relation))
        if (write.values[index] === null) write.values[index] = undefined;
    }
    write.upsert = rule === upsert.rule ? upsert : { ...upsert, rule, original: upsert };
    this.creations.push(write);
  }

  finishCreation(write: RowWrite): void {
    this.#foreignKeys.putAll(write);
    const relation = this.#supplied?.get(write.state!);
    this.#encoder.finishRow(write, undefined, relation && lackingInLink(relation));
    this.writes.push(write);
  }

  update(state: EntityState): void {
    const write = new RowWrite('update', state.type, state, state.row);
    setExpectations(write, this.#graph, this.problems);
    this.#putEditedFields(write, state);
    if (this.#graph.assigned) this.#putAssigned(write, state);
    if (state.type.deletedAt) this.#putSoftDelete(write, state, state.type.deletedAt);
    this.#foreignKeys.putAll(write);
    if (state.type.view && write.writesAny(state.type.columns)) refuseViewWrite(state.type, 'changed');
    this.#refuseFixedColumns(write, state);
    if (write.writesAny(state.type.columns)) {
      this.#finishUpdate(write, state);
      this.writes.push(write);
    } else if (write.writeBacks) {
      this.idle.push(write);
    }
  }

  delete(state: EntityState): void {
    const write = new RowWrite('delete', state.type, state, state.row);
    setExpectations(write, this.#graph, this.problems);
    this.writes.push(write);
    // Its links go first, since an existing join table may not cascade.
    for (const { owner, columns, referredKey } of factsOf(state.type).joinSides) {
      const before: Cell[] = [];
      columns.forEach((column, i) => (before[column.index] = state.row[referredKey[i].index]));
      this.writes.push(new RowWrite('delete', owner, undefined, before));
    }
  }

  links(links: readonly Link[]): void {
    const withHandles = links.filter(({ relation }) => relation.kind !== 'keyArray').filter(hasHandle);
    const open = new Set(withHandles.map(({ relation }) => relation));
    // Links that wait for an upsert's key anyway need no round trip to draw other keys ahead.
    const waits = withHandles.some(({ ends }) =>
      ends.some(
        (end) => !(end instanceof EntityState) && this.#foreignKeys.keyRowOf(end).some(awaitsStatement),
      ),
    );
    for (const link of links) this.#link(link, open.has(link.relation), !(waits && open.has(link.relation)));
  }

  #link(link: Link, isOpen: boolean, mayDraw: boolean): void {
    const { relation, ends, linked } = link;
    const isVoid = !linked && ends.some((end) => end instanceof EntityState && end.status === 'new');
    if (relation.kind === 'keyArray' || (isVoid && !isOpen)) return;
    const join = relation.near.owner;
    const row = new RowWrite('insert', join, undefined);
    join.toOnes.forEach((side, i) =>
      copyKey(row, side, ends[i], this.#foreignKeys.keyRowOf(ends[i], mayDraw)),
    );
    if (relation.position && linked) row.values[relation.position.index] = link.position ?? 0;
    const write = linked ? row : new RowWrite('delete', join, undefined, row.values);
    if (isOpen) (this.openLinks ??= new Map()).set(link, write);
    if (!isVoid) this.writes.push(write);
  }

  #putEditedFields(write: RowWrite, state: EntityState): void {
    const { type, entity, variant } = state;
    for (const member of rowCodeOf(type, variant).deviating(state)) {
      let value = peek(entity, member.property);
      if (value === undefined) {
        write.writeBack(member);
        value = isEdited(state, member) ? wantedValue(state, member) : undefined;
      }
      if (value === undefined || member.kind !== 'field' || member === type.version) continue;
      const { column } = member;
      const stored = encodeField(type, member, value, this.problems, entity);
      write.values[column.index] = column.document
        ? withUnmapped(column, value, stored, state.row[column.index])
        : stored;
      this.afterEncoding(write, member, value);
    }
  }

  #putAssigned(write: RowWrite, state: EntityState): void {
    for (const [field, value] of this.#graph.assigned!.get(state) ?? []) {
      write.values[field.column.index] = encodeField(state.type, field, value, this.problems);
      write.writeBack(field);
    }
  }

  #putSoftDelete(write: RowWrite, state: EntityState, field: Field): void {
    if (isSoftDeleted(state.type, state.row)) write.softDelete = 'marked';
    if (!this.#graph.isSoftRemoved(state) || staysDeleted(state)) return;
    const { column } = field;
    write.softDelete ??= 'marks';
    write.values[column.index] = column.codec.encode(timeFor(column, this.#encoder.context));
    write.writeBack(field);
  }

  #refuseFixedColumns(write: RowWrite, state: EntityState): void {
    const { type } = state;
    if (write.writesAny(type.key)) {
      throw new SessionError(
        'KEY_CHANGED',
        `The key of ${label(state)} was changed. A key is for life: remove() the entity and create() another.`,
      );
    }
    if (type.tenant && write.values[type.tenant.column.index] !== undefined) {
      throw new SessionError(
        'WRONG_TENANT',
        `${type.name}.${type.tenant.property} was changed. A row stays with its tenant: create a copy in a session of the other.`,
      );
    }
    for (const column of factsOf(type).immutable)
      if (write.values[column.index] !== undefined) this.problems.push(immutableProblem(type, column));
  }

  /** Adds the `onUpdate` values, and has every property that shows a written column take its new value. */
  #finishUpdate(write: RowWrite, state: EntityState): void {
    const { type, entity, variant } = state;
    const { stampedOnUpdate, shared } = factsOf(type);
    for (const field of stampedOnUpdate) {
      if (write.values[field.column.index] !== undefined) continue;
      if (!variant.members.has(field) || isInNullObject(field, entity)) continue;
      const value = field.onUpdate!(entity, this.#encoder.context);
      if (value === undefined) continue;
      write.values[field.column.index] = encodeField(type, field, value, this.problems);
      write.writeBack(field);
    }
    for (const { index, members } of shared) {
      if (write.values[index] === undefined) continue;
      for (const member of members) if (!isEdited(state, member)) write.writeBack(member);
    }
  }
}

function lackingInLink({ owner, property, near }: Through): string {
  return `is required, and a link made by ${owner.name}.${property} or its other side cannot have it; create the ${near.owner.name} itself, or give the property a default`;
}

/** Once some rows of a table draw their keys ahead, all do: they then share a statement, and are numbered in order. */
function reserveAlike(creations: readonly RowWrite[], assumptions: KeyAssumptions): void {
  const reserving = new Set<MappedTable>();
  for (const write of creations) {
    for (const { index, identity } of write.type.key)
      if (identity && write.values[index] instanceof PendingKey) reserving.add(write.type);
  }
  if (reserving.size === 0) return;
  for (const write of creations)
    if (write.kind === 'insert' && reserving.has(write.type)) write.keyRow(assumptions);
}

export interface Diff {
  /** In no particular order. */
  readonly writes: readonly RowWrite[];
  /** Updates that came to nothing for the row, but whose entity has properties to write back. */
  readonly idle: readonly RowWrite[];
  /** The links of the join tables in which a handle stands for a row, with their rows. */
  readonly openLinks: ReadonlyMap<Link, RowWrite> | undefined;
  /** Every value that does not fit. With any, the writes are not to be planned. */
  readonly problems: readonly ValidationProblem[];
}

/** Finds the rows to write. */
export function diff(collected: Collected, assumptions: KeyAssumptions): Diff {
  const { graph, links, upserts } = collected;
  const { touched, removed } = graph;
  const differ = new Differ(collected, assumptions);
  const { creations } = differ;
  const edited: EntityState[] = [];
  for (const state of touched) {
    if (removed.size > 0 && removed.has(state)) continue;
    if (state.status === 'new') differ.startInsert(state);
    else edited.push(state);
  }
  for (const upsert of upserts) differ.startUpsert(upsert, collected.rules?.get(upsert));
  for (const write of creations) differ.finishCreation(write);
  for (const state of edited) differ.update(state);
  for (const state of removed) {
    if (graph.isSoftRemoved(state)) differ.update(state);
    else if (state.status !== 'new') differ.delete(state);
  }
  if (links.all.length > 0)
    differ.links(
      links.all.filter(
        ({ relation, ends }) => !isThrough(relation) && !ends.some((end) => graph.isRemoved(end)),
      ),
    );
  reserveAlike(creations, assumptions);
  return differ;
}

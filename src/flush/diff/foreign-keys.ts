import { sameStored } from '../../mapping/codecs/codec.js';
import type { Column, KeyArray, Polymorphism, ToOne } from '../../mapping/model.js';
import { ownColumns, refersToOtherKey } from '../../mapping/model-facts.js';
import { wholeOf } from '../../mapping/polymorphism.js';
import { label } from '../../tracking/keys.js';
import { EntityState, NO_ROW, peek } from '../../tracking/state.js';
import { Upsert } from '../../tracking/upsert.js';
import { type Cell, isStored } from '../../writes/cells.js';
import type { RowEncoder } from '../../writes/row-encoder.js';
import { factsOf } from '../../writes/type-facts.js';
import { type Parent, relationConflict, type Target } from '../change-set/entity-graph.js';
import type { KeyAssumptions } from '../change-set/key-assumptions.js';
import type { RowWrite } from '../change-set/row-write.js';
import type { Collected } from '../collect/collect.js';
import { keyArrayCell } from './key-arrays.js';
import { referredRow, type Targets } from './referred-cells.js';

function sameCell(a: Cell, b: Cell): boolean {
  return a === b || (isStored(a) && isStored(b) && sameStored(a, b));
}

/** The entity, or the queued upsert, that a write is for. */
export function originOf({ state, upsert }: RowWrite): Target {
  return state ?? upsert!.original ?? upsert!;
}

/** Writes the columns by which rows refer to each other: foreign keys, and arrays of keys. */
export class ForeignKeys implements Targets {
  readonly assumptions: KeyAssumptions;
  readonly #collected: Collected;
  readonly #creations: readonly RowWrite[];
  readonly #encoder: RowEncoder;
  #creationsByOrigin: Map<Parent, RowWrite> | undefined;

  /** `creations` must hold every insert and upsert of the flush by the time that a key is asked for. */
  constructor(
    collected: Collected,
    creations: readonly RowWrite[],
    assumptions: KeyAssumptions,
    encoder: RowEncoder,
  ) {
    this.#collected = collected;
    this.#creations = creations;
    this.assumptions = assumptions;
    this.#encoder = encoder;
  }

  /** Writes each relation of the row that this flush changes. */
  putAll(write: RowWrite): void {
    const { type, state } = write;
    for (const each of type.toOnes) {
      if (each.polymorphism && each !== each.polymorphism.branches[0]) continue;
      const relation = wholeOf(each);
      const parent = this.newParentOf(originOf(write), relation);
      if (parent === undefined) continue;
      if (parent === null) this.#putNull(write, relation);
      else if (refersToOtherKey(relation)) this.#putOtherKey(write, relation, parent);
      else if (relation.polymorphism) this.#putTyped(write, relation.polymorphism, parent);
      else copyKey(write, relation, parent, this.keyRowOf(parent));
      if (state && !this.#showsParent(state, relation, parent)) write.writeBack(relation);
    }
    if (state) for (const relation of factsOf(type).keyArrays) this.#putKeyArray(write, state, relation);
  }

  /** A row with the parent's key. A new parent's key may itself hold foreign keys, which are written first. */
  keyRowOf(parent: Target, mayDraw = true): readonly Cell[] {
    if (parent instanceof EntityState && parent.status !== 'new') return parent.row;
    const creation = this.creationOf(parent);
    if (!creation) return NO_ROW;
    for (const member of creation.type.keyMembers) {
      if (member.kind !== 'toOne') continue;
      const grandparent = this.newParentOf(parent, member);
      if (grandparent) copyKey(creation, member, grandparent, this.keyRowOf(grandparent));
    }
    return creation.keyRow(this.assumptions, mayDraw);
  }

  creationOf(parent: Target): RowWrite | undefined {
    this.#creationsByOrigin ??= new Map(
      this.#creations
        .filter(({ type }) => type.referencedBy.length > 0 || this.#collected.links.all.length > 0)
        .map((write) => [originOf(write), write]),
    );
    return this.#creationsByOrigin.get(parent);
  }

  #putTyped(write: RowWrite, { member, branches }: Polymorphism, parent: Target): void {
    const { typeValue, referredKey } = branches.find(({ target }) => target === parent.type)!;
    const cells = [typeValue, this.keyRowOf(parent)[referredKey[0].index]];
    member.columns.forEach((column, i) => put(write, member, column, cells[i]));
    const isNew = parent instanceof EntityState && parent.status === 'new';
    if (!isNew && !write.writesAny(member.columns)) return;
    // Both are sent, since someone else may have changed the one that seems to stay.
    member.columns.forEach((column, i) => {
      if (!column.inKey) write.values[column.index] = cells[i];
    });
  }

  #putOtherKey(write: RowWrite, relation: ToOne, parent: Target): void {
    const row = referredRow(this, relation, parent);
    relation.columns.forEach((column, i) => {
      const cell = row[relation.referredKey[i].index];
      put(write, relation, column, cell);
      // The value may be the one that the row has, and yet have passed to another parent.
      if (!column.inKey && !column.immutable) write.values[column.index] = cell;
    });
    (write.targets ??= new Map()).set(relation, parent);
  }

  newParentOf(child: Target, relation: ToOne): Parent | undefined {
    const { graph } = this.#collected;
    const parent = graph.newParent(child, relation);
    if (!(parent instanceof EntityState && graph.removed.has(parent))) return parent;
    throw relationConflict(
      `${relation.owner.name}.${relation.property} was set to ${label(parent)}, which is being removed. Point it elsewhere, or add() that entity back.`,
    );
  }

  /** False if the parent comes from a collection or a removal, or if the property holds the handle of an upsert. */
  #showsParent(state: EntityState, relation: ToOne, parent: Parent): boolean {
    const shown = peek(state.entity, relation.property);
    if (!(parent instanceof EntityState)) return parent === null && shown === null;
    return this.#collected.graph.adoptedBy(state, relation) === undefined && !Upsert.queuedIn(shown);
  }

  #putNull(write: RowWrite, relation: ToOne): void {
    if (!relation.nullable) {
      const message = 'cannot be null; give it an entity, or declare it { nullable: true }';
      this.#encoder.report(write.type, relation.property, message);
      for (const { index } of relation.columns) write.values[index] ??= null;
      return;
    }
    for (const column of ownColumns(relation))
      if (write.kind === 'update' || write.values[column.index] === undefined)
        put(write, relation, column, null);
  }

  #putKeyArray(write: RowWrite, state: EntityState, relation: KeyArray): void {
    const { graph, links } = this.#collected;
    const { column, referredKey } = relation;
    const keyOfMember = (member: Target): Cell => this.keyRowOf(member)[referredKey[0].index];
    const cell = keyArrayCell(graph, state, relation, links.from(relation, state), keyOfMember);
    if (cell === undefined) return;
    write.values[column.index] = cell;
    // The whole array is written, which would undo what someone else has linked since it was read.
    if (write.kind === 'update' && write.version === undefined && write.before[column.index] !== null)
      write.expects = [...write.expects, column];
  }
}

export function copyKey(write: RowWrite, relation: ToOne, parent: Parent, keyRow: readonly Cell[]): void {
  const isNew = parent instanceof EntityState && parent.status === 'new';
  for (let i = 0; i < relation.columns.length; i++) {
    const column = relation.columns[i];
    const cell = keyRow[relation.referredKey[i].index];
    put(write, relation, column, cell);
    // A new row may take over the key of a removed one. Its children must still be moved to it.
    if (isNew && !column.inKey) write.values[column.index] = cell;
  }
}

/** Sends a column's value, unless the row has it already. */
function put(write: RowWrite, relation: ToOne, column: Column, cell: Cell): void {
  const earlier = write.values[column.index];
  if (earlier !== undefined && !sameCell(earlier, cell)) {
    const other = column.members.find((member) => member !== relation)!;
    // Without a stored value, nothing tells which of the two was changed.
    const remedy =
      write.kind === 'update'
        ? 'Change one of them only, or both alike.'
        : 'Set both alike, or leave one of them undefined.';
    throw relationConflict(
      `${write.type.name}.${relation.property} and ${other.property} share the column ${column.name}, and give it different values ` +
        `for ${write.label()}. ${remedy}`,
    );
  }
  if (!sameCell(write.before[column.index], cell)) write.values[column.index] = cell;
}

import { UnsupportedError } from '../../errors.js';
import { sameStored } from '../../mapping/codecs/codec.js';
import type { Column, EntityType, UniqueKey } from '../../mapping/model.js';
import type { Stored } from '../../sql/types.js';
import { keyOf, rowWith } from '../../tracking/keys.js';
import { EntityState, type Key, type Row } from '../../tracking/state.js';
import type { QueuedUpsert } from '../../tracking/upsert.js';
import { editedCell, type EntityGraph, type Target } from '../change-set/entity-graph.js';

/** Upserts run after the other writes to their table, so they may meet other rows than a read before the flush finds. */
export class MetRows {
  readonly #graph: EntityGraph;
  readonly #undoubted = new Set<UniqueKey>();
  /** The entities that this flush gives a value of a key, and the first upsert for each value that it frees. */
  readonly #holders = new Map<UniqueKey, Map<Key | undefined, Target>>();
  readonly #heirs = new Map<UniqueKey, Map<EntityState, QueuedUpsert>>();

  constructor(graph: EntityGraph) {
    this.#graph = graph;
  }

  /** `row` has the values by which the upsert finds its row, and `found` is what had them before the flush. */
  of(upsert: QueuedUpsert, row: Row, found: Target): Target {
    const { on } = upsert.rule;
    if (on.indexed) this.#refuseDoubt(upsert.type, on);
    const holder = on.indexed ? undefined : this.#holdersOf(upsert.type, on).get(keyOf(on.columns, row));
    if (holder) return holder;
    if (!(found instanceof EntityState) || !this.#givesUp(found, on, row)) return found;
    const heirs = this.#heirs.get(on) ?? new Map<EntityState, QueuedUpsert>();
    if (!heirs.has(found)) this.#heirs.set(on, heirs.set(found, upsert));
    return heirs.get(found)!;
  }

  /** What an expression makes of a new or edited value only the database knows. */
  #refuseDoubt(type: EntityType, on: UniqueKey): void {
    if (this.#undoubted.has(on)) return;
    const isEdited = (state: EntityState, column: Column): boolean => {
      const cell = this.#cell(state, column);
      return cell !== undefined && !sameStored(cell, state.row[column.index]);
    };
    for (const state of this.#graph.touched) {
      if (state.type !== type || this.#graph.removed.has(state)) continue;
      if (state.status === 'new' || on.indexed!.reads.some((column) => isEdited(state, column)))
        throw new UnsupportedError(
          `This flush links an upsert of ${type.name} on the index ${on.name}, and also inserts or changes a value of that index, ` +
            'so the row to link cannot be told. Flush those changes before the upsert, inside a transaction.',
        );
    }
    this.#undoubted.add(on);
  }

  #holdersOf(type: EntityType, on: UniqueKey): ReadonlyMap<Key | undefined, Target> {
    let holders = this.#holders.get(on);
    if (holders) return holders;
    this.#holders.set(on, (holders = new Map()));
    for (const state of this.#graph.touched) {
      if (state.type !== type || this.#graph.removed.has(state)) continue;
      if (on.where.some(({ column, value }) => (this.#cell(state, column) ?? null) !== value)) continue;
      const cells = on.columns.map((column) => this.#cell(state, column) ?? null);
      const key = keyOf(on.columns, rowWith(on.columns, cells));
      if (key !== undefined && key !== keyOf(on.columns, state.row)) holders.set(key, state);
    }
    return holders;
  }

  #givesUp(state: EntityState, on: UniqueKey, row: Row): boolean {
    const graph = this.#graph;
    if (graph.isSoftRemoved(state))
      return on.where.some(({ column }) => column === state.type.deletedAt!.column);
    if (graph.removed.has(state)) return true;
    if (on.indexed || !graph.touched.has(state)) return false;
    const differs = (column: Column, value: Stored | undefined): boolean => {
      const cell = this.#cell(state, column);
      if (cell === undefined || cell === state.row[column.index]) return false;
      const [now, wanted] = [cell, value ?? null].map((each) => keyOf([column], rowWith([column], [each])));
      return now !== wanted;
    };
    return (
      on.columns.some((column) => differs(column, row[column.index])) ||
      on.where.some(({ column, value }) => differs(column, value))
    );
  }

  /** What an entity has for a column after the flush. The key of a row that is not stored yet equals none, as null does. */
  #cell(state: EntityState, column: Column): Stored | undefined {
    for (const relation of column.members) {
      const parent = relation.kind === 'toOne' ? this.#graph.newParent(state, relation) : undefined;
      if (parent === undefined || relation.kind !== 'toOne') continue;
      if (!(parent instanceof EntityState) || parent.status === 'new') return null;
      const branch = relation.polymorphism?.branches.find(({ target }) => target === parent.type) ?? relation;
      if (column === branch.polymorphism?.typeColumn) return branch.typeValue;
      return parent.row[branch.referredKey[branch.columns.indexOf(column)].index];
    }
    return column.members.length > 0 ? editedCell(state, column) : state.row[column.index];
  }
}

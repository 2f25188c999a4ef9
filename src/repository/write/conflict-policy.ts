import { checkOptionNames, CriteriaError } from '../../errors.js';
import type { WriteContext } from '../../mapping/context.js';
import type { Column, TableType, UniqueKey } from '../../mapping/model.js';
import { columnsOf } from '../../mapping/model-facts.js';
import { fromFragment, Sql } from '../../sql/fragment.js';
import { INCOMING_ROW, STORED_ROW } from '../../sql/row-writes.js';
import type { Assignment, Expression } from '../../sql/tree.js';
import type { Properties } from '../../tracking/state.js';
import type { UpsertRule } from '../../tracking/upsert.js';
import {
  assignedRow,
  assignmentsFrom,
  automaticAssignments,
  columnsFor,
  storedMemberOf,
} from '../../writes/assignments.js';
import { matchedBy } from '../../writes/conflicts.js';
import { columnsGivenBy } from '../../writes/plain-rows.js';
import { targetGuards } from '../../writes/polymorphic-guards.js';
import { refuseHalfOverwritten } from '../../writes/polymorphic-halves.js';
import { pointersOf } from '../../writes/tenant-checks.js';
import type { UpsertOptions } from '../types.js';
import { conflictKey } from './conflict-keys.js';

/** Tells expressions apart by their text and by their values. */
function fingerprint(value: unknown): string {
  return JSON.stringify(value, (key, each: unknown) => {
    if (key === 'column') return (each as Column).name;
    return typeof each === 'bigint' || typeof each === 'number' ? `${typeof each} ${each}` : each;
  });
}

/** What the options of an upsert say, apart from its data. */
export class ConflictPolicy {
  readonly on: UniqueKey;
  readonly where: Expression | undefined;
  readonly expressions: readonly Assignment[] = [];
  readonly #type: TableType;
  /** The columns that may take the incoming value, where one is given. */
  readonly #overwritable: readonly Column[] = [];
  readonly #signature: string;

  readonly #context: WriteContext;

  constructor(type: TableType, context: WriteContext, options: UpsertOptions<Properties>) {
    this.#context = context;
    checkOptionNames('An upsert', options, ['on', 'update', 'where', 'ignore']);
    const { update = 'all', where, ignore } = options;
    if (ignore && (options.update !== undefined || where))
      throw new CriteriaError('An upsert with ignore takes neither update nor where. Remove one.');
    this.#type = type;
    this.on = conflictKey(type, options.on);
    const rows =
      typeof update === 'function' || where
        ? ([columnsFor(type, STORED_ROW), columnsFor(type, INCOMING_ROW)] as const)
        : undefined;
    const condition: unknown = typeof where === 'function' ? where(...rows!) : where;
    if (where !== undefined && (typeof where !== 'function' || !(condition instanceof Sql))) {
      throw new CriteriaError(
        'The where of an upsert must be a function that gives sql, as in (stored, incoming) => sql`…`.',
      );
    }
    this.where = where && fromFragment(condition as Sql);

    if (typeof update === 'function') this.expressions = assignmentsFrom(type, update(...rows!));
    else if (Array.isArray(update))
      this.#overwritable = (update as string[]).flatMap((property) => this.#updatable(property));
    else if (update !== 'all')
      throw new CriteriaError("The update of an upsert must be 'all', a list of properties, or a function.");
    else if (!ignore) this.#overwritable = type.columns;
    this.#overwritable = this.#overwritable.filter(
      (column) =>
        !column.inKey &&
        !column.immutable &&
        column !== type.deletedAt?.column &&
        !this.on.columns.includes(column) &&
        column !== type.version?.column,
    );
    if (pointersOf([assignedRow(type, context, this.expressions)], context).length > 0)
      throw new CriteriaError(
        `An upsert of ${type.name} cannot point at a tenant's row from its update function. Put that relation in the data.`,
      );
    if (targetGuards([assignedRow(type, context, this.expressions)]).length > 0)
      throw new CriteriaError(
        `An upsert of ${type.name} cannot set a polymorphic relation from its update function. Put that relation in the data.`,
      );
    this.#signature = `${this.on.name}|${rows ? fingerprint([this.expressions, this.where]) : ''}`;
  }

  #updatable(property: string): readonly Column[] {
    const member = storedMemberOf(this.#type, property);
    const columns = columnsOf(member);
    const isFixed = (column: Column): boolean =>
      column.computed !== undefined ||
      column.immutable ||
      (column.inKey && !this.on.columns.includes(column));
    if (member !== this.#type.version && !columns.every(isFixed)) return columns;
    throw new CriteriaError(
      `${this.#type.name}.${property} is the key, the version, computed or immutable, so an upsert cannot update it. Leave it out of { update }.`,
    );
  }

  /** The rule for a row that gives these properties. */
  ruleFor(given: readonly string[]): UpsertRule {
    const type = this.#type;
    const columns = given.flatMap((property) => columnsGivenBy(type, property));
    const overwrites = type.columns.filter(
      (column) => this.#overwritable.includes(column) && columns.includes(column),
    );
    const { on, expressions, where } = this;
    const assigned = [...overwrites.map((column) => ({ column })), ...expressions];
    if (assigned.length > 0 && type.version && given.includes(type.version.property)) {
      throw new CriteriaError(
        `An upsert cannot check ${type.name}.${type.version.property}. Leave it out, compare it in { where }, or assign it to an entity.`,
      );
    }
    // Refuses an `onUpdate` that needs the entity now, and not in every flush from here on.
    if (assigned.length > 0) automaticAssignments(type, assigned, STORED_ROW, this.#context, matchedBy(this));
    refuseHalfOverwritten(type, overwrites, on.columns);
    return {
      type,
      on,
      overwrites,
      expressions,
      where,
      signature: `${overwrites.map(({ index }) => index).join()}|${this.#signature}`,
    };
  }
}

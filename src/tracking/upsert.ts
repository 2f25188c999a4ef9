import { SessionError } from '../errors.js';
import { Handle } from '../mapping/handles.js';
import type { Collection, Column, EntityType, TableType, UniqueKey } from '../mapping/model.js';
import type { Assignment, Expression } from '../sql/tree.js';
import type { EntityState, Row } from './state.js';

/** What an upsert did to its row. */
export type UpsertOutcome = 'inserted' | 'updated' | 'ignored';

/** What to do when the row exists. Upserts with the same signature can share a statement. */
export interface UpsertRule {
  readonly type: TableType;
  readonly on: UniqueKey;
  /** The columns that take the incoming value. */
  readonly overwrites: readonly Column[];
  readonly expressions: readonly Assignment[];
  readonly where: Expression | undefined;
  readonly signature: string;
  /** Set if it would ignore an existing row, but has to move it into a collection. */
  readonly onlyMoves?: boolean;
}

/** The columns that an upsert may change in a row that exists. */
export function columnsSetBy({ overwrites, expressions }: UpsertRule): Assignment['column'][] {
  return [...overwrites, ...expressions.map(({ column }) => column)];
}

/** An entity or a handle that is to join a collection of an upserted row. */
export interface NestedMember {
  readonly relation: Collection;
  readonly member: object;
}

export interface QueuedUpsert {
  readonly kind: 'upsert';
  readonly type: EntityType;
  readonly rule: UpsertRule;
  /** Its place among all upserts, which are applied in the order they were queued. */
  readonly position: number;
  readonly values: Row;
  /** The value given for each to-one relation of the type, if any. */
  readonly parents: readonly unknown[];
  /** For a copy that one flush has given another rule: the one that is queued. */
  readonly original?: QueuedUpsert;
  /** Set if it was made of nested data. It is then in no queue, and runs if the flush comes upon its handle. */
  nested?: readonly NestedMember[] | undefined;
  result: { readonly state: EntityState; readonly outcome: UpsertOutcome } | undefined;
}

/** A queued upsert. It stands for its row wherever an entity does, and after the flush it holds the result. */
export class Upsert<T extends object> extends Handle<T> {
  readonly #queued: QueuedUpsert;

  /** @internal */
  constructor(queued: QueuedUpsert) {
    super();
    this.#queued = queued;
  }

  /** The session's entity for the row, with the stored values. */
  override get entity(): T {
    return this.#result('entity').state.entity as T;
  }

  get outcome(): UpsertOutcome {
    return this.#result('outcome').outcome;
  }

  /** @internal */
  static queuedIn(value: unknown): QueuedUpsert | undefined {
    return typeof value === 'object' && value !== null && #queued in value ? value.#queued : undefined;
  }

  #result(property: string): NonNullable<QueuedUpsert['result']> {
    const { result, rule } = this.#queued;
    if (result) return result;
    throw new SessionError(
      'NOT_FLUSHED',
      `This upsert of ${rule.type.name} has no ${property} yet. Await session.flush() first.`,
    );
  }
}

/** The entity of a handle whose upsert has run. Any other value is given back. */
export function settledMember<V>(value: V): V | object {
  return Upsert.queuedIn(value)?.result?.state.entity ?? value;
}

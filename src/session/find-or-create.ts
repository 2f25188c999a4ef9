import {
  checkOptionNames,
  describeValue,
  invalidOptions,
  SessionError,
  TransactionConflictError,
  UniqueViolationError,
} from '../errors.js';
import { type FlushScope, notFlushedError } from '../flush/collect/scope.js';
import { isPlainObject } from '../mapping/codecs/json.js';
import type { EntityType, UniqueKey } from '../mapping/model.js';
import type { EntityClass } from '../mapping/options.js';
import { refuseViewWrite } from '../mapping/views.js';
import type { Environment } from '../repository/port.js';
import { UniqueLookup } from '../repository/read/by-unique-key.js';
import { loadEager } from '../repository/read/eager-loading.js';
import type { UpsertOptions } from '../repository/types.js';
import { buildEntity, type Nesting } from '../repository/write/assign.js';
import { conflictKey } from '../repository/write/conflict-keys.js';
import { keyRowOf, refuseComputedKey, type Values, valuesNow } from '../repository/write/unique-values.js';
import { keepingReferencesIfDone } from '../tracking/failed-calls.js';
import { type EntityState, peek, type Properties, stateOf } from '../tracking/state.js';
import type { Tracker } from '../tracking/tracker.js';
import { settledMember, Upsert } from '../tracking/upsert.js';
import type { SessionAccess } from './context/access.js';
import { isDueForRemoval } from './entities/lifecycle.js';
import type { PartialFlush } from './flusher/flusher.js';
import type { UnitOfWork } from './unit-of-work.js';

// The row is read, and if it is absent its entity is flushed alone. Of those who try that at once, the unique key lets
// one through. The flush of any other is undone, with what its hooks did, and it reads the winner's row.

const MAX_ATTEMPTS = 5;

/** The data is only for a row that may never be made, so it must not change others. */
const WITHOUT_EDITS: Nesting = {
  standIn: () => undefined,
  onlyAdds: () => false,
  members: (_, members) => members,
  check: (_, edits) => edits.refuseDeferred('would change an entity that exists; give its key alone'),
};

/** The insert of one entity, which is in the session only while no other flush can come upon it. */
class LoneInsert implements PartialFlush {
  readonly scope: FlushScope = new Set();
  /** Set if it failed: what the entity had then, which its before-hooks may have changed. */
  attempted: Values | undefined;
  readonly #entity: object;
  #state: EntityState | undefined;

  constructor(entity: object) {
    this.#entity = entity;
  }

  begin(tracker: Tracker): void {
    this.#state = tracker.add(this.#entity);
    this.scope.add(this.#state);
  }

  fail(tracker: Tracker): void {
    this.attempted = valuesNow(this.#state!.type, this.#entity);
    tracker.detach(this.#state!);
  }
}

/** The flush would refuse these too, but then the call would work only for as long as the row exists. */
function refusePendingParents(type: EntityType, entity: object): void {
  for (const { property } of type.toOnes) {
    const parent = settledMember(peek(entity, property));
    const state = stateOf(parent);
    const pending = state?.status === 'new' && state.map ? state : Upsert.queuedIn(parent);
    if (pending) throw notFlushedError(`the new ${pending.type.name} in ${type.name}.${property}`);
  }
}

function readsSnapshot({ context: { mode } }: SessionAccess): boolean {
  return mode?.isolation === 'repeatable read' || mode?.isolation === 'serializable';
}

function isOfKey({ constraint, properties }: UniqueViolationError, key: UniqueKey): boolean {
  return constraint === key.name || (properties.length > 0 && properties.join() === key.properties.join());
}

class FindOrCreate {
  readonly #work: UnitOfWork;
  readonly #type: EntityType;
  readonly #key: UniqueKey;
  readonly #lookup: UniqueLookup;

  constructor(work: UnitOfWork, type: EntityType, key: UniqueKey, lookup: UniqueLookup) {
    this.#work = work;
    this.#type = type;
    this.#key = key;
    this.#lookup = lookup;
  }

  async run(entity: object): Promise<{ entity: object; created: boolean }> {
    const work = this.#work;
    const values = valuesNow(this.#type, entity);
    let found = await work.access(async ({ forWriting: access }) =>
      this.#lookup.find(access, await keyRowOf(access, this.#type, this.#key, this.#lookup.columns, values)),
    );
    for (let attempt = 1; !found; attempt++) {
      const insert = new LoneInsert(entity);
      try {
        await work.flush('midway', insert);
        if (this.#type.eagerRelations.length > 0)
          await work.access(({ forWriting: access }) => loadEager(access, this.#type, [stateOf(entity)!]));
        return { entity, created: true };
      } catch (error) {
        const { attempted } = insert;
        if (!attempted || attempt === MAX_ATTEMPTS) throw error;
        // When a winner rolls back, InnoDB makes a deadlock of those who waited for it.
        if (error instanceof TransactionConflictError && !work.caller().access.inTransaction) continue;
        if (!(error instanceof UniqueViolationError)) throw error;
        found = await work.accessAlone((access) => this.#winner(access, attempted, error));
      }
    }
    const state = stateOf(found);
    if (state && isDueForRemoval(work.tracker, state)) {
      const toKeep = state.removing ? 'add() the entity back' : 'give it a parent that stays';
      throw new SessionError(
        'NOT_FLUSHED',
        `findOrCreate() found a ${this.#type.name} that this session is removing. Flush first to get a new row, or ${toKeep} to keep it.`,
      );
    }
    return { entity: found, created: false };
  }

  /** The entity whose row an insert ran into. Gives nothing if that is gone again. */
  async #winner(
    access: SessionAccess,
    values: Values,
    error: UniqueViolationError,
  ): Promise<object | undefined> {
    const lookup = this.#lookup;
    const row = await keyRowOf(access, this.#type, this.#key, lookup.columns, values);
    let found = await lookup.find(access, row);
    // Where a locking read sees past the transaction's snapshot.
    if (!found && readsSnapshot(access))
      found = await lookup.find(access, row, { mode: 'share', whenLocked: 'wait' });
    if (found) return found;
    if (error.entity !== this.#type.name || !isOfKey(error, this.#key)) throw error;
    if (await lookup.isTaken(access, row)) {
      // It may have come since the read above.
      found = await lookup.find(access, row);
      if (found) return found;
      const { entity, properties, table, constraint } = error;
      const isHidden = true;
      throw new UniqueViolationError({ entity, properties, table, constraint }, { cause: error }, isHidden);
    }
    if (!readsSnapshot(access)) return undefined;
    throw new TransactionConflictError(`the ${this.#type.name} to find was created after its snapshot`, {
      cause: error,
    });
  }
}

export function findOrCreate(
  work: UnitOfWork,
  environment: Environment,
  entityClass: EntityClass,
  data: unknown,
  options: unknown,
): Promise<{ entity: object; created: boolean }> {
  const type = environment.model.typeOf(entityClass);
  work.callerOutsideHooks('findOrCreate()');
  if (!isPlainObject(options))
    throw invalidOptions(
      `The options of findOrCreate() must be an object such as { on: 'email' }, not ${describeValue(options)}.`,
    );
  checkOptionNames('findOrCreate()', options, ['on']);
  refuseViewWrite(type, 'created');
  const key = conflictKey(type, (options as UpsertOptions<Properties>).on, 'findOrCreate()');
  refuseComputedKey(type, key);
  const entity = keepingReferencesIfDone(work.tracker, () => {
    const built = buildEntity(work.tracker, type, entityClass, data, WITHOUT_EDITS);
    refusePendingParents(type, built);
    return built;
  });
  return new FindOrCreate(work, type, key, new UniqueLookup(environment, type, entityClass, key)).run(entity);
}

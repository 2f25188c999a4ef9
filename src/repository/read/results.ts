import type { Select } from '../../sql/tree.js';
import type { Stored } from '../../sql/types.js';
import type { EntityState } from '../../tracking/state.js';
import { Tracker } from '../../tracking/tracker.js';
import { checkViewKeys } from '../../tracking/view-rows.js';
import { type Reader, readerLike } from '../port.js';
import { plainRow } from '../rows.js';
import { includeTree } from './includes.js';
import { hydrateRows, loadingSteps } from './loading.js';
import { type Read, type ReadOptions, runPlan, type Step } from './plan.js';
import { type QuerySpec, withAccess } from './query-spec.js';
import { mergeLocked } from './reread.js';

interface ResultOptions extends ReadOptions {
  /** Sees every entity of an untracked result. */
  readonly visit?: ((entity: object) => void) | undefined;
}

type ResultReader = (access: Reader, request: Read['request']) => Promise<object[]>;

/**
 * What runs the plan of a query: its statement, and then its includes, which are checked at once. The results are
 * entities, or plain objects for a table that has none.
 */
export function resultReader(spec: QuerySpec, { pick, beside, visit }: ResultOptions = {}): ResultReader {
  const { type, lock, untracked, withDeleted } = spec;
  const includes = includeTree(spec);
  return async (access, request) => {
    const tracker = untracked ? new Tracker(access.tracker.model, access.tracker.context) : access.tracker;
    const reader = untracked || withDeleted ? readerLike(access, { tracker, withDeleted }) : access;
    let states: EntityState[] = [];
    let plainRows: object[] | undefined;
    const accept = (found: Stored[][]): Promise<unknown> | void => {
      // Before the pick, which drops the row that a page looks ahead to.
      if (type.kind === 'entity' && type.view) checkViewKeys(type, found);
      const rows = pick ? pick(found) : found;
      if (type.kind === 'entity') {
        const hydrated = hydrateRows(reader, type, rows, includes, lock && mergeLocked);
        if (hydrated instanceof Promise) return hydrated.then((loaded) => (states = loaded));
        states = hydrated;
      } else plainRows = rows.map((row) => plainRow(type, row));
    };
    const dependents: Step[] = [];
    if (type.kind === 'entity' && includes.size > 0)
      dependents.push(() => ({ dependents: loadingSteps(reader, type, states, includes) }));
    const root: Step = () => ({ read: { request, accept }, dependents });
    await runPlan(access, beside ? [root, beside] : [root]);
    if (visit) for (const { entity } of tracker.map.all()) visit(entity);
    if (untracked) tracker.clear();
    return plainRows ?? states.map(({ entity }) => entity);
  };
}

export function readResults(spec: QuerySpec, select: Select, options?: ResultOptions): Promise<object[]> {
  const read = resultReader(spec, options);
  return withAccess(spec, (access) => read(access, select));
}

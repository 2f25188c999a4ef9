import type { Capabilities } from '../../sql/dialect.js';
import type { Select } from '../../sql/tree.js';
import type { Stored } from '../../sql/types.js';
import type { EntityState } from '../../tracking/state.js';
import { Tracker } from '../../tracking/tracker.js';
import { checkViewKeys } from '../../tracking/view-rows.js';
import { isPromise } from '../../util/built-ins.js';
import { type Reader, readerLike } from '../port.js';
import { plainRow } from '../rows.js';
import { loadDeferred } from './eager-loading.js';
import { IncludeParts, readAhead } from './include-parts.js';
import { includeTree, usualChoice } from './includes.js';
import { hydrateRows } from './hydrating.js';
import { loadingSteps, statesLacking } from './loading.js';
import type { MemberTree } from './member-tree.js';
import { type Read, type ReadOptions, runStack, type Step } from './plan.js';
import { contextFor, type QuerySpec, withAccess } from './query-spec.js';
import { mergeLocked } from './reread.js';
import { type Part, Stack } from './stack.js';

interface ResultOptions extends ReadOptions {
  /** Sees every entity of an untracked result. */
  readonly visit?: ((entity: object) => void) | undefined;
}

type ResultReader = (access: Reader, request: Read['request']) => Promise<object[]>;

/** A query's select with those of its includes, as far as the database takes them in one statement. */
function stackOf(
  spec: QuerySpec,
  capabilities: Capabilities,
  select: Select,
  includes: MemberTree,
  used?: number,
): { stack: Stack; root: Part; tree: MemberTree } | undefined {
  const stack = new Stack(capabilities);
  const root = stack.addRoot(select, used);
  if (!root) return undefined;
  const parts = new IncludeParts(stack, (withDeleted) =>
    contextFor(withDeleted ? { ...spec, withDeleted } : spec),
  );
  const { type } = spec;
  return { stack, root, tree: type.kind === 'entity' ? parts.under(root, type, includes) : includes };
}

/** The first statement that a query with this select sends. */
export function statementOf(spec: QuerySpec, select: Select): Select {
  const { capabilities } = spec.environment.dialect;
  return stackOf(spec, capabilities, select, includeTree(spec))?.stack.select ?? select;
}

/**
 * What runs the plan of a query: its statement, and then its includes, which are checked at once. The results are
 * entities, or plain objects for a table that has none.
 */
export function resultReader(
  spec: QuerySpec,
  { pick, used, beside, visit }: ResultOptions = {},
): ResultReader {
  const { type, lock, untracked, withDeleted } = spec;
  const includes = includeTree(spec);
  return async (access, request) => {
    const tracker = untracked ? new Tracker(access.tracker.model, access.tracker.context) : access.tracker;
    const reader = untracked || withDeleted ? readerLike(access, { tracker, withDeleted }) : access;
    const needsMore = includes.size > 0 || beside !== undefined || type.otherKeyToOnes.length > 0;
    const stacked =
      needsMore && request.kind === 'select'
        ? stackOf(spec, reader.capabilities, request, includes, used)
        : undefined;
    let tree = stacked?.tree ?? includes;
    let states: EntityState[] = [];
    let plainRows: object[] | undefined;
    const accept = (found: Stored[][]): Promise<unknown> | void => {
      // Before the pick, which drops the row that a page looks ahead to.
      if (type.kind === 'entity' && type.view) checkViewKeys(type, found);
      const rows = pick ? pick(found) : found;
      if (type.kind === 'entity') {
        const hydrated = hydrateRows(reader, type, rows, tree, lock && mergeLocked);
        if (isPromise(hydrated)) return hydrated.then((loaded) => (states = loaded));
        states = hydrated;
      } else plainRows = rows.map((row) => plainRow(type, row));
    };
    const dependents: Step[] = [];
    if (type.kind === 'entity' && includes.size > 0) {
      // Rows that were locked or streamed have come alone.
      const readIncludes = async (): Promise<void> => {
        tree = await readAhead(reader, type, states, includes, (...asked) => statesLacking(reader, ...asked));
      };
      if (!stacked) dependents.push(() => ({ work: readIncludes() }));
      dependents.push(() => ({ dependents: loadingSteps(reader, type, states, tree) }));
      dependents.push(() => ({ work: loadDeferred(reader, states, includes, usualChoice(spec)) }));
    }
    await runStack(reader, stacked, { read: { request, accept }, dependents }, beside);
    if (visit) for (const { entity } of tracker.map.all()) visit(entity);
    if (untracked) tracker.clear();
    return plainRows ?? states.map(({ entity }) => entity);
  };
}

export function readResults(spec: QuerySpec, select: Select, options?: ResultOptions): Promise<object[]> {
  const read = resultReader(spec, options);
  return withAccess(spec, (access) => read(access, select));
}

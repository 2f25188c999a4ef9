import { collect, type Collected } from '../../flush/collect/collect.js';
import { computedProblems } from '../../flush/diff/computed.js';
import { diff, type Diff } from '../../flush/diff/diff.js';
import { readOnlyProblems } from '../../flush/diff/read-only.js';
import type { UnloadedChildren } from '../../flush/collect/removals.js';
import type { FlushScope } from '../../flush/collect/scope.js';
import { KnownLinks } from '../../flush/links/known-links.js';
import { allProblems, needsAsking } from '../../flush/diff/validate.js';
import type { EntityType, ToOne } from '../../mapping/model.js';
import { readCollection, readReferring, requireLoaded } from '../../repository/read/loading.js';
import { readReferredValues } from '../../repository/read/target-keys.js';
import { readerLike } from '../../repository/port.js';
import { groupBy } from '../../util/group-by.js';
import { isFullyLoaded } from '../../tracking/collections.js';
import { rowWith, valuesOf } from '../../tracking/keys.js';
import type { EntityState } from '../../tracking/state.js';
import { mergeOrDetach } from '../../tracking/written.js';
import { FlushHooks } from '../hooks/flush-hooks.js';
import type { SessionAccess } from '../context/access.js';
import type { HookRunner } from '../hooks/runner.js';
import { readLinks } from './link-reads.js';

export interface PreparedFlush {
  readonly collected: Collected;
  /** With every problem, those of users' validators too. */
  readonly diffed: Diff;
  readonly hasListeners: boolean;
}

function withProblems({ writes, idle, openLinks }: Diff, problems: Diff['problems']): Diff {
  return { writes, idle, openLinks, problems };
}

/** All that comes before a flush is planned: reading what it lacks, before-hooks, the diff and validation. */
export class Preparation {
  readonly hooks: FlushHooks | undefined;
  readonly #access: SessionAccess;
  readonly #runner: HookRunner;
  readonly #links: KnownLinks | undefined;
  readonly #scope: FlushScope | undefined;
  #fetched: Map<ToOne, Map<EntityState, boolean>> | undefined;

  constructor(access: SessionAccess, runner: HookRunner, scope?: FlushScope) {
    this.#scope = scope;
    this.#runner = runner;
    this.#access = access;
    this.#links = access.tracker.model.hasRichLinks ? new KnownLinks() : undefined;
    this.hooks = runner.listeners.areSilent ? undefined : new FlushHooks(access, runner);
  }

  /** Gives no promise if there is nothing to wait for. The values are taken in one tick, so that no edit falls in between. */
  run(): PreparedFlush | Promise<PreparedFlush> {
    const access = this.#access;
    const collected = this.collect();
    if (collected.settled?.unread.size)
      return readLinks(access, this.#links!, collected.settled.unread).then(() => this.run());
    const unread = this.hooks ? [...collected.unread, ...this.hooks.unread(collected)] : collected.unread;
    const waiting =
      collected.unloaded.length + collected.unkeyed.length + unread.length > 0
        ? this.#load(collected, unread)
        : this.hooks?.before(collected, this.#scope);
    if (waiting) return waiting.then(() => this.run());

    const diffed = this.diff(collected);
    const readOnly = readOnlyProblems(diffed);
    if (access.tracker.model.withComputed.length > 0) readOnly.push(...this.computedProblems(diffed));
    this.hooks?.capture(collected);
    const hasListeners = this.hooks !== undefined;
    if (readOnly.length === 0 && !needsAsking(collected, diffed)) return { collected, diffed, hasListeners };
    const preparedWith = (problems: Diff['problems']): PreparedFlush => ({
      collected,
      diffed: withProblems(diffed, problems),
      hasListeners,
    });
    if (readOnly.length > 0) return preparedWith([...diffed.problems, ...readOnly]);
    return this.#runner.run(access, [], () => allProblems(collected, diffed)).then(preparedWith);
  }

  protected collect(): Collected {
    return collect(this.#access.tracker, this.#fetched, this.#scope, this.#links);
  }

  protected diff(collected: Collected): Diff {
    return diff(collected, this.#access.runtime.keyAssumptions);
  }

  protected computedProblems(diffed: Diff): Diff['problems'] {
    return computedProblems(this.#access.tracker, diffed);
  }

  async #load({ unloaded, unkeyed, graph }: Collected, unread: readonly EntityState[]): Promise<void> {
    for (const [relation, targets] of groupBy(unkeyed, (each) => each.relation)) {
      const states = [...new Set(targets.map(({ state }) => state))];
      const rows = await readReferredValues(
        this.#access,
        relation,
        states.map(({ row }) => row),
      );
      // With its key, the row might be whole, and its entity would count as loaded without its hooks having run.
      const lacking = relation.referredKey.filter(({ inKey }) => !inKey);
      states.forEach((state, i) =>
        mergeOrDetach(graph.tracker, state, rowWith(lacking, valuesOf(lacking, rows[i]))),
      );
    }
    await this.#loadCascades(unloaded);
    for (const [type, references] of groupBy(unread, (state) => state.type)) {
      for (const [withDeleted, own] of groupBy(
        references,
        (state) => graph.removed.has(state) && !graph.isSoftRemoved(state),
      ))
        await requireLoaded(readerLike(this.#access, { withDeleted }), type, own);
    }
  }

  /** Loads the children that removals cascade to, a level at a time. */
  async #loadCascades(first: readonly UnloadedChildren[]): Promise<void> {
    for (let level = first; level.length > 0;) {
      const next: UnloadedChildren[] = [];
      for (const [via, lacking] of groupBy(level, (each) => each.via)) {
        if (via.owner.deletedAt) {
          await this.#fetch(via, lacking);
          continue;
        }
        const owners = [...new Set(lacking.map(({ owner }) => owner))].filter(
          (owner) => !isFullyLoaded(owner, via.inverse!),
        );
        for (const child of owners.length > 0
          ? await readCollection(this.#access, owners, via.inverse!)
          : []) {
          for (const below of child.type.collections)
            if (below.kind === 'children' && below.cascadeRemove)
              next.push({ owner: child, via: below.via, withDeleted: true });
        }
      }
      level = next;
    }
  }

  async #fetch(via: ToOne<EntityType>, lacking: readonly UnloadedChildren[]): Promise<void> {
    this.#fetched ??= new Map();
    const fetched = this.#fetched.get(via) ?? new Map<EntityState, boolean>();
    const withDeleted = lacking.some((each) => each.withDeleted);
    await readReferring(
      readerLike(this.#access, { withDeleted }),
      via,
      lacking.map(({ owner }) => owner),
    );
    for (const { owner } of lacking) fetched.set(owner, withDeleted);
    this.#fetched.set(via, fetched);
  }
}

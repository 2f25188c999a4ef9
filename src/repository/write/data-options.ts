import { routesAlong } from '../../criteria/keys.js';
import { checkOptionNames, describeSetting, describeValue, invalidOptions, quote } from '../../errors.js';
import { isPlainObject } from '../../mapping/codecs/json.js';
import type { Collection, EntityType, Member, Relation } from '../../mapping/model.js';
import { peek, type Properties } from '../../tracking/state.js';
import type { Tracker } from '../../tracking/tracker.js';
import type { SessionPort } from '../port.js';
import type { Edits, Nesting } from './assign.js';
import { AbsentRows, type ConflictTarget } from './create-if-absent.js';
import { relationPath } from './data-paths.js';
import { checkLoaded } from './loaded-paths.js';
import { checkChoice, type OrphanChoice, OrphanRules } from './orphan-rules.js';
import type { Level } from './references.js';
import { prepareUpserts } from './upserts.js';

const OPTIONS = { create: ['createIfAbsent', 'loaded'], assign: ['createIfAbsent', 'orphans'] };
const CHOICES: readonly unknown[] = ['delete', 'nullify', 'refuse', 'keep'];

function byPath(option: string, type: EntityType, given: unknown): [string, Relation, unknown][] {
  if (given === undefined) return [];
  if (!isPlainObject(given))
    throw invalidOptions(`${option} must be an object by relation path, not ${describeValue(given)}.`);
  const routes = Object.entries(given).flatMap(([path, value]) =>
    routesAlong(type, path).map((route) => ({ path, value, member: route.at(-1)! })),
  );
  return routes.flatMap(({ path, value, member }): [string, Relation, unknown][] => {
    if (member.kind === 'field')
      throw invalidOptions(`${option} takes the paths of relations, and ${type.name}.${path} is a column.`);
    return value === undefined ? [] : [[path, member, value]];
  });
}

function conflictTargets(tracker: Tracker, type: EntityType, given: unknown): Map<string, ConflictTarget> {
  const keys = new Map<string, ConflictTarget>();
  for (const [path, { target, targetClass }, key] of byPath('createIfAbsent', type, given)) {
    if (key === false) continue;
    if (key !== true && typeof key !== 'string' && !Array.isArray(key) && !isPlainObject(key))
      throw invalidOptions(
        `createIfAbsent must name a unique key for ${quote(path)}, or be true for the primary key, not ${describeValue(key)}.`,
      );
    const on = key === true ? undefined : (key as ConflictTarget);
    // Refuses a bad key even where this call has no data for it.
    prepareUpserts(tracker, target, targetClass, [], { on, ignore: true });
    keys.set(path, on);
  }
  return keys;
}

function choiceIn(given: unknown): OrphanChoice {
  if (CHOICES.includes(given)) return given as OrphanChoice;
  throw invalidOptions(
    `orphans must be 'delete', 'nullify', 'refuse' or 'keep', or an object of those by path, not ${typeof given === 'string' ? quote(given) : describeSetting(given)}.`,
  );
}

function choicesByPath(
  type: EntityType,
  given: unknown,
  absent: Iterable<string>,
): Map<string, OrphanChoice> {
  const choices = new Map<string, OrphanChoice>();
  const outers = [...absent];
  for (const [path, relation, value] of byPath('orphans', type, given)) {
    if (!('slot' in relation))
      throw invalidOptions(`orphans takes the paths of collections, and ${type.name}.${path} is none.`);
    const choice = choiceIn(value);
    checkChoice(relation, choice);
    const outer = outers.find((each) => path.startsWith(`${each}.`));
    if (outer !== undefined && choice !== 'keep')
      throw invalidOptions(
        `createIfAbsent leaves an existing row at ${quote(outer)} as it is, so ${quote(path)} has no orphans. Remove one of the two paths.`,
      );
    choices.set(path, choice);
  }
  return choices;
}

/** The options of one `create` or `assign`. */
export class DataOptions implements Nesting {
  readonly #type: EntityType;
  readonly #absent: AbsentRows;
  readonly #orphans = new OrphanRules();
  readonly #choices: OrphanChoice | ReadonlyMap<string, OrphanChoice>;
  readonly #loaded: readonly Member[][];

  private constructor(tracker: Tracker, type: EntityType, { createIfAbsent, orphans, loaded }: Properties) {
    const keys = conflictTargets(tracker, type, createIfAbsent);
    this.#type = type;
    this.#absent = new AbsentRows(tracker, keys);
    this.#choices =
      orphans === undefined || isPlainObject(orphans)
        ? choicesByPath(type, orphans, keys.keys())
        : choiceIn(orphans);
    this.#loaded = [loaded ?? []].flat().map((path) => routesAlong(type, path)[0]);
  }

  /**
   * `rest` are the arguments after the data. Where the method is the callback of `map`, `forEach` or `Array.from`,
   * those are a position and perhaps the list.
   */
  static from(
    method: keyof typeof OPTIONS,
    tracker: Tracker,
    type: EntityType,
    rest: readonly unknown[],
  ): DataOptions | undefined {
    const given = rest.length === 1 && typeof rest[0] !== 'number' ? rest[0] : undefined;
    if (given === undefined) return tracker.hasOrphanRules ? new DataOptions(tracker, type, {}) : undefined;
    if (!isPlainObject(given))
      throw invalidOptions(`The options of ${method}() must be an object, not ${describeValue(given)}.`);
    checkOptionNames(`${method}()`, given, OPTIONS[method]);
    return new DataOptions(tracker, type, given);
  }

  standIn(
    relation: Relation,
    given: unknown,
    path: string,
    outer: Level,
    edits: Edits,
  ): { value: unknown } | undefined {
    const data = this.#absent.dataAt(relation, given, path);
    if (!data) return undefined;
    // The key of a stored entity has found it, so the row in that key exists.
    if (!outer.isNew && outer.depth > 0 && outer.type.keyMembers.some((member) => member === relation))
      return { value: peek(outer.entity, relation.property) };
    const place = {
      relation,
      path,
      depth: outer.depth + 1,
      outer,
      owner: outer.entity,
      ownerData: outer.given,
    };
    return { value: this.#absent.handleFor(place, given, data, edits) };
  }

  onlyAdds(relation: Collection, path: string): boolean {
    return !relation.single && this.#choiceAt(path) === 'keep';
  }

  members(
    relation: Collection,
    members: readonly unknown[],
    owner: Level,
    edits: Edits,
  ): readonly unknown[] | undefined {
    if (owner.isNew) return members;
    return this.#orphans.apply(
      relation,
      this.#choiceAt(owner.path + relation.property),
      members,
      owner,
      edits,
    );
  }

  check(root: object, edits: Edits): void {
    for (const members of this.#loaded) checkLoaded(root, members, this.#type.name, edits);
  }

  /** Queues what no property shows. To be called once the data has been taken. */
  commit(port: SessionPort): void {
    const { queued } = this.#orphans;
    if (queued.some(({ kind }) => kind === 'orphan')) port.usableTracker().hasOrphanRules = true;
    if (queued.length > 0) port.queue(queued);
  }

  #choiceAt(path: string): OrphanChoice | undefined {
    return typeof this.#choices === 'string' ? this.#choices : this.#choices.get(relationPath(path));
  }
}

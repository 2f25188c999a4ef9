import { type Grouping, readAggregates } from '../../criteria/aggregates.js';
import { membersAlong } from '../../criteria/keys.js';
import type { TableRef } from '../../criteria/table-ref.js';
import { twoColumnsError } from '../../criteria/typed-keys.js';
import { CriteriaError, quote } from '../../errors.js';
import type { Collection, Member } from '../../mapping/model.js';
import { putAt } from '../../mapping/plain.js';
import { isPolymorphic } from '../../mapping/polymorphism.js';
import { outputsOf } from '../../sql/build.js';
import type { Stored } from '../../sql/types.js';
import { decodeAs } from '../../tracking/hydration.js';
import type { Key } from '../../tracking/state.js';
import { contextOf, type View } from '../port.js';
import { CollectionLoader } from './collections.js';
import { pickFrom, withDocumentSteps } from './document-paths.js';
import { isStackable } from './include-parts.js';
import type { Items } from './items.js';
import { type MemberTree, treeOf } from './member-tree.js';
import { NamedOutputs } from './outputs.js';
import { keyOfValues, type Read, runStack, type Step } from './plan.js';
import {
  checkCount,
  matchingRows,
  orderedRows,
  type QuerySpec,
  refuseWindow,
  withAccess,
} from './query-spec.js';
import { type Part, Stack } from './stack.js';

type Plain = Record<string, unknown>;
type Decoder<T> = (row: readonly Stored[]) => T;

/** A collection whose members a later select reads, into the arrays that the first handed out. */
interface PendingCollection {
  readonly relation: Collection;
  readonly below: MemberTree;
  /** Where the rows of its owners have their key. */
  readonly keyPlaces: readonly number[];
  readonly owners: Map<Key | undefined, { key: Stored[]; members: Plain[] }>;
}

/** How the rows of one statement become plain objects. To-one relations are joined in, and each output is named by its path. */
class Projection {
  readonly outputs: NamedOutputs;
  decode: Decoder<Plain>;
  readonly #pending: PendingCollection[] = [];

  constructor(table: TableRef, tree: MemberTree, outputs = new NamedOutputs()) {
    this.outputs = outputs;
    this.decode = this.#objectDecoder(table, tree, '');
  }

  addComputed(table: TableRef, name: string): void {
    const { expression, type, codec } = table.computed!.get(name)!;
    const at = this.outputs.add(name, [{ expression, type }]).indexOf(name);
    const { decode } = this;
    this.decode = (row) =>
      Object.assign(decode(row), { [name]: decodeAs(table.type.name, name, codec, row[at]) });
  }

  /**
   * The steps that fill the collections of the objects that have been decoded by then. If this select is a `part` of
   * the stack, theirs go there too.
   */
  collectionSteps(view: View, stack: Stack, part: Part | undefined): Step[] {
    return this.#pending.map((pending) => {
      const loader = new CollectionLoader(contextOf(view), pending.relation);
      const members = new Projection(loader.table, pending.below, loader.outputs);
      const keys = isStackable(pending.relation) ? part?.keysAt(pending.keyPlaces) : undefined;
      const own = keys && stack.add(loader.selectWithOwners(keys, {}), { keys });
      const dependents = members.collectionSteps(view, stack, own);
      return () =>
        pending.owners.size > 0 ? { read: membersRead(loader, members, pending, own), dependents } : {};
    });
  }

  #objectDecoder(table: TableRef, tree: MemberTree, prefix: string): Decoder<Plain> {
    const parts = Array.from(tree, ([member, { below }]) => {
      const isEmbedded = member.kind === 'field' && member.within.length > 0;
      return {
        names: isEmbedded ? member.property.split('.') : [member.property],
        decode: this.#memberDecoder(table, member, below, prefix + member.property),
      };
    });
    return (row) => {
      const object: Plain = {};
      for (const { names, decode } of parts) putAt(object, names, decode(row));
      return object;
    };
  }

  #memberDecoder(table: TableRef, member: Member, below: MemberTree, path: string): Decoder<unknown> {
    if (member.kind === 'field') {
      const output = { expression: table.column(member.column), type: member.column.type };
      const at = this.outputs.add(path, [output]).indexOf(path);
      const decode: Decoder<unknown> = (row) =>
        decodeAs(table.type.name, member.property, member.column.codec, row[at]);
      return below.size === 0 ? decode : (row) => pickFrom(decode(row), below);
    }
    if (member.kind === 'toOne' || member.single) {
      const joined = table.joined(member);
      const keyAt = this.outputs.add(path, outputsOf(joined.alias, [joined.type.key[0]])).indexOf(path);
      const decode = this.#objectDecoder(joined, below, `${path}.`);
      return (row) => (row[keyAt] === null ? null : decode(row));
    }
    const keyIn = this.outputs.add(path, outputsOf(table.alias, member.owner.key)).getter(path);
    const owners: PendingCollection['owners'] = new Map();
    const keyPlaces = member.owner.key.map((_, i) => this.outputs.indexOf(path) + i);
    this.#pending.push({ relation: member, below, keyPlaces, owners });
    return (row) => {
      const key = keyIn(row);
      const id = keyOfValues(member.owner, key);
      if (!owners.has(id)) owners.set(id, { key, members: [] });
      return owners.get(id)!.members;
    };
  }
}

function membersRead(
  loader: CollectionLoader,
  projection: Projection,
  { relation, owners }: PendingCollection,
  part: Part | undefined,
): Read {
  const keys = Array.from(owners.values(), ({ key }) => key);
  return loader.read(
    keys,
    {},
    (rows, ownerKeys) => {
      // Reading may have changed how keys compare.
      const arrays = new Map(
        Array.from(owners.values(), ({ key, members }) => [keyOfValues(relation.owner, key), members]),
      );
      rows.forEach((row, i) => arrays.get(ownerKeys[i])?.push(projection.decode(row)));
    },
    part,
  );
}

/** An include is harmless only if the chosen paths lead the same way. */
function checkIncludes({ type, includes }: QuerySpec, chosen: MemberTree): void {
  for (const { path } of includes) {
    let tree: MemberTree | undefined = chosen;
    for (const member of membersAlong(type, path)) tree = tree?.get(member)?.below;
    if (tree) continue;
    throw new CriteriaError(
      `select() gives only the paths that it names, so include(${quote(path as string)}) would be lost. Name what you need of it in select(), or leave the include out.`,
    );
  }
}

export function selectedItems(spec: QuerySpec, table: TableRef, given: readonly unknown[]): Items {
  if (given.length === 0)
    throw new CriteriaError("select() needs at least one path, as in select('id', 'author.name').");
  if (spec.includes.some(({ choice }) => choice !== undefined))
    throw new CriteriaError(
      'select() reads whole collections, and takes no options from include(). Use all(), or start from the members.',
    );
  const isComputed = (path: unknown): path is string => table.computed?.has(path as string) === true;
  const paths = given
    .filter((path) => !isComputed(path))
    .flatMap(
      (path) => spec.type.embeddings.get(path as string)?.fields.map(({ property }) => property) ?? [path],
    )
    .map((path) => {
      const members = membersAlong(spec.type, path);
      const last = members.at(-1)!;
      if (last.kind === 'field') return members;
      if (isPolymorphic(last)) throw twoColumnsError(last.polymorphism);
      throw new CriteriaError(
        `select() takes paths that end in a column, and ${quote(path as string)} ends in a relation. Go on to one of its properties.`,
      );
    });
  const tree = treeOf(withDocumentSteps(paths));
  checkIncludes(spec, tree);
  const projection = new Projection(table, tree);
  for (const name of given.filter(isComputed)) projection.addComputed(table, name);
  const { outputs } = projection;
  const read: Items['read'] = (rows, { pick, used, beside } = {}) =>
    withAccess(spec, async (access) => {
      const request = { ...rows, outputs: outputs.list };
      const stack = new Stack(access.capabilities);
      const root = stack.addRoot(request, used);
      const view = { tracker: access.tracker, withDeleted: spec.withDeleted };
      const dependents = projection.collectionSteps(view, stack, root);
      let objects: Plain[] = [];
      const accept = (found: Stored[][]): unknown =>
        (objects = (pick?.(found) ?? found).map(projection.decode));
      await runStack(access, root && { stack, root }, { read: { request, accept }, dependents }, beside);
      return objects;
    });
  return { outputs, read };
}

export function selectPaths(spec: QuerySpec, paths: readonly unknown[]): Promise<object[]> {
  const { table, select } = orderedRows(spec);
  return selectedItems(spec, table, paths).read(select);
}

export async function aggregate(spec: QuerySpec, values: unknown, grouping: Grouping = {}): Promise<Plain[]> {
  refuseWindow(spec, 'aggregate', 'To limit the groups, pass { groupBy, orderBy, limit } to it.');
  if (spec.lock) throw new CriteriaError('aggregate() cannot lock rows. Lock them in a query of their own.');
  if (grouping.groupBy !== undefined && spec.order.length > 0 && spec.distinctOn.length === 0) {
    throw new CriteriaError('orderBy() sorts entities, not groups. Pass { orderBy } to aggregate() instead.');
  }
  const { table, select } = matchingRows(spec, 'grouped');
  const { results, ...clauses } = readAggregates(table, values, grouping);
  const [limit, offset] = (['limit', 'offset'] as const).map((name) =>
    grouping[name] === undefined ? undefined : checkCount(`The ${name} of aggregate()`, grouping[name]),
  );
  const { rows } = await withAccess(spec, (access) =>
    access.read({ ...select, ...clauses, outputs: [...results.values()], limit, offset }),
  );
  return rows.map((row) => {
    const object: Plain = {};
    let at = 0;
    for (const [path, { codec }] of results)
      putAt(object, path.split('.'), decodeAs(spec.type.name, path, codec, row[at++]));
    return object;
  });
}

import { type Grouping, readAggregates } from '../../criteria/aggregates.js';
import { membersAlong } from '../../criteria/keys.js';
import type { TableRef } from '../../criteria/table-ref.js';
import { CriteriaError, quote } from '../../errors.js';
import { type Collection, type Member } from '../../mapping/model.js';
import { putAt } from '../../mapping/plain.js';
import { outputsOf } from '../../sql/build.js';
import type { Stored } from '../../sql/types.js';
import { decodeAs } from '../../tracking/hydration.js';
import type { Key } from '../../tracking/state.js';
import { contextOf, type View } from '../port.js';
import { CollectionLoader } from './collections.js';
import type { Items } from './items.js';
import { type MemberTree, treeOf } from './member-tree.js';
import { NamedOutputs } from './outputs.js';
import { keyOfValues, runPlan, type Step, type StepWork } from './plan.js';
import {
  checkCount,
  matchingRows,
  orderedRows,
  type QuerySpec,
  refuseWindow,
  withAccess,
} from './query-spec.js';

type Plain = Record<string, unknown>;
type Decoder<T> = (row: readonly Stored[]) => T;

/** A collection whose members a later statement reads, into the arrays that the first handed out. */
interface PendingCollection {
  readonly relation: Collection;
  readonly below: MemberTree;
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

  /** The steps that fill the collections of the objects that have been decoded by then. */
  collectionSteps(view: View): Step[] {
    return this.#pending.map((pending) => () => collectionWork(view, pending));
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
      const at = this.outputs.add(path, outputsOf(table.alias, [member.column])).indexOf(path);
      return (row) => decodeAs(table.type.name, member.property, member.column.codec, row[at]);
    }
    if (member.kind === 'toOne' || member.single) {
      const joined = table.joined(member);
      const keyAt = this.outputs.add(path, outputsOf(joined.alias, [joined.type.key[0]])).indexOf(path);
      const decode = this.#objectDecoder(joined, below, `${path}.`);
      return (row) => (row[keyAt] === null ? null : decode(row));
    }
    const keyIn = this.outputs.add(path, outputsOf(table.alias, member.owner.key)).getter(path);
    const owners: PendingCollection['owners'] = new Map();
    this.#pending.push({ relation: member, below, owners });
    return (row) => {
      const key = keyIn(row);
      const id = keyOfValues(member.owner, key);
      if (!owners.has(id)) owners.set(id, { key, members: [] });
      return owners.get(id)!.members;
    };
  }
}

function collectionWork(view: View, { relation, below, owners }: PendingCollection): StepWork {
  if (owners.size === 0) return {};
  const loader = new CollectionLoader(contextOf(view), relation);
  const projection = new Projection(loader.table, below, loader.outputs);
  const keys = Array.from(owners.values(), ({ key }) => key);
  const read = loader.read(keys, {}, (rows, ownerKeys) => {
    // Reading may have changed how keys compare.
    const arrays = new Map(
      Array.from(owners.values(), ({ key, members }) => [keyOfValues(relation.owner, key), members]),
    );
    rows.forEach((row, i) => arrays.get(ownerKeys[i])?.push(projection.decode(row)));
  });
  return { read, dependents: projection.collectionSteps(view) };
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
      if (members.at(-1)!.kind === 'field') return members;
      throw new CriteriaError(
        `select() takes paths that end in a column, and ${quote(path as string)} ends in a relation. Go on to one of its properties.`,
      );
    });
  const projection = new Projection(table, treeOf(paths));
  for (const name of given.filter(isComputed)) projection.addComputed(table, name);
  const { outputs } = projection;
  const read: Items['read'] = (select, { pick, beside } = {}) =>
    withAccess(spec, async (access) => {
      let objects: Plain[] = [];
      const readObjects: Step = () => ({
        read: {
          request: { ...select, outputs: outputs.list },
          accept: (rows) => (objects = (pick?.(rows) ?? rows).map(projection.decode)),
        },
        dependents: projection.collectionSteps({ tracker: access.tracker, withDeleted: spec.withDeleted }),
      });
      await runPlan(access, beside ? [readObjects, beside] : [readObjects]);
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

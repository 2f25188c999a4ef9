import type { StatementContext } from '../../criteria/statement-context.js';
import { TableRef } from '../../criteria/table-ref.js';
import type { Collection, Column, EntityType, Field, Member, Relation, ToOne } from '../../mapping/model.js';
import { hasRowFilters, refersToOtherKey } from '../../mapping/model-facts.js';
import { outputsOf } from '../../sql/build.js';
import type { Output, Select } from '../../sql/tree.js';
import { isRowDue } from '../../tracking/computed.js';
import type { EntityState } from '../../tracking/state.js';
import { contextOf, type Reader } from '../port.js';
import { CollectionLoader } from './collections.js';
import { computedOutputs, entityOutputs } from './computed.js';
import { sortingOf } from './member-sorting.js';
import type { MemberNode, MemberTree } from './member-tree.js';
import { ENTITY } from './outputs.js';
import { keysOf } from './selects.js';
import { type Keys, listedKeys, type Part, Stack } from './stack.js';
import { targetsOf } from './targets.js';
import { everyLevel, selectUpwards } from './tree-loading.js';

/** Gives the context for one more select. `withDeleted` overrides that of the query. */
export type Contexts = (withDeleted?: true) => StatementContext;

/** Of some entities, those for which a member is going to be read, and any others that go along. */
export type Lacking = (states: readonly EntityState[], member: Member, node: MemberNode) => EntityState[];

function keysIn(part: Part, columns: readonly Column[]): Keys {
  return part.keysAt(columns.map(({ index }) => index));
}

function foreignKeysIn(part: Part, { columns, polymorphism, typeValue }: ToOne): Keys {
  if (!polymorphism) return keysIn(part, columns);
  return part.keysAt([columns[0].index], { at: polymorphism.typeColumn.index, value: typeValue! });
}

/** Whether a part can look a relation's rows up by the keys in another. If not, the keys go back as parameters. */
export function isStackable(relation: Relation): boolean {
  if (relation.kind === 'keyArray') return true;
  const { columns } =
    relation.kind === 'toOne' ? relation : relation.kind === 'children' ? relation.via : relation.near;
  return !columns.some(({ equality }) => equality.isIncomparable);
}

function lookUp(table: TableRef, outputs: Output[], columns: readonly Column[], keys: Keys): Select {
  return {
    kind: 'select',
    outputs,
    source: table.source,
    where: table.where(keys.among(table.alias, columns)),
  };
}

/** Adds the selects of a tree of members to a stack. It gives a copy of the tree, whose nodes know their parts. */
export class IncludeParts {
  readonly #stack: Stack;
  readonly #contexts: Contexts;

  constructor(stack: Stack, contexts: Contexts) {
    this.#stack = stack;
    this.#contexts = contexts;
  }

  /** For the entities whose rows `part` gives. Those that come with the key of `via`'s target need not ask for it. */
  under(
    part: Part,
    type: EntityType,
    tree: MemberTree,
    keys = keysIn(part, type.key),
    via?: ToOne,
  ): MemberTree {
    const planned: MemberTree = new Map(tree);
    const targetKeys = new Map<ToOne, Part | undefined>();
    for (const relation of type.otherKeyToOnes)
      if ((relation !== via || tree.has(via)) && isStackable(relation))
        targetKeys.set(relation, this.#targetKeys(part, relation));
    planned.parts = { targetKeys };
    for (const [member, node] of tree) {
      if (member.kind !== 'field' && !isStackable(member)) continue;
      if (member.kind !== 'toOne') {
        planned.set(member, this.member(keys, type, member, node));
        continue;
      }
      const targets = refersToOtherKey(member)
        ? targetKeys.get(member)?.keysAt(member.target.key.map((_, i) => i))
        : foreignKeysIn(part, member);
      if (targets) planned.set(member, { ...node, below: this.targets(targets, member, node) });
    }
    return planned;
  }

  /** For the targets of a to-one relation that have these keys, and with a depth for those above them. */
  targets(keys: Keys, relation: ToOne, { choice, below }: MemberNode): MemberTree {
    const { target } = relation;
    if (!choice?.depth) return this.byKeys(keys, target, below);
    const table = new TableRef(this.#contexts(), target);
    const own = this.#stack.add(selectUpwards(table, relation, keys, choice.depth), { keys });
    if (!own) return below;
    const planned = this.under(own, target, below);
    planned.parts = { ...planned.parts!, own };
    return planned;
  }

  /** For the entities with these keys. One that the session may not see stays a reference, and still has its collections. */
  byKeys(keys: Keys, type: EntityType, tree: MemberTree): MemberTree {
    const table = new TableRef(this.#contexts(), type);
    const own = this.#stack.add(lookUp(table, entityOutputs(table), type.key, keys), {
      keys,
      isSingle: keys.isSingle && !type.view,
      isDense: !type.deletedAt && !type.view && !hasRowFilters(type),
    });
    if (!own) return tree;
    const planned = this.under(own, type, tree, keys);
    planned.parts = { ...planned.parts!, own };
    return planned;
  }

  /** A lazy column or a collection of the entities with these keys. */
  member(keys: Keys, type: EntityType, member: Field | Collection, node: MemberNode): MemberNode {
    if (member.kind === 'field') return { ...node, part: this.#field(keys, type, member) };
    const loader = new CollectionLoader(this.#contexts(), member);
    loader.outputs.add(ENTITY, entityOutputs(loader.table));
    const choice = node.choice ?? {};
    const select = loader.selectWithOwners(everyLevel(loader.table, member, keys, choice), choice);
    const sort = sortingOf(member, choice);
    const part = this.#stack.add(sort ? { ...select, orderBy: undefined } : select, { keys, sort });
    if (!part) return node;
    const via = member.kind === 'children' ? member.via : undefined;
    return { ...node, part, below: this.under(part, member.target, node.below, undefined, via) };
  }

  #field(keys: Keys, type: EntityType, field: Field): Part | undefined {
    if (!field.lazy) return undefined;
    const table = new TableRef(this.#contexts(true), type);
    const value = field.column.derivation
      ? computedOutputs(table, [field])
      : outputsOf(table.alias, [field.column]);
    return this.#stack.add(lookUp(table, [...outputsOf(table.alias, type.key), ...value], type.key, keys), {
      keys,
    });
  }

  /** Like any foreign key, this tells the key of a row that the session may not see, and no more. */
  #targetKeys(owners: Part, { target, columns, referredKey }: ToOne): Part | undefined {
    const { alias, source } = new TableRef(this.#contexts(), target);
    const keys = keysIn(owners, columns);
    const outputs = outputsOf(alias, [...target.key, ...referredKey]);
    const select: Select = { kind: 'select', outputs, source, where: keys.among(alias, referredKey) };
    return this.#stack.add(select, { isSingle: keys.isSingle && !target.view });
  }
}

/**
 * Reads in one statement what a tree needs for entities that the session has already, and gives the tree with those
 * rows. It goes by what the entities show, and leaves out what is loaded.
 */
export async function readAhead(
  reader: Reader,
  rootType: EntityType,
  roots: readonly EntityState[],
  rootTree: MemberTree,
  lacking: Lacking,
): Promise<MemberTree> {
  if (!reader.capabilities.maxStackedOutputs) return rootTree;
  const { tracker } = reader;
  const stack = new Stack(reader.capabilities);
  const parts = new IncludeParts(stack, (withDeleted) =>
    contextOf({ tracker, withDeleted: withDeleted ?? reader.withDeleted }),
  );
  const plan = (
    type: EntityType,
    states: readonly EntityState[],
    tree: MemberTree,
    isTarget = false,
  ): MemberTree => {
    const keysFor = (some: readonly EntityState[]): Keys =>
      listedKeys(
        keysOf(
          type.key,
          [...new Set(some)].filter(({ status }) => status !== 'new'),
        ),
      );
    // Those may well cost no statement at all.
    if (isTarget && type.cache && tree.size === 0) return tree;
    const needsRows = isTarget || [...tree.keys()].some(({ kind }) => kind === 'field' || kind === 'toOne');
    if (needsRows && states.some((state) => isRowDue(tracker, state) || (isTarget && type.view)))
      return parts.byKeys(keysFor(states), type, tree);
    const planned: MemberTree = new Map();
    for (const [member, node] of tree) {
      const owners = lacking(states, member, node);
      if (member.kind === 'toOne' && node.choice?.depth) {
        const keys = keysFor(targetsOf(reader, states, member));
        planned.set(member, { ...node, below: parts.targets(keys, member, node) });
      } else if (member.kind === 'toOne' || (member.kind !== 'field' && owners.length === 0)) {
        const targets = targetsOf(reader, [...states, ...owners], member);
        planned.set(member, {
          ...node,
          below: plan(member.target, targets, node.below, member.kind === 'toOne'),
        });
      } else {
        // Members of a collection that is loaded may lack what is below it.
        const keys = keysFor(node.below.size > 0 ? [...owners, ...states] : owners);
        planned.set(member, keys.values().length > 0 ? parts.member(keys, type, member, node) : node);
      }
    }
    return planned;
  };
  const planned = plan(rootType, roots, rootTree);
  await stack.read(reader);
  return planned;
}

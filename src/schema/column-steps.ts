import { UnsupportedError } from '../errors.js';
import { fitName } from '../mapping/naming.js';
import { type ColumnDefinition, takesNull } from '../sql/definitions.js';
import { displayName } from '../sql/types.js';
import { isFree, isWidening } from './conversions.js';
import { type ColumnPair, type Judge, nameAfter, pairFor, type TablePair } from './pairs.js';
import { columnNamed, type Evolving, type Risks, type Steps } from './steps.js';
import { computedAfter } from './successors.js';

/** While a foreign key is filled anew, its old column stands aside under this name. */
function asideName(name: string): string {
  return fitName(`${name}_old`, 60) + '_';
}

/** The steps for the columns of one table. Its methods are called in their order here, each for all tables in turn. */
export class ColumnSteps {
  readonly pair: TablePair;
  readonly table: Evolving;
  readonly #steps: Steps;
  readonly #judge: Judge;
  readonly #added: readonly ColumnDefinition[];
  #going: readonly ColumnDefinition[];
  readonly #aside = new Map<string, string>();

  constructor(steps: Steps, pair: TablePair, pairs: readonly TablePair[], judge: Judge) {
    this.#judge = judge;
    this.#steps = steps;
    this.pair = pair;
    const parents = (pair.stored.parents ?? []).flatMap((parent) => pairFor(pairs, parent) ?? []);
    const inherited = parents.flatMap(({ stored, wanted }) => [...stored.columns, ...wanted.columns]);
    this.table = steps.follow(pair.stored, false, new Set(inherited.map(({ name }) => name)));
    this.#added = pair.wanted.columns
      .filter((column) => !pair.columns.some(({ wanted }) => wanted === column))
      .map((column) => {
        const old = columnNamed(pair.stored, column.name) ?? columnNamed(pair.stored, column.renamedFrom);
        return column.computed && old?.computed ? computedAfter(old, column) : column;
      });
    // Last to first, so that the way back adds them in their order.
    this.#going = pair.stored.columns
      .toReversed()
      .filter((column) => !pair.columns.some(({ stored }) => stored === column));
  }

  /** They hold nothing of their own, and would stand in the way of changes to what they read. */
  dropComputed(): void {
    for (const column of this.#going) {
      const successor = columnNamed(this.pair.wanted, column.name);
      if (!successor?.computed && !column.computed) continue;
      this.#steps.alter(
        this.table,
        { kind: 'dropColumn', column },
        { loses: column.computed ? undefined : 'rewrite' },
      );
      this.#going = this.#going.filter((each) => each !== column);
    }
  }

  /** The default of an enum column may be a value that the enum is about to lose. */
  dropOutdatedDefaults(): void {
    for (const { stored, wanted, isRemade, defaultDiffers } of this.pair.columns) {
      const losesValues =
        isRemade && stored.type.enum!.values.some((each) => !wanted.type.enum?.values.includes(each));
      if (losesValues && defaultDiffers && stored.default)
        this.#steps.alterColumn(this.table, stored.name, 'default', { default: undefined });
    }
  }

  rename(): void {
    for (const { name } of this.#going.filter((column) => columnNamed(this.pair.wanted, column.name))) {
      this.#aside.set(name, asideName(name));
      this.#steps.alterColumn(this.table, name, 'name', { name: asideName(name) });
    }
    for (const { stored, wanted } of this.pair.columns)
      if (stored.name !== wanted.name)
        this.#steps.alterColumn(this.table, stored.name, 'name', { name: wanted.name });
  }

  /** What a stored column is called once `rename` has run. */
  nameNow(stored: string): string {
    return nameAfter(this.pair, stored) ?? this.#aside.get(stored) ?? stored;
  }

  change(): void {
    for (const column of this.pair.columns) this.#changeColumn(column);
    const added = this.#added.toSorted(
      (a, b) => Number(a.computed !== undefined) - Number(b.computed !== undefined),
    );
    for (const column of added) {
      const locks = Boolean(
        column.identity || column.computed || column.backfill || column.default?.kind === 'fragment',
      );
      this.#steps.alter(
        this.table,
        {
          kind: 'addColumn',
          column: this.#isRepointed(column.name, 'wanted') ? { ...column, nullable: true } : column,
        },
        { locks, undoLoses: !column.computed },
      );
    }
    // So that the way back can fill it before it is required again.
    for (const { name, nullable, identity, default: given } of this.#going) {
      if (!nullable && !identity && !given && this.#isRepointed(name, 'stored'))
        this.#steps.alterColumn(this.table, this.nameNow(name), 'nullable', { nullable: true });
    }
  }

  requireValues(): void {
    for (const { name, nullable } of this.pair.wanted.columns) {
      if (!nullable && takesNull(columnNamed(this.table.now, name)!))
        this.#steps.alterColumn(this.table, name, 'nullable', { nullable }, { locks: true });
    }
  }

  drop(): void {
    for (const { name } of this.#going) {
      const column = columnNamed(this.table.now, this.nameNow(name))!;
      this.#steps.alter(
        this.table,
        { kind: 'dropColumn', column },
        { loses: this.#isRepointed(name, 'stored') ? undefined : 'drop' },
      );
    }
  }

  #isRepointed(name: string, side: 'stored' | 'wanted'): boolean {
    return this.pair.repointings.some((repointing) => repointing[side].columns.includes(name));
  }

  #changeColumn({ stored, wanted, retyped, recollated, defaultDiffers, leftBehind }: ColumnPair): void {
    if ((retyped || recollated) && stored.isPartitionKey)
      throw new UnsupportedError(
        `${displayName(this.pair.stored.table)} is partitioned by ${stored.name}, whose type and collation therefore cannot change. Map that column as it is, with databaseType if it is a relation's, or copy the rows into a new table by hand.`,
      );
    if (stored.isInherited && this.pair.isUnmapped) return;
    const alter = (
      aspect: Parameters<Steps['alterColumn']>[2],
      changes: Partial<ColumnDefinition>,
      risks?: Risks,
    ): void => this.#steps.alterColumn(this.table, wanted.name, aspect, changes, risks);
    if (stored.computed && !wanted.computed) alter('computed', { computed: undefined }, { undoLoses: true });
    if (stored.identity && !wanted.identity) alter('identity', { identity: false, default: undefined });
    const resets = !(stored.identity && wanted.identity) && (retyped || defaultDiffers);
    if (resets && columnNamed(this.table.now, wanted.name)!.default && (retyped || !wanted.default))
      alter('default', { default: undefined });
    if (retyped) {
      const [from, to] = [stored.type, wanted.type];
      alter(
        'type',
        { type: to, domain: undefined, collation: recollated ? wanted.collation : stored.collation },
        {
          loses: isWidening(from, to, this.#judge) ? undefined : 'rewrite',
          undoLoses: !isWidening(to, from, this.#judge),
          remark:
            leftBehind.length > 0
              ? `, but not of ${leftBehind.join(', ')}, which may then be too narrow to refer to it`
              : undefined,
          locks: recollated || !isFree(from, to),
        },
      );
    } else if (recollated) alter('collation', { collation: wanted.collation }, { locks: true });
    if (resets && wanted.default) alter('default', { default: wanted.default });
    if (wanted.nullable && !stored.nullable) alter('nullable', { nullable: true });
    if (wanted.identity && !stored.identity) {
      if (stored.nullable) alter('nullable', { nullable: false }, { locks: true });
      alter('identity', { identity: true });
    }
    if (wanted.comment !== undefined && wanted.comment !== (stored.comment ?? ''))
      alter('comment', { comment: wanted.comment });
  }
}

import { withHash } from '../mapping/naming.js';
import {
  type Constraint,
  constraintsOf,
  type SchemaModel,
  type TableDefinition,
} from '../sql/definitions.js';
import { displayName, isSameName, type QualifiedName } from '../sql/types.js';
import { ColumnSteps } from './column-steps.js';
import { SchemaComparison } from './comparison.js';
import { changeEnums, dropEnums, onlyGains } from './enum-steps.js';
import { alignNames } from './names.js';
import type { Judge, TablePair } from './pairs.js';
import { type Evolving, type SchemaStep, Steps } from './steps.js';
import { isOutdated, successorsIn } from './successors.js';
import { warningsFor } from './warnings.js';

export const EMPTY_SCHEMA: SchemaModel = { schemas: [], extensions: [], enums: [], tables: [] };

/** Each kind goes before those after it, and is made after them. */
const ORDER: readonly Constraint['kind'][] = [
  'policy',
  'foreignKey',
  'index',
  'exclusion',
  'check',
  'unique',
  'primaryKey',
];

/** Puts the differences between two schemas into an order that works, forwards and backwards. */
class Planner {
  readonly steps = new Steps();
  readonly #stored: SchemaModel;
  readonly #wanted: SchemaModel;
  readonly #judge: Judge;
  readonly #changed: readonly ColumnSteps[];
  readonly #dropped: readonly Evolving[];
  readonly #created = new Map<TableDefinition, Evolving>();

  constructor(
    stored: SchemaModel,
    wanted: SchemaModel,
    pairs: readonly TablePair[],
    dropped: readonly TableDefinition[],
    judge: Judge,
  ) {
    this.#judge = judge;
    this.#stored = stored;
    this.#wanted = wanted;
    this.#changed = pairs.map((pair) => new ColumnSteps(this.steps, pair, pairs, judge));
    this.#dropped = dropped.map((table) => this.steps.follow(table, false));
  }

  run(): void {
    const changed = this.#changed;
    this.#addContainers();
    this.#dropConstraints();
    for (const each of changed) each.dropComputed();
    for (const each of changed) each.dropOutdatedDefaults();
    const tables = [...changed.map(({ table }) => table), ...this.#dropped].map(({ now }) => now);
    changeEnums(this.steps, this.#stored.enums, this.#wanted.enums, tables);
    for (const { pair, table } of changed) {
      if (!isSameName(pair.stored.table, pair.wanted.table))
        this.steps.alter(table, { kind: 'rename' }, {}, { table: pair.wanted.table });
    }
    for (const each of changed) each.rename();
    for (const each of changed) each.change();
    this.#repoint();
    for (const each of changed) each.requireValues();
    for (const each of changed) each.drop();
    for (const { now: definition } of this.#dropped)
      this.steps.add(
        `Drop table ${displayName(definition.table)}`,
        { kind: 'dropTable', definition },
        { kind: 'createTable', definition },
        { loses: 'drop' },
      );
    this.#renameConstraints();
    this.#createTables(this.#judge.inlinesForeignKeys);
    this.#addConstraints();
    for (const {
      pair: { stored, wanted },
      table,
    } of changed) {
      if (wanted.comment !== undefined && wanted.comment !== (stored.comment ?? ''))
        this.steps.alter(table, { kind: 'comment' }, {}, { comment: wanted.comment });
    }
    this.#dropEnums();
  }

  /** Others may have come to use them, so the way back leaves them. */
  #addContainers(): void {
    for (const name of this.#wanted.schemas)
      if (!this.#stored.schemas.includes(name))
        this.steps.add(`Create schema ${name}`, { kind: 'createSchema', name }, undefined);
    for (const name of this.#wanted.extensions)
      if (!this.#stored.extensions.includes(name))
        this.steps.add(`Create extension ${name}`, { kind: 'createExtension', name }, undefined);
  }

  #dropConstraints(): void {
    for (const kind of ORDER) {
      for (const { pair, table } of this.#changed) {
        for (const constraint of constraintsOf(pair.stored, kind)) {
          // Without its policy, a table is open to every tenant.
          const opens =
            kind === 'policy' &&
            constraintsOf(pair.wanted, kind).length === 0 &&
            !pair.replaced.has(constraint);
          if (!pair.kept.has(constraint))
            this.steps.alter(
              table,
              { kind: 'dropConstraint', constraint },
              { loses: opens ? 'drop' : undefined },
            );
        }
      }
      for (const table of kind === 'foreignKey' || kind === 'policy' ? this.#dropped : []) {
        for (const constraint of constraintsOf(table.now, kind))
          this.steps.alter(table, { kind: 'dropConstraint', constraint }, { loses: 'drop' });
      }
    }
  }

  /** The wanted tables come parents first, so a key is whole before others copy it. */
  #repoint(): void {
    for (const own of this.#changed) {
      for (const { stored, wanted, target } of own.pair.repointings) {
        const theirs = this.#changed.find(({ pair }) => pair === target)!;
        const from = {
          columns: stored.columns.map((name) => own.nameNow(name)),
          targetColumns: stored.targetColumns.map((name) => theirs.nameNow(name)),
        };
        const common = { kind: 'repoint', definition: own.table.now, target: wanted.target } as const;
        this.steps.add(
          `Point ${displayName(own.pair.wanted.table)} at the new key of ${displayName(wanted.target)}`,
          { ...common, from, to: wanted },
          { ...common, from: wanted, to: from },
          { locks: true },
        );
      }
    }
  }

  /** Whether a constraint of a table cannot have its name, because another has it. */
  #isTaken(table: Evolving, { name, kind }: Constraint, tables: readonly Evolving[] = [table]): boolean {
    const isIndexed = (each: Constraint['kind']): boolean =>
      !['policy', 'check', 'foreignKey'].includes(each);
    const has = ({ now }: Evolving, among: (each: Constraint['kind']) => boolean): boolean =>
      now.constraints.some((each) => each.name === name && among(each.kind));
    if (this.#judge.namesIndexesPerTable) return has(table, (each) => isIndexed(each) === isIndexed(kind));
    // A plain index is no constraint, so the two may share a name.
    if (!isIndexed(kind)) return has(table, (each) => each !== 'index');
    return (
      (kind !== 'index' && has(table, () => true)) ||
      tables.some((each) => each.now.table.schema === table.now.table.schema && has(each, isIndexed))
    );
  }

  /** A name that nobody chose may differ, unless it still tells of a table or column that was just renamed. */
  #renameConstraints(): void {
    const tables = this.#changed.map(({ table }) => table);
    for (const { pair, table } of this.#changed) {
      for (const [stored, wanted] of pair.kept) {
        if (!wanted || wanted.name === stored.name || !(wanted.isNamed || isOutdated(pair, stored.name)))
          continue;
        if (this.#isTaken(table, { ...stored, name: wanted.name }, tables)) continue;
        // The index that a database made for a foreign key goes by that key's name.
        const namesakes = [...pair.kept].flatMap(([each, declared]) =>
          stored.kind === 'foreignKey' && each.isSpared && !declared && each.name === stored.name
            ? [each]
            : [],
        );
        for (const old of [...namesakes, stored]) {
          const from = table.now.constraints.find(
            ({ name, kind }) => name === old.name && kind === old.kind,
          )!;
          const to = { ...from, name: wanted.name, isNamed: wanted.isNamed ?? false };
          this.steps.alter(table, { kind: 'renameConstraint', from, to });
        }
      }
    }
  }

  #createTables(withForeignKeys: boolean): void {
    for (const wanted of this.#wanted.tables) {
      if (this.#changed.some(({ pair }) => pair.wanted === wanted)) continue;
      // The others come later, so that tables may refer to each other.
      const definition = {
        ...wanted,
        constraints: wanted.constraints.filter(
          ({ kind }) => kind !== 'policy' && (withForeignKeys || kind !== 'foreignKey'),
        ),
      };
      this.#created.set(wanted, this.steps.follow(definition, true));
      this.steps.add(
        `Create table ${displayName(wanted.table)}`,
        { kind: 'createTable', definition },
        { kind: 'dropTable', definition },
        { undoLoses: true },
      );
    }
  }

  #addConstraints(): void {
    const pairs = this.#changed.map(({ pair }) => pair);
    const lacking = [
      ...this.#changed.map(({ pair, table }) => {
        const kept = new Set([...pair.kept.values(), ...pair.replaced.values()]);
        // An existing join table has the indexes that its owner chose.
        const isSpared = ({ kind }: Constraint): boolean =>
          kind === 'index' && pair.wanted.isJoin === true && pair.repointings.length === 0;
        return {
          table,
          constraints: [
            ...successorsIn(pairs, pair),
            ...pair.wanted.constraints.filter((each) => !kept.has(each) && !isSpared(each)),
          ],
        };
      }),
      ...[...this.#created].map(([wanted, table]) => ({
        table,
        constraints: wanted.constraints.filter((each) => !table.now.constraints.includes(each)),
      })),
    ];
    for (const kind of ORDER.toReversed()) {
      for (const { table, constraints } of lacking) {
        for (const wanted of constraints.filter((each) => each.kind === kind)) {
          let { name } = wanted;
          for (let n = 2; this.#isTaken(table, { ...wanted, name }); n++)
            name = withHash(wanted.name, String(n), 63);
          this.steps.alter(
            table,
            { kind: 'addConstraint', constraint: { ...wanted, name } },
            { locks: kind !== 'policy' },
          );
        }
      }
    }
  }

  #dropEnums(): void {
    const unwanted = this.#stored.enums.filter(
      (type) => !this.#wanted.enums.some((each) => isSameName(each, type)),
    );
    const before = [...this.#changed.map(({ pair }) => pair.stored), ...this.#dropped.map(({ now }) => now)];
    dropEnums(
      this.steps,
      unwanted,
      before,
      this.#changed.map(({ table }) => table.now),
    );
  }
}

/** The steps from a stored schema to the wanted one. Of the tables that are not wanted, only those that are `gone` are dropped. */
export async function diffSchemas(
  catalogue: SchemaModel,
  model: SchemaModel,
  gone: readonly QualifiedName[],
  judge: Judge,
  warn: (message: string) => void = () => {},
): Promise<SchemaStep[]> {
  const { stored, dependents, wanted, removed } = alignNames(catalogue, model, gone);
  const isWanted = (name: QualifiedName): boolean =>
    wanted.tables.some(
      ({ table, renamedFrom }) => isSameName(table, name) || (renamedFrom && isSameName(renamedFrom, name)),
    );
  const dropped = stored.tables.filter(
    ({ table }) => removed.some((name) => isSameName(name, table)) && !isWanted(table),
  );
  const remade = wanted.enums.filter((type) =>
    stored.enums.some((each) => isSameName(each, type) && !onlyGains(each, type)),
  );
  const comparison = new SchemaComparison(judge, dropped, remade);
  await comparison.run(stored, dependents, wanted);
  for (const message of comparison.pairs.flatMap(warningsFor)) warn(message);
  const planner = new Planner(stored, wanted, comparison.pairs, dropped, judge);
  planner.run();
  const steps: SchemaStep[] = [];
  for (const step of planner.steps.all) steps.push(await withEnumUndone(step, judge));
  return steps;
}

/** An enum gains values in place, but is made anew on the way back. Only then does what is built on it have to give way. */
async function withEnumUndone(step: SchemaStep, judge: Judge): Promise<SchemaStep> {
  const { statement, undo } = step;
  if (statement.kind !== 'addEnumValues' || undo?.kind !== 'replaceEnum') return step;
  const gained = {
    ...EMPTY_SCHEMA,
    enums: [{ ...undo.to, values: statement.to.values }],
    tables: undo.users,
  };
  const back = await diffSchemas(gained, { ...EMPTY_SCHEMA, enums: [undo.to] }, [], judge);
  const all = back.map((each) => each.statement);
  const at = all.findIndex(({ kind }) => kind === 'replaceEnum');
  const { users } = all[at] as typeof undo;
  return { ...step, undo: { ...undo, users, before: all.slice(0, at), after: all.slice(at + 1) } };
}

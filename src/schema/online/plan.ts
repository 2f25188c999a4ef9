import type { ColumnDefinition } from '../../sql/definitions.js';
import type { SchemaDialect } from '../../sql/dialect.js';
import type { AlterTable, Ask, Effect, OnlineSpelling } from '../../sql/online.js';
import {
  alterationOf,
  type Change,
  constraintOf,
  type Part,
  type PlannedStep,
  stepsOf,
  tableOf,
  tablesOf,
  unchanged,
} from './changes.js';
import { planConstraints, restsOn, workingName } from './constraints.js';
import { explain, type Obstacle, obstacleTo } from './refusals.js';

export interface Plan {
  readonly steps: readonly PlannedStep[];
  /** A sentence for each change that has no online form. With any, the steps are of no use. */
  readonly refusals: readonly string[];
}

const CONTAINERS = ['createSchema', 'createExtension', 'createEnum', 'addEnumValues'];

const isDrop = (effect: Effect | undefined): boolean => effect === 'drops' || effect === 'dropsFunction';
const makesSchema = (step: PlannedStep): boolean =>
  step.some(({ change }) => change.statement.kind === 'createSchema');

/** Sorts changes into phases, so that no lock is held while rows are read, and nothing goes before its successor is there. */
class Planner {
  readonly refusals: string[] = [];
  readonly #changes: readonly Change[];
  readonly #dialect: SchemaDialect;
  readonly #online: OnlineSpelling;
  readonly #ask: Ask;
  readonly #created: ReadonlySet<string | undefined>;
  readonly #dropped: ReadonlySet<string | undefined>;
  readonly #partitioned = new Set<string | undefined>();
  /** Whether views, functions or triggers are made where something goes, which the app must see as one change. */
  readonly #replacesObjects: boolean;

  // The phases, in their order.
  readonly #containers: PlannedStep[] = [];
  readonly #columns: Part[] = [];
  readonly #requirements: PlannedStep[] = [];
  readonly #constraints: Change[] = [];
  readonly #removals: PlannedStep[] = [];

  constructor(changes: readonly Change[], dialect: SchemaDialect, ask: Ask) {
    this.#changes = changes;
    this.#dialect = dialect;
    this.#online = dialect.online!;
    this.#ask = ask;
    this.#created = tablesOf(changes, 'createTable');
    this.#dropped = tablesOf(changes, 'dropTable');
    const effects = changes.flatMap((change) => this.#effectsOf(change));
    const drops =
      effects.some(isDrop) ||
      this.#dropped.size > 0 ||
      changes.some((change) => alterationOf(change)?.kind === 'dropColumn');
    // On the way down, an old function may come back before the column that it reads.
    const leads =
      this.#effectsOf(changes.at(0)).includes('creates') && changes.some((change) => alterationOf(change));
    this.#replacesObjects =
      leads || (drops && effects.some((effect) => effect === 'creates' || effect === 'fills'));
  }

  async run(): Promise<PlannedStep[]> {
    for (const change of this.#changes) {
      const obstacle =
        (await obstacleTo(change, this.#changes, this.#online, this.#ask)) ?? (await this.#place(change));
      if (obstacle) this.refusals.push(explain(change, obstacle));
    }
    const constraints = planConstraints(this.#constraints, this.#online, {
      isNew: (change) => this.#created.has(tableOf(change)),
      isPartitioned: (change) => this.#partitioned.has(tableOf(change)),
    });
    return [
      // All in the first step, since the ledger may have to go into one of them.
      this.#containers.filter(makesSchema).flat(),
      ...this.#containers.filter((step) => !makesSchema(step)),
      ...this.#columnSteps(),
      ...this.#requirements,
      ...constraints,
      ...this.#removals,
    ]
      .map((step) => step.filter(({ statements }) => statements.length > 0))
      .filter((step) => step.length > 0);
  }

  #effectsOf(change: Change | undefined): (Effect | undefined)[] {
    return change?.statement.kind === 'verbatim'
      ? change.texts.map((text) => this.#online.effectOf(text))
      : [];
  }

  /** A transaction for each table, or one for all where a policy, view or trigger is absent in between. */
  #columnSteps(): PlannedStep[] {
    const hasPolicy = this.#columns.some(({ change }) => constraintOf(change)?.kind === 'policy');
    if (this.#replacesObjects || hasPolicy) return [this.#columns];
    const steps: Part[][] = [];
    for (const part of this.#columns) {
      const last = steps.at(-1);
      if (last && tableOf(last[0].change) === tableOf(part.change)) last.push(part);
      else steps.push([part]);
    }
    return steps;
  }

  async #place(change: Change): Promise<Obstacle | undefined> {
    const { kind } = change.statement;
    if (kind === 'verbatim') return this.#placeObject(change);
    if (kind === 'alterTable') return this.#placeAlteration(change);
    if (CONTAINERS.includes(kind)) this.#containers.push([unchanged(change)]);
    else if (kind === 'createTable') this.#columns.push(unchanged(change));
    else if (kind === 'dropTable') this.#dropTable(change);
    else this.#removals.push([unchanged(change)]);
    return undefined;
  }

  /** A table keeps its policy to the end. */
  #dropTable(change: Change): void {
    const policies = this.#changes.filter(
      (each) => tableOf(each) === tableOf(change) && constraintOf(each)?.kind === 'policy',
    );
    const earlier = this.#removals.find((step) => step.at(-1)!.change.statement.kind === 'dropTable');
    const parts = [...policies, change].map(unchanged);
    if (!earlier) return void this.#removals.push(parts);
    // The policy of a join table reads the tables that it links.
    this.#removals[this.#removals.indexOf(earlier)] = [...parts.slice(0, -1), ...earlier, parts.at(-1)!];
  }

  #placeObject(change: Change): Obstacle | undefined {
    const effects = this.#effectsOf(change);
    const later = this.#changes.slice(this.#changes.indexOf(change));
    const followsTables = later.every(
      ({ statement }) => statement.kind === 'verbatim' || statement.kind === 'dropEnum',
    );
    // A check or a default that goes at the end may still call the function.
    const onlyDropsFunctions = later
      .flatMap((each) => this.#effectsOf(each))
      .every((each) => each === 'dropsFunction');
    // From a materialized view on, all waits for the end, when no lock is held. What was dropped before cannot wait.
    const earlier = this.#changes
      .slice(0, this.#changes.indexOf(change))
      .flatMap((each) => this.#effectsOf(each));
    const followsFilling = [...earlier, ...effects].includes('fills') && !earlier.some(isDrop);
    if (followsTables && (!this.#replacesObjects || onlyDropsFunctions || followsFilling))
      this.#removals.push([unchanged(change)]);
    else if (effects.includes('fills')) return 'fills';
    else this.#columns.push(unchanged(change));
    return undefined;
  }

  /** A view that is made again must not find the columns that are going. */
  #dropsAtOnce(table: string | undefined): boolean {
    const kinds = this.#changes
      .filter((each) => tableOf(each) === table)
      .map((each) => alterationOf(each)?.kind);
    return this.#replacesObjects && kinds.includes('dropColumn') && !kinds.includes('addConstraint');
  }

  async #placeAlteration(change: Change): Promise<Obstacle | undefined> {
    const statement = change.statement as AlterTable;
    const [alteration, table, constraint] = [statement.change, tableOf(change), constraintOf(change)];
    if (constraint?.kind === 'policy' && this.#dropped.has(table)) return undefined;
    if (constraint && constraint.kind !== 'policy' && !this.#dropsAtOnce(table))
      return this.#placeConstraint(change);
    if (this.#created.has(table)) this.#columns.push(unchanged(change));
    else if (alteration.kind === 'alterColumn') return this.#placeColumnChange(change, alteration);
    else if (alteration.kind === 'addColumn') this.#placeNewColumn(change, alteration.column);
    else if (alteration.kind === 'dropColumn' && !this.#dropsAtOnce(table))
      this.#removals.push([unchanged(change)]);
    else this.#columns.push(unchanged(change));
    return undefined;
  }

  async #placeConstraint(change: Change): Promise<Obstacle | undefined> {
    this.#constraints.push(change);
    if (!(await this.#online.isPartitioned((change.statement as AlterTable).after.table, this.#ask)))
      return undefined;
    this.#partitioned.add(tableOf(change));
    const isTied =
      constraintOf(change, 'addConstraint') && this.#changes.some((other) => restsOn(change, other));
    return isTied ? 'partitionedForeignKey' : undefined;
  }

  #placeNewColumn(change: Change, column: ColumnDefinition): void {
    if (column.nullable || column.default || column.backfill)
      return void this.#columns.push(unchanged(change));
    const statement = change.statement as AlterTable;
    const from = { ...column, nullable: true };
    const statements = this.#dialect.spell({ ...statement, change: { kind: 'addColumn', column: from } });
    this.#columns.push({ change, statements });
    this.#require(
      { ...change, description: `Make ${tableOf(change)}.${column.name} required` },
      { ...statement, change: { kind: 'alterColumn', aspect: 'nullable', from, to: column } },
      column.name,
    );
  }

  #require(change: Change, statement: AlterTable, column: string): void {
    const { prepare, apply } = this.#online.requireColumn(statement, workingName('required', column));
    const [[first], ...rest] = stepsOf(change, [...prepare, apply]);
    const note = 'Every row needs a value by now. To fill them here, add a step before this one.';
    this.#requirements.push([{ ...first, note }], ...rest);
  }

  async #placeColumnChange(
    change: Change,
    { aspect, to }: AlterTable['change'] & { kind: 'alterColumn' },
  ): Promise<Obstacle | undefined> {
    const statement = change.statement as AlterTable;
    const leavesKey = (each: Change): boolean => {
      const key = constraintOf(each, 'dropConstraint');
      return tableOf(each) === tableOf(change) && key?.kind === 'primaryKey' && key.columns.includes(to.name);
    };
    if (aspect === 'type' || aspect === 'collation') {
      const staged = await this.#online.changeType(statement, this.#ask);
      if (typeof staged === 'string') return staged;
      this.#columns.push({ ...staged.apply, change });
      this.#requirements.push(...stepsOf(change, staged.finish));
    } else if (aspect === 'nullable' && !to.nullable) this.#require(change, statement, to.name);
    else if (aspect === 'nullable' && this.#changes.some(leavesKey)) this.#removals.push([unchanged(change)]);
    else if (aspect === 'identity' && to.identity && this.#isBeingRequired(change, to.name))
      this.#requirements.push([unchanged(change)]);
    else this.#columns.push(unchanged(change));
    return undefined;
  }

  #isBeingRequired(change: Change, column: string): boolean {
    return this.#changes.some((each) => {
      const other = tableOf(each) === tableOf(change) ? alterationOf(each) : undefined;
      return other?.kind === 'alterColumn' && other.aspect === 'nullable' && other.to.name === column;
    });
  }
}

export async function planOnline(
  changes: readonly Change[],
  dialect: SchemaDialect,
  ask: Ask,
): Promise<Plan> {
  const planner = new Planner(changes, dialect, ask);
  return { steps: await planner.run(), refusals: planner.refusals };
}

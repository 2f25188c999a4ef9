import { MappingError } from '../../errors.js';
import type { TableDefinition } from '../../sql/definitions.js';
import { displayName, isSameName } from '../../sql/types.js';
import { Blueprints } from './blueprint.js';
import type { ClassPlan } from './class-plan.js';
import { planEntity, type Surroundings } from './entity-plan.js';
import { textNote } from './fields.js';
import { rowKeyOf } from './keys.js';
import { type Misfit, type Setup, tryOut } from './trial.js';
import { planView, type ViewDefinition } from './views.js';

/** What the database has, in the schemas that were asked for. */
export interface Findings extends Surroundings {
  readonly tables: readonly TableDefinition[];
  readonly views: readonly ViewDefinition[];
  readonly extensions: readonly string[];
}

export interface Adoption {
  readonly plans: ClassPlan[];
  /** The tables and views that have no entity, each with the reason. */
  readonly leftOut: { name: string; reason: string }[];
  readonly notes: string[];
}

const NO_KEY =
  'has no primary key, and no unique key on required columns, so it gets no entity. Add one, or use db.table().';
const UNREADABLE = 'cannot be read, so it gets no entity. Mend or drop the view.';

/**
 * Plans entities and tries them, until they connect with no drift. A table that does not fit is tried once more in its
 * plainest form, and then left out.
 */
export async function adopt(setup: Setup, findings: Findings): Promise<Adoption> {
  const { tables, views } = findings;
  const leftOut = new Map<TableDefinition, string>([
    ...tables.filter((table) => !rowKeyOf(table)).map((table) => [table, NO_KEY] as const),
    ...views.filter(({ columns }) => columns.length === 0).map((view) => [view, UNREADABLE] as const),
  ]);
  const plain = new Set<TableDefinition>();
  const plan = (chosen: readonly TableDefinition[]): Omit<Adoption, 'leftOut'> => {
    const { all, notes } = new Blueprints(
      tables.filter((each) => chosen.includes(each)),
      plain,
    );
    const plans = all.map((blueprint) => planEntity(blueprint, findings));
    for (const view of views.filter((each) => chosen.includes(each)))
      plans.push(planView(view, plans, findings.names));
    const asText = all.flatMap(({ table }) => table.columns.flatMap((each) => textNote(table.table, each)));
    return { plans, notes: [...notes, ...asText] };
  };
  /** Bisects for the first table with which those before it stop fitting. */
  const firstMisfit = async (chosen: readonly TableDefinition[], known: Misfit): Promise<Misfit> => {
    let [fitting, failing, { problem }] = [0, chosen.length, known];
    while (failing - fitting > 1) {
      const count = (fitting + failing) >> 1;
      const [found] = await tryOut(setup, plan(chosen.slice(0, count)).plans);
      if (found) [failing, problem] = [count, found.problem];
      else fitting = count;
    }
    return { tables: [chosen[failing - 1].table], problem };
  };

  for (;;) {
    const chosen = [...tables, ...views].filter((each) => !leftOut.has(each));
    const planned = plan(chosen);
    const misfits = await tryOut(setup, planned.plans);
    if (misfits.length === 0)
      return {
        ...planned,
        leftOut: [...leftOut].map(([{ table }, reason]) => ({ name: displayName(table), reason })),
      };

    const blame = (found: readonly Misfit[]): [TableDefinition, string][] =>
      chosen.flatMap((each): [TableDefinition, string][] => {
        const misfit = found.find(({ tables: named }) => named.some((name) => isSameName(name, each.table)));
        return misfit ? [[each, misfit.problem]] : [];
      });
    if (chosen.length === 0) throw new MappingError(misfits.map(({ problem }) => problem));
    let blamed = blame(misfits);
    if (blamed.length === 0) blamed = blame([await firstMisfit(chosen, misfits[0])]);
    for (const [table, problem] of blamed) {
      if (plain.has(table))
        leftOut.set(table, `gets no entity: map it by hand, or use db.table(). ${problem}`);
      plain.add(table);
    }
  }
}

import type { SchemaModel, TableDefinition } from '../../sql/definitions.js';
import type { DeclaredObject, ObjectCatalogue } from '../../sql/objects.js';
import { isSameName } from '../../sql/types.js';
import type { SchemaPort } from '../port.js';
import type { SchemaStep } from '../steps.js';
import { neededByTables } from './early.js';
import { Effects } from './effects.js';
import type { PlannedStep } from './obstacles.js';
import { withDependents } from './order.js';
import { type Declaration, ObjectPlanner } from './planner.js';
import { lacksOf } from './views.js';

async function compareAll(
  catalogue: ObjectCatalogue,
  objects: readonly DeclaredObject[],
): Promise<Declaration[]> {
  const declarations: Declaration[] = [];
  for (const declared of objects) declarations.push({ declared, ...(await catalogue.compare(declared)) });
  return declarations;
}

function schemasOf(objects: readonly DeclaredObject[]): string[] {
  return objects.flatMap(({ name, table }) => (table ?? name).schema ?? []);
}

/** The steps for tables, with those for the objects that are declared or that depend on them. */
export async function withObjects(
  port: SchemaPort,
  steps: readonly SchemaStep[],
  stored: SchemaModel,
  wanted: SchemaModel,
): Promise<PlannedStep[]> {
  const { dialect, model, objects } = port;
  const effects = new Effects(steps);
  const disturbs = [...effects.all, ...effects.backwards].some(({ kind }) => kind !== 'add');
  const schemas = [
    ...wanted.schemas,
    ...schemasOf(objects),
    ...stored.tables.flatMap(({ home }) => home ?? []),
  ];
  const catalogue =
    disturbs || objects.length > 0 ? await dialect.objects?.read(port, stored.tables, schemas) : undefined;
  const declarations = catalogue ? await compareAll(catalogue, objects) : [];
  const planned = new ObjectPlanner(dialect, steps, catalogue?.objects ?? [], declarations).plan(
    wanted.tables,
  );
  for (const type of model.types) if (type.view) planned.push(...(await lacksOf(port, type, declarations)));
  return planned;
}

/** As `withObjects`, for a database that is taken to be empty. */
export function withNewObjects(
  port: SchemaPort,
  steps: readonly SchemaStep[],
  wanted: SchemaModel,
): PlannedStep[] {
  const declarations = port.objects.map((declared): Declaration => ({
    declared,
    stored: undefined,
    isSame: false,
    create: [declared.text],
    drop: [],
  }));
  return new ObjectPlanner(port.dialect, steps, [], declarations).plan(wanted.tables);
}

/** What drops those of the declared objects that exist: before their tables, and after them. */
export async function objectDrops(
  port: SchemaPort,
  tables: readonly TableDefinition[],
): Promise<{ before: string[]; after: string[] }> {
  const { dialect, objects } = port;
  const drops = { before: [] as string[], after: [] as string[] };
  if (objects.length === 0) return drops;
  const catalogue = await dialect.objects!.read(port, [], schemasOf(objects));
  const declarations = await compareAll(catalogue, objects);
  const early = neededByTables(dialect, tables, objects);
  const existing = declarations.flatMap(({ stored }) => stored ?? []);
  for (const object of withDependents(existing, catalogue.objects).toReversed()) {
    const declared = declarations.find(({ stored }) => stored === object)?.declared;
    const goesAnyway = object.uses.some(
      ({ of, isOwner }) => isOwner && tables.some(({ table }) => isSameName(table, of)),
    );
    if (declared || goesAnyway)
      drops[declared && early.has(declared) ? 'after' : 'before'].push(...(object.statements?.drop ?? []));
  }
  return drops;
}

import { invalidOptions, UnsupportedError } from '../../errors.js';
import type { MappedTable } from '../../mapping/model.js';
import type { EntityClass } from '../../mapping/options.js';
import { raw, sql } from '../../sql/fragment.js';
import { isView } from '../../sql/objects.js';
import { displayName, isSameName } from '../../sql/types.js';
import type { SchemaPort } from '../port.js';
import { obstacle, type PlannedStep } from './obstacles.js';
import { inOrder } from './order.js';
import type { Declaration } from './planner.js';

/** What a view lacks for its entity, unless a step is about to make it. */
export async function lacksOf(
  { dialect, probe }: SchemaPort,
  { name, table, columns }: MappedTable,
  declarations: readonly Declaration[],
): Promise<PlannedStep[]> {
  const declaration = declarations.find(
    ({ declared }) => isView(declared) && isSameName(declared.name, table),
  );
  if (declaration && !declaration.isSame) return [];
  const stored = await dialect.describe(table, probe);
  const view = `The view ${displayName(table)} of ${name}`;
  if (!stored)
    return [
      obstacle(
        `${view} does not exist. Define it with the option as, or create it in a migration.`,
        'remains',
      ),
    ];
  return columns
    .filter((column) => !stored.columns.some((each) => each.name === column.name))
    .map((column) =>
      obstacle(
        `${view} has no column ${column.name}. Add it to the view, or take it out of the entity.`,
        'remains',
      ),
    );
}

/** What brings the declared materialized views in line with their tables, each after those that it reads. */
export function refreshes({ dialect, objects }: SchemaPort): string[] {
  return inOrder(objects, ({ mentions }) =>
    objects.filter((each) => isView(each) && mentions.has(each.name.name.toLowerCase())),
  )
    .filter(({ kind }) => kind === 'materialized view')
    .map(({ name }) => dialect.objects!.refresh!(name, false));
}

export async function refreshView(
  port: SchemaPort,
  entityClass: EntityClass,
  concurrently: boolean,
): Promise<void> {
  const { name, table, view } = port.model.typeOf(entityClass);
  if (!view?.materialized)
    throw invalidOptions(
      `${name} is no materialized view, so it has nothing to refresh. Declare @View with { materialized: true }.`,
    );
  const text = port.dialect.objects?.refresh?.(table, concurrently);
  if (text === undefined)
    throw new UnsupportedError('This database has no materialized views. Use a plain view.');
  await port.write([{ ...raw(sql.unsafe(text)), touches: [table] }]);
}

import { readFile } from 'node:fs/promises';
import { type NamingOption, namesFor } from '../../mapping/naming-strategy.js';
import type { TableDefinition } from '../../sql/definitions.js';
import { configPath, type GlobalOptions, loadConfig } from '../context.js';
import { propertyFor } from './names.js';

export const NAMINGS = ['snake_case', 'camelCase'] as const;

export interface NamingChoice {
  readonly naming: NamingOption | undefined;
  readonly notes: string[];
}

/** The config may import the very files that are yet to be written, so it is loaded only if it speaks of a naming. */
export async function namingInConfig(options: GlobalOptions): Promise<NamingChoice> {
  const path = configPath(options);
  if (!path || !/\bnaming\b/.test(await readFile(path, 'utf8'))) return { naming: undefined, notes: [] };
  try {
    return { naming: (await loadConfig(options)).naming, notes: [] };
  } catch {
    const note =
      'The config could not be loaded, so the entities are for snake_case. For another, pass --naming.';
    return { naming: undefined, notes: [note] };
  }
}

/** Suggests camelCase to a user who has chosen no naming, if more columns would then need no name. */
export function namingNotes(tables: readonly TableDefinition[]): string[] {
  const columns = tables.flatMap((table) => table.columns);
  const [snake, camel] = NAMINGS.map(namesFor).map(
    (names) => columns.filter(({ name }) => names.column(propertyFor(name, [])) === name).length,
  );
  return camel > snake
    ? [
        "Columns are named in camelCase. With --naming camelCase, and naming: 'camelCase' in connect(), they need no name.",
      ]
    : [];
}

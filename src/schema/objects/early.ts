import type { TableDefinition } from '../../sql/definitions.js';
import type { SchemaDialect } from '../../sql/dialect.js';
import { type DeclaredObject, isRoutine } from '../../sql/objects.js';
import type { Expression } from '../../sql/tree.js';

function expressionsOf({ columns, constraints }: TableDefinition): (Expression | undefined)[] {
  return [
    ...columns.flatMap((column) => [column.default, column.computed, column.backfill]),
    ...constraints.flatMap((constraint) => [
      ...('terms' in constraint ? [...constraint.terms, constraint.where] : []),
      'condition' in constraint ? constraint.condition : undefined,
    ]),
  ];
}

/** The functions that defaults, checks, generated columns and indexes call, with those that these call. */
export function neededByTables(
  dialect: SchemaDialect,
  tables: readonly TableDefinition[],
  declared: readonly DeclaredObject[],
): Set<DeclaredObject> {
  const routines = declared.filter(isRoutine);
  if (routines.length === 0) return new Set();
  const calledIn = (text: string): DeclaredObject[] =>
    routines.filter(({ name }) =>
      new RegExp(`(?<![\\w$])${name.name.replace(/\W/g, '.{1,2}')}["\`]?\\s*\\(`, 'i').test(text),
    );
  const texts = tables.flatMap(expressionsOf).flatMap((each) => (each ? dialect.textOf(each) : []));
  const needed = new Set(calledIn(texts.join('\n')));
  // A default is evaluated as its column is added, so what a body calls has to be there too.
  for (const { text } of needed) for (const routine of calledIn(text)) needed.add(routine);
  return needed;
}

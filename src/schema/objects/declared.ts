import { describeValue, invalidOptions, quote } from '../../errors.js';
import type { MappedTable } from '../../mapping/model.js';
import { conditionOf } from '../../mapping/model-facts.js';
import { column } from '../../sql/build.js';
import type { IndexDefinition, TableDefinition } from '../../sql/definitions.js';
import { type Dialect, type SchemaDialect, unsupported } from '../../sql/dialect.js';
import { fromFragment, Sql } from '../../sql/fragment.js';
import type { DeclaredObject } from '../../sql/objects.js';
import { displayName } from '../../sql/types.js';

export function labelOf({ kind, name, table }: DeclaredObject): string {
  return `${kind} ${displayName(name)}${table ? ` on ${displayName(table)}` : ''}`;
}

export function checkSchemaObjects(statements: unknown): void {
  if (!Array.isArray(statements))
    throw invalidOptions(
      `schemaObjects must be an array of sql\`create …\`, not ${describeValue(statements)}.`,
    );
  for (const [at, statement] of statements.entries()) {
    if (!(statement instanceof Sql))
      throw invalidOptions(
        `schemaObjects[${at}] is ${describeValue(statement)}. Write it as sql\`create …\`, or pass text from a file to sql.unsafe().`,
      );
    if (statement.parts.some(({ kind }) => kind === 'parameter'))
      throw invalidOptions(
        `schemaObjects[${at}] has a bound parameter, which a definition cannot take. Write the value into the SQL.`,
      );
  }
}

/** A materialized view takes no constraints, so its keys are unique indexes. */
function indexStatements(dialect: SchemaDialect, { table, uniques, indexes }: MappedTable): string[] {
  const definition: TableDefinition = { table, columns: [], constraints: [] };
  const keys = uniques.map((key): IndexDefinition => ({
    kind: 'index',
    name: key.name,
    terms: key.columns.map((each) => column(undefined, each)),
    unique: true,
    using: undefined,
    where: key.where.length > 0 ? conditionOf(key) : undefined,
    nullsNotDistinct: key.nullsNotDistinct,
    include: key.include,
  }));
  return [...keys, ...indexes].flatMap((constraint) =>
    dialect.spell({
      kind: 'alterTable',
      change: { kind: 'addConstraint', constraint },
      before: definition,
      after: definition,
    }),
  );
}

/** What `schemaObjects` and the entities of views declare. */
export function declaredObjects(
  { schema: dialect, capabilities }: Dialect,
  statements: readonly Sql[],
  types: readonly MappedTable[],
): DeclaredObject[] {
  const views = types.filter(({ view }) => view?.query);
  if (statements.length + views.length === 0) return [];
  const { objects } = dialect;
  if (!objects) throw unsupported(capabilities.name, 'schemaObjects, or a @View with as');
  const given = statements.map((statement) => objects.declare(dialect.textOf(fromFragment(statement))));
  const index = given.find(({ kind }) => kind === 'index');
  if (index)
    throw invalidOptions(
      `schemaObjects takes no index, such as ${quote(index.name.name)}. Declare it with @Index.`,
    );
  const ofViews = views.flatMap((type) => {
    const { query, materialized } = type.view!;
    const text = objects.viewText(type.table, dialect.textOf(query!), materialized);
    return [text, ...(materialized ? indexStatements(dialect, type) : [])];
  });
  const declared = [...given, ...ofViews.map((text) => objects.declare(text))];
  const twin = declared.find(
    (each, at) => declared.findIndex(({ identity }) => identity === each.identity) < at,
  );
  if (twin) throw invalidOptions(`The ${labelOf(twin)} is declared twice. Keep one definition.`);
  return declared;
}

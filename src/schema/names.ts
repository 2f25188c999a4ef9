import { MappingError, quote } from '../errors.js';
import { type Catalogue, constraintsOf, type SchemaModel, type TableDefinition } from '../sql/definitions.js';
import { isSameName, type QualifiedName } from '../sql/types.js';
import { deepEqual } from '../util/deep-equal.js';

type Respell = <N extends QualifiedName>(name: N) => N;

function respelledTable(definition: TableDefinition, table: Respell, type: Respell): TableDefinition {
  return {
    ...definition,
    table: table(definition.table),
    renamedFrom: definition.renamedFrom && table(definition.renamedFrom),
    parents: definition.parents?.map(table),
    columns: definition.columns
      .map((each) =>
        each.type.enum ? { ...each, type: { ...each.type, enum: type(each.type.enum) } } : each,
      )
      .map((each) => (each.holdsKeysOf ? { ...each, holdsKeysOf: each.holdsKeysOf.map(table) } : each)),
    constraints: definition.constraints.map((each) =>
      each.kind === 'foreignKey' ? { ...each, target: table(each.target) } : each,
    ),
  };
}

function respelled<M extends SchemaModel>(model: M, table: Respell, type: Respell): M {
  return {
    ...model,
    enums: model.enums.map(type),
    tables: model.tables.map((each) => respelledTable(each, table, type)),
  };
}

/**
 * The catalogue leaves out a schema that the search path finds. It gets it back where the entities state it, so that a
 * statement means the same on any path. Where they say a name both with and without it, they lose it instead.
 */
function spellings(
  found: readonly (QualifiedName & { readonly home?: string | undefined })[],
  said: readonly QualifiedName[],
  defaultSchema: string | undefined,
): { stored: Respell; wanted: Respell } {
  const homes = new Map(
    found.flatMap(({ schema, name, home }) => (schema === undefined ? [[name, home]] : [])),
  );
  const isAtHome = ({ schema, name }: QualifiedName): boolean =>
    schema !== undefined && schema === (homes.get(name) ?? defaultSchema);
  const bare = new Set(said.filter(({ schema }) => schema === undefined).map(({ name }) => name));
  const stated = new Set(
    said.filter((each) => isAtHome(each) && !bare.has(each.name)).map(({ name }) => name),
  );
  return {
    stored: (each) =>
      each.schema === undefined && stated.has(each.name) ? { ...each, schema: homes.get(each.name) } : each,
    wanted: (each) => (bare.has(each.name) && isAtHome(each) ? { ...each, schema: undefined } : each),
  };
}

/** Only the database can tell that a name with a schema and one without are the same enum. */
function withEachEnumOnce(model: SchemaModel): SchemaModel {
  const enums = model.enums.filter((type) => {
    const first = model.enums.find((each) => isSameName(each, type))!;
    if (!deepEqual(first.values, type.values))
      throw new MappingError([
        `The enum ${quote(type.name)} is mapped with and without its schema, and with other values in each. Share one list.`,
      ]);
    return first === type;
  });
  return { ...model, enums };
}

/** Gives each table and enum one name on both sides. */
export function alignNames(
  catalogue: SchemaModel & Partial<Catalogue>,
  wanted: SchemaModel,
  removed: readonly QualifiedName[],
): { stored: SchemaModel; dependents: TableDefinition[]; wanted: SchemaModel; removed: QualifiedName[] } {
  const said = wanted.tables.flatMap((each) => [
    each.table,
    ...(each.renamedFrom ? [each.renamedFrom] : []),
    ...constraintsOf(each, 'foreignKey').map(({ target }) => target),
  ]);
  const found = catalogue.tables.map(({ table, home }) => ({ ...table, home }));
  const tables = spellings(found, [...said, ...removed], catalogue.defaultSchema);
  const types = spellings(catalogue.enums, wanted.enums, catalogue.defaultSchema);
  return {
    stored: respelled(catalogue, tables.stored, types.stored),
    dependents: (catalogue.dependents ?? []).map((each) => respelledTable(each, tables.stored, types.stored)),
    wanted: withEachEnumOnce(respelled(wanted, tables.wanted, types.wanted)),
    removed: removed.map(tables.wanted),
  };
}

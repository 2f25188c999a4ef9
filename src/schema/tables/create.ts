import { invalidOptions, MappingError, UnsupportedError } from '../../errors.js';
import { Place } from '../../mapping/build/place.js';
import { Model } from '../../mapping/model-class.js';
import type { TableNameOptions } from '../../mapping/table-names.js';
import type { SchemaModel } from '../../sql/definitions.js';
import { displayName, isSameName, type QualifiedName } from '../../sql/types.js';
import { schemaOf } from '../definitions.js';
import { diffSchemas, EMPTY_SCHEMA } from '../diff.js';
import { judgeOf } from '../judge.js';
import { runTexts, type SchemaPort } from '../port.js';
import { checkSupported } from '../support.js';
import type { TableSpec } from './description.js';
import { draftDescribed } from './draft.js';
import { foreignKeysIn } from './foreign-keys.js';
import { tableMeant } from './lookup.js';

async function schemaFrom(
  port: SchemaPort,
  table: QualifiedName,
  spec: TableSpec,
  isPrefixed: boolean,
): Promise<SchemaModel> {
  const { capabilities, tablePrefix, names } = port;
  const { maxNameBytes, naming, boundsOf } = capabilities;
  const problems: string[] = [];
  const place = new Place(displayName(table), {
    options: { tablePrefix, names, maxNameBytes, naming, boundsOf },
    problems,
    enums: new Map(),
    constraintNames: new Set(),
  });
  const type = draftDescribed(place, table, spec);
  const foreignKeys = type ? await foreignKeysIn(port, place, type, spec, isPrefixed) : [];
  if (!type || problems.length > 0) throw new MappingError(problems);
  const model = new Model([type], {});
  checkSupported(model, capabilities);
  const schema = schemaOf(model, []);
  const [own] = schema.tables;
  const definition = { ...own, isJoin: false, constraints: [...own.constraints, ...foreignKeys] };
  return port.dialect.adapt({ ...schema, tables: [definition] });
}

/** What the table needs and the database has already. An enum with other values is not among it, and so fails. */
async function storedPartOf({ dialect, probe }: SchemaPort, wanted: SchemaModel): Promise<SchemaModel> {
  if (wanted.schemas.length + wanted.extensions.length + wanted.enums.length === 0) return EMPTY_SCHEMA;
  const { schemas, extensions, enums, defaultSchema } = await dialect.readCatalogue(probe, wanted.schemas);
  const isStored = ({ schema, name, values }: SchemaModel['enums'][number]): boolean =>
    enums.some(
      (each) =>
        isSameName(
          { ...each, schema: each.schema ?? defaultSchema },
          { name, schema: schema ?? defaultSchema },
        ) && JSON.stringify(each.values) === JSON.stringify(values),
    );
  return { schemas, extensions, enums: wanted.enums.filter(isStored), tables: [] };
}

export async function createTable(
  port: SchemaPort,
  name: string,
  spec: TableSpec,
  options: TableNameOptions,
): Promise<void> {
  const { dialect, capabilities } = port;
  if (typeof name === 'function')
    throw invalidOptions("createTable() takes a name. For the entities' tables, use create() or sync().");
  const table = tableMeant(port, 'createTable()', name, options);
  const wanted = await schemaFrom(port, table, spec, options.prefixed === true);
  if (!dialect.isTransactional && port.isInTransaction())
    throw new UnsupportedError(
      `On ${capabilities.name} createTable() would commit the transaction that it is in. Call it outside, or in a migration that exports transaction = false.`,
    );
  const steps = await diffSchemas(await storedPartOf(port, wanted), wanted, [], judgeOf(port));
  const texts = steps.flatMap(({ statement }) => dialect.spell(statement));
  if (dialect.isTransactional) return runTexts(port, texts);
  await runTexts(port, texts.slice(0, 1));
  try {
    await runTexts(port, texts.slice(1));
  } catch (error) {
    // No rollback takes away the table, which lacks a constraint.
    await runTexts(port, dialect.spell({ kind: 'dropTable', definition: wanted.tables[0] }));
    throw error;
  }
}

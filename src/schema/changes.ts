import { checkOptionNames, MigrationError } from '../errors.js';
import { splitName } from '../mapping/naming.js';
import { type SchemaModel, takesNull } from '../sql/definitions.js';
import type { QualifiedName } from '../sql/types.js';
import { schemaOf } from './definitions.js';
import { diffSchemas, EMPTY_SCHEMA } from './diff.js';
import { judgeOf } from './judge.js';
import { type PlannedStep, refuseObstacles, spellingObstacles } from './objects/obstacles.js';
import { objectDrops, withNewObjects, withObjects } from './objects/steps.js';
import { refreshes } from './objects/views.js';
import { runAhead, runTexts, type SchemaPort } from './port.js';
import { rehearsed } from './rehearsal.js';
import type { SchemaStep } from './steps.js';

/** One step from the database's schema towards that of the entities. */
export interface SchemaChange {
  readonly description: string;
  readonly sql: readonly string[];
  /** The statements that take it back. */
  readonly undo: readonly string[];
  /** It needs consent. */
  readonly losesData: boolean;
  /** It blocks writes for a time that grows with the table. */
  readonly locksLong: boolean;
}

export interface DiffOptions {
  /** Tables that no entity maps any more. Any other such table is left alone. */
  removedTables?: readonly string[] | undefined;
}

export interface Consent {
  allowDataLoss?: boolean | undefined;
}

export function dataLoss(steps: readonly Pick<SchemaStep, 'description'>[]): MigrationError {
  return new MigrationError(
    'DATA_LOSS',
    `This can lose data: ${steps.map(({ description }) => description).join('; ')}. For a rename, declare { renamedFrom } with the stored name. Otherwise, consent with allowDataLoss (--allow-data-loss).`,
  );
}

function wantedBy({ dialect, model, extensions, objects }: SchemaPort): SchemaModel {
  const wanted = schemaOf(model, extensions);
  const schemas = new Set([...wanted.schemas, ...objects.flatMap(({ name }) => name.schema ?? [])]);
  return dialect.adapt({ ...wanted, schemas: [...schemas] });
}

/** The steps for the tables alone, with the schemas that they lead from and to. */
async function diffTables(
  port: SchemaPort,
  removed: readonly QualifiedName[],
): Promise<{ steps: SchemaStep[]; stored: SchemaModel; wanted: SchemaModel }> {
  const wanted = wantedBy(port);
  const earlier = [...removed, ...wanted.tables.flatMap(({ renamedFrom }) => renamedFrom ?? [])];
  const catalogue = await port.dialect.readCatalogue(port.probe, [
    ...wanted.schemas,
    ...earlier.flatMap(({ schema }) => schema ?? []),
  ]);
  const steps = await diffSchemas(catalogue, wanted, removed, judgeOf(port), port.warn);
  return { steps, stored: catalogue, wanted };
}

export async function stepsFor(port: SchemaPort, removed: readonly QualifiedName[]): Promise<PlannedStep[]> {
  const { steps, stored, wanted } = await diffTables(port, removed);
  const planned = await withObjects(port, steps, stored, wanted);
  const due = await rehearsed(
    port,
    planned.filter(({ obstacle }) => !obstacle),
  );
  return [...spellingObstacles(port.dialect, steps), ...planned.filter(({ obstacle }) => obstacle), ...due];
}

export function changeOf(
  { dialect }: SchemaPort,
  { description, statement, undo, loses, locks }: SchemaStep,
): SchemaChange {
  return {
    description,
    sql: dialect.spell(statement),
    undo: undo ? dialect.spell(undo) : [],
    losesData: loses !== undefined,
    locksLong: locks === true,
  };
}

/** Whether the database has a table of any of the entities. */
export async function hasTables(port: SchemaPort): Promise<boolean> {
  const created = (await diffTables({ ...port, warn: () => {} }, [])).steps.filter(
    ({ statement }) => statement.kind === 'createTable',
  );
  return created.length < wantedBy(port).tables.length;
}

export async function emptyTables(port: SchemaPort): Promise<void> {
  const { tables } = wantedBy(port);
  if (tables.length > 0)
    await runTexts(port, [...port.dialect.spell({ kind: 'emptyAll', tables }), ...refreshes(port)]);
}

export function removedIn({ removedTables = [] }: DiffOptions): QualifiedName[] {
  return removedTables.map((name) => splitName(name, undefined));
}

export async function createSchema(port: SchemaPort): Promise<void> {
  const wanted = wantedBy(port);
  const steps = withNewObjects(port, await diffSchemas(EMPTY_SCHEMA, wanted, [], judgeOf(port)), wanted);
  await runTexts(
    port,
    steps.flatMap(({ statement }) => port.dialect.spell(statement)),
  );
}

export async function dropSchema(port: SchemaPort): Promise<void> {
  const { tables, enums } = wantedBy(port);
  await port.withSchemaLock(async () => {
    const { before, after } = await objectDrops(port, tables);
    await runTexts(port, [
      ...before,
      ...port.dialect.spell({ kind: 'dropAll', tables: tables.map(({ table }) => table), enums: [] }),
      ...after,
      ...(enums.length > 0 ? port.dialect.spell({ kind: 'dropAll', tables: [], enums }) : []),
    ]);
  });
}

export async function diffSchema(port: SchemaPort, options: DiffOptions): Promise<SchemaChange[]> {
  checkOptionNames('diff()', options, ['removedTables']);
  return (await stepsFor(port, removedIn(options))).map((step) => changeOf(port, step));
}

export async function syncSchema(
  port: SchemaPort,
  options: DiffOptions & Consent,
): Promise<{ applied: SchemaChange[]; skipped: SchemaChange[] }> {
  checkOptionNames('sync()', options, ['removedTables', 'allowDataLoss']);
  return port.withSchemaLock(async () => {
    const { steps, stored, wanted } = await diffTables(port, removedIn(options));
    const held = options.allowDataLoss === true ? [] : steps.filter(({ loses }) => loses);
    if (held.some(blocksTheRest)) throw dataLoss(held.filter(blocksTheRest));
    const planned = await withObjects(
      port,
      steps.filter((step) => !held.includes(step)),
      stored,
      wanted,
    );
    refuseObstacles(planned);
    const due = await rehearsed(
      port,
      planned.filter(({ obstacle }) => !obstacle),
    );
    const applied = due.map((step) => changeOf(port, step));
    const skipped = [
      ...(held.length > 0 ? await rehearsed(port, steps) : []).filter(({ loses }) => loses),
      ...planned.filter(({ obstacle }) => obstacle),
    ];
    const texts = await runAhead(
      port,
      applied.flatMap((change) => change.sql),
    );
    await port.inSession(() => runTexts(port, texts), true);
    return { applied, skipped: skipped.map((step) => changeOf(port, step)) };
  });
}

/** A required column that stays without being mapped would keep every new row out. */
function blocksTheRest({ loses, statement }: SchemaStep): boolean {
  if (loses === 'rewrite') return true;
  const change = statement.kind === 'alterTable' ? statement.change : undefined;
  return (
    change?.kind === 'dropColumn' &&
    !takesNull(change.column) &&
    !change.column.default &&
    !change.column.domain?.default &&
    !change.column.identity
  );
}

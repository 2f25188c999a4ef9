import { quote } from '../../errors.js';
import { TO_ONE } from '../../mapping/build/option-rules.js';
import type { Place } from '../../mapping/build/place.js';
import { column } from '../../sql/build.js';
import { type Constraint, isSameSet, termColumns } from '../../sql/definitions.js';
import { FEATURES, unsupported } from '../../sql/dialect.js';
import { displayName, isSameName, type QualifiedName } from '../../sql/types.js';
import { namesOf } from '../definitions.js';
import type { SchemaPort } from '../port.js';
import type { ForeignKeySpec, TableSpec } from './description.js';
import { checkColumns, type DescribedTable, itemsOf } from './draft.js';
import { tableMeant } from './lookup.js';

const OPTIONS: Record<keyof ForeignKeySpec, true> = {
  columns: true,
  target: true,
  targetColumns: true,
  prefixed: true,
  name: true,
  onDelete: true,
  onUpdate: true,
  deferrable: true,
  index: true,
};

/** What a foreign key may refer to in a table. */
interface Keys {
  readonly primary: readonly string[] | undefined;
  readonly all: readonly (readonly string[])[];
}

function ownKeys({ key, uniques }: DescribedTable): Keys {
  const all = uniques.filter(({ where }) => where.length === 0).map(({ columns }) => namesOf(columns));
  return { primary: key.length > 0 ? namesOf(key) : undefined, all };
}

async function storedKeys({ dialect, probe }: SchemaPort, table: QualifiedName): Promise<Keys | undefined> {
  const found = await dialect.describe(table, probe);
  if (!found) return undefined;
  const primary = found.primaryKey?.columns;
  return { primary, all: [...(primary ? [primary] : []), ...found.uniques.map(({ columns }) => columns)] };
}

/** The columns that a key refers to. Some databases would take any, and fail only at the first insert. */
async function referredBy(
  port: SchemaPort,
  place: Place,
  type: DescribedTable,
  spec: ForeignKeySpec,
  target: QualifiedName,
): Promise<readonly string[] | undefined> {
  const keys = isSameName(target, type.table) ? ownKeys(type) : await storedKeys(port, target);
  const shown = quote(displayName(target));
  if (!keys)
    return place.report(`a foreign key refers to ${shown}, which does not exist. Create that first.`);
  const { targetColumns = keys.primary } = spec;
  if (!Array.isArray(targetColumns) || !keys.all.some((key) => isSameSet(key, targetColumns)))
    return place.report(
      `a foreign key refers to no key of ${shown}. Name a unique one as its targetColumns.`,
    );
  if (targetColumns.length !== spec.columns.length)
    return place.report(
      `a foreign key to ${shown} needs one column for each of (${targetColumns.join(', ')}).`,
    );
  return targetColumns as string[];
}

/** As for a relation, a foreign key gets an index unless one starts with its columns. */
function addIndex(place: Place, type: DescribedTable, names: readonly string[]): void {
  const existing = [...ownKeys(type).all, ...type.indexes.filter(({ where }) => !where).map(termColumns)];
  if (existing.some((each) => isSameSet(each.slice(0, names.length), names))) return;
  type.indexes.push({
    kind: 'index',
    name: place.constraintName(type, undefined, names, 'idx'),
    terms: names.map((name) => column(undefined, { name })),
    unique: false,
    using: undefined,
    where: undefined,
  });
}

/** Gives a description's foreign keys, and adds their indexes to `type`. */
export async function foreignKeysIn(
  port: SchemaPort,
  place: Place,
  type: DescribedTable,
  { foreignKeys }: TableSpec,
  isPrefixed: boolean,
): Promise<Constraint[]> {
  const keys: Constraint[] = [];
  for (const spec of itemsOf(place, 'foreignKeys', foreignKeys, Object.keys(OPTIONS))) {
    const { columns, onDelete = 'no action', onUpdate, deferrable = false, index = true } = spec;
    place.checkOptions('ManyToOne', { onDelete, onUpdate, deferrable, index }, TO_ONE);
    if (deferrable && !port.capabilities.features.deferrableForeignKeys)
      throw unsupported(port.capabilities.name, FEATURES.deferrableForeignKeys);
    if (!checkColumns(place, 'a foreign key', columns, namesOf(type.columns))) continue;
    const isRequired = type.columns.some(({ name, nullable }) => columns.includes(name) && !nullable);
    if (isRequired && [onDelete, onUpdate].includes('set null'))
      place.report("a foreign key with 'set null' needs { nullable: true } on its columns.");
    const { prefixed = typeof spec.target === 'string' ? isPrefixed : undefined } = spec;
    const options = prefixed === undefined ? {} : { prefixed };
    const target = tableMeant(port, 'the target of a foreign key', spec.target, options);
    const targetColumns = await referredBy(port, place, type, spec, target);
    if (!targetColumns) continue;
    const name = place.constraintName(type, spec.name, columns, 'fkey');
    keys.push({ kind: 'foreignKey', name, columns, target, targetColumns, onDelete, onUpdate, deferrable });
    if (index) addIndex(place, type, columns);
  }
  return keys;
}

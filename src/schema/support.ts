import type { Column, MappedTable } from '../mapping/model.js';
import type { Model } from '../mapping/model-class.js';
import { type IndexDefinition, termColumns } from '../sql/definitions.js';
import { type Capabilities, type Feature, FEATURES, unsupported } from '../sql/dialect.js';
import type { TypeName } from '../sql/types.js';

function featuresUsedBy(
  type: MappedTable,
  { ownIndexMethods, takesIndexTerm, jsonArrayItems }: Capabilities,
): [Feature, boolean][] {
  const { columns, key, uniques, indexes, toOnes, table } = type;
  const hasType = (name: TypeName): boolean => columns.some((column) => column.type.name === name);
  const arrays = columns.filter((column) => column.type.array);
  // An array that no property shows is that of a `keyArray`.
  const fitsJson = ({ members, type }: Column): boolean =>
    members.length === 0 && !type.conversion && jsonArrayItems?.includes(type.name) === true;
  const isOnArray = (index: IndexDefinition): boolean =>
    arrays.some(({ name }) => termColumns(index).includes(name));
  return [
    ['arrays', !arrays.every(fitsJson)],
    ['vectors', hasType('vector')],
    ['intervals', hasType('interval')],
    ['ranges', columns.some((column) => column.type.range)],
    ['schemas', table.schema !== undefined],
    ['deferrableUniques', uniques.some(({ deferrable }) => deferrable)],
    ['deferrableForeignKeys', toOnes.some(({ deferrable }) => deferrable)],
    [
      'partialIndexes',
      uniques.some(({ where }) => where.length > 0) ||
        indexes.some(
          ({ where, terms }) =>
            where !== undefined || terms.some((term) => term.kind !== 'column' && !takesIndexTerm?.(term)),
        ),
    ],
    [
      'indexMethods',
      indexes
        .filter((index) => !isOnArray(index))
        .some(({ using }) => using !== undefined && !ownIndexMethods?.includes(using.toLowerCase())),
    ],
    ['nullsNotDistinct', [...uniques, ...indexes].some(({ nullsNotDistinct }) => nullsNotDistinct)],
    ['includedColumns', [...uniques, ...indexes].some(({ include = [] }) => include.length > 0)],
    ['exclusions', type.exclusions.length > 0],
    [
      'otherIdentities',
      columns.some(
        ({ identity, inKey }) =>
          identity && !(inKey && key.length === 1 && uniques.some(({ isPrimary }) => isPrimary)),
      ),
    ],
    ['keyDefaults', key.some((column) => column.default?.kind === 'fragment')],
  ];
}

/** Refuses a model that this database could not keep as it is meant. */
export function checkSupported(model: Model, capabilities: Capabilities): void {
  const { name, features } = capabilities;
  const lacking = model.types.flatMap((type) =>
    featuresUsedBy(type, capabilities).flatMap(([feature, isUsed]) =>
      isUsed && !features[feature] ? [`${FEATURES[feature]} (${type.name})`] : [],
    ),
  );
  if (model.rowLevelSecurity && !features.rowLevelSecurity) lacking.push(FEATURES.rowLevelSecurity);
  if (lacking.length > 0) throw unsupported(name, lacking.join('; '));
}

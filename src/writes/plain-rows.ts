import { readKey, spellsKey } from '../criteria/keys.js';
import { ValidationError } from '../errors.js';
import { nameOf } from '../mapping/class-names.js';
import { expected } from '../mapping/codecs/codec.js';
import { dataFor } from '../mapping/data.js';
import { flatten } from '../mapping/embedded.js';
import type { Column, EntityType, TableType } from '../mapping/model.js';
import { columnsOf, variantForData } from '../mapping/model-facts.js';
import type { EntityClass } from '../mapping/options.js';
import { tenantOf } from '../mapping/tenants.js';
import { isInstance } from '../mapping/twins/recognition.js';
import { Sql } from '../sql/fragment.js';
import type { Stored } from '../sql/types.js';
import type { Properties } from '../tracking/state.js';
import { Upsert } from '../tracking/upsert.js';
import { storedMemberOf } from './assignments.js';
import type { RowEncoder, RowSource } from './row-encoder.js';
import { factsOf } from './type-facts.js';
import { shareOf } from './typed-parents.js';

/** A new row that has no entity. */
export interface PlainRow {
  readonly type: TableType;
  /** By column index. The columns of the relations that were given are not set yet. */
  readonly values: (Stored | undefined)[];
  /** What was given for each to-one relation of the type. */
  readonly parents: unknown[];
  readonly given: Properties;
  /** `given`, with its value objects flattened. */
  readonly data: Properties;
}

const PLAIN_DATA: RowSource<PlainRow> = {
  valueFor: ({ data }, { property }) => data[property],
  originOf: ({ given }) => given,
  isSetElsewhere({ type, parents }, column) {
    for (let i = 0; i < parents.length; i++)
      if (parents[i] !== undefined && columnsOf(type.toOnes[i]).includes(column)) return true;
    return false;
  },
};

export function isKey(type: EntityType, given: unknown): boolean {
  return given !== undefined && given !== null && !Upsert.queuedIn(given) && !isInstance(type, given);
}

const NO_PARENTS: unknown[] = [];

function parentsIn(
  type: TableType,
  data: Properties,
  encoder: RowEncoder,
  computed?: ReadonlyMap<Column, unknown>,
): unknown[] {
  return type.toOnes.map((relation) => {
    const { property, nullable, target } = relation;
    if (computed?.has(columnsOf(relation)[0]) && data[property] instanceof Sql) return undefined;
    const given = relation.polymorphism ? shareOf(relation, data[property]) : data[property];
    const mayBeData = target.key.length === 1 && isKey(target, given) && !spellsKey(target, given);
    if (mayBeData && dataFor(target, given)) {
      const message = `must be a ${target.name} or its key; only create() and assign() take nested data`;
      throw new ValidationError([{ entity: type.name, path: property, message }]);
    }
    if (given === null && !nullable) encoder.report(type, property, 'cannot be null');
    return given;
  });
}

function putKeyArrays({ type, data, values }: PlainRow): void {
  for (const { property, target, column } of factsOf(type).keyArrays) {
    const members = data[property];
    if (members === undefined) continue;
    if (!Array.isArray(members)) {
      const { message } = expected('an array of entities or keys', members);
      throw new ValidationError([{ entity: type.name, path: property, message }]);
    }
    values[column.index] = [...new Set(members.map((member) => readKey(target, member)[0]))];
  }
}

/** The columns that data for a row sets by this property. */
export function columnsGivenBy(type: TableType, property: string): readonly Column[] {
  const keyArray = factsOf(type).keyArrays.find((relation) => relation.property === property);
  return keyArray ? [keyArray.column] : columnsOf(storedMemberOf(type, property));
}

/** `computed` are the columns that `sql` gives. They count as set, to NULL. */
export function encodePlainRow(
  encoder: RowEncoder,
  type: TableType,
  entityClass: EntityClass | undefined,
  given: Properties,
  computed?: ReadonlyMap<Column, unknown>,
): PlainRow {
  const holder = dataFor(type, given) ?? given;
  const data = flatten(type, holder, 'unset');
  const variant = type.kind === 'entity' ? variantForData(type, entityClass!, data) : undefined;
  const parents = type.toOnes.length > 0 ? parentsIn(type, data, encoder, computed) : NO_PARENTS;
  const row: PlainRow = { type, values: new Array(type.columns.length), parents, given, data };
  if (computed) for (const { index } of computed.keys()) row.values[index] = null;
  encoder.startRow(row, PLAIN_DATA, variant, holder);
  if (variant && type.discriminator) {
    for (const member of type.stored)
      if (!variant.members.has(member) && data[member.property] !== undefined)
        encoder.report(type, member.property, `is not a property of ${nameOf(variant.class)}`);
  }
  // A relation may share the tenant's column. The row has the session's all the same, which its parent must agree with.
  if (type.tenant && parents.length > 0 && row.values[type.tenant.column.index] === undefined)
    row.values[type.tenant.column.index] = tenantOf(type, encoder.context);
  putKeyArrays(row);
  encoder.finishRow(row, PLAIN_DATA);
  return row;
}

/** Gives what `derive` makes of the properties that a row has. Rows mostly have the same as the one before. */
export function byGivenProperties<T>(derive: (given: readonly string[]) => T): (data: Properties) => T {
  let last: { given: readonly string[]; derived: T } | undefined;
  return (data) => {
    if (!last || !givesJust(data, last.given)) {
      const given = Object.keys(data).filter((property) => data[property] !== undefined);
      last = { given, derived: derive(given) };
    }
    return last.derived;
  };
}

function givesJust(data: Properties, properties: readonly string[]): boolean {
  let count = 0;
  for (const property in data)
    if (data[property] !== undefined && property !== properties[count++]) return false;
  return count === properties.length;
}

import { CriteriaError, ValidationError, type ValidationProblem } from '../../errors.js';
import { wrongValue } from '../../flush/change-set/entity-graph.js';
import { notFlushedError } from '../../flush/collect/scope.js';
import type { Column, EntityType, StoredMember, ToOne, UniqueKey } from '../../mapping/model.js';
import { variantOfClass } from '../../mapping/model-facts.js';
import { tenantOf } from '../../mapping/tenants.js';
import { isSameClass } from '../../mapping/twins/definitions.js';
import type { Stored } from '../../sql/types.js';
import { type EntityState, peek, type Row, stateOf } from '../../tracking/state.js';
import { settledMember } from '../../tracking/upsert.js';
import { encodeField } from '../../writes/row-encoder.js';
import { branchHolding } from '../../writes/typed-parents.js';
import type { Reader } from '../port.js';
import { readReferredValues } from '../read/target-keys.js';

// What a new entity, which no flush has seen, would have in the columns of a unique key.

/** The properties of an entity at one moment. */
export interface Values {
  readonly entity: object;
  readonly byMember: ReadonlyMap<StoredMember, unknown>;
}

export function valuesNow(type: EntityType, entity: object): Values {
  return { entity, byMember: new Map(type.stored.map((member) => [member, peek(entity, member.property)])) };
}

export function refuseComputedKey(type: EntityType, { columns }: UniqueKey): void {
  const computed = columns.find((column) => column.computed);
  if (!computed) return;
  throw new CriteriaError(
    `${type.name}.${computed.members[0].property} is computed by the database, so findOrCreate() cannot find its row by it. Use another unique key.`,
  );
}

function storedParent(relation: ToOne, value: unknown): EntityState {
  const state = stateOf(settledMember(value));
  if (state && !isSameClass(state.type.class, relation.target.class))
    throw wrongValue(relation as never, value);
  if (state && state.status !== 'new') return state;
  throw notFlushedError(`the new ${relation.target.name} in ${relation.owner.name}.${relation.property}`);
}

async function referredCell(reader: Reader, member: ToOne, value: unknown, column: Column): Promise<Stored> {
  const relation = member.polymorphism ? branchHolding(member.polymorphism, value) : member;
  const { row } = storedParent(relation, value);
  if (column === relation.polymorphism?.typeColumn) return relation.typeValue!;
  const { index } = relation.referredKey[relation.columns.indexOf(column)];
  return row[index] === undefined
    ? (await readReferredValues(reader, relation, [row]))[0][index]!
    : row[index];
}

/** What the insert would put into a column that the data leaves out, if that can be told. */
function impliedCell(reader: Reader, type: EntityType, column: Column, entity: object): Stored | undefined {
  if (column === type.tenant?.column) return tenantOf(type, reader.tracker.context);
  if (column === type.discriminator?.column) return variantOfClass(type, entity.constructor).value;
  const field = column.members.find((member) => member.kind === 'field');
  if (field?.onCreate) return undefined;
  if (field?.initial) return encodeField(type, field, field.initial(), []);
  return column.filledWhenOmitted ? undefined : null;
}

/** A row with the cells of `columns`. It refuses values by which `key` could find no row. */
export async function keyRowOf(
  reader: Reader,
  type: EntityType,
  key: UniqueKey,
  columns: readonly Column[],
  { entity, byMember }: Values,
): Promise<Row> {
  const row: (Stored | undefined)[] = [];
  const problems: ValidationProblem[] = [];
  const report = ({ members }: Column, message: string): void =>
    void problems.push({ entity: type.name, path: members[0].property, message });
  for (const column of columns) {
    const given = column.members.filter((each) => byMember.get(each) !== undefined);
    const member = given.find((each) => byMember.get(each) !== null) ?? given[0];
    const value = member && byMember.get(member);
    const problemsBefore = problems.length;
    let cell: Stored | undefined;
    if (!member) cell = impliedCell(reader, type, column, entity);
    else if (member.kind === 'field') cell = encodeField(type, member, value, problems, entity);
    else cell = value === null ? null : await referredCell(reader, member, value, column);
    if (problems.length > problemsBefore) continue;

    const condition = key.where.find((each) => each.column === column);
    if (condition) {
      if (cell === undefined) cell = condition.value;
      if (cell !== condition.value) report(column, `must meet the where of the unique key ${key.name}`);
    } else if (key.columns.includes(column) || key.indexed?.termColumns.includes(column)) {
      const isImplied = column === type.tenant?.column || column === type.discriminator?.column;
      const isOptional = !key.columns.includes(column) && column.nullable;
      if (cell === undefined || (!member && !isImplied && !isOptional) || (cell === null && !key.indexed))
        report(
          column,
          'is what findOrCreate() finds its row by; give it a value, or name another key with { on }',
        );
    }
    row[column.index] = cell;
  }
  if (problems.length > 0) throw new ValidationError(problems);
  return row;
}

import { CriteriaError, quote, suggest } from '../../errors.js';
import { call, column as columnNode, equals, value } from '../../sql/build.js';
import { asFragment, fromFragment, sql } from '../../sql/fragment.js';
import type { Expression } from '../../sql/tree.js';
import { JSONB, type SqlType, TEXT, type TypeName } from '../../sql/types.js';
import { spellExactly } from '../../util/exact-json.js';
import { draftColumn, draftField, draftTable } from '../build/draft.js';
import type { Column, Document, Field, Member, TableType } from '../model.js';

// For queries, what lies in a document is a field whose column is derived from the document's.

type PartOn = (table: object) => Expression;

const WIDER: Partial<Record<TypeName, TypeName>> = { varchar: 'text', real: 'double', json: 'jsonb' };
const MOST_DIGITS = 1000;

/** JSON neither cuts nor rounds what others stored, and the database knows none of its enums. */
function comparedAs({ name, array, precision, scale, enum: enumType }: SqlType): SqlType {
  if (enumType) return { name, array, enum: { name: '', values: enumType.values }, databaseType: 'text' };
  if (name === 'numeric' && precision !== undefined) return { name, array, precision: MOST_DIGITS, scale };
  return { name: WIDER[name] ?? name, array };
}

function step(part: Expression, key: string): Expression {
  return call('jsonAt', part, value([key], { name: 'text', array: true }));
}

type DocumentField = Field & { column: { document: Document } };

export function isDocument(member: Member | undefined): member is DocumentField {
  return member?.kind === 'field' && member.column.document !== undefined;
}

/** The JSON of a document, or of something in one. */
export function partOn(table: object, { column }: Field): Expression {
  return (
    column.derivation?.inDocument?.partOn(table) ?? columnNode((table as { alias: string }).alias, column)
  );
}

function derive(
  property: string,
  { type, codec, nullable, document }: Pick<Column, 'type' | 'codec' | 'nullable' | 'document'>,
  part: PartOn,
  steps: readonly Field[],
): Field {
  const column = draftColumn({ name: property, type: comparedAs(type), codec, nullable: true });
  // A statement that groups by a value must use the same node wherever it names it.
  const made = new WeakMap<object, Expression>();
  const expressionOn = (table: object): Expression => {
    if (type.array || type.name === 'vector')
      throw new CriteriaError(
        `${quote(property)} is an array in JSON, so it cannot be sorted, grouped or computed with.`,
      );
    const keepsNull = column.type.name === 'jsonb' && !nullable && !document;
    if (!made.has(table))
      made.set(
        table,
        keepsNull ? part(table) : { kind: 'jsonValue', operand: part(table), type: column.type },
      );
    return made.get(table)!;
  };
  if (document) column.document = document;
  column.derivation = { expressionOn, inDocument: { steps, partOn: part } };
  return draftField(property, column);
}

function fieldOf(parent: Field, field: Field, property: string): Field {
  const part: PartOn = (table) => {
    if (parent.column.document!.isList) {
      throw new CriteriaError(
        `${quote(parent.property)} is an array, so ${quote(property)} has no single value. Test its items with some(), none() or every().`,
      );
    }
    const object = partOn(table, parent);
    const own = step(object, field.column.name);
    if (field.omittedPart === undefined) return own;
    const isThere = asFragment(equals(call('jsonTypeOf', object), 'object', TEXT));
    const orDefault = asFragment(call('coalesce', own, value(spellExactly(field.omittedPart), JSONB)));
    return fromFragment(sql`case when ${isThere} then ${orDefault} end`);
  };
  return derive(property, field.column, part, [
    ...(parent.column.derivation?.inDocument?.steps ?? [parent]),
    field,
  ]);
}

const CHILDREN = new WeakMap<Field, Map<string, Field>>();

/** The fields of a document, by their own names. */
export function fieldsIn(parent: Field): Map<string, Field> {
  let children = CHILDREN.get(parent);
  if (children) return children;
  children = new Map();
  for (const [name, field] of parent.column.document!.fields)
    children.set(name, fieldOf(parent, field, `${parent.property}.${name}`));
  CHILDREN.set(parent, children);
  return children;
}

/** The field at a path that leads into a document. Gives nothing for any other path. */
export function fieldInDocument(type: TableType, path: string): Field | undefined {
  const dot = typeof path === 'string' ? path.lastIndexOf('.') : -1;
  if (dot < 0) return undefined;
  const [before, name] = [path.slice(0, dot), path.slice(dot + 1)];
  const parent = type.members.get(before) ?? fieldInDocument(type, before);
  if (!isDocument(parent)) return undefined;
  const fields = fieldsIn(parent);
  if (fields.has(name)) return fields.get(name);
  throw new CriteriaError(
    `${type.name}.${before} has no mapped property ${quote(name)}. ${suggest(name, fields.keys())}`,
  );
}

/** The value object in JSON, or the array of them, that a property or a path names. */
export function documentAt(type: TableType, path: string): DocumentField | undefined {
  const member = type.members.get(path) ?? fieldInDocument(type, path);
  return isDocument(member) ? member : undefined;
}

/** An item of an array in JSON: the one at `index`, or else the current row of a select from its items. */
export function itemOf(list: Field, index?: number): Field {
  const { property, column } = list;
  const { type, codec, document } = column;
  const part: PartOn = (table) =>
    index !== undefined
      ? step(partOn(table, list), String(index))
      : columnNode((table as { alias: string }).alias, { name: 'value', type: JSONB });
  const own = { type: { ...type, array: false }, codec: codec.element ?? codec, nullable: true };
  return derive(property, { ...own, document: document && { ...document, isList: false } }, part, []);
}

const ITEM_TYPES = new WeakMap<Field, TableType>();

/** The items of an array of value objects as a table, so that all criteria apply to them. */
export function itemTypeOf(owner: TableType, list: Field): TableType {
  let type = ITEM_TYPES.get(list);
  if (type) return type;
  const item = itemOf(list);
  const fields = Array.from(list.column.document!.fields, ([name, field]) => fieldOf(item, field, name));
  const members = new Map(fields.map((field) => [field.property, field]));
  type = draftTable('catalogueTable', `${owner.name}.${list.property}`, { name: '' }, { members });
  ITEM_TYPES.set(list, type);
  return type;
}

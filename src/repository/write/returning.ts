import { computedOperand, rowOf } from '../../criteria/computed/row.js';
import { memberOf } from '../../criteria/keys.js';
import type { TableRef } from '../../criteria/table-ref.js';
import { CriteriaError, describeValue, ValidationError } from '../../errors.js';
import { type Codec, decodeWith } from '../../mapping/codecs/codec.js';
import { isPlainObject } from '../../mapping/codecs/json.js';
import { lastStep } from '../../mapping/embedded.js';
import type {
  Column,
  Embedding,
  EntityType,
  Field,
  Polymorphism,
  StoredMember,
  ToOne,
} from '../../mapping/model.js';
import { refersToOtherKey } from '../../mapping/model-facts.js';
import { put } from '../../mapping/plain.js';
import { isPolymorphic, TYPE } from '../../mapping/polymorphism.js';
import { columnsEqual, outputsOf } from '../../sql/build.js';
import type { Result } from '../../sql/driver.js';
import type { ComputedColumn } from '../../sql/row-writes.js';
import type { Expression } from '../../sql/tree.js';
import type { ColumnRef, SqlType, Stored } from '../../sql/types.js';
import { decodeAs } from '../../tracking/hydration.js';

/** Reads one value from a row that has the `columns` of its selection. */
type Decoder<T = unknown> = (row: readonly Stored[]) => T;

const FORMS = "Give '*', a list such as ['id'], or a function such as (row) => ({ id: row.id }).";

function objectOf(parts: readonly (readonly [string, Decoder])[]): Decoder<object> {
  return (row) => {
    const object = {};
    for (const [name, decode] of parts) put(object, name, decode(row));
    return object;
  };
}

/** Whether a type takes only some of the ordinary values of its column: a custom one, or a bigint that is read as a number. */
function isNarrow(codec: Codec, type: SqlType): boolean {
  if (codec.base) return true;
  if (codec.element) return isNarrow(codec.element, type);
  return type.name === 'bigint' && typeof decodeWith(codec, 0n) === 'number';
}

/** The names of a field's value object and of itself, from the outside in. */
function stepsTo({ within, property }: Field): string[] {
  return [...within.map((embedding) => embedding.property), property];
}

function propertiesIn(stored: readonly StoredMember[], computed: Iterable<Field>): string[] {
  const names = [...stored, ...computed].map((member) =>
    member.kind === 'field' ? stepsTo(member)[0] : member.property,
  );
  return [...new Set(names)];
}

/** The key of a relation's target, by the properties that make it up. */
function keyDecoder(
  { name, keyMembers }: EntityType,
  cellOf: (column: Column) => Decoder<Stored>,
): Decoder<object> {
  return objectOf(
    keyMembers.map((member): [string, Decoder] => {
      const { property } = member;
      if (member.kind === 'toOne')
        return [
          property,
          keyDecoder(member.target, (own) => cellOf(member.columns[member.target.key.indexOf(own)])),
        ];
      const cell = cellOf(member.column);
      return [property, (row) => decodeAs(name, property, member.column.codec, cell(row))];
    }),
  );
}

/** What a direct write gives back of each row, as plain objects. `table` must go by the name `STORED_ROW`. */
export class ReturnedValues {
  readonly columns: ColumnRef[] = [];
  readonly #table: TableRef;
  readonly #decode: Decoder<object>;
  readonly #decoders = new Map<string, Decoder>();
  /** These see all rows before any is decoded. */
  readonly #preparations: ((rows: readonly Stored[][]) => void)[] = [];
  #hasNarrowType = false;

  constructor(table: TableRef, asked: unknown) {
    this.#table = table;
    if (asked === '*') this.#decode = this.#wholeRow();
    else if (typeof asked === 'function') this.#decode = this.#values(asked(rowOf(table)));
    else if (Array.isArray(asked) && asked.every((name) => typeof name === 'string'))
      this.#decode = this.#properties(asked);
    else throw new CriteriaError(`returning cannot take ${describeValue(asked)}. ${FORMS}`);
    if (this.columns.length === 0) throw new CriteriaError(`returning names nothing to give back. ${FORMS}`);
  }

  /** What `Access.write` is to check before it commits, if these values may well be unreadable. */
  check(
    rowsIn: (results: readonly Result[]) => readonly Stored[][],
  ): ((results: readonly Result[]) => void) | undefined {
    return this.#hasNarrowType ? (results) => void this.#decodeAll(rowsIn(results)) : undefined;
  }

  /** For rows whose write is done. */
  decode(rows: readonly Stored[][]): object[] {
    try {
      return this.#decodeAll(rows);
    } catch (error) {
      if (error instanceof ValidationError)
        error.message += ' The write itself has succeeded, so do not repeat it.';
      throw error;
    }
  }

  #decodeAll(rows: readonly Stored[][]): object[] {
    for (const prepare of this.#preparations) prepare(rows);
    return rows.map(this.#decode);
  }

  #cell(name: string, expression: Expression, type: SqlType, codec: Codec): Decoder {
    const at = this.#placeOfValue(expression, type);
    const owner = this.#table.type;
    // Keys are asked for all the time, and are not worth the round trip.
    this.#hasNarrowType ||= !owner.key.includes(this.columns[at] as Column) && isNarrow(codec, type);
    return (row) => decodeAs(owner.name, name, codec, row[at]);
  }

  #placeOf(column: ColumnRef): number {
    const at = this.columns.indexOf(column);
    return at < 0 ? this.columns.push(column) - 1 : at;
  }

  #placeOfValue(expression: Expression, type: SqlType): number {
    const { alias, type: own } = this.#table;
    const isOwn = expression.kind === 'column' && expression.source === alias;
    const column = isOwn && own.columns.find(({ name }) => name === expression.name);
    const computed: ComputedColumn = { name: `sluice_value_${this.columns.length}`, type, expression };
    return this.#placeOf(column || computed);
  }

  /** Each row has the properties of its own variant. */
  #wholeRow(): Decoder<object> {
    const { type } = this.#table;
    const whole = this.#properties(propertiesIn(type.stored, type.computed.values()));
    if (type.kind !== 'entity' || !type.discriminator) return whole;
    const at = this.#placeOf(type.discriminator.column);
    const decoders = new Map(
      type.variants.map(({ value, stored, computed }): [unknown, Decoder<object>] => [
        value,
        this.#properties(propertiesIn(stored, computed)),
      ]),
    );
    return (row) => (decoders.get(row[at]) ?? whole)(row);
  }

  #properties(names: readonly string[]): Decoder<object> {
    return objectOf(names.map((name) => [name, this.#property(name)]));
  }

  #values(given: unknown): Decoder<object> {
    if (!isPlainObject(given))
      throw new CriteriaError(
        `The function of returning gave ${describeValue(given)}, and no object. ${FORMS}`,
      );
    return objectOf(
      Object.entries(given).map(([name, value]): [string, Decoder] => {
        const { expression, type, codec } = computedOperand(this.#table, value, `The returned ${name}`);
        return [name, this.#cell(name, expression, type, codec)];
      }),
    );
  }

  #property(property: string): Decoder {
    if (!this.#decoders.has(property)) this.#decoders.set(property, this.#decoderFor(property));
    return this.#decoders.get(property)!;
  }

  #decoderFor(property: string): Decoder {
    const { type } = this.#table;
    const embedding = type.embeddings.get(property);
    if (embedding) return this.#valueObject(embedding);
    const member = memberOf(type, property);
    if (isPolymorphic(member)) return this.#typedKey(member.polymorphism);
    if (member.kind === 'toOne') return this.#relation(member);
    if (member.kind !== 'field')
      throw new CriteriaError(
        `${type.name}.${property} has no column in the written row, so returning cannot give it. Load it afterwards.`,
      );
    const { column } = member;
    return this.#cell(property, this.#table.column(column), column.type, column.codec);
  }

  #valueObject(embedding: Embedding): Decoder {
    const { fields, nullable } = embedding;
    const inner = new Set(fields.map((field) => stepsTo(field)[field.within.indexOf(embedding) + 1]));
    const decode = objectOf(Array.from(inner, (path) => [lastStep(path), this.#property(path)]));
    const places = fields.map(({ column }) => this.#placeOf(column));
    return (row) => (nullable && places.every((at) => row[at] === null) ? null : decode(row));
  }

  #typedKey({ typeColumn, branches }: Polymorphism): Decoder {
    const [typeAt, keyAt] = [typeColumn, ...branches[0].columns].map((column) => this.#placeOf(column));
    const keys = new Map<unknown, Decoder>(
      branches.map((branch) => [branch.typeValue, this.#relation(branch)]),
    );
    return (row) =>
      row[typeAt] === null || row[keyAt] === null
        ? null
        : { [TYPE]: row[typeAt], ...(keys.get(row[typeAt])?.(row) as object | undefined) };
  }

  #relation(relation: ToOne): Decoder {
    const { target } = relation;
    const places = relation.columns.map((column) => this.#placeOf(column));
    const keyPlaces = refersToOtherKey(relation) ? this.#targetKey(relation, places) : places;
    const decode = keyDecoder(target, (column) => (row) => row[keyPlaces[target.key.indexOf(column)]]);
    return (row) => (keyPlaces.some((at) => row[at] === null) ? null : decode(row));
  }

  /** The primary key of a target, where the foreign key at `places` holds another. */
  #targetKey({ target, columns, referredKey }: ToOne, places: readonly number[]): number[] {
    const { scope, alias: own, type } = this.#table;
    const keyPlaces = target.key.map((column) => {
      const alias = scope.nextAlias();
      const source = { from: target.table, alias };
      const where = columnsEqual(alias, referredKey, own, columns);
      const outputs = outputsOf(alias, [column]);
      return this.#placeOfValue(
        { kind: 'subquery', select: { kind: 'select', outputs, source, where } },
        column.type,
      );
    });
    if (target !== type) return keyPlaces;
    // A statement does not see the rows that it is writing, and the target may be among those.
    const [referred, key] = [referredKey, type.key].map((some) =>
      some.map((column) => this.#placeOf(column)),
    );
    const textOf = (row: readonly Stored[], some: readonly number[]): string =>
      some.map((at) => String(row[at])).join('\0');
    this.#preparations.push((rows) => {
      const written = new Map(rows.map((row) => [textOf(row, referred), row]));
      for (const row of rows) {
        const found = places.every((at) => row[at] !== null) && written.get(textOf(row, places));
        if (found) keyPlaces.forEach((at, i) => (row[at] = found[key[i]]));
      }
    });
    return keyPlaces;
  }
}

import { invalidOptions } from '../errors.js';
import { BadValue, encodeToFit } from '../mapping/codecs/codec.js';
import { isPlainObject } from '../mapping/codecs/json.js';
import type {
  Column,
  Document,
  Embedding,
  EntityType,
  EntityVariant,
  Field,
  ToOne,
} from '../mapping/model.js';
import { columnsOf, everyUniqueKey, variantForData, variantsUnder } from '../mapping/model-facts.js';
import type { EntityClass } from '../mapping/options.js';
import { TEXTS } from '../sql/types.js';
import { peek, type Properties } from '../tracking/state.js';
import { madeUpValue } from './made-up-values.js';

/** Any other type that is read as text has a syntax of its own. */
const FREE_TEXT = /^(?:citext|(?:tiny|medium|long)?text|n?(?:var)?char|character)\b/i;

/** What the field initializers of a class set. */
function initialized(made: EntityClass): object {
  return made.length === 0 ? (Reflect.construct(made, []) as object) : {};
}

function isRequired({ column, initial, onCreate }: Field): boolean {
  return !column.nullable && !column.filledWhenOmitted && !initial && !onCreate;
}

function obstacleIn({ column: { codec, type }, options, schema }: Field): string | undefined {
  if (options.pattern) return 'it has a pattern';
  if (schema) return 'it has a schema';
  if ((codec.element ?? codec.end ?? codec).base) return 'it has a custom type';
  const { name, databaseType } = type;
  const isForeign = TEXTS.includes(name) && databaseType !== undefined && !FREE_TEXT.test(databaseType);
  return isForeign ? `it has the database type ${databaseType}` : undefined;
}

function problemWith({ column, check }: Field, value: unknown): string | undefined {
  try {
    const stored = encodeToFit(column.codec, value);
    return check?.(stored);
  } catch (error) {
    if (error instanceof BadValue) return error.message;
    throw error;
  }
}

/** Completes the data for one row. A property that it has stays as it is, even if that is `undefined`. */
export class DataMaker {
  readonly #type: EntityType;
  readonly #n: number;

  constructor(type: EntityType, n: number) {
    this.#type = type;
    this.#n = n;
  }

  /**
   * `owner` is a relation that the row gets from elsewhere, and `needed` are columns that a foreign key is to hold.
   * Gives the relations that are yet to get a row.
   */
  complete(
    entityClass: EntityClass,
    data: Properties,
    owner: string | undefined,
    needed: readonly Column[],
  ): ToOne[] {
    const type = this.#type;
    const variant = this.#variantFor(entityClass, data);
    const blank = initialized(variant.class);
    const has = (property: string): boolean =>
      property === owner || Object.hasOwn(data, property) || peek(blank, property) !== undefined;
    const isGiven = (column: Column): boolean =>
      column === type.tenant?.column ||
      column.members.some((member) => has(member.property) || (member.kind === 'field' && member.initial));
    const relations = variant.stored.filter(
      (member): member is ToOne =>
        member.kind === 'toOne' && !member.nullable && !columnsOf(member).every(isGiven),
    );
    const isLinked = ({ members }: Column): boolean =>
      members.some(
        (member) =>
          member.kind === 'toOne' &&
          (member.property === owner ||
            (data[member.property] ?? null) !== null ||
            relations.some(({ property }) => property === member.property)),
      );
    for (const field of variant.fields) {
      const { property, column, within } = field;
      if (within.length > 0 || field === type.discriminator || isLinked(column)) continue;
      if (column.document && Object.hasOwn(data, property))
        data[property] = this.#inDocument(column.document, data[property], property);
      const isNeeded =
        needed.includes(column) && isRequired({ ...field, column: { ...column, nullable: false } });
      if (!has(property) && (isNeeded || this.#lacksValue(field)))
        data[property] = this.#valueOf(field, property);
    }
    for (const embedding of type.embeddings.values()) {
      const isOwn = !embedding.property.includes('.') && variant.members.has(embedding.fields[0]);
      if (isOwn) this.#fillEmbedded(embedding, data, blank);
    }
    return relations;
  }

  refusal(path: string, reason: string): Error {
    return invalidOptions(
      `A factory cannot make up ${this.#type.name}.${path}: ${reason}. Give it a value, as in factory.with((n) => ({ … })).`,
    );
  }

  /** A class that no row can be of stands for its first variant. */
  #variantFor(entityClass: EntityClass, data: Properties): EntityVariant {
    const type = this.#type;
    const variant = variantForData(type, entityClass, data);
    if (!type.discriminator || variant.value !== undefined || type.discriminator.property in data)
      return variant;
    const first = variantsUnder(type, entityClass).find(({ value }) => value !== undefined) ?? variant;
    data[type.discriminator.property] = first.value;
    return first;
  }

  /** The default of a list of value objects is empty, which may be too short. */
  #lacksValue(field: Field): boolean {
    const { column, options } = field;
    const needsItems = column.document?.isList && !column.nullable && options.default === undefined;
    return needsItems ? (options.minLength ?? 0) > 0 : isRequired(field);
  }

  #fillEmbedded(embedding: Embedding, holder: Properties, blank: object): void {
    const name = embedding.property.slice(embedding.property.lastIndexOf('.') + 1);
    const isLeftOut = !Object.hasOwn(holder, name);
    if (isLeftOut ? embedding.nullable || peek(blank, name) !== undefined : !isPlainObject(holder[name]))
      return;
    const data = { ...(holder[name] as Properties | undefined) };
    const own = initialized(embedding.class);
    for (const field of embedding.fields) {
      const { property, within, column } = field;
      const inner = within[within.indexOf(embedding) + 1] as Embedding | undefined;
      const key = property.slice(embedding.property.length + 1);
      if (inner) {
        if (inner.fields[0] === field) this.#fillEmbedded(inner, data, own);
      } else if (Object.hasOwn(data, key)) {
        if (column.document) data[key] = this.#inDocument(column.document, data[key], property);
      } else if (peek(own, key) === undefined && this.#lacksValue(field)) {
        data[key] = this.#valueOf(field, property);
      }
    }
    holder[name] = data;
  }

  #inDocument(document: Document, given: unknown, path: string, n = this.#n): unknown {
    if (document.isList && Array.isArray(given))
      return given.map((item, i) => this.#inDocument({ ...document, isList: false }, item, path, n + i));
    if (document.isList || !isPlainObject(given)) return given;
    const data = { ...given };
    const own = initialized(document.class);
    for (const field of document.fields.values()) {
      const { property, column } = field;
      if (Object.hasOwn(data, property)) {
        if (column.document)
          data[property] = this.#inDocument(column.document, data[property], `${path}.${property}`, n);
      } else if (peek(own, property) === undefined && this.#lacksValue(field)) {
        data[property] = this.#valueOf(field, `${path}.${property}`, n);
      }
    }
    return data;
  }

  #valueOf(field: Field, path: string, n = this.#n): unknown {
    const { column, options } = field;
    const { document } = column;
    if (document) {
      const empty = document.isList ? Array.from({ length: options.minLength ?? 0 }, () => ({})) : {};
      return this.#inDocument(document, empty, path, n);
    }
    const obstacle = obstacleIn(field);
    const keys = everyUniqueKey(this.#type)
      .map(({ columns, indexed }) =>
        (indexed?.termColumns ?? columns).filter((each) => each !== this.#type.tenant?.column),
      )
      .filter((columns) => columns.includes(column));
    // No item of an empty array can be wrong.
    const isEmpty = column.type.array && !options.minLength && !field.schema && keys.length === 0;
    if (obstacle && !isEmpty) throw this.refusal(path, obstacle);
    const { value, isRepeated } = madeUpValue(field, n, keys.length > 0);
    if (isRepeated && keys.some(({ length }) => length === 1))
      throw this.refusal(path, 'it is unique, and its values are used up');
    const problem = problemWith(field, value);
    if (problem) throw this.refusal(path, `the value that it tried ${problem}`);
    return value;
  }
}

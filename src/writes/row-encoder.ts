import { quote, SessionError, ValidationError, type ValidationProblem } from '../errors.js';
import { nameOf } from '../mapping/class-names.js';
import { BadValue, encodeToFit } from '../mapping/codecs/codec.js';
import { type SessionContext, startWrite, type WriteContext } from '../mapping/context.js';
import { isInNullObject } from '../mapping/embedded.js';
import type { Column, EntityType, EntityVariant, Field, TableType } from '../mapping/model.js';
import { propertiesOf } from '../mapping/model-facts.js';
import { tenantOf } from '../mapping/tenants.js';
import type { Stored } from '../sql/types.js';
import type { Cell } from './cells.js';
import { encodeDocument } from './documents.js';

const REQUIRED = 'is required; give it a value, a default, or { nullable: true }';

function problemWith({ column }: Field, value: unknown): string | undefined {
  if (column.computed) return 'is computed by the database, and cannot be set';
  if (value !== null || column.nullable) return undefined;
  const isJson = (column.type.name === 'json' || column.type.name === 'jsonb') && !column.type.array;
  return `cannot be null; ${isJson && !column.document ? "use jsonNull for JSON's null" : 'give it a value'}, or declare it { nullable: true }`;
}

/** Encodes a value to be written. One that does not fit is added to `problems`, and stands as NULL. `holder` is the entity or data that it is from. */
export function encodeField(
  type: TableType,
  field: Field,
  value: unknown,
  problems: ValidationProblem[],
  holder?: object,
): Stored {
  if (value === null && holder && isInNullObject(field, holder)) return null;
  let message = problemWith(field, value);
  if (message === undefined) {
    try {
      if (value === null) return null;
      if (field.column.document) return encodeDocument(type, field, value, problems);
      const stored = encodeToFit(field.column.codec, value);
      message = field.check?.(stored);
      if (message === undefined) return stored;
    } catch (error) {
      if (!(error instanceof BadValue)) throw error;
      ({ message } = error);
    }
  }
  problems.push({ entity: type.name, path: field.property, message });
  return null;
}

export function immutableProblem(type: TableType, column: Column): ValidationProblem {
  return {
    entity: type.name,
    path: propertiesOf([column])[0],
    message: 'cannot change once it is stored; create another row instead',
  };
}

export interface NewRow {
  readonly type: TableType;
  readonly values: Cell[];
}

/** Where the values of new rows come from: entities, or plain data. */
export interface RowSource<R extends NewRow> {
  valueFor(row: R, field: Field): unknown;
  /** The user's own object, for `onCreate`. */
  originOf(row: R): object;
  /** Whether the column gets its value in another way, as from a relation, and so takes no default. */
  isSetElsewhere(row: R, column: Column): boolean;
  afterEncoding?(row: R, field: Field, value: unknown): void;
}

/** Encodes the rows of one write, be it a flush or a direct one, and gathers the values that do not fit. */
export class RowEncoder {
  readonly problems: ValidationProblem[] = [];
  readonly #session: SessionContext;
  #context: WriteContext | undefined;

  constructor(session: SessionContext) {
    this.#session = session;
  }

  /** Made on first use, since most small updates never ask the time. */
  get context(): WriteContext {
    return (this.#context ??= startWrite(this.#session));
  }

  /** Sets the fields of a new row, with their generated keys, defaults and `onCreate` values. `holder` has its value objects. */
  startRow<R extends NewRow>(
    row: R,
    source: RowSource<R>,
    variant: EntityVariant | undefined,
    holder: object,
  ): void {
    const { type, values } = row;
    if (variant && (type.discriminator || type.embeddings.size > 0)) blankAbsent(row, variant, holder);
    for (const field of (variant ?? type).fields) {
      const { column } = field;
      if (values[column.index] === null) continue;
      let value = source.valueFor(row, field);
      if (value === undefined && (field.onCreate ?? field.initial) && !source.isSetElsewhere(row, column)) {
        value = field.onCreate?.(source.originOf(row), this.context);
        if (value === undefined) value = field.initial?.();
      }
      if (value === undefined) continue;
      values[column.index] = encodeField(type, field, value, this.problems);
      source.afterEncoding?.(row, field, value);
    }
    if (type.kind === 'entity' && type.discriminator) this.#setDiscriminator(type, variant!, values);
  }

  /** Sets to NULL, or reports, each column that a new row lacks and `source` is not yet to set. Refuses another tenant's row. */
  finishRow<R extends NewRow>(row: R, source?: RowSource<R>, lacking = REQUIRED): void {
    const { type, values } = row;
    for (const column of type.columns) {
      if (values[column.index] !== undefined || column.filledWhenOmitted) continue;
      if (source?.isSetElsewhere(row, column)) continue;
      if (column.nullable) values[column.index] = null;
      else this.report(type, propertiesOf([column])[0], lacking);
    }
    const tenant = tenantOf(type, this.#session);
    if (tenant === undefined || values[type.tenant!.column.index] === tenant) return;
    throw new SessionError(
      'WRONG_TENANT',
      `${type.name}.${type.tenant!.property} is not the session's tenant. Leave it unset.`,
    );
  }

  report(type: TableType, path: string, message: string): void {
    this.problems.push({ entity: type.name, path, message });
  }

  throwProblems(): void {
    if (this.problems.length > 0) throw new ValidationError(this.problems);
  }

  #setDiscriminator(type: EntityType, variant: EntityVariant, values: Cell[]): void {
    const { property, column } = type.discriminator!;
    values[column.index] ??= variant.value;
    if (variant.value !== undefined && values[column.index] === variant.value) return;
    values[column.index] = null;
    const message =
      variant.value === undefined
        ? `must name a variant: one of ${type.variants.map(({ value }) => quote(value!)).join(', ')}`
        : `must be ${quote(variant.value)} for a ${nameOf(variant.class)}`;
    this.report(type, property, message);
  }
}

/** Sets to NULL the columns of a new row that belong to other variants, or to a value object that it does not have. */
function blankAbsent({ type, values }: NewRow, variant: EntityVariant, holder: object): void {
  for (const { index, sparse, computed, members } of type.columns) {
    const isThere = members.some(
      (member) => variant.members.has(member) && !(member.kind === 'field' && isInNullObject(member, holder)),
    );
    if (sparse && !computed && !isThere) values[index] = null;
  }
}

import { quote, type ValidationProblem } from '../../errors.js';
import { BadValue } from '../../mapping/codecs/codec.js';
import type { Field, TableType } from '../../mapping/model.js';
import { deepEqual } from '../../util/deep-equal.js';
import { encodeField } from '../../writes/row-encoder.js';
import type { Stored } from '../../sql/types.js';
import { counted } from '../context.js';
import { ConventionSurvey, type Conventions } from './conventions.js';
import { badFile, type FileRecord, type FileRows } from './records.js';
import { ReferenceGraph, type RowOrder } from './row-order.js';
import type { SelfReference } from './self-references.js';
import { CellReader, type ValueOptions } from './values.js';

/** A file of which every value can be read. */
export interface CheckedFile {
  readonly rows: FileRows;
  readonly count: number;
  readonly reader: CellReader;
  /** Set if rows refer to other rows of the file. */
  readonly order: RowOrder | undefined;
}

export interface CheckOptions extends ValueOptions {
  readonly references: readonly SelfReference[];
  readonly onProgress: () => void;
}

const MAX_REPORTED = 20;

/** Reads every value under one set of conventions, and keeps only the faults and the references. */
class ValueCheck {
  readonly conventions: Conventions;
  readonly #type: TableType;
  readonly #rows: FileRows;
  readonly #reader: CellReader;
  readonly #graph: ReferenceGraph;
  readonly #reported: string[] = [];
  #faults = 0;
  #count = 0;

  constructor(type: TableType, rows: FileRows, conventions: Conventions, options: CheckOptions) {
    this.conventions = conventions;
    this.#type = type;
    this.#rows = rows;
    this.#reader = new CellReader(rows, { ...options, ...conventions });
    this.#graph = new ReferenceGraph(options.references);
  }

  add(records: readonly FileRecord[]): void {
    for (const record of records)
      this.#graph.add(this.#type.fields.map((field) => this.#check(record, field)));
    this.#count += records.length;
  }

  /** Throws one error that lists what cannot be read, by line and column. */
  finish(): CheckedFile {
    if (this.#faults === 0)
      return { rows: this.#rows, count: this.#count, reader: this.#reader, order: this.#graph.order() };
    const lines = this.#faults > MAX_REPORTED ? [...this.#reported, '  …'] : this.#reported;
    throw badFile(`${counted(this.#faults, 'value')} cannot be read:\n${lines.join('\n')}\n`);
  }

  #check({ place, cells }: FileRecord, field: Field): Stored {
    const cell = cells[field.column.index];
    try {
      return this.#encode(field, cell);
    } catch (error) {
      if (!(error instanceof BadValue)) throw error;
      if (++this.#faults > MAX_REPORTED) return null;
      this.#reported.push(`  ${place}, column ${quote(field.property)}: ${error.message}`);
      return null;
    }
  }

  #encode(field: Field, cell: unknown): Stored {
    const { column } = field;
    const value = this.#reader.read(column, cell);
    if (value === undefined && !column.nullable && !column.filledWhenOmitted)
      throw new BadValue('needs a value');
    if (value === undefined) return null;
    const problems: ValidationProblem[] = [];
    const stored = encodeField(this.#type, field, value, problems);
    if (problems.length > 0) throw new BadValue(problems[0].message.replace(/; give it a value.*/, ''));
    return stored;
  }
}

/**
 * Reads the whole file before anything is inserted, since a rollback gives back no sequence's numbers. The first rows
 * mostly show the conventions. Where a later row changes them, the file is read once more.
 */
export async function checkFile(
  type: TableType,
  rows: FileRows,
  options: CheckOptions,
): Promise<CheckedFile> {
  const survey = new ConventionSurvey(type, options);
  const startCheck = (): ValueCheck => new ValueCheck(type, rows, survey.conventions, options);
  let check: ValueCheck | undefined;
  let isSettled = true;
  for await (const records of rows.records()) {
    options.onProgress();
    if (records.length === 0) continue;
    survey.add(records);
    check ??= startCheck();
    isSettled &&= deepEqual(check.conventions, survey.conventions);
    if (isSettled) check.add(records);
  }
  if (check && isSettled) return check.finish();

  check = startCheck();
  for await (const records of rows.records()) {
    options.onProgress();
    check.add(records);
  }
  return check.finish();
}

import { suggest } from '../../errors.js';
import type { Stored } from '../../sql/types.js';
import { BadValue, expected } from '../codecs/codec.js';
import type { Document, Field } from '../model.js';
import { put } from '../plain.js';
import { toPart } from './format.js';
import { fieldShows, type Holder, omittedPart, ORIGINS, storedIn, valueIn, valuesIn } from './parts.js';

/** `path` goes on from the property that holds the document, as `.2.url` does. */
export type Report = (path: string, message: string) => void;

export function unknownField({ class: { name }, fields }: Document, property: string): string {
  return `is not a property of ${name}. ${suggest(property, fields.keys()).replace(/\.$/, '')}`;
}

/** Makes value objects into the parts of a document. */
export class DocumentWriter {
  readonly #report: Report;
  /** Whether values must also be there and pass their checks, beyond being of their types. */
  readonly #checks: boolean;

  constructor(report: Report, { checks }: { checks: boolean }) {
    this.#report = report;
    this.#checks = checks;
  }

  document(document: Document, value: unknown, path = ''): unknown {
    if (!document.isList) return this.#object(document, value, path);
    if (!Array.isArray(value)) return this.#report(path, expected('an array', value).message);
    return Array.from(value, (item: unknown, i) => this.#object(document, item, `${path}.${i}`));
  }

  /** Applies the checks on the length of a list too. */
  whole({ column, check }: Field, value: unknown, path = ''): unknown {
    const part = this.document(column.document!, value, path);
    const message = this.#checks && part !== undefined && check?.(part as Stored);
    if (message) this.#report(path, message);
    return part;
  }

  #object(document: Document, value: unknown, path: string): unknown {
    const values = valuesIn(document, value);
    if (!values) return this.#report(path, expected('an object', value).message);
    if (!(value instanceof document.class)) {
      for (const name of Object.keys(values))
        if (!document.fields.has(name))
          this.#report(`${path}.${name.slice(0, 80)}`, unknownField(document, name));
    }
    const object: Holder = { ...ORIGINS.get(value as object) };
    for (const field of document.fields.values()) {
      const { property, column } = field;
      const before = Object.hasOwn(object, column.name) ? object[column.name] : undefined;
      put(object, column.name, this.#field(field, valueIn(values, property), before, `${path}.${property}`));
    }
    return object;
  }

  #field(field: Field, value: unknown, before: unknown, path: string): unknown {
    const { codec, type, nullable, document } = field.column;
    if (value === undefined || value === null) {
      const part = value === null ? null : omittedPart(field);
      const problem = part === undefined ? 'is required' : value === null && !nullable && 'cannot be null';
      if (problem && this.#checks)
        this.#report(path, `${problem}; give it a value, or declare it { nullable: true }`);
      return part;
    }
    if (document) return this.whole(field, value, path);
    try {
      // What was not edited keeps its spelling, and a hash is not hashed again.
      const isKept = before !== undefined && before !== null && fieldShows(field, value, before);
      const stored = isKept ? storedIn(field, before) : codec.encode(value);
      if (this.#checks) codec.checkFit?.(stored);
      const message = this.#checks && field.check?.(stored);
      if (message) this.#report(path, message);
      return isKept ? before : toPart(type, stored);
    } catch (error) {
      if (!(error instanceof BadValue)) throw error;
      return this.#report(path, error.message);
    }
  }
}

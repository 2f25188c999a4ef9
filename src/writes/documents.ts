import type { ValidationProblem } from '../errors.js';
import { DocumentWriter } from '../mapping/documents/writer.js';
import type { Field, TableType } from '../mapping/model.js';
import type { Stored } from '../sql/types.js';
import { spellExactly } from '../util/exact-json.js';

/** Encodes value objects in JSON. Each field that does not fit is added to `problems`, and the whole then stands as NULL. */
export function encodeDocument(
  type: TableType,
  field: Field,
  value: unknown,
  problems: ValidationProblem[],
): Stored {
  const before = problems.length;
  const report = (path: string, message: string): void =>
    void problems.push({ entity: type.name, path, message });
  const part = new DocumentWriter(report, { checks: true }).whole(field, value, field.property);
  return problems.length > before ? null : spellExactly(part);
}

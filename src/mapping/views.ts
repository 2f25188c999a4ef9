import { CriteriaError, UnsupportedError } from '../errors.js';
import type { TableType } from './model.js';

export function isKeylessView({ view, key }: TableType): boolean {
  return view !== undefined && key.length === 0;
}

/** `deed` ends the sentence "Its rows cannot be …". */
export function refuseViewWrite({ view, name }: TableType, deed: string): void {
  if (!view) return;
  throw new UnsupportedError(
    `${name} is a view, so its rows cannot be ${deed}. Write to the tables under it, or map a view that takes writes with @Entity.`,
  );
}

export function refuseKeylessView(type: TableType): void {
  if (!isKeylessView(type)) return;
  throw new CriteriaError(
    `The view ${type.name} has no key to find a row by. Use findOne() with criteria, or name its key with @View(name, { key }).`,
  );
}

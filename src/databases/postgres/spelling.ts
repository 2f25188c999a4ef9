import type { QualifiedName, SqlType } from '../../sql/types.js';

export function identifier(name: string): string {
  return `"${name.includes('"') ? name.replaceAll('"', '""') : name}"`;
}

export function qualified({ schema, name }: QualifiedName): string {
  return schema === undefined ? identifier(name) : `${identifier(schema)}.${identifier(name)}`;
}

export function nameList(columns: readonly (string | { readonly name: string })[], source = ''): string {
  const prefix = source && `${source}.`;
  return columns
    .map((column) => prefix + identifier(typeof column === 'string' ? column : column.name))
    .join(', ');
}

/** Means the same whatever `standard_conforming_strings` is. */
export function literal(text: string | null): string {
  if (text === null) return 'null';
  const quoted = `'${text.replaceAll("'", "''")}'`;
  return text.includes('\\') ? `E${quoted.replaceAll('\\', '\\\\')}` : quoted;
}

function baseName(type: SqlType): string {
  if (type.enum) return qualified(type.enum);
  return type.name === 'double' ? 'double precision' : type.name;
}

/** The type as a column is declared with it. */
export function declaredType(type: SqlType): string {
  const modifiers = [type.length, type.precision, type.scale].filter((each) => each !== undefined);
  const base =
    type.databaseType ?? baseName(type) + (modifiers.length > 0 ? `(${modifiers.join(', ')})` : '');
  return type.array ? `${base}[]` : base;
}

/** Without a length these would mean a length of 1. */
const UNBOUNDED: Readonly<Record<string, string>> = { char: 'bpchar', character: 'bpchar', bit: 'varbit' };

/** The type for a cast. It has no length, because a cast would cut a long value where an assignment refuses it. */
export function castType(type: SqlType): string {
  const unsized = type.databaseType?.replace(/\s*\([\d\s,]+\)/, '');
  const base = unsized === undefined ? baseName(type) : (UNBOUNDED[unsized.toLowerCase()] ?? unsized);
  return type.array ? `${base}[]` : base;
}

// What comes from a database enters generated code only through these.

/** An argument of a decorator that stands for `sql` with this text. */
export class SqlArgument {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

/** An argument of a decorator that stands for a function which gives this class. */
export class ClassArgument {
  readonly className: string;

  constructor(className: string) {
    this.className = className;
  }
}

export function stringLiteral(text: string): string {
  return `'${JSON.stringify(text)
    .slice(1, -1)
    .replace(/\\.|['\u2028\u2029]/g, (found) =>
      found === '\\"'
        ? '"'
        : found.length === 2
          ? found
          : found === "'"
            ? "\\'"
            : `\\u${found.charCodeAt(0).toString(16)}`,
    )}'`;
}

/** Options that are `undefined` are left out, and an object that has no others gives no text. */
export function literalOf(value: unknown): string {
  if (value instanceof SqlArgument)
    return `sql\`${value.text.replace(/[\\`]|\$\{/g, '\\$&').replaceAll('\r', '\\r')}\``;
  if (value instanceof ClassArgument) return `() => ${value.className}`;
  if (typeof value === 'string') return stringLiteral(value);
  if (typeof value === 'bigint') return `${value}n`;
  if (Array.isArray(value)) return `[${value.map(literalOf).join(', ')}]`;
  if (typeof value !== 'object' || value === null) return String(value);
  const entries = Object.entries(value).filter(([, each]) => each !== undefined);
  return entries.length === 0
    ? ''
    : `{ ${entries.map(([key, each]) => `${key}: ${literalOf(each)}`).join(', ')} }`;
}

/** The value that `literalOf` spells, with what `replace` gives for each argument that stands for code. */
export function valueOf(value: unknown, replace: (code: SqlArgument | ClassArgument) => unknown): unknown {
  if (value instanceof SqlArgument || value instanceof ClassArgument) return replace(value);
  if (Array.isArray(value)) return value.map((each) => valueOf(each, replace));
  if (typeof value !== 'object' || value === null) return value;
  const entries = Object.entries(value).filter(([, each]) => each !== undefined);
  return Object.fromEntries(entries.map(([key, each]) => [key, valueOf(each, replace)]));
}

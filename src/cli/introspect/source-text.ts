// What comes from a database enters generated code only through these.

/** Code, as against a value that is to be written as a literal. */
export class Code {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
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

export function sqlTemplate(text: string): Code {
  return new Code(`sql\`${text.replace(/[\\`]|\$\{/g, '\\$&').replaceAll('\r', '\\r')}\``);
}

function literalOf(value: unknown): string {
  if (value instanceof Code) return value.text;
  if (typeof value === 'string') return stringLiteral(value);
  if (typeof value === 'bigint') return `${value}n`;
  if (Array.isArray(value)) return `[${value.map(literalOf).join(', ')}]`;
  if (typeof value !== 'object' || value === null) return String(value);
  const entries = Object.entries(value).filter(([, each]) => each !== undefined);
  return entries.length === 0
    ? ''
    : `{ ${entries.map(([key, each]) => `${key}: ${literalOf(each)}`).join(', ')} }`;
}

/** Options that are `undefined` are left out, and so is an object that has no others. */
export function decoratorCall(name: string, ...values: unknown[]): string {
  return `@${name}(${values.map(literalOf).filter(Boolean).join(', ')})`;
}

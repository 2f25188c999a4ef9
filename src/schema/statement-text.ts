import type { SchemaDialect } from '../sql/dialect.js';
import { escapedStatement } from '../sql/script.js';

/** A file's line ends are made alike when it is read, and its `sluice:` lines count wherever they stand. */
const ALTERED_BY_READING = /\r|^[ \t]*--[ \t]*sluice:/im;
/** It would end whatever the statement before it has left open. */
const NEXT = 'next \' " ` ] */';

/** A statement as a migration file holds it, so that it is run to the letter. */
export function written(statement: string, dialect: SchemaDialect): string {
  const [first, next] = dialect.split(`${statement};\n${NEXT}`);
  const comesBack = first === statement && next === NEXT && !ALTERED_BY_READING.test(statement);
  return `${comesBack ? statement : escapedStatement(statement)};`;
}

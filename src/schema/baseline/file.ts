import type { Dump } from '../../sql/dump.js';
import type { QualifiedName } from '../../sql/types.js';
import { type MigrationFile, tablesLine } from '../migration-files.js';
import type { SchemaPort } from '../port.js';
import { written } from '../statement-text.js';

/** It is not `sluice:tables`, whose tables are dropped when no entity maps them. */
const TABLES = /^.*\n\s*-- Baseline of the tables (\[.*\])$/my;

function oneLine(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028\u2029]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** The text of a baseline's file. It has no way down, which would drop every table. */
export function writeBaseline({ statements, tables, notes }: Dump, port: SchemaPort): string {
  const names = tables.map(({ schema, name }) => (schema === undefined ? [name] : [schema, name]));
  const parts = [
    [
      '-- The schema as it was when migrations began. A database that has it already takes: migrate up --to NAME --record-only',
      ...notes.map((note) => `-- ${oneLine(note)}`),
      // So that the next migration can tell which tables have lost their entity.
      ...(port.model.types.length > 0 ? [tablesLine(port)] : []),
    ].join('\n'),
    `-- sluice:up\n-- Baseline of the tables ${oneLine(JSON.stringify(names))}`,
    ...statements.map((statement) => written(statement, port.dialect)),
  ];
  return `${parts.join('\n\n')}\n`;
}

/** The tables that a baseline makes. Any other migration gives none. */
export function baselineTablesOf({ script }: MigrationFile): QualifiedName[] {
  TABLES.lastIndex = 0;
  try {
    const names = JSON.parse(TABLES.exec(script?.up ?? '')?.[1] ?? '[]') as string[][];
    return names.map((parts) => ({ schema: parts.at(-2), name: parts.at(-1)! }));
  } catch {
    // It is only a comment.
    return [];
  }
}

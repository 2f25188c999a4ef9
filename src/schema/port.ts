import { ALL_TABLES } from '../cache/tables.js';
import type { Model } from '../mapping/model-class.js';
import type { Names } from '../mapping/naming-strategy.js';
import type { Capabilities, SchemaDialect, SchemaReader, Statement } from '../sql/dialect.js';
import type { Result } from '../sql/driver.js';
import type { Dump, DumpRequest } from '../sql/dump.js';
import { raw, sql } from '../sql/fragment.js';
import type { DeclaredObject } from '../sql/objects.js';

/** What changing a schema takes of a database. */
export interface SchemaPort extends SchemaReader {
  readonly model: Model;
  readonly dialect: SchemaDialect;
  readonly extensions: readonly string[];
  readonly objects: readonly DeclaredObject[];
  readonly tablePrefix: string;
  readonly names: Names;
  readonly capabilities: Capabilities;
  /** The `Database`, for migrations that are code. */
  readonly database: object;
  readonly isInTransaction: () => boolean;
  /** Runs statements that store all of their changes or none, in the current transaction if there is one. */
  write(statements: readonly Statement[]): Promise<Result[]>;
  /** Runs `work` with a session of its own, across tenants, as the current one. */
  inSession<T>(work: (session: object) => Promise<T>, asTransaction: boolean): Promise<T>;
  withSchemaLock<T>(work: () => Promise<T>): Promise<T>;
  /** Gives nothing where the database has no way to write out its own schema. */
  dumpSchema(request: DumpRequest): Promise<Dump | undefined>;
  readonly warn: (message: string) => void;
  readonly forgetCached: () => Promise<void>;
}

export async function runTexts(port: SchemaPort, texts: readonly string[]): Promise<void> {
  if (texts.length > 0)
    await port.write(texts.map((text) => ({ ...raw(sql.unsafe(text)), touches: [{ name: ALL_TABLES }] })));
}

/** Commits what the statements could not otherwise use, and gives those that are left. */
export async function runAhead(port: SchemaPort, texts: readonly string[]): Promise<string[]> {
  const left: string[] = [];
  for (const text of texts) {
    const early = await port.dialect.ahead?.(text, port.probe);
    if (early) await runTexts(port, [early]);
    else left.push(text);
  }
  return left;
}

import { UnsupportedError } from '../errors.js';
import type { Run } from './dialect.js';
import type { QualifiedName } from './types.js';

export interface DumpRequest {
  /** Only what is in these. */
  readonly schemas: readonly string[] | undefined;
  /** Whether owners, definers and grants are kept. */
  readonly privileges: boolean;
  readonly pgDump: string | undefined;
  /** Tables whose names end so are left out. */
  readonly ledger: string;
  readonly run: Run;
}

/** A database's own account of its schema. */
export interface Dump {
  /** They are run in order, in one transaction, and leave its settings fit for one more write. */
  readonly statements: readonly string[];
  readonly tables: readonly QualifiedName[];
  /** What was left out, and what another server must have. */
  readonly notes: readonly string[];
}

export function refusePostgresOptions(database: string, { schemas, pgDump }: DumpRequest): void {
  const given = schemas ? 'schemas (--schema)' : pgDump === undefined ? undefined : 'pgDump (--pg-dump)';
  if (given)
    throw new UnsupportedError(
      `${given} is for PostgreSQL. Leave it out: on ${database}, a baseline holds the whole database and needs no tool.`,
    );
}

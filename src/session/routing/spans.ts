import { type Compiled, isHousekeeping, tableOf } from '../../sql/dialect.js';
import { type Address, DriverFailure } from '../../sql/driver.js';
import { withoutLiterals } from '../../sql/literals.js';
import { displayName } from '../../sql/types.js';
import { isError } from '../../util/built-ins.js';

/** The part of an OpenTelemetry tracer that Sluice uses. */
export interface Tracer {
  startSpan(
    name: string,
    options: { kind: number; attributes: Record<string, string | number | undefined> },
  ): {
    setAttribute(key: string, value: string): unknown;
    setStatus(status: { code: number }): unknown;
    end(): void;
  };
}

/** As OpenTelemetry has it, where an attribute may be a number too. */
export interface Span extends ReturnType<Tracer['startSpan']> {
  setAttribute(key: string, value: string | number): unknown;
}

const [CLIENT_SPAN, ERROR_STATUS] = [2, 2];

const OPERATIONS: Readonly<Partial<Record<Compiled['kind'], string>>> = {
  insertRows: 'INSERT',
  updateRows: 'UPDATE',
  updateWhere: 'UPDATE',
  deleteRows: 'DELETE',
  deleteWhere: 'DELETE',
  begin: 'BEGIN',
  commit: 'COMMIT',
  rollback: 'ROLLBACK',
  savepoint: 'SAVEPOINT',
  releaseSavepoint: 'RELEASE SAVEPOINT',
  rollbackToSavepoint: 'ROLLBACK TO SAVEPOINT',
  explain: 'EXPLAIN',
  openCursor: 'DECLARE',
  fetch: 'FETCH',
  closeCursor: 'CLOSE',
};

/** The first word, past comments and parentheses. */
const KEYWORD = /^(?:[\s(]|--.*\n|\/\*(?:(?!\*\/)[^])*\*\/)*([a-z]+)/i;

function operationOf({ kind, text }: Compiled): string | undefined {
  return kind === 'raw' ? KEYWORD.exec(text)?.[1].toUpperCase() : (OPERATIONS[kind] ?? 'SELECT');
}

function collectionOf({ source }: Compiled): string | undefined {
  const table = tableOf(source);
  return table && displayName(table);
}

function theOne(values: readonly (string | undefined)[]): string | undefined {
  return new Set(values).size === 1 ? values[0] : undefined;
}

function joined(parts: readonly (string | undefined)[], separator: string): string | undefined {
  return parts.filter(Boolean).join(separator) || undefined;
}

function serverAttributes({ host, port }: Address): Record<string, string | number | undefined> {
  return { 'server.address': host, 'server.port': host === undefined ? undefined : port };
}

/** The span of one round trip, by https://opentelemetry.io/docs/specs/semconv/db/database-spans/. */
export function startSpan(tracer: Tracer, address: Address, all: readonly Compiled[]): Span {
  const work = all.filter((each) => !isHousekeeping(each));
  const statements = work.length > 0 ? work : all;
  const batch = statements.length > 1 ? 'BATCH' : undefined;
  const collection = theOne(statements.map(collectionOf));
  const operation = joined([batch, theOne(statements.map(operationOf))], ' ');
  const summary = joined([operation, collection], ' ');
  const namespace = joined([address.database, address.schema], '|');
  const texts = statements.map(({ text }) => withoutLiterals(text));
  const attributes = {
    'db.system.name': address.system,
    'db.namespace': namespace,
    'db.collection.name': collection,
    // The conventions take no operation from a statement's text.
    'db.operation.name': statements.some(({ kind }) => kind === 'raw') ? batch : operation,
    'db.operation.batch.size': batch && statements.length,
    'db.query.summary': summary,
    'db.query.text': theOne(texts) ?? texts.join('; '),
    ...serverAttributes(address),
  };
  return tracer.startSpan(summary ?? namespace ?? address.system, {
    kind: CLIENT_SPAN,
    attributes: Object.fromEntries(Object.entries(attributes).filter(([, value]) => value !== undefined)),
  });
}

/** Leaves out the message, which may quote values. */
export function recordFailure(span: Span, error: unknown): void {
  const details = error instanceof DriverFailure ? error.details : undefined;
  const code = details?.nativeCode ?? details?.sqlState;
  if (code !== undefined) span.setAttribute('db.response.status_code', code);
  span.setAttribute('error.type', code ?? details?.kind ?? (isError(error) ? error.name : '_OTHER'));
  span.setStatus({ code: ERROR_STATUS });
}

/** After a failover, another server has answered than the one that the span began with. */
export function endSpan(span: Span, expected: Address, actual: Address): void {
  if (actual.host !== expected.host || actual.port !== expected.port) {
    for (const [key, value] of Object.entries(serverAttributes(actual)))
      if (value !== undefined) span.setAttribute(key, value);
  }
  span.end();
}
